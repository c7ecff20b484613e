"""Computes the energies of nuclei in MeV, each once: every sampled run has a file in the folder."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei import nuclei
from ilmc_hpc.studies.hypernuclei.efforts import Effort
from ilmc_hpc.studies.hypernuclei.force import CHARGES, Force
from ilmc_hpc.studies.hypernuclei.nuclei import Nucleus
from ilmc_hpc.studies.hypernuclei.volume import binding_momentum
from ilmc_hpc.studies.output import run_to_end, say
from ilmc_hpc.studies.tables import Value

_MOST_EXACT_BARYONS = 3
_TRITON_BOX = 12  # shifts the triton by about 1 keV
_REPEAT_ERROR = 3  # times the target error, in another box, at another L_t or at another smearing
_DIFFERENCE = 1e-4  # MeV, for the slope of Lüscher's formula


class WithSlopes(NamedTuple):
    """A quantity with its derivatives by parameters of the force."""

    found: Value
    slopes: NDArray[np.float64]
    box_error: float = 0.0  # of a limit of infinite volume


@dataclass(frozen=True)
class Calculator:
    folder: Path
    effort: Effort
    is_rough: bool = False
    _points: dict[str, ilmc.PointResult] = field(default_factory=dict)

    @property
    def rough(self) -> Self:
        """A calculator that measures no observables, and stops at the larger error of a repeat."""
        return replace(self, is_rough=True)

    def binding(self, force: Force, nucleus: Nucleus, size: int, stretch: int = 1) -> Value:
        """-(E + E_Coulomb) of a core, or the separation energy of all Λs.

        `stretch` multiplies a fixed L_t.
        """
        if nucleus in (nuclei.DEUTERON, nuclei.TRITON):
            return -self._core_energy(force, nucleus, size)
        point = self._point(force, nucleus, size, stretch)
        if found := point.separation_energy:
            return Value(found.value, found.error, tuple(point.warning_codes))
        if nucleus.lambdas:
            return self._core_energy(force, nucleus.core, size) - _energy(point)
        coulomb = point.observables["coulomb_energy"]
        return -_energy(point) - Value(coulomb.value, coulomb.error)

    def observed(self, force: Force, nucleus: Nucleus) -> ilmc.PointResult:
        """The run with observables. Three nucleons are charged as ³He."""
        size = self.effort.box(nucleus)
        if run := self._separate_run(nucleus):
            settings = force.settings(nucleus, size) | {"run": run | {"observables": True}}
            return self._computed(nucleus, settings, is_exact=False)
        return self._point(force, nucleus, size)

    def separation(self, force: Force, nucleus: Nucleus) -> WithSlopes:
        """B in the main box, with its derivatives dB/dC = -dE/dC by the LAMBDA_COUPLINGS."""
        found = self.observed(force, nucleus).observables
        two, three = (
            found[f"contact.impurities.{key}_coupling"].value for key in ("bath", "three_body")
        )
        pair = found["contact.impurities.mutual_coupling"].value if nucleus.lambdas == 2 else 0.0
        weight = nucleus.singlet_weight
        slopes = -np.array([weight * two, (1 - weight) * two, three, pair])
        return WithSlopes(self.binding(force, nucleus, self.effort.box(nucleus)), slopes)

    def momentum(self, force: Force, nucleus: Nucleus) -> WithSlopes:
        """The binding momentum in infinite volume, from the main box."""
        found, slope, box_error = self._limit(force, nucleus, self.effort.box(nucleus))
        return WithSlopes(found, slope * self.separation(force, nucleus).slopes, box_error)

    def momentum_from(self, force: Force, nucleus: Nucleus, size: int) -> Value:
        """The binding momentum in infinite volume, from a box of this size."""
        return self._limit(force, nucleus, size)[0]

    def time_steps(self, force: Force, nucleus: Nucleus) -> int | None:
        """L_t of the run in the main box. An exact solution has none."""
        return self._point(force, nucleus, self.effort.box(nucleus)).time_steps

    @property
    def cpu_seconds(self) -> float:
        return sum(point.cpu_seconds or 0 for point in self._points.values())

    def _limit(self, force: Force, nucleus: Nucleus, size: int) -> tuple[Value, float, float]:
        """The binding momentum, its slope by the separation energy, and the limit's error."""
        found, shift = self.binding(force, nucleus, size), 0.0
        if (core := nucleus.core) == nuclei.DEUTERON:  # the one core that does not fit the boxes
            sizes = size, self.effort.box(core)
            here, far = (self._core_energy(force, core, box) for box in sizes)
            shift = here.value - far.value
        momentum, box_error = binding_momentum(nucleus, size, found.value, shift)
        beside, _ = binding_momentum(nucleus, size, found.value + _DIFFERENCE, shift)
        slope = (beside - momentum) / _DIFFERENCE
        return Value(momentum, slope * found.error, found.warnings), slope, box_error

    def _core_energy(self, force: Force, core: Nucleus, size: int) -> Value:
        return _energy(self._point(force, core, size))

    def _separate_run(self, nucleus: Nucleus) -> dict[str, Any] | None:
        is_sampled_halo = nucleus.is_s_shell and nucleus.lambdas and not _is_solvable(nucleus)
        return self.effort.s_shell_observed if is_sampled_halo else None

    def _point(
        self, force: Force, nucleus: Nucleus, size: int, stretch: int = 1
    ) -> ilmc.PointResult:
        settings, run = force.settings(nucleus, size), dict(self.effort.run(nucleus))
        if nucleus.nucleons > 2 and not nucleus.lambdas:
            settings["bath.charges"] = list(CHARGES[: nucleus.nucleons])
        is_repeat = self.is_rough or size != self.effort.box(nucleus) or stretch > 1
        settings["run.observables"] = not is_repeat and not self._separate_run(nucleus)
        if _is_solvable(nucleus):
            return self._computed(nucleus, settings, is_exact=True)
        if stretch > 1:
            run["time_steps"] *= stretch
        if is_repeat and "target_error" in run:
            run["target_error"] *= _REPEAT_ERROR
        if not nucleus.is_s_shell:
            run["separation_energy"] = nucleus.lambdas > 0
        settings |= {f"run.{key}": value for key, value in run.items()}
        return self._computed(nucleus, settings, is_exact=False)

    def _computed(
        self, nucleus: Nucleus, settings: dict[str, Any], is_exact: bool
    ) -> ilmc.PointResult:
        digest = hashlib.sha256(repr(sorted(settings.items())).encode()).hexdigest()[:8]
        size = settings["lattice.size"]
        name = f"N{nucleus.nucleons}-Lambda{nucleus.lambdas}-L{size}-{digest}"
        if name in self._points:
            return self._points[name]
        if is_exact:
            point = ilmc.solve_exactly(ilmc.make_job(settings))[0]
        else:
            job = ilmc.make_job(settings | {"run.seed": int(digest, 16)})
            point = run_to_end(job, self.folder / f"{name}.h5")[0]
            if point.energy is None:
                raise RuntimeError(f"{name}.h5 has no energy: {', '.join(point.warning_codes)}.")
        found = f"B = {point.separation_energy}" if point.separation_energy else f"E = {point}"
        cost = "exact" if is_exact else f"in {point.cpu_seconds:.0f} CPU s"
        say(f"  {nucleus.name}, L = {size}: {found}, {cost}")
        self._points[name] = point
        return point


@cache
def triton_coupling(local: float, non_local: float) -> float:
    """The C2 that binds the triton at this smearing."""
    settings: dict[str, Any] = {
        "lattice.size": 4,
        "bath.particles": [1, 1],
        "bath.mutual_coupling": {"trimer_energy": -nuclei.TRITON_BINDING, "size": _TRITON_BOX},
        "bath.local_smearing": local,
        "bath.nonlocal_smearing": non_local,
        "impurities.count": 0,
    }
    couplings = ilmc.solve_exactly(ilmc.make_job(settings))[0].couplings
    return round(float(couplings["bath.mutual_coupling"]), 6)


def _is_solvable(nucleus: Nucleus) -> bool:
    return nucleus.nucleons + nucleus.lambdas <= _MOST_EXACT_BARYONS


def _energy(point: ilmc.PointResult) -> Value:
    assert point.energy is not None
    return Value(point.energy, point.error or 0.0, tuple(point.warning_codes))
