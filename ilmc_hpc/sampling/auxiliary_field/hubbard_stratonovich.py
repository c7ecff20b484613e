"""The constants of one time step, for the bath's field and for the impurities."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.bath import FieldBath
from cython_kernels.common.walks import Geometry
from ilmc_hpc.model.system import System

_FORCE_SPACING = 0.02
_FORCES = _FORCE_SPACING * np.arange(-75, 126)
_WORDS = 2**32


class FieldTable(NamedTuple):
    """The values that the field takes at a site, and their odds under each force."""

    nodes: NDArray[np.float64]
    weights: NDArray[np.float64]
    lowest_force: float
    force_spacing: float
    thresholds: NDArray[np.uint32]  # [force, value]: the first random word that gives the value
    log_bias: NDArray[np.float64]  # [force, value]: ln(probability of the proposal / weight)


class ImpuritySteps(NamedTuple):
    """The struct Impurities of field_ends.pxd."""

    count: int  # type: ignore[assignment]
    stay: list[float]
    hop: list[float]
    potential: list[float]
    hard_core: bool
    shared_weight: float
    meeting_share: float
    shared_potential: list[float]


def crowding(system: System) -> int:
    """The most particles that can feel the field of one site in one step."""
    bath = system.bath
    if bath.mutual_coupling == 0:
        return 1
    modes = 2 * system.lattice.dimensions + 1 if bath.local_smearing else 1
    return sum(min(count, modes) for count in bath.occupied_species)


def field_table(system: System) -> FieldTable:
    """A step is a polynomial in each site's field, so Gauss-Hermite nodes average it exactly."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(crowding(system) // 2 + 1)
    weights /= weights.sum()
    # S species in one orbital give (1 + force * s / S)^S, taken here to second order.
    pull = np.outer(_FORCES, nodes)
    odds = weights * np.exp(pull - pull**2 / (2 * max(len(system.bath.occupied_species), 2)))
    words = 1 + np.floor((_WORDS - 2 * len(nodes)) * odds / odds.sum(axis=1, keepdims=True))
    words[:, -1] += _WORDS - words.sum(axis=1)
    return FieldTable(
        nodes=nodes,
        weights=weights,
        lowest_force=float(_FORCES[0]),
        force_spacing=_FORCE_SPACING,
        thresholds=(np.cumsum(words, axis=1) - words).astype(np.uint32),
        log_bias=np.log(words / _WORDS / weights),
    )


def make_bath(system: System) -> FieldBath:
    lattice, bath = system.lattice, system.bath
    return FieldBath(
        Geometry(lattice.dimensions, lattice.size),
        bath.occupied_species,
        lattice.hop_weight(bath.mass),
        math.sqrt(max(-lattice.alpha * bath.mutual_coupling, 0.0)),
        bath.local_smearing,
        bath.nonlocal_smearing,
        field_table(system),
    )


def bath_contact(system: System) -> list[tuple[int, float]]:
    """Each separation at which two of the bath's particles meet, as a site, with its weight."""
    lattice, bath = system.lattice, system.bath
    separations, profile = bath.smearing.profile(lattice.dimensions)
    sites = np.ravel_multi_index(tuple(separations.T), lattice.shape, mode="wrap")
    weights = -lattice.alpha * bath.mutual_coupling * profile
    return list(zip(sites.tolist(), weights.tolist(), strict=True))


def impurity_steps(system: System) -> ImpuritySteps:
    missing = [0.0] * (2 - len(system.impurities))
    potentials = [system.stay_potential(each) for each in system.impurities] + missing
    stays = [system.lattice.stay_weight(each.mass) for each in system.impurities] + missing
    hops = [system.lattice.hop_weight(each.mass) for each in system.impurities] + missing
    weight = 1.0 if missing else system.same_site_step()[0] / math.prod(stays)
    share, shared = 1.0, potentials
    if system.same_site == "exact" and weight > 1:
        share = 1 / weight
    elif system.same_site == "exact" and 0 < weight < 1:
        shared = _shared_potentials(*potentials, weight=weight)
    return ImpuritySteps(
        len(system.impurities), stays, hops, potentials, system.has_hard_core, weight, share, shared
    )


def _shared_potentials(first: float, second: float, *, weight: float) -> list[float]:
    """p and q with weight (1 + p x)(1 + q x) = (1 + first x)(1 + second x) + weight - 1.

    This folds a repulsive contact, whose own weight is negative, into one positive step.
    """
    half_sum = (first + second) / (2 * weight)
    spread = math.sqrt(max(half_sum**2 - first * second / weight, 0.0))
    return [half_sum + spread, half_sum - spread]
