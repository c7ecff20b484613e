"""M as a sum of terms. In each, some groups of particles meet and the others take a free step."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

from ilmc_hpc.model.smearing import UNSMEARED, Smearing
from ilmc_hpc.model.system import System


@dataclass(frozen=True)
class Species:
    """Identical particles. Two like impurities count as bosons or fermions, by their parity."""

    count: int
    mass: float
    bosonic: bool = False


@dataclass(frozen=True)
class Contact:
    """`weight` times the normal-ordered product of the densities of the species in `legs`."""

    legs: tuple[int, ...]
    weight: float
    smearing: Smearing = UNSMEARED

    @property
    def has_range(self) -> bool:
        """Whether it acts between different sites, and so on the pair's relative momentum."""
        return self.smearing.local != 0


Term = tuple[Contact, ...]


@dataclass(frozen=True)
class Particles:
    """The species of a system, impurities first, and how they meet."""

    species: tuple[Species, ...]
    contacts: tuple[Contact, ...]
    hard_core: Contact | None  # the projector on the states that are forbidden

    @classmethod
    def of(cls, system: System, exchange: int | None) -> "Particles":
        """With no exchange parity the impurities are distinct, even if they are alike."""
        if exchange is None:
            species = [Species(1, each.mass) for each in system.impurities]
        else:
            species = [Species(2, system.impurities[0].mass, bosonic=exchange == 1)]
        impurities = range(len(species))
        species += [Species(count, system.bath.mass) for count in system.bath.occupied_species]
        bath = range(len(impurities), len(species))

        alpha = system.lattice.alpha
        contacts = [
            Contact((impurity, fermion), -alpha * system.impurities[impurity].bath_coupling)
            for impurity in impurities
            for fermion in bath
        ]
        contacts += _bath_contacts(system, bath)
        hard_core = None
        # At parity -1 the impurities never share a site anyway.
        if len(system.impurities) == 2 and exchange != -1:
            together = Contact((0, 1), 1.0) if exchange is None else Contact((0, 0), 0.5)
            if system.has_hard_core:
                hard_core = together
            else:
                contacts += _same_site_contacts(system, together, bath)
        return cls(tuple(species), tuple(each for each in contacts if each.weight), hard_core)

    @property
    def total(self) -> int:
        return sum(each.count for each in self.species)

    def terms(self) -> Iterator[Term]:
        """Every collection of one or more contacts for which there are enough particles."""
        counts = Counter({index: each.count for index, each in enumerate(self.species)})
        return (term for term in _collections(self.contacts, counts) if term)


def term_weight(term: Term) -> float:
    """The coefficient of the term in the expanded exponential."""
    return math.prod(each.weight**n / math.factorial(n) for each, n in Counter(term).items())


def legs_by_species(term: Term) -> Counter[int]:
    return Counter(leg for contact in term for leg in contact.legs)


def _collections(contacts: tuple[Contact, ...], left: Counter[int]) -> Iterator[Term]:
    if not contacts:
        yield ()
        return
    first, legs = contacts[0], Counter(contacts[0].legs)
    repeats: Term = ()
    while True:
        yield from (repeats + others for others in _collections(contacts[1:], left))
        if not legs <= left:
            return
        repeats, left = (*repeats, first), left - legs


def _bath_contacts(system: System, bath: range) -> Iterator[Contact]:
    weight = -system.lattice.alpha * system.bath.mutual_coupling
    smearing, counts = system.bath.smearing, system.bath.occupied_species
    for first, second in combinations_with_replacement(bath, 2):
        if first != second:
            yield Contact((first, second), weight, smearing)
        elif smearing.local and counts[first - bath.start] > 1:
            yield Contact((first, first), weight / 2, smearing)


def _same_site_contacts(system: System, together: Contact, bath: range) -> Iterator[Contact]:
    lattice = system.lattice
    weight = -lattice.alpha * system.mutual_coupling
    if system.same_site == "exact":
        yield Contact(together.legs, together.weight * weight)
        return
    # The exponential rescales every way in which both stay on one site: alone, with one of them
    # meeting a fermion, or with each meeting one.
    stay_a, stay_b = (lattice.stay_weight(each.mass) for each in system.impurities)
    meet_a, meet_b = (-lattice.alpha * each.bath_coupling for each in system.impurities)
    ways = (stay_a * stay_b, meet_a * stay_b + stay_a * meet_b, 2 * meet_a * meet_b)
    extra = together.weight * math.expm1(weight / (stay_a * stay_b))
    for met, way in enumerate(ways):
        for fermions in combinations(bath, met):
            yield Contact(together.legs + fermions, extra * way)
