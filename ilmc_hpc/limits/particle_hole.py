"""The polaron's shift with one particle-hole pair, on a lattice and in the continuum.

It has nearly the lattice and shell effects of the true shift, and its limits are known. So only
the small difference between the two needs a fit. The binding b = -shift solves

    b = sum over holes q of 1 / D(q),    -D(q) = 1/g + sum over empty k of 1 / (b + e(k, q)),

where e is the kinetic energy of the hole q, the fermion k and the impurity with q - k.
The continuum has the units k_F = E_F = 1, so that the impurity's energy is `mobility` p^2.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import exprel

from ilmc_hpc.analysis.fit_data import Vector
from ilmc_hpc.model.system import System
from ilmc_hpc.symmetry.shells import rising_momenta

_SPHERES = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}  # their surfaces, by dimension
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_LOG_STEP = 0.25
_EWALD = 25  # both parts of Ewald's sum end at exp(-this)


@dataclass(frozen=True)
class Continuum:
    dimensions: int
    mobility: float  # the bath's mass over the impurity's
    inverse_length: float  # 1/a in three dimensions, and else the dimer's binding momentum

    @property
    def pair_mobility(self) -> float:
        return 1 + self.mobility

    @property
    def vacuum(self) -> float:
        """1/g plus the integral of 1 / (pair_mobility (k^2 + 1)) over all k."""
        if self.dimensions == 3:
            return (self.inverse_length - 1) / (4 * math.pi * self.pair_mobility)
        if self.dimensions == 2:
            return math.log(self.inverse_length) / (2 * math.pi * self.pair_mobility)
        return (1 - 1 / self.inverse_length) / (2 * self.pair_mobility)


def fermi_wave_number(fermions: float, dimensions: int) -> float:
    """k_F L."""
    return float(2 * math.pi * (fermions * dimensions / _SPHERES[dimensions]) ** (1 / dimensions))


@lru_cache(maxsize=64)
def lattice_shift(system: System) -> float:
    """In MeV, for the transfer matrix of a closed shell and an attractive point impurity."""
    lattice, fermion, count = system.lattice, system.bath_dispersion, system.bath.total
    momenta = rising_momenta(lattice, system.bath.kinetic)[0]
    holes, repeats = _distinct(np.minimum(momenta[:count], lattice.size - momenta[:count]))
    empty, removed = momenta[count:], fermion.factors_at(holes)
    recoil = system.impurity_dispersions[0].factors_at(holes[:, None] - empty)
    deficits = 1 - fermion.factors_at(empty) * recoil / removed[:, None]
    contacts = -lattice.alpha * system.impurities[0].bath_coupling / lattice.volume / removed

    def denominators(excess: float) -> Vector:
        return np.asarray(1 / contacts - (1 / (excess + deficits)).sum(axis=1))

    return lattice.energy_of_excess(_root(denominators, repeats))


@lru_cache(maxsize=16)
def infinite_sea_shift(continuum: Continuum) -> float:
    """In E_F."""
    d, mobility, both = continuum.dimensions, continuum.mobility, continuum.pair_mobility
    measure = _SPHERES[d] / (2 * math.pi) ** d
    holes = 1 - _NODES[:, None] ** 2  # they crowd at the Fermi surface, as do the empty states
    beyond = np.exp(np.arange(-25, 20, _LOG_STEP))
    empty = 1 + beyond
    inside = _WEIGHTS @ (_NODES ** (d - 1) / (both * (_NODES**2 + 1)))

    def denominators(binding: float) -> Vector:
        # b + e = middle - swing cos(angle between k and q)
        middle = binding + both * empty**2 + (mobility - 1) * holes**2
        swing = np.maximum(2 * mobility * empty * holes, 1e-10 * middle)
        if d == 3:
            mean = np.arctanh(swing / middle) / swing
        else:
            mean = middle ** (2 - d) / ((middle - swing) * (middle + swing)) ** (1 / d)
        outside = (mean - 1 / (both * (empty**2 + 1))) @ (empty ** (d - 1) * beyond) * _LOG_STEP
        return np.asarray(-continuum.vacuum - measure * (outside - inside))

    return -_root(denominators, measure * holes[:, 0] ** (d - 1) * 2 * _NODES * _WEIGHTS)


@lru_cache(maxsize=16)
def closed_shell_shift(continuum: Continuum, fermions: int) -> float:
    """In E_F, in a periodic box of the continuum. The sum over k is split as Ewald's is."""
    d, both = continuum.dimensions, continuum.pair_mobility
    size = fermi_wave_number(fermions, d)
    split = size**2 / (4 * both * _EWALD)  # up to this Euclidean time no image of the box is felt
    momenta = 2 * math.pi / size * continuum_levels(fermions, d, margin=math.ceil(_EWALD / math.pi))
    holes, repeats = _distinct(np.abs(momenta[:fermions]))
    recoil = continuum.mobility * np.square(holes[:, None] - momenta).sum(axis=2)
    squares = np.square(holes).sum(axis=1, keepdims=True)
    kinetic = np.square(momenta).sum(axis=1) + recoil - squares
    times = split * _NODES**2
    weights = 2 * split * _NODES * _WEIGHTS / (4 * math.pi * both * times) ** (d / 2)
    late = quad(lambda t: math.exp(-both * t) / (4 * math.pi * both * t) ** (d / 2), split, np.inf)

    def denominators(binding: float) -> Vector:
        filled, empty = np.split(binding + kinetic, [fermions], axis=1)
        waves = (np.exp(-split * empty) / empty).sum(axis=1)
        waves -= split * exprel(-split * filled).sum(axis=1)
        early = (np.exp((squares / both - binding) * times) - np.exp(-both * times)) @ weights
        return np.asarray(late[0] - continuum.vacuum - early - waves / size**d)

    return -_root(denominators, repeats / size**d)


def continuum_levels(
    fermions: int, dimensions: int, twist: tuple[float, ...] = (), margin: int = 1
) -> Vector:
    """The momenta n + twist by rising length, up to `margin` beyond the Fermi surface."""
    reach = math.ceil(fermi_wave_number(fermions, dimensions) / (2 * math.pi)) + margin + 1
    momenta = np.indices((2 * reach + 1,) * dimensions).reshape(dimensions, -1).T - reach
    momenta = momenta + np.subtract(twist or 0.0, np.round(twist or 0.0))
    return np.asarray(momenta[np.argsort(np.square(momenta).sum(axis=1), kind="stable")])


@lru_cache(maxsize=8)
def closed_shells(most: int, dimensions: int) -> tuple[int, ...]:
    """The numbers of fermions that fill a shell of the periodic continuum."""
    squares = np.square(continuum_levels(most, dimensions)[: most + 1]).sum(axis=1)
    return tuple((np.flatnonzero(np.diff(squares)) + 1).tolist())


def _distinct(holes: Vector) -> tuple[Vector, Vector]:
    """One of each set that the cube's rotations relate, and its size. No entry may be negative."""
    found, repeats = np.unique(np.sort(holes, axis=1), axis=0, return_counts=True)
    return found, repeats.astype(np.float64)


def _root(denominators: Callable[[float], Vector], weights: Vector) -> float:
    """The largest b that equals the sum of weights / D. Every D rises with b."""

    def excess(log_binding: float) -> float:
        binding = math.exp(log_binding)
        found = denominators(binding)
        return binding / (weights / found).sum() - 1 if found.min() > 0 else -1.0

    return math.exp(brentq(excess, math.log(1e-14), math.log(1e8), xtol=1e-10))
