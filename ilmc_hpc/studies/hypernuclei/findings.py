"""Runs the study's inputs, and collects the binding of each nucleus."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei.efforts import Effort
from ilmc_hpc.studies.hypernuclei.force import Force
from ilmc_hpc.studies.hypernuclei.inputs import fit_job, fitted_size, scan_job
from ilmc_hpc.studies.hypernuclei.nuclei import Nucleus
from ilmc_hpc.studies.output import fit_to_end, run_to_end, say
from ilmc_hpc.studies.tables import Value


@dataclass(frozen=True)
class Result:
    """In MeV: the binding energy of a core, or the energy that removes all Λs."""

    found: Value  # with its whole error
    size: int | str
    computing_error: float  # of sampling and of the limit
    fit_error: float | None = None


@dataclass(frozen=True)
class Findings:
    effort: Effort
    fit: ilmc.FitResult
    scans: dict[Nucleus, ilmc.Results]

    @property
    def results(self) -> dict[Nucleus, Result]:
        """From the fit where it has a number, and else from the first point of the scan."""
        results = {}
        for nucleus, scan in self.scans.items():
            found = binding(nucleus, scan[0])
            results[nucleus] = Result(found, self.effort.box(nucleus), found.error)
        for nucleus, index in self._places.items():
            datum = self.fit.data[index]
            assert datum.value is not None
            codes = tuple(dict.fromkeys(warning.code for warning in datum.warnings))
            found = Value(nucleus.sign * datum.value, datum.error or 0.0, codes)
            size = fitted_size(self.effort, nucleus)
            results[nucleus] = Result(found, size, datum.computing_error or 0.0, datum.fit_error)
        return results

    def combined(self, weights: Mapping[Nucleus, float]) -> Value:
        """A weighted sum of separation energies, in which the errors of the fit largely cancel."""
        results, places = self.results, self._places
        found = {nucleus: results[nucleus].found for nucleus in weights}
        inside = {places[nucleus]: weights[nucleus] for nucleus in weights if nucleus in places}
        factors, rows = np.array(list(inside.values())), list(inside)
        variance = factors @ self.fit.data_covariance[rows][:, rows] @ factors
        variance += sum((weights[n] * found[n].error) ** 2 for n in weights if n not in places)
        codes = tuple(dict.fromkeys(code for value in found.values() for code in value.warnings))
        return Value(sum(weights[n] * found[n].value for n in weights), math.sqrt(variance), codes)

    @property
    def _places(self) -> dict[Nucleus, int]:
        """Among the fit's data."""
        numbered = enumerate(zip(self.effort.in_the_fit, self.fit.data, strict=True))
        return {nucleus: index for index, (nucleus, datum) in numbered if datum.value is not None}


def compute_findings(effort: Effort, folder: Path) -> Findings:
    """All ranks call it."""
    fit = fit_to_end(fit_job(effort), folder / "fit.h5")
    force, scans = Force.of(fit), {}
    say("Measuring every nucleus in a box, with this force")
    for nucleus in effort.nuclei:
        job = scan_job(effort, force, nucleus)
        if nucleus.is_solvable:
            scans[nucleus] = ilmc.solve_exactly(job)
        else:
            digest = hashlib.sha256(repr((force, nucleus.name)).encode()).hexdigest()[:8]
            name = f"N{nucleus.nucleons}-Lambda{nucleus.lambdas}-{digest}.h5"
            scans[nucleus] = run_to_end(job, folder / name)
        say(f"  {nucleus.name}: B = {binding(nucleus, scans[nucleus][0])} MeV")
    return Findings(effort, fit, scans)


def binding(nucleus: Nucleus, point: ilmc.PointResult) -> Value:
    """NaN if the run gave no energy, for a reason that its warnings name."""
    codes, separation = tuple(point.warning_codes), point.separation_energy
    if nucleus.lambdas and separation:
        return Value(separation.value, separation.error, codes)
    coulomb = point.coulomb_energy if nucleus.has_coulomb else Value(0.0)
    if nucleus.lambdas or point.energy is None or coulomb is None:
        return Value(math.nan, math.nan, codes)
    return Value(-point.energy, point.error or 0.0, codes) - Value(coulomb.value, coulomb.error)
