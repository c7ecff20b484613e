"""The trimer in infinite volume, from its exact energies in boxes.

Near its threshold the trimer is larger than any box, so its energies are not extrapolated. They
give the scattering of an impurity off a dimer by Lüscher's formula: it is bound if 1/a > 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

import ilmc_hpc as ilmc
from ilmc_hpc.studies.paper.levels import LevelRecord, columns, select

_HBAR_C = 197.3269804  # MeV fm


@dataclass(frozen=True)
class Dimer:
    """In MeV."""

    energy: float  # in infinite volume
    mass: float  # from its dispersion
    by_size: dict[int, float]


@dataclass(frozen=True)
class Threshold:
    """An error is the largest change from a third term in the fit, or from one box fewer."""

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

    def fit(boxes: Sequence[LevelRecord], terms: int) -> list[float]:
        sizes = [level.size for level in boxes]
        in_boxes = [dimer.by_size[size] for size in sizes]
        partners = ilmc.Cluster(impurity_mass), ilmc.Cluster(dimer.mass, dimer.energy, in_boxes)
        found = ilmc.fit_scattering(
            sizes, columns(boxes)[1], None, partners, inverse_spacing, terms
        )
        return [float(parameter) for parameter in found.parameters]

    thresholds = []
    for same_site, coupling in dict.fromkeys(
        (level.same_site, level.coupling) for level in trimers
    ):
        boxes = select(trimers, same_site=same_site, coupling=coupling)
        fits = fit(boxes[1:], 2), fit(boxes, 2), fit(boxes, 3)
        inverse_length = _with_spread([-parameters[0] for parameters in fits])
        binding = _with_spread([binding_energy(parameters, reduced_mass) for parameters in fits])
        bound = binding if inverse_length[0] > 0 else (None, None)
        thresholds.append(Threshold(same_site, coupling, *inverse_length, 2 * fits[0][1], *bound))
    return thresholds


def binding_energy(coefficients: Sequence[float], reduced_mass: float) -> float:
    """At the pole p cot(delta) = -kappa nearest the threshold, given the coefficients of p^2n."""
    in_kappa = np.zeros(2 * len(coefficients))
    in_kappa[::2] = [value * (-1) ** power for power, value in enumerate(coefficients)]
    in_kappa[1] = 1
    kappa = min(np.roots(in_kappa[::-1]), key=abs)
    return float((_HBAR_C * kappa.real) ** 2 / (2 * reduced_mass)) if kappa.real > 0 else 0.0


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


def _with_spread(values: Sequence[float]) -> tuple[float, float]:
    return values[0], max(abs(value - values[0]) for value in values)
