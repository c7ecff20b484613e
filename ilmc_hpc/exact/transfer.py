"""The transfer matrix of one sector, applied to vectors without ever being formed."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, permutations, product

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from ilmc_hpc.exact.basis import Basis, state_count
from ilmc_hpc.exact.contacts import Contact, Particles, Species, Term, legs_by_species, term_weight
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.smearing import Smearing
from ilmc_hpc.model.system import Sector, System

Vector = NDArray[np.float64]

_HUGE = 1e300
# Lanczos vectors, and the temporaries that build a term.
_WORKING_BYTES_PER_STATE = 112


class TransferMatrix:
    """M in a sector with a known momentum. Without an exchange parity it holds both."""

    def __init__(self, system: System, sector: Sector) -> None:
        assert sector.momentum is not None
        particles = Particles.of(system, sector.exchange)
        self.basis = Basis(system.lattice, particles.species, sector.momentum)
        self.free_factors = self.basis.free_factors(range(particles.total))
        self._terms = [_Meeting(self.basis, term) for term in particles.terms()]
        self._core = None
        if particles.hard_core:
            self._core = _Meeting(self.basis, (particles.hard_core,), spectators_move=False)

    def apply(self, vector: Vector) -> Vector:
        """M times an allowed vector, before `allowed` removes what entered the hard core."""
        result = self.free_factors * vector
        for term in self._terms:
            result += term.apply(vector)
        return result

    def allowed(self, vector: Vector) -> Vector:
        return vector - self._core.apply(vector) if self._core else vector


class _Meeting:
    """One term of M, as G^T W G.

    G annihilates the particles that meet. Its rows are numbered by the state of the spectators,
    the total momenta of all groups but the first, and one more momentum for each contact with a
    range. W steps the spectators, and applies F^2 along those last momenta.
    """

    def __init__(self, basis: Basis, term: Term, spectators_move: bool = True) -> None:
        self.basis, self.term = basis, term
        lattice = basis.lattice
        spectator_states, rows, ways = (int(n) for n in _shape(lattice, basis.species, term))
        index_type = np.int32 if max(rows, ways * basis.size) < 2**31 else np.int64
        indices = np.empty((basis.size, ways), dtype=index_type)
        amplitudes = np.empty((basis.size, ways))
        self._weights = np.zeros((spectator_states, 1))
        for way, groups in enumerate(self._groups()):
            spectators = sorted(set(range(len(basis.momenta))).difference(*groups))
            rank = basis.rank(spectators)
            self._weights[rank, 0] = basis.free_factors(spectators) if spectators_move else 1.0
            indices[:, way] = self._rows(rank, groups)
            amplitudes[:, way] = self._amplitudes(groups)
        self._weights *= term_weight(term) / lattice.volume ** sum(len(c.legs) - 1 for c in term)
        starts = np.arange(0, indices.size + 1, ways).astype(indices.dtype)
        self.annihilate = csc_array(
            (amplitudes.ravel(), indices.ravel(), starts), shape=(rows, basis.size)
        )
        self._create = self.annihilate.T
        self._ranges = [_range_waves(lattice, each) for each in term if each.has_range]

    def apply(self, vector: Vector) -> Vector:
        met = np.asarray(self.annihilate @ vector)
        for done, (waves, profile) in enumerate(self._ranges):
            volume = len(waves)
            if done:
                met = (waves * profile) @ (waves.T @ met.reshape(-1, volume, volume**done))
            else:
                met = (met.reshape(-1, volume) @ waves) @ (waves * profile).T
        met = met.reshape(len(self._weights), -1)
        met *= self._weights
        return np.asarray(self._create @ met.ravel())

    def _groups(self) -> Iterator[list[list[int]]]:
        """Every way to give each leg of each contact a particle of its own."""
        legs = legs_by_species(self.term)
        for picks in product(*(permutations(self.basis.slots[s], n) for s, n in legs.items())):
            unused = dict(zip(legs, map(iter, picks), strict=True))
            yield [[next(unused[leg]) for leg in contact.legs] for contact in self.term]

    def _rows(self, rank: NDArray[np.int64], groups: list[list[int]]) -> NDArray[np.int64]:
        momenta, volume = self.basis.momenta, self.basis.lattice.volume
        for group in groups[1:]:
            rank = rank * volume + self.basis.sum_of([momenta[each] for each in group])
        for contact, group in zip(self.term, groups, strict=True):
            if contact.has_range:
                rank = rank * volume + momenta[group[0]]
        return rank

    def _amplitudes(self, groups: list[list[int]]) -> Vector | float:
        basis, lattice = self.basis, self.basis.lattice
        removed = [particle for group in groups for particle in group]
        amplitudes: Vector | float = 1.0
        for species, slots in zip(basis.species, basis.slots, strict=True):
            own = [particle for particle in removed if particle in slots]
            if not species.bosonic:
                left = list(slots)
                for particle in own:
                    amplitudes = amplitudes * (-1.0) ** left.index(particle)
                    left.remove(particle)
            elif own:  # two bosons in one level give sqrt(2), and both are counted as a way
                doubled = basis.momenta[slots[0]] == basis.momenta[slots[1]]
                amplitudes = amplitudes * np.where(doubled, math.sqrt(0.5), 1.0)
        for contact, group in zip(self.term, groups, strict=True):
            if contact.smearing.non_local:
                laplacian = (2 - 2 * np.cos(_wave_vectors(lattice))).sum(axis=1)
                legs = contact.smearing.leg_factor(laplacian, lattice.dimensions)
                for particle in group:
                    amplitudes = amplitudes * legs[basis.momenta[particle]]
        return amplitudes


def pair_amplitudes(basis: Basis, first: int, second: int, vector: Vector) -> Vector:
    """A particle of each species taken out: by the spectators' state and the first's momentum."""
    met = _Meeting(basis, _pair_at_a_distance(first, second)).annihilate @ vector
    return np.asarray(met).reshape(-1, *basis.lattice.shape)


def pair_bytes_needed(basis: Basis, first: int, second: int) -> int:
    """For `pair_amplitudes` and a Fourier transform of them."""
    _, rows, ways = _shape(basis.lattice, basis.species, _pair_at_a_distance(first, second))
    return int(48 * rows + basis.size * (16 * ways + _WORKING_BYTES_PER_STATE))


def _pair_at_a_distance(first: int, second: int) -> Term:
    """Any contact with a range keeps the pair's relative momentum among the rows of G."""
    return (Contact((first, second), 1.0, Smearing(local=1.0)),)


def _wave_vectors(lattice: Lattice) -> Vector:
    momenta = np.indices(lattice.shape).reshape(lattice.dimensions, -1).T
    return np.asarray(2 * np.pi / lattice.size * momenta)


def _range_waves(lattice: Lattice, contact: Contact) -> tuple[Vector, Vector]:
    """F^2 is even, so in momentum space it is the sum of F^2(r) h h^T with h = cos kr + sin kr."""
    separations, profile = contact.smearing.profile(lattice.dimensions)
    angles = _wave_vectors(lattice) @ separations.T
    return np.cos(angles) + np.sin(angles), profile


def _shape(lattice: Lattice, species: Sequence[Species], term: Term) -> tuple[float, float, float]:
    """The number of spectator states, of rows of G, and of entries in each of its columns."""
    legs = legs_by_species(term)
    spectator_states = math.prod(
        state_count(lattice.volume, each, each.count - legs[index])
        for index, each in enumerate(species)
    )
    free_momenta = len(term) - 1 + sum(contact.has_range for contact in term)
    rows = spectator_states * math.prod([float(lattice.volume)] * free_momenta)
    ways = math.prod(float(species[s].count - taken) for s in legs for taken in range(legs[s]))
    return spectator_states, rows, ways


def bytes_needed(system: System, exchange: int | None) -> int:
    """What building a TransferMatrix and running Lanczos on it allocates, from counting alone."""
    lattice, particles = system.lattice, Particles.of(system, exchange)
    species = particles.species
    states = math.prod(state_count(lattice.volume, each, each.count) for each in species)
    states = states / lattice.volume + 1
    trials = states * min(each.count for each in species)
    enumerating = trials * (8 * particles.total + 32)
    kept = states * (4 * particles.total + _WORKING_BYTES_PER_STATE)
    largest_rows = 0.0
    core = [(particles.hard_core,)] if particles.hard_core else []
    for term in chain(particles.terms(), core):
        if kept > 1e18:  # hopeless already, and the terms may be too many to count
            break
        spectator_states, rows, ways = _shape(lattice, species, term)
        index_bytes = 4 if max(rows, ways * states) < 2**31 else 8
        kept += states * (ways * (8 + index_bytes) + index_bytes) + 8 * spectator_states
        kept += 400 * lattice.volume * sum(contact.has_range for contact in term)
        largest_rows = max(largest_rows, rows)
    return int(min(max(enumerating, kept + 24 * largest_rows) + 100 * lattice.volume, _HUGE))
