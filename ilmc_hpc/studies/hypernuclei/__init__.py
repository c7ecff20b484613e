"""Fits a force to four nuclei, and predicts the other light Lambda and double-Lambda ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei import nuclei
from ilmc_hpc.studies.hypernuclei.nuclei import Binding, Force, Laboratory
from ilmc_hpc.studies.hypernuclei.report import Findings, write_report
from ilmc_hpc.studies.hypernuclei.roots import find_root
from ilmc_hpc.studies.output import StoppedError, make_folder, say
from ilmc_hpc.studies.tables import Value


@dataclass(frozen=True)
class _Effort:
    name: str  # of the folder of its runs
    boxes: tuple[int, ...]
    fit_box: int
    triton_box: int
    error: float  # MeV


_FULL = _Effort("runs", boxes=(6, 8, 10), fit_box=8, triton_box=20, error=0.08)
_QUICK = _Effort("quick-runs", boxes=(5, 6), fit_box=6, triton_box=12, error=0.25)


def study_hypernuclei(folder: Path, quick: bool) -> None:
    """Writes the study into `folder`, or resumes it there. All ranks call it."""
    effort = _QUICK if quick else _FULL
    laboratory = Laboratory(folder / effort.name)
    make_folder(laboratory.folder)
    bindings: dict[Binding, dict[int, Value]] = {each: {} for each in nuclei.BINDINGS}
    try:
        force, fitted = _fit_force(laboratory, effort)
        for size in effort.boxes:
            say(f"Computing every nucleus at L = {size}")
            for binding, by_box in bindings.items():
                by_box[size] = laboratory.binding(force, binding.nucleus, size, effort.error)
    except StoppedError as stop:
        say(str(stop))
        return
    findings = Findings(force, fitted, effort.fit_box, effort.boxes, bindings)
    say(ilmc.on_root(lambda: write_report(findings, folder)))
    say(f"The report, its data, a figure and the input fitted.toml are in {folder}.")


def _fit_force(laboratory: Laboratory, effort: _Effort) -> tuple[Force, dict[str, Value]]:
    """Each coupling acts in no lighter nucleus than its own, so they are fitted in turn."""
    fitted: dict[str, Value] = {}

    def fit(
        key: str, binding: Binding, guesses: tuple[float, float], vary: Callable[[float], Force]
    ) -> Force:
        def energy(coupling: float, error: float) -> Value:
            found = laboratory.binding(vary(coupling), binding.nucleus, effort.fit_box, error)
            say(f"  {key} = {coupling:g}: {ilmc.format_value(found.value, found.error)} MeV")
            return found

        assert binding.experiment is not None
        say(f"Fitting {binding.name} to {binding.experiment.value} MeV")
        fitted[key] = find_root(energy, binding.experiment.value, guesses, effort.error)
        return vary(fitted[key].value)

    nucleons = fit(
        "bath.nonlocal_smearing",
        nuclei.HELIUM,
        (0.11, 0.13),
        lambda smearing: nuclei.nucleon_force(smearing, effort.triton_box),
    )
    one_lambda = fit(
        "impurities.bath_coupling",
        nuclei.LAMBDA_HELIUM,
        (-0.105, -0.125),
        lambda coupling: replace(nucleons, lambda_nucleon=coupling),
    )
    force = fit(
        "impurities.mutual_coupling",
        nuclei.DOUBLE_LAMBDA_HELIUM,
        (0.0, 0.1),
        lambda coupling: replace(one_lambda, lambda_lambda=coupling),
    )
    return force, fitted
