"""The table of results and their warnings, as cells of text, and as HTML for a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from ilmc_hpc.analysis.formatting import UNKNOWN, format_number, format_value
from ilmc_hpc.job.wording import toml_text
from ilmc_hpc.model.system import Sector

if TYPE_CHECKING:
    from ilmc_hpc.analysis.results import PointResult

_MOST_NEXT_STATES = 3


def point_rows(
    parameters: Sequence[Mapping[str, Any]],
    scan_keys: Sequence[str],
    cells: Sequence[Mapping[str, str]],
) -> list[list[str]]:
    """The headings, and each point's number, scanned values and columns that are not empty."""
    names = [name for name in cells[0] if any(row[name] for row in cells)]
    rows = [
        [str(number), *(toml_text(values[key]) for key in scan_keys), *map(row.__getitem__, names)]
        for number, (values, row) in enumerate(zip(parameters, cells, strict=True), 1)
    ]
    return [["point", *scan_keys, *names], *rows]


def result_rows(points: Sequence["PointResult"], scan_keys: Sequence[str]) -> list[list[str]]:
    state_heading = "P, exchange" if any(point.state.exchange for point in points) else "P"
    cells = []
    for point in points:
        next_states = [f"{energy} at {_brief(state)}" for energy, state in other_state_texts(point)]
        coulomb = point.coulomb_energy
        cells.append(
            {
                **energy_cells(point),
                "Coulomb (MeV)": coulomb.text if coulomb else "",
                state_heading: _brief(point.state),
                "sign": format_number(point.sign, ".3f") if point.stored else "",
                "L_t": format_number(point.time_steps, "d") if point.stored else "",
                "next state": next_states[0] if next_states else "",
                "warnings": " ".join(["unfinished"] * (not point.finished) + point.warning_codes),
            }
        )
    return point_rows([point.parameters for point in points], scan_keys, cells)


def energy_cells(point: "PointResult") -> dict[str, str]:
    missing = UNKNOWN if point.parameters.get("run.separation_energy") else ""
    separation = point.separation_energy.text if point.separation_energy else missing
    return {"energy (MeV)": point.energy_text, "separation (MeV)": separation}


def other_state_texts(point: "PointResult") -> list[tuple[str, Sector]]:
    """The next states. A sampled point knows them from short pilots, which give upper bounds."""
    bound = "<= " if point.stored else ""
    lowest = sorted(point.other_states, key=lambda other: other.energy)[:_MOST_NEXT_STATES]
    return [(bound + format_value(other.energy, other.error), other.state) for other in lowest]


def detail_paragraphs(points: Sequence["PointResult"]) -> list[str]:
    """One for each point that has more to say, such as observables."""
    paragraphs = []
    for number, point in enumerate(points, 1):
        lines = point.details()
        if lines and len(points) > 1:
            lines = [f"Point {number}: {point.label}", *(f"  {line}" for line in lines)]
        paragraphs += ["\n".join(lines)] * bool(lines)
    return paragraphs


def warning_lines(points: Sequence["PointResult"], only: str | None = None) -> list[str]:
    """Of every warning, or `only` of those with one code."""
    numbers: dict[tuple[str, str], list[str]] = {}
    for number, point in enumerate(points, 1):
        for warning in point.warnings:
            if only in (None, warning.code):
                numbers.setdefault((warning.code, warning.message), []).append(str(number))
    lines = []
    for (code, message), found in numbers.items():
        place = f" at point{'s' * (len(found) > 1)} {', '.join(found)}" * (len(points) > 1)
        lines.append(f"Warning{place} [{code}]: {message}")
    return lines


def html_text(points: Sequence["PointResult"], scan_keys: Sequence[str]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        shown = cells[1:] if len(points) == 1 else cells  # a lone point needs no number
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in shown)}</tr>"

    headings, *rows = result_rows(points, scan_keys)
    body = "\n".join(row(cells, "td") for cells in rows)
    parts = [f"<table>\n<thead>{row(headings, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"]
    parts += [f"<pre>{escape(text)}</pre>" for text in detail_paragraphs(points)]
    return "\n".join(parts + [f"<p>{escape(line)}</p>" for line in warning_lines(points)])


def _brief(sector: Sector) -> str:
    if sector.momentum is None:
        return UNKNOWN
    parity = f" {sector.exchange:+d}" if sector.exchange else ""
    return f"({','.join(map(str, sector.momentum))}){parity}"
