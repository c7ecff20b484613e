"""The table of results and their warnings, as cells of text, and as HTML for a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from ilmc_hpc.job.wording import toml_text
from ilmc_hpc.model.problems import ResultWarning


@dataclass(frozen=True)
class PointText:
    """What an overview shows of one point."""

    parameters: Mapping[str, Any]  # the input keys
    cells: Mapping[str, str]  # by the heading of their column
    label: str = ""  # the scanned values
    details: Sequence[str] = ()  # lines that go below the table
    warnings: Sequence[ResultWarning] = ()


def table_rows(points: Sequence[PointText], scan_keys: Sequence[str]) -> list[list[str]]:
    """The headings, and each point's number, scanned values and columns that are not empty."""
    headings = [name for name in points[0].cells if any(point.cells[name] for point in points)]
    rows = [["point", *scan_keys, *headings]]
    for number, point in enumerate(points, 1):
        scanned = (toml_text(point.parameters[key]) for key in scan_keys)
        rows.append([str(number), *scanned, *(point.cells[name] for name in headings)])
    return rows


def detail_paragraphs(points: Sequence[PointText]) -> list[str]:
    """One for each point that has more to say, such as observables."""
    paragraphs = []
    for number, point in enumerate(points, 1):
        lines = point.details
        if lines and len(points) > 1:
            lines = [f"Point {number}: {point.label}", *(f"  {line}" for line in lines)]
        paragraphs += ["\n".join(lines)] * bool(lines)
    return paragraphs


def warning_lines(points: Sequence[PointText], only: str | None = None) -> list[str]:
    """A line for every warning with the points that have it, or `only` for those of one code."""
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


def html_text(points: Sequence[PointText], scan_keys: Sequence[str]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        shown = cells[1:] if len(points) == 1 else cells  # a lone point needs no number
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in shown)}</tr>"

    headings, *rows = table_rows(points, scan_keys)
    body = "\n".join(row(cells, "td") for cells in rows)
    parts = [f"<table>\n<thead>{row(headings, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"]
    parts += [f"<pre>{escape(text)}</pre>" for text in detail_paragraphs(points)]
    return "\n".join(parts + [f"<p>{escape(line)}</p>" for line in warning_lines(points)])
