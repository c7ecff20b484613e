"""Matrix elements of the bath at one step of a path, by Wick's theorem.

For each species the orbitals R arrive from one end, and L from the other. With O = L^T R and the
dual orbitals D = L O^-T, the Green's function is <a+(r') a(r)> = sum_i R_i(r) D_i(r'). Every result
is a ratio to the overlap prod det O, real or complex, and its first axis is the slice.

Orbitals are periodic also with a twist, which then sits in the hops. The wave exp(2 pi i n r / L)
has the momentum n + twist.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.smearing import Smearing
from ilmc_hpc.symmetry.vectors import folded, site_coordinates, site_index

Numbers = NDArray[Any]


class Determinant:
    """One species. Orbitals are [slice, orbital, site], and `left` is conjugated already.

    `after` is the step applied to `before`, and `unmet` the same without the impurities' contacts.
    A singular overlap has the phase 0.
    """

    def __init__(
        self,
        lattice: Lattice,
        before: Numbers,
        after: Numbers,
        left: Numbers,
        unmet: Numbers | None = None,
        *,
        twist: tuple[float, ...] = (),
    ) -> None:
        self.lattice, self.before, self.after, self.twist = lattice, before, after, twist
        self.unmet = after if unmet is None else unmet
        overlaps = left @ after.swapaxes(-1, -2)
        self.phases = np.linalg.slogdet(overlaps)[0]
        overlaps[self.phases == 0] = np.eye(overlaps.shape[1])
        self.dual = np.linalg.inv(overlaps) @ left

    @cached_property
    def density(self) -> Numbers:
        """[slice, site], after the step."""
        return np.asarray(np.einsum("tir,tir->tr", self.after, self.dual))

    @cached_property
    def _in_waves(self) -> tuple[Numbers, Numbers]:
        """R and D among plane waves. Without a twist, real standing waves span the same shells."""
        lattice, norm = self.lattice, self.lattice.volume**-0.5
        if self.twist:
            return norm * _fourier(lattice, self.after, -1), norm * _fourier(lattice, self.dual, 1)
        return norm * _hartley(self.lattice, self.after), norm * _hartley(self.lattice, self.dual)

    @property
    def occupations(self) -> Numbers:
        """[slice, k]: n(k), which is right only when summed over a shell."""
        return np.asarray(np.einsum("tik,tik->tk", *self._in_waves))

    def chance_of_filling(self, momenta: NDArray[np.int64]) -> Numbers:
        """[slice]: that the fermions occupy the first of these momenta, which are whole shells."""
        after, dual = (waves[..., momenta[: waves.shape[1]]] for waves in self._in_waves)
        return np.asarray(np.linalg.det(after @ dual.swapaxes(-1, -2)))

    def moved_overlaps(self, moves: NDArray[np.int64]) -> Numbers:
        """[slice, move]: the overlap of `unmet` with L, if L is moved by each of these vectors."""
        origins = site_index(self.lattice, site_coordinates(self.lattice) - moves[:, None])
        overlaps = [self.dual.take(sites, axis=2) @ self.unmet.swapaxes(1, 2) for sites in origins]
        return np.asarray(np.linalg.det(overlaps).T)

    @cached_property
    def spectra(self) -> tuple[Numbers, Numbers]:
        """[slice, k]: the transform of the density, and the exchange term sum_ij P_ij P_ji.

        P_ij is the transform of R_i D_j.
        """
        after, dual, lattice = self.after, self.dual, self.lattice
        diagonal = _hartley(lattice, after * dual)
        exchange = np.square(diagonal).sum(axis=1)
        for i in range(1, after.shape[1]):
            lower = _hartley(lattice, after[:, i, None] * dual[:, :i])
            upper = _hartley(lattice, dual[:, i, None] * after[:, :i])
            exchange += 2 * np.einsum("tjk,tjk->tk", lower, upper)
        return diagonal.sum(axis=1), exchange

    @cached_property
    def planes(self) -> tuple[Numbers, Numbers]:
        """The density [slice, axis, x], and the exchange term [slice, x, x'] summed over the axes.

        Both are summed over the sites whose coordinate along that axis is x.
        """
        lattice, (slices, count, _) = self.lattice, self.after.shape
        densities, exchange = [], 0
        for axis in range(lattice.dimensions):
            shape = (slices, count, lattice.size**axis, lattice.size, -1)
            after, dual = (
                orbitals.reshape(shape)
                .transpose(0, 3, 1, 2, 4)
                .reshape(slices, shape[3], count, -1)
                for orbitals in (self.after, self.dual)
            )
            products, flat = after @ dual.swapaxes(-1, -2), (slices, lattice.size, -1)
            densities.append(np.trace(products, axis1=2, axis2=3))
            exchange = exchange + products.reshape(flat) @ products.swapaxes(-1, -2).reshape(
                flat
            ).swapaxes(-1, -2)
        return np.stack(densities, axis=1), np.asarray(exchange)

    def density_powers(self, smearing: Smearing, sites: Numbers, order: int) -> list[Numbers]:
        """<:rho(n)^k:> / k! inside the step, at `sites` [slice, n], for k from 1 up to `order`.

        It is the coefficient of x^k in det(1 + x B), with B_ij = sum_m F(n - m) (SD)_i(m) (SR)_j(m)
        and R before the step. The list ends at the rank of B.
        """
        lattice, (slices, count, volume) = self.lattice, self.before.shape
        stencil, weights = _stencil(lattice, smearing)
        rows = volume * np.arange(slices)[:, None, None] + stencil[sites]

        def around(orbitals: Numbers, twist: Sequence[float]) -> Numbers:
            """[slice, n, m, orbital]"""
            by_site = _smeared(lattice, orbitals, smearing.non_local, twist).swapaxes(1, 2)
            return np.asarray(by_site.reshape(slices * volume, count).take(rows, axis=0))

        before, dual = around(self.before, self.twist), around(self.dual, [-t for t in self.twist])
        dual *= weights[:, None]
        matrix = (
            dual.swapaxes(-1, -2) @ before
            if count < len(weights)
            else before @ dual.swapaxes(-1, -2)
        )
        # Faddeev-LeVerrier: e_k = tr(B Q_k) / k, with Q_1 = 1 and Q_k+1 = e_k - B Q_k.
        found, product = [np.einsum("tnii->tn", matrix)], matrix
        order = min(order, matrix.shape[2])
        for k in range(2, order + 1):
            factor = found[-1][..., None, None] * np.eye(matrix.shape[2]) - product
            found.append(np.einsum("tnij,tnji->tn", matrix, factor) / k)
            if k < order:
                product = matrix @ factor
        return found


def pair_counts(species: Sequence[Determinant], charges: Sequence[float]) -> Numbers:
    """[slice, d]: the sum of q q' over the pairs of fermions that are a displacement d apart.

    It is right only when summed with a weight that is even in each component of d.
    """
    density, exchange = np.zeros((2, len(species[0].after), species[0].lattice.volume))
    for determinant, charge in zip(species, charges, strict=True):
        if charge:
            density = density + charge * determinant.spectra[0]
            exchange = exchange + charge**2 * determinant.spectra[1]
    lattice = species[0].lattice
    return _hartley(lattice, density**2 - exchange) / (2 * lattice.volume)


def pairing(species: Sequence[Determinant]) -> Numbers:
    """[slice, d]: <Delta+(x + d) Delta(x)>, summed over the pairs of species.

    It is right only when summed over a shell of d.
    """
    lattice, twist, spectrum = species[0].lattice, species[0].twist, np.zeros(())

    def transform(values: Numbers, sign: int) -> Numbers:
        return _fourier(lattice, values, sign) if twist else _hartley(lattice, values)

    for (one, other), count in Counter(combinations(species, 2)).items():
        for i in range(one.after.shape[1]):
            removed = transform(one.after[:, i, None] * other.after, -1)
            added = transform(one.dual[:, i, None] * other.dual, 1)
            spectrum = spectrum + count * np.einsum("tjk,tjk->tk", removed, added)
    correlation = transform(spectrum, -1) / lattice.volume**2
    # A pair has twice the twist. At L/2 both nearest images count half.
    for steps, own in zip(site_coordinates(lattice).T, twist, strict=False):
        phases = np.exp(-4j * np.pi * own * steps / lattice.size)
        correlation *= np.where(2 * steps == lattice.size, phases.real, phases)
    return correlation


def square_distances(species: Sequence[Determinant], charges: Sequence[float]) -> Numbers:
    """[slice]: sum_ij q_i (r_i - r_j)^2 over all fermions, in sites.

    That to the nearest image is a sum over the axes, which makes it cheaper than `pair_counts`.
    """
    size = species[0].lattice.size
    squares = folded(np.subtract.outer(np.arange(size), np.arange(size)), size) ** 2
    density = np.sum([determinant.planes[0] for determinant in species], axis=0)
    pairs = sum(
        charge * (determinant.planes[0].swapaxes(-1, -2) @ density - determinant.planes[1])
        for determinant, charge in zip(species, charges, strict=True)
    )
    return np.asarray((pairs * squares).sum(axis=(1, 2)))


def density_powers(
    species: Sequence[Determinant], smearing: Smearing, sites: Numbers, order: int
) -> Numbers:
    """[k, slice, n]: <:rho(n)^k:> / k! for k from 0 to `order`, with rho summed over the species.

    Its generating function is the product of those of the species.
    """
    own = {
        determinant: determinant.density_powers(smearing, sites, order)
        for determinant in dict.fromkeys(species)
    }
    total = np.zeros((order + 1, *sites.shape), species[0].dual.dtype if species else float)
    total[0] = 1
    for determinant in species:
        others = total.copy()
        for k, power in enumerate(own[determinant], start=1):
            total[k:] += power * others[:-k]
    return total


def _along(matrix: Numbers, values: Numbers, axis: int) -> Numbers:
    """A matrix acts on one coordinate of the last index, counted from the fastest."""
    size = len(matrix)
    if axis == 0:
        return np.asarray(values.reshape(-1, size) @ matrix.T.copy()).reshape(values.shape)
    return np.asarray(matrix @ values.reshape(-1, size, size**axis)).reshape(values.shape)


def _hartley(lattice: Lattice, values: Numbers) -> Numbers:
    """With cos kx + sin kx along each axis. It diagonalises any convolution that is even in each.

    Unlike Fourier's transform it is real, and its square is the volume.
    """
    for axis in range(lattice.dimensions):
        values = _along(_waves(lattice.size), values, axis)
    return values


def _fourier(lattice: Lattice, values: Numbers, sign: int) -> Numbers:
    """With exp(sign i k r)."""
    turns = np.outer(np.arange(lattice.size), np.arange(lattice.size)) / lattice.size
    for axis in range(lattice.dimensions):
        values = _along(np.exp(sign * 2j * np.pi * turns), values, axis)
    return values


@lru_cache(maxsize=2)
def _waves(size: int) -> NDArray[np.float64]:
    angles = 2 * np.pi / size * np.outer(np.arange(size), np.arange(size))
    return np.asarray(np.cos(angles) + np.sin(angles))


def _smeared(
    lattice: Lattice, orbitals: Numbers, non_local: float, twist: Sequence[float]
) -> Numbers:
    """S = 1 + s_NL times the sum over neighbours."""
    if not non_local:
        return orbitals
    ahead = non_local * np.roll(np.eye(lattice.size), 1, axis=1)
    phases = [np.exp(2j * np.pi * own / lattice.size) for own in reversed(twist)]
    hops = [phase * ahead for phase in phases or [1] * lattice.dimensions]
    return orbitals + sum(_along(hop + hop.conj().T, orbitals, x) for x, hop in enumerate(hops))


@lru_cache(maxsize=4)
def _stencil(lattice: Lattice, smearing: Smearing) -> tuple[Numbers, NDArray[np.float64]]:
    """[n, m]: the sites in the density of each site n; and F at them."""
    steps, weights = smearing.stencil(lattice.dimensions)
    return site_index(lattice, site_coordinates(lattice)[:, None] + steps), weights
