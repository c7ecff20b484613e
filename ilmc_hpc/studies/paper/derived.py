"""What follows from the energies: limits, the switch to two dimers, and the gaps between N."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

import ilmc_hpc as ilmc
from ilmc_hpc.studies.paper.findings import Findings
from ilmc_hpc.studies.paper.levels import LevelRecord, columns, select
from ilmc_hpc.studies.paper.setups import HARD_CORE
from ilmc_hpc.studies.tables import Value

STRONG_REPULSION = 0.5  # from here on, energies are smooth in 1 / C_II

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Gap:
    """What the energy gains from `lighter` to `heavier`, the next N at the same C_II."""

    lighter: LevelRecord
    heavier: LevelRecord

    @property
    def size(self) -> Value:
        return energy_of(self.heavier) - energy_of(self.lighter)

    @property
    def sign(self) -> int:
        """0 where the noise, or an energy that is only an upper bound, leaves it open."""
        higher = self.heavier if self.size.value > 0 else self.lighter
        return 0 if higher.upper_bound else self.size.sign

    @property
    def name(self) -> str:
        return f"E({self.heavier.bodies}) − E({self.lighter.bodies})"


def energy_of(level: LevelRecord) -> Value:
    return Value(level.energy, level.error)


def mean_energy(levels: Sequence[LevelRecord]) -> tuple[Value, float]:
    """The weighted mean of sampled energies, and their chi^2 about it."""
    _, energies, errors = columns(levels)
    weights = errors**-2
    mean = float(weights @ energies / weights.sum())
    return Value(mean, float(weights.sum() ** -0.5)), float(weights @ (energies - mean) ** 2)


def two_dimers(findings: Findings) -> Value | None:
    """N = 4 at parity -1, where the impurities never meet, so that every C_II measures the same."""
    levels = select(findings.lowest, bodies=4, exchange=-1)
    return mean_energy(levels)[0] if levels else None


def infinite_repulsion(levels: Sequence[LevelRecord]) -> tuple[Value, Callable[[Floats], Floats]]:
    """The limit of one N from its finite C_II, and the curve in C_II that leads there.

    It is a constant at parity -1, and otherwise a polynomial in 1 / C_II through the points. The
    error then includes the change from dropping the weakest repulsion and the highest power.
    """
    strong = [level for level in levels if STRONG_REPULSION <= level.coupling < HARD_CORE][-3:]
    if len(strong) == 1 or all(level.exchange == -1 for level in strong):
        mean = mean_energy(strong)[0]
        return mean, lambda couplings: np.full_like(couplings, mean.value)
    couplings, energies, errors = columns(strong)
    fit = ilmc.extrapolate_powers(couplings, energies, errors, range(1, len(strong)))
    cruder = np.polyfit(1 / couplings[1:], energies[1:], len(strong) - 2)[-1]
    return Value(fit.value, math.hypot(fit.statistical_error, fit.value - cruder)), fit.curve


def switch_coupling(findings: Findings) -> Value | None:
    """Where the level of trimer plus fermion, at parity +1, rises through that of two dimers.

    The former is the exact trimer's curve, and an offset that is linear between sampled points.
    """
    if (plateau := two_dimers(findings)) is None:
        return None
    trimer = findings.trimer_curve()
    couplings, energies, errors = columns(findings.switch)
    offsets = energies - trimer(couplings)

    def height(coupling: float) -> float:
        return float(trimer(coupling) + np.interp(coupling, couplings, offsets) - plateau.value)

    if not height(couplings[0]) < 0 < height(couplings[-1]):
        return None
    root = float(brentq(height, couplings[0], couplings[-1]))
    # An eighth of the offset's change allows for its curvature.
    error = math.hypot(errors.max(), plateau.error, np.ptp(offsets) / 8)
    return Value(root, error / float(trimer(root, 1)))


def excess_over_sea(findings: Findings, level: LevelRecord) -> Value:
    """How far the level lies above the trimer or two dimers, with the other fermions free."""
    cores = {3: energy_of(findings.trimer(level.coupling)), 4: two_dimers(findings)}
    excesses = [
        energy_of(level) - core - findings.seas[level.bodies - bodies]
        for bodies, core in cores.items()
        if core
    ]
    return max(excesses, key=lambda excess: excess.value)


def gaps_between(levels: Sequence[LevelRecord]) -> list[Gap]:
    couplings = sorted({level.coupling for level in levels})
    return [
        Gap(*pair) for coupling in couplings for pair in pairwise(select(levels, coupling=coupling))
    ]


def attractive_gaps(findings: Findings) -> dict[str, list[Gap]]:
    """By variant of the calculation. N = 3 is exact in each; its obvious sector is the lowest."""
    variants = {
        "lowest": [level for level in findings.lowest if level.coupling <= 0],
        "exponential": findings.exponential,
        "obvious sector": findings.obvious_sector,
        # The question is what these energies seem to show, converged or not.
        "obvious state": [replace(level, upper_bound=False) for level in findings.obvious_state],
    }
    gaps = {}
    for name, levels in variants.items():
        trimers = {findings.trimer(level.coupling, level.same_site) for level in levels}
        gaps[name] = gaps_between([*trimers, *(level for level in levels if level.bodies > 3)])
    return gaps
