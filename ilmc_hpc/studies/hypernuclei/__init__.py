"""Fits one force to eight energies, and predicts Λ and ΛΛ hypernuclei up to oxygen or calcium."""

from pathlib import Path

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei import efforts
from ilmc_hpc.studies.hypernuclei.findings import compute_findings
from ilmc_hpc.studies.hypernuclei.report import write_report
from ilmc_hpc.studies.output import StoppedError, make_folder, say


def study_hypernuclei(folder: Path, quick: bool, cluster: bool = False) -> None:
    """Writes the study into `folder`, or resumes it there. All ranks call it."""
    effort = efforts.QUICK if quick else efforts.CLUSTER if cluster else efforts.DEFAULT
    make_folder(folder / effort.folder)
    try:
        findings = compute_findings(effort, folder / effort.folder)
    except StoppedError as stop:
        say(str(stop))
        return
    say(ilmc.on_root(lambda: write_report(findings, folder)))
    say(f"The report, its data, two figures and the input fitted.toml are in {folder}.")
