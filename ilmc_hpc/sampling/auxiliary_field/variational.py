"""Optimises a sum of momentum-projected Slater determinants for the lowest levels of a sector.

    psi_n = sum_t w_tn sum_c exp(iP.c) T_c Phi_t

T_c moves a term Phi_t to the centre c. The weights solve M w = lambda N w between the terms, with
exact elements. The terms lower the free energy -T ln sum_n exp(-E_n / T), so every level within a
few T of the lowest is resolved together with it, whatever its symmetry.
"""

from dataclasses import dataclass

import numpy as np

from ilmc_hpc.model.dispersion import laplacian
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field.matrix_elements import matrix_elements
from ilmc_hpc.sampling.auxiliary_field.trial_state import (
    Scalars,
    Values,
    felt_system,
    guiding_functions,
    shared_site_factor,
    with_exchanged,
)
from ilmc_hpc.symmetry.vectors import site_coordinates, total_phases

_ROUNDING_OFF = 0.01  # of a modulus, which the gradient needs to be smooth
_LEAST_NORM = 1e-9  # of a combination of terms, below which rounding decides its energy
_LEAST_FACTOR = 1e-300  # stands for a step factor that has no logarithm


@dataclass(frozen=True)
class Levels:
    """In rising order, in MeV."""

    energies: Values  # exact, at L_t = 0
    penalised: Values  # with the penalty for their cancellations
    weights: Scalars  # [term, level]

    def occupations(self, temperature: float) -> tuple[Values, float]:
        """The Boltzmann weights, and the free energy."""
        odds = np.exp((self.penalised[0] - self.penalised) / temperature)
        return odds / odds.sum(), float(self.penalised[0] - temperature * np.log(odds.sum()))


@dataclass(frozen=True)
class Subspace:
    """N and M between some terms."""

    overlaps: Scalars
    elements: Scalars
    sizes: Values  # [term]: its norm before the phases of the centres cancel any of it

    def among(self, terms: list[int]) -> "Subspace":
        block = np.ix_(terms, terms)
        return Subspace(self.overlaps[block], self.elements[block], self.sizes[terms])

    def cancellation(self, weights: Scalars) -> float:
        """The factor by which the terms of a normalised state cancel each other."""
        return float(np.abs(weights) @ np.abs(self.overlaps) @ np.abs(weights))

    def diagonalised(self, weights: Scalars, inverse_time_step: float) -> tuple[Values, Scalars]:
        """The energies and weights that M alone gives among some orthonormal levels.

        The penalty is a perturbation too, and mixes levels whose splitting is smaller than it.
        """
        factors, vectors = np.linalg.eigh(weights.conj().T @ self.elements @ weights)
        energies = -inverse_time_step * np.log(np.maximum(factors[::-1], _LEAST_FACTOR))
        return energies, weights @ vectors[:, ::-1]

    def levels(self, inverse_time_step: float, penalty: float) -> Levels:
        """Cancellations lower the sign, so `penalty` x sum_t |w_t|^2 size_t is added, in MeV."""
        scales = self.sizes**-0.5
        norms, axes = np.linalg.eigh(scales[:, None] * self.overlaps * scales)
        unit = scales[:, None] * axes[:, norms > _LEAST_NORM] / np.sqrt(norms[norms > _LEAST_NORM])
        price = np.diag(penalty / inverse_time_step / norms[norms > _LEAST_NORM])
        factors, vectors = np.linalg.eigh(unit.conj().T @ self.elements @ unit - price)
        count = max(np.count_nonzero(factors > 0), 1)
        factors, vectors = factors[::-1][:count], vectors[:, ::-1][:, :count]
        unpenalised = factors + price.diagonal() @ np.abs(vectors) ** 2
        energies = -inverse_time_step * np.log(np.maximum([unpenalised, factors], _LEAST_FACTOR))
        return Levels(energies[0], energies[1], unit @ vectors)


class Optimiser:
    """Terms are arrays [term, particle, site]. `penalty` is that of `Subspace.levels`."""

    def __init__(self, system: System, sector: Sector, penalty: float) -> None:
        assert sector.momentum is not None
        system = felt_system(system, sector.exchange)
        self.system, self.exchange, self.penalty = system, sector.exchange, penalty
        self.matrix = matrix_elements(system, (shared_site_factor(system),) * 2)
        phases = total_phases(system.lattice, sector.momentum)
        self.phases = phases if phases.imag.any() else phases.real

    def levels(self, space: Subspace) -> Levels:
        return space.levels(self.system.lattice.inverse_time_step, self.penalty)

    def subspace(self, terms: Values) -> Subspace:
        return self._projected(self._values(terms))

    def has_positive_factor(self, space: Subspace) -> bool:
        """Without one there is no energy to lower, as at a high momentum and a coarse time step."""
        lowest = self.levels(space).penalised[0]
        return bool(lowest < self.system.lattice.energy(2 * _LEAST_FACTOR))

    def sampled_weight(self, terms: Values, weights: Scalars, steepest_fall: float) -> float:
        """1 / sign at L_t = 0, for a normalised state and this guiding function."""
        guided, count = terms.copy(), len(self.system.impurities)
        guided[:, :count] = guiding_functions(self.system.lattice, terms[:, :count], steepest_fall)
        moduli = np.abs(self._values(guided)[0]).sum(axis=2)
        return float(np.abs(weights) @ moduli @ np.resize(np.abs(weights), moduli.shape[1]))

    def _values(self, terms: Values) -> Values:
        displaced = self.matrix.displaced(with_exchanged(terms, self.exchange))
        rows = [self.matrix.values(self.matrix.elements(each[None], displaced)) for each in terms]
        return np.concatenate(rows, axis=1)

    def free_energy(self, terms: Values, temperature: float) -> tuple[float, Values]:
        """With its gradient: d lambda_n = w_n^H (dM - lambda_n dN) w_n."""
        rate, count = self.system.lattice.inverse_time_step, len(terms)
        displaced = self.matrix.displaced(with_exchanged(terms, self.exchange))
        elements = self.matrix.elements(terms, displaced)
        values = self.matrix.values(elements)
        levels = self.levels(self._projected(values))
        occupations, free_energy = levels.occupations(temperature)
        factors, vectors = np.exp(-levels.penalised / rate), levels.weights
        # The bra and the ket contribute equally, hence the 2.
        by_factor = -2 * rate * occupations / factors
        pairs = np.array(
            [(vectors.conj() * x) @ vectors.T for x in (-factors * by_factor, by_factor)]
        )
        weights = (pairs[..., None] * self.phases).real
        if self.exchange:
            weights = np.concatenate([weights, self.exchange * weights], axis=2)
        own = np.arange(count)
        by_size = _sizes(values[0, own, own])[1]
        weights[0, own, own] -= self.penalty / rate * pairs[1].diagonal().real[:, None] * by_size
        weights = np.ascontiguousarray(weights)
        return free_energy, self.matrix.gradient(terms, displaced, elements, weights)

    def improved(
        self, terms: Values, space: Subspace, temperature: float, evaluations: int
    ) -> Values:
        """By L-BFGS, in variables that give every term and every momentum the same curvature.

        The terms and their subspace are those that `extended` returns.
        """
        from scipy.optimize import minimize  # 13 MB, which the other ranks and methods are spared

        levels = self.levels(space)
        shares = space.sizes * (np.abs(levels.weights) ** 2 @ levels.occupations(temperature)[0])
        scales = (shares + 0.1 * shares.mean())[:, None, None] ** -0.5
        smoothing = _smoothing(self.system)

        def moved(variables: Values) -> Values:
            return np.asarray(terms + scales * (variables.reshape(terms.shape) @ smoothing))

        def objective(variables: Values) -> tuple[float, Values]:
            value, gradient = self.free_energy(moved(variables), temperature)
            return value, (scales * (gradient @ smoothing)).ravel()

        found = minimize(
            objective,
            np.zeros(terms.size),
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": evaluations, "maxcor": 20, "ftol": 1e-9},
        )
        return self.orthonormal(moved(found.x))

    def extended(
        self, terms: Values, offered: Values, count: int, temperature: float
    ) -> tuple[Values, Subspace]:
        """`count` orthonormal terms: these, and one by one the offered term that helps most."""
        both = self.orthonormal(np.concatenate([terms, offered]))
        space, chosen = self.subspace(both), list(range(len(terms)))
        useful = space.overlaps.diagonal().real > 1e3 * _LEAST_NORM * space.sizes
        rest = [each for each in range(len(terms), len(both)) if useful[each]]
        while rest and len(chosen) < count:
            tried = [self.levels(space.among([*chosen, each])) for each in rest]
            chosen.append(rest.pop(int(np.argmin([x.occupations(temperature)[1] for x in tried]))))
        return both[chosen], space.among(chosen)

    def orthonormal(self, terms: Values) -> Values:
        """The same determinants, up to their norms."""
        found, species = np.empty_like(terms), np.array(self.matrix.species)
        for own in (species == each for each in np.unique(species)):
            found[:, own] = np.linalg.qr(terms[:, own].swapaxes(1, 2))[0].swapaxes(1, 2)
        return found

    def _projected(self, values: Values) -> Subspace:
        count = values.shape[1]
        matrices, shifted = values @ self.phases, values[0, range(count), range(count)]
        if self.exchange:
            matrices = matrices[:, :, :count] + self.exchange * matrices[:, :, count:]
        return Subspace(matrices[0], matrices[1], _sizes(shifted)[0])


def _sizes(shifted: Values) -> tuple[Values, Values]:
    """sum_c |<Phi|T_c Phi>|, rounded off at zero, and its derivatives by those overlaps."""
    moduli = np.hypot(shifted, _ROUNDING_OFF * shifted[:, :1])
    slopes = shifted / moduli
    slopes[:, 0] += _ROUNDING_OFF**2 * (shifted[:, :1] / moduli).sum(axis=1)
    return moduli.sum(axis=1), slopes


def _smoothing(system: System) -> Values:
    """[site, site]: the preconditioner [(p^2 + 1) / 2m]^(-1/2), with p in lattice units."""
    lattice, points = system.lattice, site_coordinates(system.lattice)
    angles = 2 * np.pi / lattice.size * points @ points.T
    hartley = (np.cos(angles) + np.sin(angles)) / np.sqrt(lattice.volume)
    kinetic = laplacian(lattice, system.bath.kinetic).ravel()
    energies = (kinetic + 1.0) * lattice.inverse_spacing / (2 * system.bath.mass)
    return np.asarray(hartley * energies**-0.5 @ hartley)
