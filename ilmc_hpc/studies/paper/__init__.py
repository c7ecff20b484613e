"""Recomputes the figures of arXiv:2206.09459, and tests the claims of its text."""

from pathlib import Path

import ilmc_hpc as ilmc
from ilmc_hpc.studies.paper.claims import judge_claims
from ilmc_hpc.studies.paper.findings import Findings, compute_findings
from ilmc_hpc.studies.paper.levels import csv_text
from ilmc_hpc.studies.paper.report import report_text
from ilmc_hpc.studies.paper.runs import Runs, StoppedError
from ilmc_hpc.studies.paper.setups import FULL, QUICK
from ilmc_hpc.studies.reporting import make_folder, say
from ilmc_hpc.studies.triton import TritonBenchmark, triton_benchmark


def reproduce_paper(folder: Path, quick: bool) -> None:
    """Writes the study into `folder`, or resumes it there. All ranks call it."""
    runs = Runs(folder / "quick-runs", QUICK) if quick else Runs(folder / "runs", FULL)
    make_folder(runs.folder)
    try:
        findings = compute_findings(runs)
        say("Sampling the triton.")
        if (triton := triton_benchmark(runs.folder / "triton", quick)) is None:
            raise StoppedError
    except StoppedError:
        say(f"Stopped. The same command goes on from the runs in {runs.folder}.")
        return
    say(ilmc.on_root(lambda: _write(findings, triton, folder)))
    say(f"report.md, the figures and their data are in {folder}.")


def _write(findings: Findings, triton: TritonBenchmark, folder: Path) -> str:
    """Returns the verdicts."""
    # Only this rank needs matplotlib.
    from matplotlib import rc_context

    from ilmc_hpc.studies.paper import figures

    claims = judge_claims(findings)
    texts = _tables(findings) | {
        "triton.csv": triton.to_csv(),
        "report.md": report_text(findings, claims, triton.summary()),
    }
    drawn = {
        "repulsive": figures.repulsive_figure(findings),
        "attractive": figures.attractive_figure(findings),
        "triton": triton.figure(),
        "trimer": figures.trimer_figure(findings),
    }
    try:
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
        with rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
            for name, figure in drawn.items():
                figure.savefig(folder / f"{name}.png", dpi=200)
                figure.savefig(folder / f"{name}.pdf")
    except OSError as error:
        raise ilmc.InputError(
            f"Cannot write into {folder}: {error.strerror}. The runs are kept for the next try."
        ) from None
    return "\n".join(
        f"{each.statement}: {each.verdict.lower()}.\n  {each.reason}" for each in claims
    )


def _tables(findings: Findings) -> dict[str, str]:
    sampled = "lowest", "switch", "exponential", "obvious", "doubled"
    series = {name: getattr(findings, name) for name in (*sampled, "trimers", "small_boxes")}

    def side(sign: int) -> str:
        return csv_text(
            {name: [e for e in levels if sign * e.coupling >= 0] for name, levels in series.items()}
        )

    return {
        "repulsive.csv": side(1),
        "attractive.csv": side(-1),
        "trimer-boxes.csv": csv_text({"large_boxes": findings.large_boxes}),
        "trimer.csv": csv_text({"thresholds": findings.thresholds}),
    }
