"""Any contacts within the bath, summed over the patterns of sites on which fermions meet.

With the smeared operators b = S a, one step of the bath is

    M = sum over A_1 ... A_s of  w(c) O(A_1) x ... x O(A_s),      O(A) = b+_A K b_A.

For each species, b_A takes a fermion from every site of the set A, and K steps its other fermions.
The pattern c counts how many of the sets hold each site, and w(c) is the weight of all ways in
which contacts can join those fermions. With the species divided into two halves, the sum becomes

    M = sum over the left half's patterns c of  L(c) x R(c).

L and R are small dense matrices between the occupations of plane waves. Where the total momentum
is conserved, patterns that differ by a translation contribute alike, so one of them is enough.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.exact import progress
from ilmc_hpc.exact.terms import Counts
from ilmc_hpc.model.dispersion import Dispersion, laplacian
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import Bath
from ilmc_hpc.symmetry.vectors import Floats, Integers, site_coordinates, site_index

Complexes = NDArray[np.complex128]

# A set or a pattern is one integer, with a digit for each site. Four species give digits up to 4.
_BASE = 5
MOST_SITES = 27  # whose digits fit into 63 bits
# Multiplied out, M takes fewer operations but must be read from memory for each product. That pays
# up to this many elements for each column that it acts on.
_DENSE_ELEMENTS, _DENSE_COLUMNS = 2**22, 8
_WORKSPACE = 2**20  # the most numbers that are held between applying L and applying R


class Contacts:
    """The bath's step less its free step. It provides `occupation.BathContacts`."""

    def __init__(self, lattice: Lattice, bath: Bath, counts: Counts) -> None:
        self._sites = sites = _Sites(lattice)
        halves = _halves(lattice.volume, counts)
        left, right = (_Half(sites, bath, [counts[s] for s in half]) for half in halves)
        # Each state's momentum and place in either half, in the order of `counts`.
        order = np.argsort([*halves[0], *halves[1]])
        states = np.arange(left.size * right.size).reshape(left.shape + right.shape)
        on_left, on_right = np.divmod(states.transpose(order).ravel(), right.size)
        self._places = (
            left.momenta[on_left],
            right.momenta[on_right],
            slice(None),
            left.places[on_left],
            right.places[on_right],
        )
        self._shape = left.width, right.width
        self._left, self._right = _factors(sites, bath, left, right)
        self._transfers = np.flatnonzero(self._right.any(axis=(1, 2, 3)))

    def apply(self, columns: Floats, momentum: int | None = None) -> Floats:
        volume, count = self._sites.volume, columns.shape[1]
        blocks = np.zeros((volume, volume, count, *self._shape))
        blocks[self._places] = columns
        is_dense = _is_dense(volume, math.prod(self._shape), count)
        product = self._dense_product if is_dense else self._factorised_product
        return product(blocks, momentum)[self._places]

    def _factorised_product(self, blocks: Floats, momentum: int | None) -> Floats:
        """Blocks are [left momentum, right momentum, column, left place, right place]."""
        sites, result = self._sites, np.zeros_like(blocks)
        numbers_per_column = self._left.shape[2] * self._shape[1] * sites.volume
        batch = max(1, _WORKSPACE // max(numbers_per_column, 1))
        for first, left in product(range(0, blocks.shape[2], batch), range(sites.volume)):
            columns, rights = slice(first, first + batch), slice(None)
            if momentum is not None:
                rights = slice(right := sites.differences[momentum, left], right + 1)
            given = blocks[left, rights, columns]
            for transfer in self._transfers:
                halfway = self._left[transfer, left] @ given
                halfway = halfway.reshape(len(given), -1, self._right.shape[2])
                stepped = (halfway @ self._right[transfer, rights]).reshape(given.shape)
                targets = sites.differences[rights, transfer]
                result[sites.sums[left, transfer], targets, columns] += stepped
        return result

    def _dense_product(self, blocks: Floats, momentum: int | None) -> Floats:
        result, lefts = np.zeros_like(blocks), np.arange(self._sites.volume)
        for total in range(self._sites.volume) if momentum is None else [momentum]:
            rights = self._sites.differences[total]
            given = blocks[lefts, rights].swapaxes(0, 1)
            stepped = given.reshape(len(given), -1) @ self._dense[total]
            result[lefts, rights] = stepped.reshape(given.shape).swapaxes(0, 1)
        return result

    @cached_property
    def _dense(self) -> Floats:
        """A symmetric matrix for each total momentum, over the left momentum and both places."""
        sites, (left_width, right_width) = self._sites, self._shape
        state = (sites.volume, left_width, right_width)
        dense = np.zeros((sites.volume, *state, *state))
        for transfer, left in product(self._transfers, range(sites.volume)):
            dense[sites.sums[left], sites.sums[left, transfer], :, :, left] = np.einsum(
                "xcy,rcvu->rxuyv",
                self._left[transfer, left].reshape(left_width, -1, left_width),
                self._right[transfer].reshape(sites.volume, -1, right_width, right_width),
                optimize=True,
            )
        return dense.reshape(sites.volume, math.prod(state), -1)


class _Sites:
    """Flat indices of sites or momenta, with their arithmetic, and sets of them."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.volume = lattice, lattice.volume
        self.components = site_coordinates(lattice)
        self.sums = site_index(lattice, self.components[:, None] + self.components)
        self.differences = site_index(lattice, self.components[:, None] - self.components)
        self.units = _BASE ** np.arange(self.volume)

    def sets(self, size: int) -> Integers:
        """All sets of `size` sites in rising order, which is also that of `Basis.rank`."""
        return np.sort([sum(members) for members in combinations(self.units.tolist(), size)])

    def digits(self, patterns: Integers) -> NDArray[np.int8]:
        return np.stack([(patterns // unit % _BASE).astype(np.int8) for unit in self.units], -1)

    def members(self, sets: Integers) -> Integers:
        return np.nonzero(self.digits(sets))[1].reshape(len(sets), -1)


class _Half:
    """A half of the bath, of up to two species. Its states form a block for each momentum."""

    def __init__(self, sites: _Sites, bath: Bath, counts: Sequence[int]) -> None:
        self._sites, self._bath, self._counts = sites, bath, counts
        self.shape = tuple(math.comb(sites.volume, count) for count in counts)
        self.size = math.prod(self.shape)
        self.patterns = np.zeros((), dtype=np.int64)  # with an axis for each species' set A
        momenta = np.zeros((), dtype=np.int64)
        for count in counts:
            sets = np.concatenate([sites.sets(size) for size in range(count + 1)])
            self.patterns = np.add.outer(self.patterns, sets)
            own = site_index(sites.lattice, sites.digits(sites.sets(count)) @ sites.components)
            momenta = sites.sums[momenta[..., None], own]
        self.momenta = momenta.ravel()
        is_in_block = self.momenta[:, None] == np.arange(sites.volume)
        self.places = np.cumsum(is_in_block, axis=0)[is_in_block] - 1
        self.width = int(self.places.max()) + 1  # smaller blocks are padded with zeros

    def operators(self, weights: Floats) -> Complexes:
        """For each row of weights of the sets, the sum of the products of O(A), in blocks.

        The axes are the momentum after, the momentum before, the row, and the places likewise.
        """
        summed = weights.astype(np.complex128)
        for count in self._counts:  # each turns the axis of its sets into two, at the end
            by_set = np.moveaxis(summed, 1, -1)
            rows = by_set.reshape(-1, by_set.shape[-1])
            if len(rows) > rows.shape[1]:
                singles = self._of_one_species(count, np.eye(rows.shape[1], dtype=np.complex128))
                summed = np.tensordot(by_set, singles, 1)
            else:
                operators = self._of_one_species(count, rows)
                summed = operators.reshape(by_set.shape[:-1] + operators.shape[1:])
        summed = summed.transpose(0, *range(1, summed.ndim, 2), *range(2, summed.ndim, 2))
        volume, momenta, places = self._sites.volume, self.momenta, self.places
        blocks = np.zeros((volume, volume, len(weights), self.width, self.width), np.complex128)
        matrices = summed.reshape(len(weights), self.size, self.size)
        blocks[momenta[:, None], momenta, :, places[:, None], places] = np.moveaxis(matrices, 0, -1)
        return blocks

    def _of_one_species(self, count: int, weights: Complexes) -> Complexes:
        """[row, state after, state before]. b_A empties the plane waves Z with a determinant."""
        sites, lattice, bath = self._sites, self._sites.lattice, self._bath
        squares = laplacian(lattice, twist=bath.twist).ravel()
        legs = bath.smearing.leg_factor(squares, lattice.dimensions)
        angles = 2 * np.pi / lattice.size * sites.components @ sites.components.T
        waves = np.exp(1j * angles) * legs / math.sqrt(sites.volume)
        factors = Dispersion(lattice, bath.mass, bath.kinetic, bath.twist).factors.ravel()
        states, first = sites.sets(count), 0
        result = np.zeros((len(states), len(states), len(weights)), np.complex128)
        for size in range(count + 1):
            progress.step()
            sets = sites.sets(size)
            own, first = weights[:, first : first + len(sets)], first + len(sets)
            rows, used = np.flatnonzero(own.any(axis=1)), np.flatnonzero(own.any(axis=0))
            if not len(rows):
                continue
            members, own = sites.members(sets), own[np.ix_(rows, used)]
            minors = np.array([np.linalg.det(waves[members[a]].T[members]) for a in used])
            between = np.empty((len(sets), len(sets), len(rows)), np.complex128)
            for place, row in enumerate(own):
                taken = minors[row != 0]
                between[..., place] = (taken.conj().T * row[row != 0]) @ taken
            digits, stayers = sites.digits(sets), sites.sets(count - size)
            summed = np.zeros((len(states), len(states), len(rows)), np.complex128)
            for staying, is_staying in zip(stayers, sites.digits(stayers), strict=True):
                free = np.flatnonzero(digits @ is_staying == 0)
                signs = (-1.0) ** (digits[free] @ np.cumsum(is_staying))
                scale = factors[is_staying == 1].prod() * np.outer(signs, signs)[..., None]
                filled = np.searchsorted(states, sets[free] + staying)
                summed[filled[:, None], filled] += scale * between[free[:, None], free]
            result[..., rows] += summed
        return np.moveaxis(result, -1, 0)


def _factors(sites: _Sites, bath: Bath, left: _Half, right: _Half) -> tuple[Floats, Floats]:
    """The real L and R, by the momentum that the left half gains and by their own before that.

    L is then [(place after, pattern), place before] and R is [(pattern, place before), after].
    """
    patterns, copies, is_own_mirror = _representatives(sites, np.unique(left.patterns))
    joined = np.add.outer(patterns, right.patterns)
    right_weights = (_contact_weights(sites, bath, joined).T * copies).T
    acts = right_weights.reshape(len(patterns), -1).any(axis=1)
    right_weights, is_own_mirror = right_weights[acts], is_own_mirror[acts]
    left_weights = np.equal.outer(patterns[acts], left.patterns).astype(np.float64)
    if right.patterns.size == 1:  # R is a number, so the sum over patterns can be taken now
        left_weights = np.tensordot(right_weights.ravel(), left_weights, 1)[None]
        right_weights, is_own_mirror = np.ones((1, *right.patterns.shape)), np.array([False])
    every = np.arange(sites.volume)
    lefts = left.operators(left_weights)[sites.sums, every]
    rights = right.operators(right_weights)[sites.differences.T, every]
    # A mirror image has the complex conjugate, which leaves Re L Re R - Im L Im R. Where a pattern
    # is its own image, L is real but for a phase at each momentum transfer.
    phases = np.exp(0.5j * np.angle(np.einsum("qpcxy,qpcxy->qc", lefts, lefts)))
    lefts /= phases[:, None, :, None, None]
    rights *= phases[:, None, :, None, None]
    real_lefts = np.concatenate([lefts.real, lefts.imag[:, :, ~is_own_mirror]], axis=2)
    real_rights = np.concatenate([rights.real, -rights.imag[:, :, ~is_own_mirror]], axis=2)
    rank, volume = real_lefts.shape[2], sites.volume
    return (
        real_lefts.swapaxes(2, 3).reshape(volume, volume, rank * left.width, left.width),
        real_rights.swapaxes(3, 4).reshape(volume, volume, rank * right.width, right.width),
    )


def _representatives(
    sites: _Sites, patterns: Integers
) -> tuple[Integers, Integers, NDArray[np.bool_]]:
    """One pattern of each class under translation and inversion, and the size of its class.

    The last array tells whether a translation of the pattern is its mirror image.
    """
    digits = sites.digits(patterns)
    shifted = (digits @ sites.units[sites.sums]).min(axis=1)
    mirrored = (digits @ sites.units[sites.differences.T]).min(axis=1)
    chosen, one, copies = np.unique(
        np.minimum(shifted, mirrored), return_index=True, return_counts=True
    )
    return chosen, copies, (shifted == mirrored)[one]


def _contact_weights(sites: _Sites, bath: Bath, wanted: Integers) -> Floats:
    """w(c) = c! times the coefficient of x^c in [exp(-alpha V) - 1] / epsilon.

    Here x is the density of b+ b.
    """
    patterns = np.unique(wanted)
    while len(grown := np.union1d(patterns, _with_one_less(sites, patterns))) > len(patterns):
        patterns = grown
    digits = sites.digits(patterns).T.copy()
    series = np.where(patterns == 0, 1.0, 0.0)
    for monomial, coefficient in _monomials(sites, bath).items():
        needed = sites.digits(np.array(monomial))
        where = np.flatnonzero(needed)
        targets = np.flatnonzero((digits[where] >= needed[where, None]).all(axis=0))
        sources = np.searchsorted(patterns, patterns[targets] - monomial)
        power, order = series, 1
        further = np.where(sources, sites.lattice.epsilon, 1.0)  # the first pattern is empty
        while (lower := further * power[sources]).any():
            power = np.zeros_like(series)
            power[targets] = coefficient / order * lower
            series, order = series + power, order + 1
    series[0] = 0.0
    for of_site in digits:
        series *= np.array([1, 1, 2, 6, 24])[of_site]
    return np.asarray(series[np.searchsorted(patterns, wanted)])


def _with_one_less(sites: _Sites, patterns: Integers) -> Integers:
    return np.concatenate([patterns[patterns // unit % _BASE > 0] - unit for unit in sites.units])


def _monomials(sites: _Sites, bath: Bath) -> dict[int, float]:
    """-tau V as a polynomial in the densities x: the coefficient of each pattern."""
    steps, values = bath.smearing.stencil(sites.lattice.dimensions)
    found: dict[int, float] = defaultdict(float)
    for contact in bath.contacts:
        weight = -sites.lattice.tau * contact.coupling / math.factorial(contact.fermions)
        for centre in sites.components if weight else ():
            units = sites.units[site_index(sites.lattice, centre + steps)].tolist()
            around = zip(units, values.tolist(), strict=True)
            for legs in product(around, repeat=contact.fermions):
                pattern = sum(unit for unit, _ in legs)
                found[pattern] += weight * math.prod(value for _, value in legs)
    return found


def _is_dense(volume: int, block: float, columns: float) -> bool:
    return volume**3 * block**2 <= _DENSE_ELEMENTS * min(columns, _DENSE_COLUMNS)


def _halves(volume: int, counts: Counts) -> tuple[Counts, Counts]:
    """The species of the left and the right half that take the fewest operations."""

    def divisions() -> Iterator[tuple[Counts, Counts]]:
        species = range(len(counts))
        for size in range(max(len(counts) - 2, 1), 3):
            for left in combinations(species, size):
                yield left, tuple(s for s in species if s not in left)

    def operations(halves: tuple[Counts, Counts]) -> float:
        left, right = ([counts[s] for s in half] for half in halves)
        states = _state_count(volume, left), _state_count(volume, right)
        # Building L and R costs the square of their sizes, so halves of equal size are best.
        return _pattern_count(volume, left) * sum(size**2 for size in states)

    return min(divisions(), key=operations)


def _state_count(volume: int, counts: Sequence[int]) -> float:
    return float(math.prod(math.comb(volume, count) for count in counts))


def _pattern_count(volume: int, counts: Sequence[int]) -> float:
    """The patterns of up to two species, by the number of sites in both sets and in one."""
    fewer = min(counts) if len(counts) == 2 else 0
    return float(
        sum(
            math.comb(volume, both) * math.comb(volume - both, one)
            for both in range(fewer + 1)
            for one in range(sum(counts) - 2 * both + 1)
        )
    )


class Size:
    """The memory and time that `Contacts` needs. It provides `occupation.Size`."""

    def __init__(self, lattice: Lattice, counts: Counts) -> None:
        self._volume = volume = lattice.volume
        left, right = ([counts[s] for s in half] for half in _halves(volume, counts))
        patterns = _pattern_count(volume, left)
        self._widths = [_width(volume, half) for half in (left, right)]
        self._block = math.prod(self._widths)
        # A class has up to 2 V patterns. Those that are their own mirror image have fewer.
        classes = patterns / (2 * volume) + math.sqrt(patterns)
        rows, self._rank = (classes, patterns / volume + 2) if any(right) else (1.0, 2.0)
        elements = sum((volume * width) ** 2 for width in self._widths)
        self.kept_bytes = 8 * self._rank * elements + 40 * _state_count(volume, counts)
        joined = classes * math.prod(_pattern_count(volume, [count]) for count in right)
        lower = min(joined * volume, float(len(counts) + 1) ** volume)
        self.building_bytes = 80 * rows * elements + 40 * joined + 20 * volume * (lower + patterns)
        self.building_seconds = 0.003 + 4e-8 * rows * elements + 2e-7 * volume * lower
        for half in (left, right):
            sets = [_pattern_count(volume, [count]) for count in half]
            self.building_bytes += 50 * rows * math.prod(sets)
            for count, own in zip(half, sets, strict=True):
                self._add_species(count, rows if len(half) == 1 else own, min(1, 2 * classes / own))

    def _add_species(self, count: int, rows: float, share: float) -> None:
        """Adds the cost of `_of_one_species`, if its `rows` use this `share` of the sets."""
        volume = self._volume
        largest = math.comb(volume, min(count, volume // 2))
        self.building_bytes += rows * (48 * math.comb(volume, count) ** 2 + 32 * largest**2)
        self.building_bytes += 48 * largest**2 + 32 * count**2 * largest
        for size in range(count + 1):
            sets, stayers = math.comb(volume, size), math.comb(volume, count - size)
            free = math.comb(volume - count + size, size)
            self.building_seconds += stayers * (4e-5 + (2e-8 + 5e-9 * rows) * free**2)
            self.building_seconds += share * sets**2 * (1e-6 + 3e-10 * sets)

    def dense_bytes(self, columns: float) -> float:
        is_dense = _is_dense(self._volume, self._block / 2, columns)  # widths are not exact
        return 8 * self._volume**3 * self._block**2 * is_dense

    def working_bytes(self, columns: float) -> float:
        halfway = max(_WORKSPACE, self._volume * self._rank * self._block)
        return 32 * self._volume**2 * self._block * columns + 16 * halfway

    def seconds(self, columns: float, has_one_momentum: bool) -> float:
        volume, block = self._volume, self._block
        totals = 1 if has_one_momentum else volume
        moving = 1e-8 * volume**2 * block * columns
        if _is_dense(volume, block, columns):
            return moving + totals * (1e-5 + (volume * block) ** 2 * (3e-10 + 5e-11 * columns))
        operations = 2 * self._rank * block * sum(self._widths) * totals * columns
        return moving + volume**2 * (1e-5 + 4e-11 * operations)


def _width(volume: int, counts: Sequence[int]) -> float:
    """About the most states that have one total momentum."""
    states = _state_count(volume, counts)
    return (
        float(math.ceil(states / volume + math.sqrt(states) / volume)) if states > volume else 1.0
    )
