"""The weights of a system's steps for the kernels, and the longest stable window."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cython_kernels.common.walks import Geometry
from cython_kernels.worldlines.steps import StepRules
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import HARD_CORE, Sector, System

# Within a window orbitals are not orthonormalised. Their norms may drift apart by exp(this), which
# leaves seven digits in a determinant even for worldlines that sit still throughout.
_LARGEST_DRIFT = 21.0
_LARGEST_GROWTH = 200.0  # the logarithm of the same-site weights in a window
SHORTEST_WINDOW = 4


@lru_cache(maxsize=2)
def geometry_of(lattice: Lattice) -> Geometry:
    return Geometry(lattice.dimensions, lattice.size)


def bath_twist(system: System) -> tuple[float, ...]:
    """Modulo L, which leaves every momentum as it is."""
    return tuple(math.fmod(twist, system.lattice.size) for twist in system.bath.twist)


def sampled_system(system: System, sector: Sector) -> System:
    """An odd state vanishes where the impurities meet, so C_II may as well be a hard core.

    Paths through such meetings cancel in pairs, and would only cost sign.
    """
    return replace(system, mutual_coupling=HARD_CORE) if sector.exchange == -1 else system


def step_rules(system: System) -> StepRules:
    together = (1.0, 0.0)
    if len(system.impurities) == 2:
        weight, potential = system.same_site_step()
        free_weight = math.prod(line.stay for line in system.impurity_dispersions)
        together = (weight / free_weight, potential)
    return StepRules(
        geometry_of(system.lattice),
        system.bath_dispersion.hops[0],
        [line.hops[0] for line in system.impurity_dispersions],
        [system.stay_potential(impurity) for impurity in system.impurities],
        *together,
        twist=bath_twist(system),
    )


def strongest_potential(system: System) -> float:
    """The largest |v| that a window handles without recombining the orbitals."""
    potentials = [system.stay_potential(impurity) for impurity in system.impurities]
    if len(potentials) == 2 and not step_rules(system).is_stiff:
        potentials.append(system.same_site_step()[1])
    # A repulsive potential matters once it makes a factor more negative than -1.
    return max(max(potential, -potential - 1, 0.0) for potential in potentials)


def longest_stable_window(system: System) -> int:
    """The most steps w with (strongest / weakest)^w <= exp(_LARGEST_DRIFT).

    Those are the step factors of an orbital bound to an impurity, and of the Fermi level. The
    same-site weight may shorten the window further, though never below SHORTEST_WINDOW.
    """
    factors = np.sort(system.bath_dispersion.factors, axis=None)[::-1]
    weakest = max(np.abs(factors[: system.bath.total]).min(initial=1.0), 1e-3)
    # Gershgorin would give 1 + v, but a strongly bound orbital hardly hops.
    stay, potential = system.bath_dispersion.stay, strongest_potential(system)
    strongest = stay + math.hypot(potential, 1 - stay)
    drift = max(math.log(strongest / weakest), 1e-6)
    growth = math.log(max(step_rules(system).together_factor, 1.001))
    return max(int(min(_LARGEST_DRIFT / drift, _LARGEST_GROWTH / growth)), SHORTEST_WINDOW)
