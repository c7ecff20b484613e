"""The plane-wave states of one total momentum, with identical particles counted once.

In this basis M is real at every total momentum, and its free part is diagonal. Fixing the total
is the same as working in relative coordinates.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.exact.terms import Species, state_count
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.symmetry.vectors import Floats, Integers, as_momentum, site_index

Momenta = NDArray[np.int32]  # flat indices, in the order of `Dispersion.factors`


class Basis:
    """`momenta[p]` holds particle p's momentum in every state. They rise within a species."""

    def __init__(
        self, lattice: Lattice, species: Sequence[Species], total_momentum: Sequence[int]
    ) -> None:
        self.lattice, self.species = lattice, species
        ends = accumulate(kind.count for kind in species)
        self.slots = [range(end - kind.count, end) for kind, end in zip(species, ends, strict=True)]
        self._components = np.indices(lattice.shape, dtype=np.int32).reshape(lattice.dimensions, -1)
        self.momenta = self._enumerate(total_momentum)
        self.size = len(self.momenta[0])

    def all_at_rest(self) -> Floats:
        """The state in which no particle moves; zero if the basis has none."""
        return np.where(np.any(self.momenta, axis=0), 0.0, 1.0)

    def sum_of(self, momenta: Sequence[Momenta]) -> Momenta:
        flat = np.zeros((), dtype=np.int32)
        for component in self._components:
            total = sum(component[momentum] for momentum in momenta) % self.lattice.size
            flat = flat * self.lattice.size + total
        return flat

    def free_factors(self, particles: Sequence[int]) -> Floats:
        """In every state, the product of the free factors of these particles."""
        product = np.ones(self.size)
        for species, slots in zip(self.species, self.slots, strict=True):
            factors = species.dispersion.factors.ravel()
            for particle in sorted(set(slots) & set(particles)):
                product *= factors[self.momenta[particle]]
        return product

    def free_excesses(self) -> Floats:
        """In every state, the excess of the product of all free factors."""
        excess = np.zeros(self.size)
        for species, slots in zip(self.species, self.slots, strict=True):
            deficits = species.dispersion.deficits.ravel()
            for particle in slots:
                excess -= deficits[self.momenta[particle]] * self.lattice.factor(-excess)
        return excess

    def rank(self, particles: Sequence[int], momenta: Sequence[Momenta] = ()) -> Integers:
        """Numbers the joint states of these particles, by the combinatorial number system.

        `momenta` are those of other states than the basis's own.
        """
        momenta = momenta or self.momenta
        rank = np.zeros(len(momenta[0]), dtype=np.int64)
        for species, slots in zip(self.species, self.slots, strict=True):
            members = sorted(set(slots) & set(particles))
            rank *= int(state_count(self.lattice.volume, species, len(members)))
            binomials = np.ones(self.lattice.volume + 1, dtype=np.int64)
            for position, particle in enumerate(members):
                binomials = np.cumsum(binomials) - binomials  # n choose (position + 1)
                rank += binomials[position * species.bosonic :][momenta[particle]]
        return rank

    def _enumerate(self, total_momentum: Sequence[int]) -> list[Momenta]:
        """Chooses all momenta but one, which conservation then fixes.

        That one is the last of the `closing` species. A state in which it is not the highest of
        its species is rejected.
        """
        volume = self.lattice.volume
        closing = min(self.slots, key=len)  # the smallest species: it rejects the fewest states
        chosen: dict[int, Momenta] = {}
        size = 1
        for species, slots in zip(self.species, self.slots, strict=True):
            gap = 0 if species.bosonic else 1
            for particle in slots[:-1] if slots is closing else slots:
                first = chosen[particle - 1] + gap if particle > slots[0] else np.zeros(size, int)
                choices = volume - gap * (slots[-1] - particle) - first
                chosen = {other: np.repeat(momenta, choices) for other, momenta in chosen.items()}
                size = int(choices.sum())
                offsets = np.repeat(np.cumsum(choices) - choices - first, choices)
                chosen[particle] = (np.arange(size) - offsets).astype(np.int32)

        total = as_momentum(total_momentum, self.lattice.size)
        remainders = site_index(self.lattice, total - self._components.T).astype(np.int32)
        last = closing[-1]
        chosen[last] = remainders[np.atleast_1d(self.sum_of(list(chosen.values())))]
        if len(closing) > 1:
            gap = 0 if self.species[self.slots.index(closing)].bosonic else 1
            in_order = chosen[last] >= chosen[last - 1] + gap
            chosen = {particle: momenta[in_order] for particle, momenta in chosen.items()}
        return [chosen[particle] for particle in sorted(chosen)]
