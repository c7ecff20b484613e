"""The commands on output files: results, status and plot."""

from argparse import Namespace
from pathlib import Path

from ilmc_hpc import InputError, Results, load_results
from ilmc_hpc.display.reports import results_text, status_text
from ilmc_hpc.display.text import counted

UNFINISHED = 3


def report_text(found: Results, form: str | None = None) -> str:
    if form is None:
        return results_text(found) + "\n"
    return found.to_json() if form == "json" else found.to_csv()


def print_results(found: Results, form: str | None = None) -> None:
    print(report_text(found, form), end="")


def results(arguments: Namespace) -> None:
    print_results(load_results(arguments.output, with_bins=False), arguments.format)


def status(arguments: Namespace) -> int:
    found = load_results(arguments.output, with_bins=False)
    print(status_text(found))
    return 0 if found.finished else UNFINISHED


def plot(arguments: Namespace) -> None:
    found, number = load_results(arguments.output, with_bins=False), arguments.point
    if number is not None and not 1 <= number <= len(found):
        raise InputError(
            f"--point {number}: the job has {counted(len(found), 'point')}, numbered from 1."
        )
    if arguments.worldlines and not number and len(found) > 1:
        raise InputError(f"--worldlines draws one point. Add --point N, from 1 to {len(found)}.")
    if (number or len(found) == 1) and not arguments.worldlines:
        found = load_results(arguments.output)
    from ilmc_hpc.analysis.figures import draw, save_figure  # matplotlib is slow to load

    suffix = f"-{number}" * bool(number) + "-worldlines" * arguments.worldlines + ".png"
    path = arguments.destination or Path(arguments.output.stem + suffix)
    save_figure(draw(found, number - 1 if number else None, worldlines=arguments.worldlines), path)
    print(f"Wrote {path}.")
