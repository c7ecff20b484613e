"""Results and progress as text: a list of facts for one point, and a table for a scan."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ilmc_hpc.analysis.formatting import UNKNOWN, format_value, sector_text
from ilmc_hpc.analysis.results import PointResult, Results
from ilmc_hpc.display.text import columns, counted, time_text
from ilmc_hpc.job.wording import toml_text
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.storage.stored import work_left

_MOST_RIVALS = 3


def results_text(results: Results) -> str:
    body = columns(_facts(results[0])) if len(results) == 1 else _results_table(results)
    return "\n\n".join(filter(None, [body, *_details(results), _warnings(results)]))


def status_text(results: Results) -> str:
    cells = [
        {
            "stage": _stage(point),
            "done": f"{point.stored.fraction if point.stored else 1:.0%}",
            "energy (MeV)": point.energy_text,
            "sign": _number(point.sign, ".3f"),
            "sweeps": _number(point.total_sweeps, ","),
            "CPU time": time_text(point.cpu_seconds or 0),
            "warnings": " ".join(warning.code for warning in point.warnings),
        }
        for point in results
    ]
    table = point_table([point.parameters for point in results], results.scan_keys, cells)
    finished = sum(point.finished for point in results)
    text = f"{table}\n\nPoints finished at the last checkpoint: {finished} of {len(results)}."
    return text if results.finished else f"{text}\n{_work_left_text(results)}"


def _work_left_text(results: Results) -> str:
    points = [point.stored for point in results if point.stored]
    if (left := work_left(points)) is None:
        return "There is no estimate yet of the core-hours still needed."
    whole = f"{_core_hours(left[0])}, which would keep {counted(left[1], 'rank')} busy"
    unfinished = [point for point in points if not point.finished]
    firm = [point.remaining_seconds or 0.0 for point in unfinished if point.is_estimate_firm]
    if len(firm) == len(unfinished):
        return f"Still needed: about {whole}."
    text = (
        "The core-hours still needed cannot be known yet: the state, L_t or noise of "
        f"{counted(len(unfinished) - len(firm), 'point')} is still open.\n"
        f"A guess, which may be several times off, is {whole}."
    )
    if firm:
        text += f"\nAbout {_core_hours(sum(firm))} of these are for {counted(len(firm), 'point')} "
        text += "whose cost is known."
    return text


def _core_hours(seconds: float) -> str:
    hours = float(f"{seconds / 3600:.2g}")
    return f"{hours:,.12g} core-hours ({time_text(seconds)} of CPU)"


def point_table(
    parameters: Sequence[Mapping[str, Any]],
    scan_keys: Sequence[str],
    cells: Sequence[Mapping[str, str]],
) -> str:
    """Each point's number and scanned values, and then those columns that are not empty."""
    names = [name for name in cells[0] if any(row[name] for row in cells)]
    rows = [
        [str(number), *(toml_text(values[key]) for key in scan_keys), *map(row.__getitem__, names)]
        for number, (values, row) in enumerate(zip(parameters, cells, strict=True), 1)
    ]
    return columns([["point", *scan_keys, *names], *rows])


def coupling_texts(system: System) -> dict[str, str]:
    """In lattice units. One that has nothing to act on is empty."""
    if math.isnan(system.mutual_coupling):  # not tuned yet
        return dict.fromkeys(("C_IB", "C_II", "C_BB"), "")
    mutual = "hard-core" if system.has_hard_core else f"{system.mutual_coupling:.6g}"
    to_bath = dict.fromkeys(f"{each.bath_coupling:.6g}" for each in system.impurities)
    within_bath = system.bath.mutual_coupling
    return {
        "C_IB": " and ".join(to_bath) if system.bath.total else "",
        "C_II": mutual if len(system.impurities) == 2 else "",
        "C_BB": f"{within_bath:.6g}" if within_bath else "",
    }


def _facts(point: PointResult) -> list[tuple[str, str]]:
    plan = point.stored.plan if point.stored else None
    couplings = [f"{name} = {text}" for name, text in coupling_texts(point.system).items() if text]
    facts = [
        ("Point", point.label),
        ("Energy", str(point) + ("" if point.finished else " (unfinished)")),
        ("State", sector_text(point.state) if point.state.momentum else ""),
        *(
            ("" if index else "Other states", f"{energy} MeV at {sector_text(state)}")
            for index, (energy, state) in enumerate(_rivals(point))
        ),
        ("Couplings", ", ".join(couplings) + " (lattice units)" if couplings else ""),
    ]
    if plan:
        facts += [
            ("Trial state", plan.description),
            ("Time steps", str(point.time_steps)),
            ("Average sign", _number(point.sign, ".3f")),
            ("Cost", f"{point.total_sweeps:,} sweeps, {time_text(point.cpu_seconds or 0)} of CPU"),
        ]
    return [(name, text) for name, text in facts if text]


def _results_table(results: Results) -> str:
    state_heading = "P, exchange" if any(point.state.exchange for point in results) else "P"
    cells = []
    for point in results:
        doubts = ["unfinished"] * (not point.finished) + [each.code for each in point.warnings]
        rivals = [f"{energy} at {_brief(state)}" for energy, state in _rivals(point)]
        cells.append(
            {
                "energy (MeV)": point.energy_text,
                state_heading: _brief(point.state),
                "sign": _number(point.sign, ".3f") if point.stored else "",
                "L_t": _number(point.time_steps, "d") if point.stored else "",
                "next state": rivals[0] if rivals else "",
                "warnings": " ".join(doubts),
            }
        )
    return point_table([point.parameters for point in results], results.scan_keys, cells)


def _details(results: Results) -> list[str]:
    """One paragraph for each point that has more to say, such as observables."""
    paragraphs = []
    for number, point in enumerate(results, 1):
        lines = point.details()
        if lines and len(results) > 1:
            lines = [f"Point {number}: {point.label}", *(f"  {line}" for line in lines)]
        paragraphs.append("\n".join(lines))
    return paragraphs


def _warnings(results: Results) -> str:
    numbers: dict[tuple[str, str], list[str]] = {}
    for number, point in enumerate(results, 1):
        for warning in point.warnings:
            numbers.setdefault((warning.code, warning.message), []).append(str(number))
    lines = []
    for (code, message), points in numbers.items():
        place = f" at point{'s' * (len(points) > 1)} {', '.join(points)}" * (len(results) > 1)
        lines.append(f"Warning{place} [{code}]: {message}")
    return "\n".join(lines)


def _rivals(point: PointResult) -> list[tuple[str, Sector]]:
    """The next states. A sampled point knows them from short pilots, which give upper bounds."""
    bound = "<= " if point.stored else ""
    lowest = sorted(point.other_states, key=lambda other: other.energy)[:_MOST_RIVALS]
    return [(bound + format_value(each.energy, each.error), each.state) for each in lowest]


def _brief(sector: Sector) -> str:
    if sector.momentum is None:
        return UNKNOWN
    parity = f" {sector.exchange:+d}" if sector.exchange else ""
    return f"({','.join(map(str, sector.momentum))}){parity}"


def _stage(point: PointResult) -> str:
    if point.finished:
        return "finished"
    if point.stored and not point.stored.tuned:
        return "not tuned"
    return "sampling" if point.total_sweeps else "not prepared"


def _number(value: float | None, form: str) -> str:
    return UNKNOWN if value is None else format(value, form)
