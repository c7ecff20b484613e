"""One impurity in a ring of fermions of its own mass: the Hubbard model with one spin flipped.

Its hopping is t = 1/2m and U = C_IB. In the ground state of an odd number of fermions the spin
rapidity vanishes, and the Lieb-Wu equations leave pairs of momenta +-k with
sin(k) tan(kL/2) = U/4t, one pair for each of the levels 0, 1, ... of the free sea.
Each pair has the energy 2 (1 - cos k) / m.
"""

import math

import scipy  # loads scipy.optimize, 13 MB, only when it is used

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import System
from ilmc_hpc.model.validity import check_system


def bethe_energy(system: System) -> float:
    """The total energy in MeV of one impurity on a ring of fermions, at a vanishing time step."""
    check_system(system)
    lattice, bath = system.lattice, system.bath
    if not (
        lattice.dimensions == len(system.impurities) == len(bath.occupied_species) == 1
        and system.impurities[0].mass == bath.mass
        and system.suits_worldlines
        and not bath.twist
        and bath.total % 2
        and bath.total < lattice.size
    ):
        raise InputError(
            "the Bethe ansatz needs lattice.dimensions = 1, one impurity of the bath's mass, and "
            "one species of free fermions, odd in number and fewer than the sites, with the "
            "nearest kinetic term, no smearing and no twist."
        )
    strength = system.impurities[0].bath_coupling * bath.mass / 2  # U/4t
    cosines = [_cosine(level, strength, lattice.size) for level in range(bath.total // 2 + 1)]
    return lattice.inverse_spacing * 2 * sum(1 - cosine for cosine in cosines) / bath.mass


def _cosine(level: int, strength: float, size: int) -> float:
    """cos(k) for the root that starts from k = 2 pi level / L as the coupling is turned on."""
    if level == 0 and strength < 0:  # the bound pair, k = i kappa
        decay = scipy.optimize.brentq(
            lambda kappa: math.sinh(kappa) * math.tanh(kappa * size / 2) + strength,
            0,
            math.asinh(-strength) + 1,
            xtol=1e-15,
        )
        return math.cosh(decay)

    def momentum(phase_shift: float) -> float:
        return 2 * (math.pi * level + math.copysign(phase_shift, strength)) / size

    shift = scipy.optimize.brentq(
        lambda angle: angle - math.atan2(abs(strength), math.sin(momentum(angle))),
        0,
        math.pi / 2,
        xtol=1e-15,
    )
    return math.cos(momentum(shift))
