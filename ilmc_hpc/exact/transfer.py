"""The transfer matrix of one sector, applied to vectors without ever being formed.

Its terms pick the particles that meet. The contacts within the bath are either such terms too, or
are summed in the occupation basis, whichever is cheaper.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations, product

import numpy as np
from scipy.sparse import csc_array

from ilmc_hpc.exact import progress
from ilmc_hpc.exact.basis import Basis
from ilmc_hpc.exact.lanczos import Vector
from ilmc_hpc.exact.occupation import bath_contacts, stepped
from ilmc_hpc.exact.ranges import Range
from ilmc_hpc.exact.terms import (
    Particles,
    Term,
    legs_by_species,
    term_shape,
    term_weight,
)
from ilmc_hpc.exact.transfer_cost import suits_occupation_basis
from ilmc_hpc.model.dispersion import laplacian
from ilmc_hpc.model.system import Bath, Sector, System
from ilmc_hpc.symmetry.vectors import Integers, site_coordinates

# A term with unit weights, and the bath whose contacts act on its spectators, if any do.
_Part = tuple[Term, Bath | None]


class TransferMatrix:
    """M in a sector with a known momentum. Without an exchange parity it holds both.

    M = offset + epsilon `apply`. A small time step puts every eigenvalue close to 1. The offset is
    then 1, so that rounding does not hide the energies, and for the Hamiltonian `apply` is -H.
    M is real, except for two static impurities.
    """

    def __init__(self, system: System, sector: Sector) -> None:
        assert sector.momentum is not None
        particles = Particles.of(system, sector.exchange)
        self.basis = basis = Basis(system.lattice, particles.species, sector.momentum)
        self._diagonal, self.offset = basis.free_excesses(), 1.0
        if system.lattice.epsilon * self._diagonal.max() < -0.5:
            self._diagonal, self.offset = basis.free_factors(range(particles.total)), 0.0
        parts = _parts(system, sector, suits_occupation_basis(system, sector.exchange))
        self._parts = [_part_matrix(basis, part, weight) for part, weight in parts.items()]
        self._core, self._type = None, complex if system.separation else float
        if core := particles.hard_core:
            self._core = _TermMatrix(basis, (core,), core.weight, spectators_move=False)

    def apply(self, vector: Vector) -> Vector:
        """On an allowed vector, before `allowed` removes what entered the hard core."""
        result = self._diagonal * vector
        for part in self._parts:
            result += part.apply(vector)
        return result

    def allowed(self, vector: Vector) -> Vector:
        vector = np.asarray(vector, self._type)
        return vector - self._core.apply(vector) if self._core else vector

    def factor(self, eigenvalue: float) -> float:
        """The eigenvalue of M, for one of `apply`."""
        return self.offset + self.basis.lattice.epsilon * eigenvalue

    def energy(self, eigenvalue: float) -> float:
        """In MeV, for an eigenvalue of `apply`; infinite if that of M is not positive."""
        lattice = self.basis.lattice
        if self.offset:
            return lattice.energy_of_excess(eigenvalue)
        return lattice.energy(eigenvalue) if eigenvalue > 0 else math.inf

    def eigenvalue(self, energy: float) -> float:
        """The inverse of `energy`."""
        lattice = self.basis.lattice
        if self.offset:
            return lattice.excess_of_energy(energy)
        return math.exp(-energy / lattice.inverse_time_step)


def expected_changes(
    before: System, after: System, sector: Sector, basis: Basis, vectors: Sequence[Vector]
) -> Vector:
    """For each vector, the expectation of X(after) - X(before), where only couplings differ."""
    by_occupation = suits_occupation_basis(after, sector.exchange)
    weights = defaultdict(float, _parts(after, sector, by_occupation))
    for part, weight in _parts(before, sector, by_occupation).items():
        weights[part] -= weight
    changes = np.zeros(len(vectors))
    for part, weight in weights.items():
        if weight:
            matrix = _part_matrix(basis, part, weight)
            changes += [np.vdot(vector, matrix.apply(vector)).real for vector in vectors]
    return changes


def _parts(system: System, sector: Sector, by_occupation: bool) -> dict[_Part, float]:
    """X less the free step, as the weight of each part."""
    particles = Particles.of(system, sector.exchange)
    bath = system.bath if by_occupation else None
    weights: dict[_Part, float] = defaultdict(float, {((), bath): 1.0} if bath else {})
    beside = None if system.lattice.is_hamiltonian else bath  # acts in the same step as a term
    for term in (particles.without_bath_contacts if bath else particles).terms():
        weights[tuple(replace(vertex, weight=1.0) for vertex in term), beside] += term_weight(term)
    return weights


def _part_matrix(basis: Basis, part: _Part, weight: float) -> "_TermMatrix | _BathAlone":
    progress.step()
    term, bath = part
    if bath and not term:
        return _BathAlone(basis, bath, weight)
    return _TermMatrix(basis, term, weight, bath)


class _BathAlone:
    """The contacts within the bath, while the impurities take a free step."""

    def __init__(self, basis: Basis, bath: Bath, weight: float) -> None:
        impurities = range(len(basis.momenta) - bath.total)
        fermions = range(len(impurities), len(basis.momenta))
        self._contacts = bath_contacts(basis.lattice, bath, bath.occupied_species)
        self._weights = weight * basis.free_factors(impurities)
        # At each momentum of the bath, the states of the impurities are the columns.
        rows, momenta = basis.rank(fermions), basis.sum_of([basis.momenta[p] for p in fermions])
        order = np.lexsort((basis.rank(impurities), rows))
        columns = np.empty_like(rows)
        columns[order] = np.arange(basis.size) - np.searchsorted(rows[order], rows[order])
        self._places = rows, columns
        states = math.prod(math.comb(basis.lattice.volume, n) for n in bath.occupied_species)
        self._shape = states, int(columns.max()) + 1
        self._momentum = None if impurities else int(momenta[0])

    def apply(self, vector: Vector) -> Vector:
        table = np.zeros(self._shape, vector.dtype)
        table[self._places] = vector
        return np.asarray(
            self._weights * stepped(self._contacts, table, self._momentum)[self._places]
        )


class _TermMatrix:
    """One term of M, as G^+ W G.

    G annihilates the particles that meet. Its rows are numbered by the state of the spectators,
    the total momenta of all groups but the first, and one more momentum for each separation
    within a group. W steps the spectators, and applies the ranges along those last momenta.
    With a `bath`, the spectators' step includes its contacts.
    """

    def __init__(
        self,
        basis: Basis,
        term: Term,
        weight: float,
        bath: Bath | None = None,
        spectators_move: bool = True,
    ) -> None:
        self.basis, self.term = basis, term
        lattice = basis.lattice
        spectator_states, rows, ways = (int(n) for n in term_shape(lattice, basis.species, term))
        index_type = np.int32 if max(rows, ways * basis.size) < 2**31 else np.int64
        indices = np.empty((basis.size, ways), dtype=index_type)
        amplitudes = np.empty((basis.size, ways), complex if any(v.shifts for v in term) else float)
        self._weights = np.zeros((spectator_states, 1))
        for way, groups in enumerate(self._groups()):
            spectators = sorted(set(range(len(basis.momenta))).difference(*groups))
            rank = basis.rank(spectators)
            self._weights[rank, 0] = basis.free_factors(spectators) if spectators_move else 1.0
            indices[:, way] = self._rows(rank, groups)
            amplitudes[:, way] = self._amplitudes(groups)
        weight /= lattice.volume ** sum(len(vertex.legs) - 1 for vertex in term)
        self._weights *= weight
        self._contacts = None
        if bath:
            legs = legs_by_species(term)
            left = [species.count - legs[s] for s, species in enumerate(basis.species)]
            first = len(left) - len(bath.occupied_species)
            if sum(left[first:]) > 1:
                self._contacts = bath_contacts(lattice, bath, tuple(left[first:]))
            # Every vertex holds an impurity, so at most one is a spectator.
            moving = [basis.species[s].dispersion.factors for s in range(first) if left[s]]
            self._impurity_weights = weight * np.ravel(moving or 1.0)[:, None]
        starts = np.arange(0, indices.size + 1, ways).astype(indices.dtype)
        self.annihilate = csc_array(
            (amplitudes.ravel(), indices.ravel(), starts), shape=(rows, basis.size)
        )
        self._create = self.annihilate.T
        self._ranges = [
            Range(lattice, vertex.smearing, vertex.separations, bool(vertex.impurities))
            for vertex in term
            if vertex.separations
        ]

    def apply(self, vector: Vector) -> Vector:
        met, inner = np.asarray(self.annihilate @ vector), 1
        for spread in reversed(self._ranges):
            met = spread.weigh(met, inner)
            inner *= spread.size
        met = self._step_spectators(met.reshape(len(self._weights), -1))
        for spread in self._ranges:
            inner //= spread.size
            met = spread.to_momenta(met, inner)
        return np.asarray(self._create @ met.ravel().conj()).conj()

    def _step_spectators(self, met: Vector) -> Vector:
        if not self._contacts:
            met *= self._weights
            return met
        by_bath = met.reshape(len(self._impurity_weights), -1, met.shape[1]).swapaxes(0, 1)
        moved = stepped(self._contacts, by_bath.reshape(len(by_bath), -1)).reshape(by_bath.shape)
        moved *= self._impurity_weights
        return np.asarray(self._weights * met + moved.swapaxes(0, 1).reshape(met.shape))

    def _groups(self) -> Iterator[list[list[int]]]:
        """Every way to give each leg of each vertex a particle of its own."""
        legs = legs_by_species(self.term)
        for picks in product(*(permutations(self.basis.slots[s], n) for s, n in legs.items())):
            unused = dict(zip(legs, map(iter, picks), strict=True))
            yield [[next(unused[leg]) for leg in vertex.legs] for vertex in self.term]

    def _rows(self, rank: Integers, groups: list[list[int]]) -> Integers:
        momenta, volume = self.basis.momenta, self.basis.lattice.volume
        for group in groups[1:]:
            rank = rank * volume + self.basis.sum_of([momenta[particle] for particle in group])
        for vertex, group in zip(self.term, groups, strict=True):
            for particle in group[: vertex.separations]:
                rank = rank * volume + momenta[particle]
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
        for vertex, group in zip(self.term, groups, strict=True):
            fermions = group[: len(vertex.fermions)]
            if vertex.smearing.non_local:
                squares = laplacian(lattice, twist=basis.species[-1].dispersion.twist).ravel()
                legs = vertex.smearing.leg_factor(squares, lattice.dimensions)
                for particle in fermions:
                    amplitudes = amplitudes * legs[basis.momenta[particle]]
            for shift, particle in zip(vertex.shifts[::-1], fermions[::-1], strict=False):
                waves = np.exp(2j * np.pi / lattice.size * site_coordinates(lattice) @ shift)
                amplitudes = amplitudes * waves[basis.momenta[particle]]
        return amplitudes


def annihilator(basis: Basis, term: Term) -> csc_array:
    """G of the term. The spectators' state is the leading part of a row's number."""
    return _TermMatrix(basis, term, 1.0).annihilate
