"""The trimer in infinite volume, from its exact energies in boxes.

Near its threshold the trimer is larger than any box, so its energies are not extrapolated. They
give the scattering of an impurity off a dimer by Lüscher's formula: it is bound if 1/a > 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from uncertainties import correlated_values, nominal_value

import ilmc_hpc as ilmc
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.studies.paper.levels import LevelRecord, columns, select


@dataclass(frozen=True)
class Dimer:
    """In MeV."""

    energy: float  # in infinite volume
    mass: float  # from its dispersion
    by_size: dict[int, float]


@dataclass(frozen=True)
class Threshold:
    """The errors are those of `fit_scattering`, from the terms that it leaves out."""

    same_site: str
    coupling: float
    inverse_length: float  # 1/a of impurity and dimer, in 1/fm
    inverse_length_error: float
    effective_range: float  # fm
    binding: float | None  # MeV below the dimer; None if there is no bound state
    binding_error: float | None


def find_thresholds(
    trimers: Sequence[LevelRecord], dimer: Dimer, impurity_mass: float, inverse_spacing: float
) -> list[Threshold]:
    reduced_mass = 1 / (1 / impurity_mass + 1 / dimer.mass)
    thresholds = []
    for same_site, coupling in dict.fromkeys(
        (level.same_site, level.coupling) for level in trimers
    ):
        # The smallest box is only drawn, since the dimer hardly fits it beside the impurity.
        boxes = select(trimers, same_site=same_site, coupling=coupling)[1:]
        sizes = [level.size for level in boxes]
        in_boxes = [dimer.by_size[size] for size in sizes]
        partners = ilmc.Cluster(impurity_mass), ilmc.Cluster(dimer.mass, dimer.energy, in_boxes)
        fit = ilmc.fit_scattering(sizes, columns(boxes)[1], None, partners, inverse_spacing)
        constant, slope = correlated_values(fit.parameters, fit.covariance)
        bound: tuple[float | None, float | None] = None, None
        if constant.n < 0:
            binding = binding_energy(-constant, 2 * slope, reduced_mass)
            bound = binding.n, binding.s
        thresholds.append(
            Threshold(same_site, coupling, -constant.n, constant.s, 2 * slope.n, *bound)
        )
    return thresholds


def binding_energy(inverse_length: Any, effective_range: Any, reduced_mass: float) -> Any:
    """At the pole kappa = 1/a + r kappa^2 / 2 nearest the threshold. The numbers may have errors.

    It is NaN for a state so deep that these two terms have no pole.
    """
    square = 1 - 2 * effective_range * inverse_length
    if nominal_value(square) < 0:
        return math.nan * square
    kappa = 2 * inverse_length / (1 + square**0.5)
    return (HBAR_C * kappa) ** 2 / (2 * reduced_mass)


def unbinding_coupling(thresholds: Sequence[Threshold]) -> tuple[float, float] | None:
    """The C_II at which 1/a passes zero, and its error; None if it does not at those given."""
    finite = [threshold for threshold in thresholds if math.isfinite(threshold.coupling)]
    finite.sort(key=lambda threshold: -threshold.coupling)
    inverse_couplings = [
        1 / threshold.coupling for threshold in finite
    ]  # in which 1/a is nearly linear
    values, errors = np.array(
        [(threshold.inverse_length, threshold.inverse_length_error) for threshold in finite]
    ).T
    if not values[0] < 0 < values[-1] or np.any(np.diff(values) <= 0):
        return None

    def zero(shift: int) -> float:
        return 1 / float(CubicSpline(values + shift * errors, inverse_couplings)(0))

    linear = 1 / float(np.interp(0, values, inverse_couplings))
    return zero(0), math.hypot(zero(1) - zero(0), linear - zero(0))
