"""The threshold of a state in infinite volume, as far as two-body physics tells it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from scipy.optimize import brentq

from ilmc_hpc.model.smearing import UNSMEARED
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.model.two_body import Pair, inverse_strength_for_dimer

_SHALLOWEST_MEV = 1e-7


@dataclass(frozen=True)
class BreakUp:
    """Into clusters at rest and far apart. No limit lies above its threshold."""

    threshold: float  # in MeV; infinite if none is known
    reduced_mass: float  # of the lightest cluster and the rest, in lattice units
    is_nearest: bool = False  # whether no other break-up can lie lower
    can_bind: bool = True


@dataclass(frozen=True)
class _Cluster:
    mass: float
    energy: float = 0.0
    is_dimer: bool = False


def into_dimers(system: System, sector: Sector) -> BreakUp:
    """The lowest break-up into dimers and single particles."""
    bodies = system.bath.total + len(system.impurities)
    splits = [split for split in _splits(system, sector) if len(split) > 1 or bodies == 1]
    lowest = min(splits, key=lambda split: sum(cluster.energy for cluster in split))
    masses = sorted(cluster.mass for cluster in lowest)
    reduced_mass = _reduced_mass(masses[0], sum(masses[1:]) or math.inf)
    # Two like dimers have no state of every irrep, and impurities that are held never part.
    are_two_dimers = len(lowest) == 2 and all(cluster.is_dimer for cluster in lowest)
    if system.separation or (are_two_dimers and sector.irrep):
        return BreakUp(math.inf, reduced_mass)
    are_points = all(contact.smearing == UNSMEARED for contact in system.contacts)
    can_bind = not are_points or any(contact.coupling < 0 for contact in system.contacts)
    is_nearest = bodies < 3 or (bodies == 3 and are_points) or not can_bind
    return BreakUp(sum(cluster.energy for cluster in lowest), reduced_mass, is_nearest, can_bind)


def from_the_core(system: System) -> BreakUp:
    """The impurities leave the bath. The threshold is that of minus the separation energy."""
    lightest = min(impurity.mass for impurity in system.impurities)
    reduced_mass = _reduced_mass(lightest, system.bath.total * system.bath.mass)
    return BreakUp(math.inf if system.separation else 0.0, reduced_mass)


def dimer_core(system: System) -> float | None:
    """The energy of the bath alone in MeV, if it is two unlike fermions in their lowest state."""
    bath, fermion = system.bath, system.bath_dispersion
    if bath.occupied_species != (1, 1) or bath.core != Sector() or bath.local_smearing < 0:
        return None
    dimer = _dimer(Pair(fermion, fermion, bath.smearing, 2), bath.mutual_coupling)
    return dimer.energy if dimer else 0.0


def _reduced_mass(first: float, second: float) -> float:
    inverse = 1 / first + 1 / second
    return 1 / inverse if inverse else math.inf


def _splits(system: System, sector: Sector) -> list[list[_Cluster]]:
    """Every impurity is alone or has a partner, and the other fermions pair up or do not."""
    fermion = replace(system.bath_dispersion, twist=())
    kinds, smearing = system.impurity_dispersions, system.impurity_smearing
    # The clusters that hold the impurities, and the number of fermions in them.
    starts: list[tuple[list[_Cluster], int]] = [([], 0)]
    for impurity, kind in zip(system.impurities, kinds, strict=True):
        options = [(_Cluster(kind.mass), 0)]
        if dimer := _dimer(Pair(kind, fermion, smearing, 1), impurity.bath_coupling):
            options.append((dimer, 1))
        starts = [([*old, new], used + more) for old, used in starts for new, more in options]
    if len(kinds) == 2 and sector.exchange != -1 and not system.separation:
        coupling = system.mutual_coupling
        if system.has_exponential_step:
            both_stay = kinds[0].stay * kinds[1].stay
            coupling = (both_stay - system.same_site_step()[0]) / system.lattice.alpha
        if dimer := _dimer(Pair(kinds[0], kinds[1]), coupling):
            starts.append(([dimer], 0))

    bath = system.bath
    pair = _dimer(Pair(fermion, fermion, bath.smearing, 2), bath.mutual_coupling)
    splits = []
    for clusters, used in starts:
        left = list(bath.particles)
        for _ in range(used):
            left[left.index(max(left))] -= 1
        if min(left) >= 0:
            splits.append(clusters + [_Cluster(bath.mass)] * sum(left))
            if pair and (pairs := min(sum(left) // 2, sum(left) - max(left))):
                singles = [_Cluster(bath.mass)] * (sum(left) - 2 * pairs)
                splits.append(clusters + [pair] * pairs + singles)
    return splits


@lru_cache(maxsize=64)
def _dimer(pair: Pair, coupling: float) -> _Cluster | None:
    if coupling >= 0:
        return None
    wanted = -1 / (pair.first.lattice.tau * coupling)

    def excess(log_binding: float) -> float:
        return inverse_strength_for_dimer(pair, -math.exp(log_binding)) - wanted

    shallowest, deepest = math.log(_SHALLOWEST_MEV), math.log(pair.first.lattice.inverse_spacing)
    if excess(shallowest) <= 0:
        return None
    while excess(deepest) > 0:
        deepest += 1
    binding = math.exp(brentq(excess, shallowest, deepest, xtol=1e-10))
    return _Cluster(pair.first.mass + pair.second.mass, -binding, is_dimer=True)
