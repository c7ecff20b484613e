"""Results as strict JSON, as CSV that no spreadsheet mistakes for formulas, and for pandas."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ilmc_hpc.job.wording import toml_text

_FORMULA_STARTS = ("=", "+", "-", "@")
_ENERGIES = ("separation_energy", "coulomb_energy")
_NESTED = (
    "parameters",
    "couplings",
    "state",
    "other_states",
    "polaron",
    "observables",
    "core",
    "limit",
    *_ENERGIES,
)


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
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def data_frame(points: Sequence[Mapping[str, Any]], scan_keys: Sequence[str]) -> Any:
    """With the columns of the CSV. Every cell can be hashed, so any column can group the rows."""
    try:
        import pandas
    except ImportError:
        raise ImportError("A DataFrame needs pandas: pip install pandas") from None
    rows = [_row(point, scan_keys) for point in points]
    return pandas.DataFrame([{key: _frame_cell(row[key]) for key in row} for row in rows])


def _frame_cell(value: object) -> object:
    if isinstance(value, list | tuple):
        return tuple(map(_frame_cell, value))
    if isinstance(value, Mapping):
        return toml_text(value)
    return math.nan if value is None else value


def _row(point: Mapping[str, Any], scan_keys: Sequence[str]) -> dict[str, Any]:
    parameters = point["parameters"]
    row = {key: parameters[key] for key in scan_keys}
    row |= {"energy": point["energy"], "error": point["error"]}
    for name in filter(point.get, _ENERGIES):
        row |= {name: point[name]["value"], f"{name}.error": point[name]["error"]}
    row |= point["state"]
    row |= {key: value for key, value in point.items() if key not in _NESTED}
    if "warnings" in row:
        row["warnings"] = " ".join(warning["code"] for warning in row["warnings"])
    row |= {f"polaron.{key}": value for key, value in (point["polaron"] or {}).items()}
    if core := point.get("core"):
        row |= {"core.energy": core["energy"], "core.error": core["error"]}
    if limit := point.get("limit"):
        row |= {f"limit.{key}": limit[key] for key in ("statistical_error", "systematic_error")}
    for name, observable in point.get("observables", {}).items():
        if observable["positions"] is None:
            row |= {name: observable["value"], f"{name}.error": observable["error"]}
    row |= {f"tuned.{key}": value for key, value in point["couplings"].items()}
    return {**row, **parameters}


def _cell(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return toml_text(value)
    text = "".join(letter if letter.isprintable() else " " for letter in value)
    # The apostrophe is the spreadsheets' own mark for text.
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so such a number counts as unknown."""
    if isinstance(value, Mapping):
        return {key: _strict(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
