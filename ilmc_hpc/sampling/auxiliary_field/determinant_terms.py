"""Slater determinants projected on a total momentum, as the terms of the variational search.

    psi = sum_t w_t sum_c exp(iP.c) T_c Phi_t

T_c moves a term Phi_t to the centre c. Terms are arrays [term, particle, site].
"""

from collections.abc import Callable, Sequence

import numpy as np

from ilmc_hpc.model.dispersion import laplacian
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field.matrix_elements import Displaced, matrix_elements
from ilmc_hpc.sampling.auxiliary_field.starting_terms import random_images, random_terms
from ilmc_hpc.sampling.auxiliary_field.trial_state import (
    Scalars,
    Values,
    felt_system,
    guiding_functions,
    shared_site_factor,
    with_exchanged,
)
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.rotations import site_permutations
from ilmc_hpc.symmetry.vectors import site_coordinates, total_phases
from ilmc_hpc.variational.free_energy import Slopes
from ilmc_hpc.variational.subspace import Subspace
from ilmc_hpc.variational.tasks import Arrays

_ROUNDING_OFF = 0.01  # of a modulus, which the gradient needs to be smooth


class DeterminantTerms:
    """It provides `variational.free_energy.Terms`. If `is_pinned`, only the bath is varied."""

    def __init__(self, system: System, sector: Sector, is_pinned: bool = False) -> None:
        assert sector.momentum is not None
        self.system = system = felt_system(system, sector.exchange)
        self.momentum, self.exchange = sector.momentum, sector.exchange
        self.held = len(system.impurities) * is_pinned  # the first functions of a term
        self.matrix = matrix_elements(system, (shared_site_factor(system),) * 2)
        phases = total_phases(system.lattice, sector.momentum)
        self.phases = phases if phases.imag.any() else phases.real

    def read(self, arrays: Arrays) -> Values:
        none = np.empty((0, len(self.matrix.species), self.system.lattice.volume))
        return arrays.get("terms", none)

    def written(self, terms: Values, weights: Scalars) -> Arrays:
        return {"terms": terms, "weights": weights}

    def offered(
        self, terms: Values, count: int, shared: Sequence[Arrays], random: np.random.Generator
    ) -> Values:
        """Low fillings, images of these terms, and the heaviest terms of the shared states."""
        system, heaviest = self.system, SETTINGS.fields.shared_terms
        offers = [random_terms(system, self.momentum, count * (1 if len(terms) else 4), random)]
        if len(terms):
            originals = terms[random.integers(len(terms), size=2 * count)]
            offers.append(random_images(system, originals, random))
        return np.concatenate([*offers, *(arrays["terms"][:heaviest] for arrays in shared)])

    def normalised(self, terms: Values) -> Values:
        found, species = np.empty_like(terms), np.array(self.matrix.species)
        for own in (species == kind for kind in np.unique(species)):
            found[:, own] = np.linalg.qr(terms[:, own].swapaxes(1, 2))[0].swapaxes(1, 2)
        return found

    def subspace(self, terms: Values) -> Subspace:
        return self._subspace(self._values(terms, self._displaced(terms)))

    def differentiated(self, terms: Values) -> tuple[Subspace, Callable[[Slopes], Values]]:
        displaced = self._displaced(terms)
        elements = self.matrix.elements(terms, displaced)
        values, own = self.matrix.values(elements), np.arange(len(terms))

        def gradient(slopes: Slopes) -> Values:
            vectors = slopes.spectrum.weights
            by_level = -slopes.spectrum.factors * slopes.by_factor, slopes.by_factor
            pairs = np.array([(vectors.conj() * slope) @ vectors.T for slope in by_level])
            weights = (pairs[..., None] * self.phases).real
            if self.exchange:
                weights = np.concatenate([weights, self.exchange * weights], axis=2)
            weights[0, own, own] += slopes.by_size[:, None] * _sizes(values[0, own, own])[1]
            # The kernel varies the bra, and the ket contributes as much.
            return self.matrix.gradient(terms, displaced, elements, 2 * weights)

        return self._subspace(values), gradient

    def preconditioner(self, terms: Values, shares: Values) -> Callable[[Values], Values]:
        """The curvature goes as a term's share, and as (p^2 + 1) / 2m with p in lattice units."""
        system = self.system
        lattice, points = system.lattice, site_coordinates(system.lattice)
        angles = 2 * np.pi / lattice.size * points @ points.T
        hartley = (np.cos(angles) + np.sin(angles)) / np.sqrt(lattice.volume)
        kinetic = laplacian(lattice, system.bath.kinetic).ravel()
        energies = (kinetic + 1.0) * lattice.inverse_spacing / (2 * system.bath.mass)
        smoothing = hartley * energies**-0.5 @ hartley
        is_varied = np.arange(terms.shape[1])[:, None] >= self.held
        scales = is_varied * (shares + 0.1 * shares.mean())[:, None, None] ** -0.5
        return lambda variables: scales * (variables @ smoothing)

    def cancellation(self, terms: Values, subspace: Subspace, weights: Scalars) -> float:
        """Standing waves cannot carry a momentum without some cancellation between the centres."""
        in_all = self.sampled_weight(terms, weights, 0.0) / SETTINGS.search.cancellation
        return max(subspace.cancellation(weights), in_all)

    def rotated_overlaps(
        self, levels: Sequence[tuple[Arrays, int]], rotations: Sequence[int]
    ) -> Scalars:
        """A sector has one sum, which holds all its levels."""
        terms, weights = levels[0][0]["terms"], levels[0][0]["weights"]
        weights, displaced = weights[:, [index for _, index in levels]], self._displaced(terms)
        images = (
            terms[:, :, sites] for sites in site_permutations(self.system.lattice)[[*rotations]]
        )
        overlaps = [self._projected(self._values(image, displaced))[0] for image in images]
        return np.asarray(weights.conj().T @ overlaps @ weights)

    def sampled_weight(self, terms: Values, weights: Scalars, steepest_fall: float) -> float:
        """1 / sign at L_t = 0, for a normalised state and this guiding function."""
        guided, count = terms.copy(), len(self.system.impurities)
        guided[:, :count] = guiding_functions(self.system.lattice, terms[:, :count], steepest_fall)
        moduli = np.abs(self._values(guided, self._displaced(guided))[0]).sum(axis=2)
        return float(np.abs(weights) @ moduli @ np.resize(np.abs(weights), moduli.shape[1]))

    def _displaced(self, terms: Values) -> Displaced:
        return self.matrix.displaced(with_exchanged(terms, self.exchange))

    def _values(self, left: Values, right: Displaced) -> Values:
        """Those of `MatrixElements.values`, row by row to save memory."""
        rows = [self.matrix.values(self.matrix.elements(term[None], right)) for term in left]
        return np.concatenate(rows, axis=1)

    def _projected(self, values: Values) -> Scalars:
        """[(1, M), left term, right term], with the sector's momentum and parity."""
        matrices, count = values @ self.phases, values.shape[1]
        if self.exchange:
            matrices = matrices[:, :, :count] + self.exchange * matrices[:, :, count:]
        return np.asarray(matrices)

    def _subspace(self, values: Values) -> Subspace:
        (overlaps, elements), own = self._projected(values), np.arange(values.shape[1])
        sizes = _sizes(values[0, own, own])[0]
        return Subspace(overlaps, elements, sizes, self.system.lattice.inverse_time_step)


def _sizes(shifted: Values) -> tuple[Values, Values]:
    """sum_c |<Phi|T_c Phi>|, rounded off at zero, and its derivatives by those overlaps."""
    moduli = np.hypot(shifted, _ROUNDING_OFF * shifted[:, :1])
    slopes = shifted / moduli
    slopes[:, 0] += _ROUNDING_OFF**2 * (shifted[:, :1] / moduli).sum(axis=1)
    return moduli.sum(axis=1), slopes
