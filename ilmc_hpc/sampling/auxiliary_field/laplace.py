"""The Laplace expansion of an element between two products of Slater determinants.

It runs along the first particle on the left: that particle forms a block with others, and the rest
is a minor. Particles are numbered as in a term: the impurities, and then each species' orbitals.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, combinations, permutations, product

from cython_kernels.auxiliary_field.expansion import Expansion
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.blocks import Block, Blocks

Particles = tuple[int, ...]


@dataclass
class Table:
    """The elements [left, right] of one block, between the particles of given species."""

    block: Block
    right: dict[Particles, int]  # each with its column
    left: dict[Particles, int] = field(default_factory=dict)  # each with its row
    start: int = 0  # the number of its first element

    @property
    def size(self) -> int:
        return len(self.left) * len(self.right)

    def element(self, members: Particles, partners: Particles) -> int:
        return self.start + self.left[members] * len(self.right) + self.right[partners]


class Laplace:
    """For several operators at once. The `tables` with local smearing come first.

    The sizes are known at once. The steps, which may be millions, are listed only for `kernel`.
    """

    def __init__(self, system: System, operators: Sequence[Blocks]) -> None:
        counts = [1] * len(system.impurities) + list(system.bath.occupied_species)
        self.species = [species for species, count in enumerate(counts) for _ in range(count)]
        self._everyone = tuple(range(len(self.species)))
        self._letters = "ab"[: len(system.impurities)] + "n" * system.bath.total
        self._operators, self._dimensions = operators, system.lattice.dimensions
        self._tables: dict[tuple[int, Particles], Table] = {}
        # By the operator and the particles on the left: the blocks that hold the first of them.
        self._splits: dict[tuple[int, Particles], list[tuple[Particles, Table]]] = {}
        for operator in range(len(operators)):
            self._split(operator, self._everyone)
        self.tables = sorted(
            self._tables.values(), key=lambda table: not table.block.smearing.local
        )
        *starts, self.element_count = accumulate((table.size for table in self.tables), initial=0)
        for table, start in zip(self.tables, starts, strict=True):
            table.start = start

    @cached_property
    def step_count(self) -> int:
        whole, steps = self._counts(self._everyone), 0
        for (_, left), splits in self._splits.items():
            counts = self._counts(left)
            minors = math.prod(
                math.comb(whole[species], count) for species, count in counts.items()
            )
            for members, _ in splits:
                own = self._counts(members).items()
                steps += minors * math.prod(
                    math.perm(counts[species], count) for species, count in own
                )
        return steps

    @cached_property
    def kernel(self) -> Expansion:
        steps: list[tuple[int, int, int, int]] = []
        minors: dict[tuple[int, Particles, Particles], int] = {}

        def minor(operator: int, left: Particles, right: Particles) -> int:
            """Appends the steps that give the element between these particles, and numbers it."""
            key = operator, left, right
            if not left or key in minors:
                return minors.get(key, 0)
            own = []
            for members, table in self._splits[operator, left]:
                rest, sign = _without(left, members)
                for partners in self._partners(members, right):
                    other_rest, other_sign = _without(right, partners)
                    source = minor(operator, rest, other_rest)
                    own.append((table.element(members, partners), source, sign * other_sign))
            number = minors[key] = len(minors) + 1
            steps.extend((number, *step) for step in own)
            return number

        everyone = self._everyone
        results = [minor(operator, everyone, everyone) for operator in range(len(self._operators))]
        return Expansion(steps, results)

    def _split(self, operator: int, left: Particles) -> None:
        if not left or (operator, left) in self._splits:
            return
        blocks, found = self._operators[operator], []
        for size in sorted({len(name) for name in blocks}):
            for members in ((left[0], *others) for others in combinations(left[1:], size - 1)):
                block = blocks.get("".join(self._letters[particle] for particle in members))
                # Like fermions share a site's density only through the local smearing.
                alike = max(self._counts(members).values())
                if block is None or alike > block.sites * block.smearing.rank(self._dimensions):
                    continue
                key = operator, tuple(self.species[particle] for particle in members)
                if key not in self._tables:
                    partners = self._partners(members, self._everyone)
                    self._tables[key] = Table(block, {x: n for n, x in enumerate(partners)})
                table = self._tables[key]
                table.left.setdefault(members, len(table.left))
                found.append((members, table))
                self._split(operator, _without(left, members)[0])
        self._splits[operator, left] = found

    def _counts(self, particles: Particles) -> Counter[int]:
        return Counter(self.species[particle] for particle in particles)

    def _partners(self, members: Particles, right: Particles) -> Iterator[Particles]:
        """Every ordered choice among `right` with the species of these members."""
        choices = [
            permutations(
                [particle for particle in right if self.species[particle] == species], count
            )
            for species, count in self._counts(members).items()
        ]
        return (sum(choice, ()) for choice in product(*choices))


def _without(particles: Particles, taken: Particles) -> tuple[Particles, int]:
    """The rest, and the sign of the permutation that brings the taken ones to the front."""
    rest, sign = list(particles), 1
    for particle in taken:
        sign *= (-1) ** rest.index(particle)
        rest.remove(particle)
    return tuple(rest), sign
