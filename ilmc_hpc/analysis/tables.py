"""Results as strict JSON, and as CSV that a spreadsheet cannot mistake for formulas."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ilmc_hpc.job.wording import toml_text

_FORMULA_STARTS = ("=", "+", "-", "@")
_NESTED = ("parameters", "couplings", "state", "other_states", "polaron", "observables")


def json_text(document: Mapping[str, Any]) -> str:
    return json.dumps(_strict(document), indent=2, allow_nan=False) + "\n"


def csv_text(points: Sequence[Mapping[str, Any]], scan_keys: Sequence[str]) -> str:
    """A row for each point of the JSON: scanned keys, results, tuned couplings, other keys.

    Of the observables it holds the numbers; functions of the distance are in the JSON only.
    """
    rows = [_row(_strict(point), scan_keys) for point in points]
    text = io.StringIO()
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _row(point: Mapping[str, Any], scan_keys: Sequence[str]) -> dict[str, str]:
    parameters = point["parameters"]
    row = {key: parameters[key] for key in scan_keys}
    row |= {"energy": point["energy"], "error": point["error"], **point["state"]}
    row |= {key: value for key, value in point.items() if key not in _NESTED}
    if "warnings" in row:
        row["warnings"] = " ".join(warning["code"] for warning in row["warnings"])
    row |= {f"polaron.{key}": value for key, value in (point["polaron"] or {}).items()}
    for name, observable in point.get("observables", {}).items():
        if observable["positions"] is None:
            row |= {name: observable["value"], f"{name}.error": observable["error"]}
    row |= {f"tuned.{key}": value for key, value in point["couplings"].items()}
    return {key: _cell(value) for key, value in (row | parameters).items()}


def _cell(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return toml_text(value)
    text = "".join(each if each.isprintable() else " " for each in value)
    # The apostrophe is the spreadsheets' own mark for text.
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so such a number counts as unknown."""
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
