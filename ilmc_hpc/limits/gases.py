"""The terms by which a lattice differs from the continuum, and a sea from an infinite one."""

import numpy as np

from ilmc_hpc.analysis.fit_data import Vector
from ilmc_hpc.limits.draws import Draws
from ilmc_hpc.limits.route import Places, Route
from ilmc_hpc.limits.series import POWERS, crossed, power_terms
from ilmc_hpc.model.validity import MIN_SIZE

# Of the spacing, by dimension. In two, 3/2 and 2 together stand for a^2 ln(a).
_LATTICE_POWERS = {1: POWERS[1:], 2: (1.5, *POWERS[1:]), 3: POWERS}
_LATTICE_RATIO = 0.35  # about 1/pi: the series ends at the edge of the Brillouin zone


def lattice_terms(
    draws: Draws, route: Route, at: Places, seen: Places, change: float
) -> list[Vector]:
    """`at` are the places of the terms, and `seen` those of the data."""
    spacings, seen_spacings = (route.spacings(own) for own in (at, seen))
    # A hard core has a length of its own.
    powers = POWERS if route.system.has_hard_core else _LATTICE_POWERS[route.dimensions]
    return power_terms(draws, spacings, powers, _LATTICE_RATIO, seen_spacings, change)


def small_box_scatter(draws: Draws, at: Places, change: float) -> Vector:
    """A sum over few momenta also differs from its integral by terms that fall exponentially."""
    return np.asarray(change * draws.log_uniform(1e-3, 1) * np.exp(MIN_SIZE - at.size))


def sea_terms(
    draws: Draws, route: Route, at: Places, seen: Places, change: float, of_lattice: list[Vector]
) -> list[Vector]:
    """A static impurity feels the sea's levels in order 1/(k_F L). Recoil smooths that to 1/N."""
    system, step = route.system, 1 / route.dimensions
    recoil = min(system.bath.mass / system.impurities[0].mass, 1.0) * draws.uniform(0.3, 1.0)
    leading = step + (1 - step) * recoil
    sea, seen_sea = (seen.fermions.min() / own.fermions for own in (at, seen))
    powers = [leading + order * step for order in range(4)]
    terms = power_terms(draws, sea, powers, 0.5, seen_sea, change)
    terms += crossed(draws, of_lattice[:3], sea, orders=3)
    if route.dimensions == 1:
        return terms
    # Each shell has an offset of its own, which the lattice changes. These fall more slowly.
    offset = change * draws.log_normal(0.4, 0.7) * sea ** (leading * draws.uniform(0.3, 0.8))
    shells = [offset * (at.fermions == n) for n in route.seas() if n <= 2 * seen.fermions.max()]
    return terms + shells + crossed(draws, shells, route.spacings(at), orders=1)
