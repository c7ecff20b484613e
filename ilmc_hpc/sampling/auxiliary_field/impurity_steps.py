"""The constants of the impurities' step, as the kernels read them.

An impurity that stays has the weight W_s (1 + v rho + (u / 2) rho^2), with v = -alpha C_IB / W_s,
u = -alpha C_IBB / W_s and the bath's smeared density rho. The chain samples that polynomial as a
product of linear factors 1 + p rho. A complex pair p = x +- iy is the mean of (1 + (x +- y) rho)^2.
"""

import math
from typing import NamedTuple

import numpy as np

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.boundary import antiperiodic_impurity
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.symmetry.vectors import site_index


class ImpuritySteps(NamedTuple):
    """The struct Impurities of ends.pxd. Entries of a missing impurity are 0."""

    count: int  # type: ignore[assignment]
    stay: list[float]
    hop: list[float]
    two_body: list[float]  # v
    three_body: list[float]  # u
    local_smearing: float
    nonlocal_smearing: float
    hard_core: bool
    # Where both stay on one site, over the weight of two free stays: the weight without the bath,
    # and the factor of every term in which they meet it.
    shared_weight: float
    meeting_weight: float
    meeting_share: float  # of the sampled steps of that kind, in which they may meet the bath
    factors: int  # for each impurity: 1, or 2 with a three-body contact
    potentials: list[list[list[float]]]  # x, by [apart or on one site, impurity, factor]
    spreads: list[list[float]]  # y, by [apart or on one site, impurity]
    first_sites: list[int]  # of a new chain
    antiperiodic: int  # `boundary.antiperiodic_impurity`, or -1

    @property
    def label_bytes(self) -> int:
        """The bytes in use of a step's label, whose layout is in labels.pxd."""
        return 4 if self.factors > 1 or self.local_smearing else 1


def meeting_weights(system: System) -> Values:
    """[impurity, (v, u)]"""
    found, dispersions = np.zeros((2, 2)), system.impurity_dispersions
    for contact in system.contacts:
        if contact.impurities and contact.fermions:
            (who,) = contact.impurities
            weight = -system.lattice.alpha * contact.coupling / dispersions[who].stay
            found[who, contact.fermions - 1] = weight
    return found


def impurity_steps(system: System) -> ImpuritySteps:
    missing, meetings = [0.0] * (2 - len(system.impurities)), meeting_weights(system)
    stays = [line.stay for line in system.impurity_dispersions] + missing
    weight = 1.0 if missing else system.same_site_step()[0] / math.prod(stays)
    factors = 2 if meetings[:, 1].any() else 1
    polynomials = np.column_stack([np.ones(2), meetings * [1, 0.5]])[:, : factors + 1]
    apart = shared = np.array([_potentials(polynomial) for polynomial in polynomials])
    is_exact = system.same_site == "exact"
    if is_exact and 0 < weight < 1:
        # A repulsive C_II has a negative weight of its own, so it is folded into the factors.
        both = np.convolve(*polynomials)
        shared = _potentials(np.append(1, both[1:] / weight)).reshape(2, factors)
    potentials, antiperiodic = np.array([apart, shared]) * np.ones(2), antiperiodic_impurity(system)
    return ImpuritySteps(
        count=len(system.impurities),
        stay=stays,
        hop=[line.hops[0] for line in system.impurity_dispersions] + missing,
        two_body=meetings[:, 0].tolist(),
        three_body=meetings[:, 1].tolist(),
        local_smearing=system.impurity_smearing.local,
        nonlocal_smearing=system.impurity_smearing.non_local,
        hard_core=system.has_hard_core,
        shared_weight=weight,
        meeting_weight=1.0 if is_exact else weight,
        meeting_share=1 / weight if is_exact and weight > 1 else 1.0,
        factors=factors,
        potentials=potentials.real.tolist(),
        spreads=((factors - 1) * np.abs(potentials[:, :, 0].imag)).tolist(),
        first_sites=first_sites(system),
        antiperiodic=-1 if antiperiodic is None else antiperiodic,
    )


def first_sites(system: System) -> list[int]:
    """A static impurity is at the origin. The other is beside it, or at their separation."""
    lattice = system.lattice
    beside = int(site_index(lattice, system.separation or np.eye(lattice.dimensions, dtype=int)[0]))
    are_static = [impurity.is_static for impurity in system.impurities]
    return [beside, 0] if are_static == [False, True] else [0, beside]


def _potentials(coefficients: Values) -> np.typing.NDArray[np.complex128]:
    """The p_k with prod_k (1 + p_k rho) = sum_n coefficients[n] rho^n. Conjugates are adjacent."""
    found = (-np.roots(coefficients)).astype(complex)
    return found[np.lexsort((-found.real, np.abs(found.imag)))]
