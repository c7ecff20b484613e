"""M as a sum of terms. In each, some groups of particles meet and the others take a free step.

The weights are those in X = (M - 1) / epsilon: see `model.lattice`. For the Hamiltonian epsilon is
0, which leaves the terms with one group.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

from numpy.polynomial.polynomial import polymul

from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.smearing import UNSMEARED, Smearing
from ilmc_hpc.model.system import System

Counts = tuple[int, ...]  # the fermions of each occupied species, or those that are spectators


@dataclass(frozen=True)
class Species:
    """Identical particles. Two like impurities count as bosons or fermions, by their parity."""

    count: int
    dispersion: Dispersion
    bosonic: bool = False


@dataclass(frozen=True)
class Vertex:
    """`weight` times a normal-ordered product of densities on one site, summed over the sites.

    It is the part of a contact that acts on given species. Only the fermions are smeared.
    """

    impurities: tuple[int, ...]  # indices of species, like `fermions`
    fermions: tuple[int, ...]
    weight: float
    smearing: Smearing = UNSMEARED
    shifts: tuple[tuple[int, ...], ...] = ()  # of the last fermions' densities from that site

    @property
    def legs(self) -> tuple[int, ...]:
        return self.fermions + self.impurities

    @property
    def separations(self) -> int:
        """How many legs local smearing can move away from the last leg's site. They come first."""
        if not self.smearing.local:
            return 0
        return len(self.fermions) if self.impurities else len(self.fermions) - 1


Term = tuple[Vertex, ...]


@dataclass(frozen=True)
class Particles:
    """The species of a system, impurities first, and how they meet."""

    species: tuple[Species, ...]
    vertices: tuple[Vertex, ...]
    hard_core: Vertex | None  # the projector on the states that are forbidden

    @classmethod
    def of(cls, system: System, exchange: int | None) -> "Particles":
        """With no exchange parity the impurities are distinct, even if they are alike.

        Two static ones are a single particle, which reaches to the site of the second.
        """
        if system.separation:
            species = [Species(1, system.impurity_dispersions[0])]
        elif exchange is None:
            species = [Species(1, dispersion) for dispersion in system.impurity_dispersions]
        else:
            species = [Species(2, system.impurity_dispersions[0], bosonic=exchange == 1)]
        species += [Species(n, system.bath_dispersion) for n in system.bath.occupied_species]
        bath = range(len(species) - len(system.bath.occupied_species), len(species))
        if system.separation:
            return cls(tuple(species), _static_pair_vertices(system, species, bath), None)

        vertices = [
            vertex
            for own, fermions, weight, smearing in _site_operators(system)
            if (found := _impurity_legs(own, exchange))
            for vertex in _by_species(
                Vertex(found[0], (), weight * found[1], smearing), fermions, species, bath
            )
        ]
        together = _impurity_legs((0, 1), exchange) if system.has_hard_core else None
        hard_core = Vertex(together[0], (), together[1]) if together else None
        return cls(tuple(species), tuple(vertex for vertex in vertices if vertex.weight), hard_core)

    @property
    def total(self) -> int:
        return sum(kind.count for kind in self.species)

    @property
    def without_bath_contacts(self) -> "Particles":
        return replace(self, vertices=tuple(v for v in self.vertices if v.impurities))

    def terms(self) -> Iterator[Term]:
        """Every collection of one or more vertices for which there are enough particles."""
        counts = Counter({index: kind.count for index, kind in enumerate(self.species)})
        if self.species[0].dispersion.lattice.is_hamiltonian:
            return ((vertex,) for vertex in self.vertices if Counter(vertex.legs) <= counts)
        return (term for term in _collections(self.vertices, counts) if term)


def term_weight(term: Term) -> float:
    """The coefficient of the term in the expanded exponential."""
    return math.prod(vertex.weight**n / math.factorial(n) for vertex, n in Counter(term).items())


def legs_by_species(term: Term) -> Counter[int]:
    return Counter(leg for vertex in term for leg in vertex.legs)


def state_count(volume: int, species: Species, count: int) -> float:
    """The number of states of `count` particles of a species; infinite if it is astronomical."""
    places = volume + count - 1 if species.bosonic else volume
    if min(count, places - count) > 1000:
        return math.inf
    states = math.comb(places, count)
    return float(states) if states < 1e300 else math.inf


def term_shape(
    lattice: Lattice, species: Sequence[Species], term: Term
) -> tuple[float, float, float]:
    """The number of spectator states, of rows of G, and of entries in each of its columns.

    G annihilates the particles that meet: see `transfer._TermMatrix`.
    """
    legs = legs_by_species(term)
    spectator_states = math.prod(
        state_count(lattice.volume, kind, kind.count - legs[index])
        for index, kind in enumerate(species)
    )
    free_momenta = len(term) - 1 + sum(vertex.separations for vertex in term)
    rows = spectator_states * math.prod([float(lattice.volume)] * free_momenta)
    ways = math.prod(float(species[s].count - taken) for s in legs for taken in range(legs[s]))
    return spectator_states, rows, ways


def pair_at_a_distance(first: int, second: int) -> Term:
    """A term whose G resolves the relative momentum of a particle of each species.

    Any local smearing makes G do that, so its value has no effect.
    """
    return (Vertex((), (first, second), 1.0, Smearing(local=1.0)),)


def pair_on_one_site(first: int, second: int) -> Term:
    """A term whose G resolves the total momentum of such a pair, as it does for a second vertex."""
    return Vertex((), (), 1.0), Vertex((), (first, second), 1.0)


def _collections(vertices: tuple[Vertex, ...], left: Counter[int]) -> Iterator[Term]:
    yield ()
    for index, vertex in enumerate(vertices):
        if (legs := Counter(vertex.legs)) <= left:
            yield from ((vertex, *rest) for rest in _collections(vertices[index:], left - legs))


def _site_operators(system: System) -> Iterator[tuple[tuple[int, ...], int, float, Smearing]]:
    """-tau times the contacts: the impurities, the power k, the weight of rho^k, its smearing."""
    tau, contacts = system.lattice.tau, system.contacts
    weights = [-tau * contact.coupling / math.factorial(contact.fermions) for contact in contacts]
    for contact, weight in zip(contacts, weights, strict=True):
        if len(contact.impurities) == 2 and system.has_hard_core:
            continue
        if len(contact.impurities) < 2 or not system.has_exponential_step:
            yield contact.impurities, contact.fermions, weight, contact.smearing
            continue
        # The exponential rescales every way in which both stay on one site, and each of them
        # stays with a weight that is a polynomial in the density.
        stays = [
            [impurity.stay] + [0.0] * system.bath.total for impurity in system.impurity_dispersions
        ]
        for other, coefficient in zip(contacts, weights, strict=True):
            if len(other.impurities) == 1:
                stays[other.impurities[0]][other.fermions] = coefficient
        ways: list[float] = polymul(*stays).tolist()
        for power, way in enumerate(ways):
            smearing = system.impurity_smearing if power else UNSMEARED
            yield (0, 1), power, math.expm1(weight / ways[0]) * way, smearing


def _static_pair_vertices(
    system: System, species: Sequence[Species], bath: range
) -> tuple[Vertex, ...]:
    """The contacts of the bath, of a, of b, and of both in the same step."""
    own: dict[tuple[int, ...], list[Vertex]] = defaultdict(list)
    for impurities, power, weight, smearing in _site_operators(system):
        vertex = Vertex((0,) if impurities else (), (), weight, smearing)
        own[impurities] += _by_species(vertex, power, species, bath) if weight else ()
    at_b = [replace(b, shifts=(system.separation,) * len(b.fermions)) for b in own[1,]]
    at_both = [
        replace(b, fermions=a.fermions + b.fermions, weight=a.weight * b.weight)
        for a, b in product(own[0,], at_b)
        if not system.lattice.is_hamiltonian
    ]
    together = [] if any(system.separation) else own[0, 1]
    return (*own[()], *own[0,], *at_b, *at_both, *together)


def _impurity_legs(
    impurities: tuple[int, ...], exchange: int | None
) -> tuple[tuple[int, ...], float] | None:
    """The impurities' species and a symmetry factor. None if the parity rules the vertex out."""
    if exchange is None or 1 not in impurities:
        return impurities, 1.0
    # Like impurities are one species, so the vertex of a covers b too. At parity -1 they never
    # share a site.
    return ((0, 0), 0.5) if impurities == (0, 1) and exchange == 1 else None


def _by_species(
    vertex: Vertex, power: int, species: Sequence[Species], bath: range
) -> Iterator[Vertex]:
    """The multinomial expansion of the vertex times rho^power."""
    rank = vertex.smearing.rank(species[0].dispersion.lattice.dimensions)
    for fermions in combinations_with_replacement(bath, power):
        counts = Counter(fermions)
        if all(n <= min(species[index].count, rank) for index, n in counts.items()):
            orders = math.factorial(power) / math.prod(map(math.factorial, counts.values()))
            yield Vertex(vertex.impurities, fermions, vertex.weight * orders, vertex.smearing)
