"""Optimises all terms of a sum of Slater-Jastrow states together.

One determinant leaves out what the impurities' recoil correlates among the fermions. Where the
sign keeps L_t short, no projection restores that. So this lowers

    F = -<psi|M|psi> / <psi|psi> + penalty max(R - 1, 0)^2,    R = sum_k <k|k> / <psi|psi>

by L-BFGS, over the orbitals and the Jastrow factor of every term k. R is 1 for orthogonal terms,
and larger for terms that cancel, which would cost sign.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cython_kernels.common.matrices import OrbitalAlgebra
from cython_kernels.worldlines.variational import apply_transfer_matrix
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.worldlines.frame import Frame, real_times
from ilmc_hpc.sampling.worldlines.trial_state import Scalars, SlaterState, TrialState
from ilmc_hpc.sampling.worldlines.variational import adjoint, to_orthonormal
from ilmc_hpc.symmetry.irreps import little_group
from ilmc_hpc.symmetry.shells import box_gap
from ilmc_hpc.symmetry.vectors import total_phases

_PENALTY = 1e-3  # in units of the box's gap
_NOISE = 0.6  # the angle by which a new term differs from its parent
_HISTORY = 12  # of L-BFGS

# The value, the gradient, and a guess at the inverse curvature along each axis.
Objective = Callable[[Scalars], tuple[float, Scalars, NDArray[np.float64]]]


class SlaterSum:
    """Complex coordinates [term, kept s, axis, orbital] and Jastrow factors [term, kept s]."""

    def __init__(self, frame: Frame, sector: Sector, trial: TrialState) -> None:
        assert sector.momentum is not None
        self.frame, self.sector, system = frame, sector, frame.system
        self.algebra = OrbitalAlgebra(system.bath.total, True)
        self.phases = total_phases(system.lattice, sector.momentum)
        self.expansion = frame.expansion(sector, True)
        self.rotations = little_group(system.lattice, sector.momentum).rotations
        self.coordinates, self.amplitudes = self._flattened(trial.weighted_terms(system))
        self.allowed = ~(system.has_hard_core & (frame.kept == 0))
        self.self_mirrored = np.flatnonzero((frame.multiplicity == 1) & bool(sector.exchange))

    def trial_state(self) -> TrialState:
        """Heaviest term first."""
        norms = np.sqrt(np.abs(self.amplitudes) ** 2 @ self.frame.multiplicity)
        order = np.argsort(-norms, kind="stable")[: np.count_nonzero(norms > 1e-9 * norms.max())]
        coefficients = self.frame.all_coefficients(self.coordinates[order])
        amplitudes = (self.expansion @ self.amplitudes[order].T).T / norms[order, None]
        terms = np.array([(term, 0) for term in range(len(order))])
        return TrialState(self.frame.tables, coefficients, amplitudes, terms, norms[order])

    def grow(self, count: int, random: np.random.Generator) -> None:
        """Adds perturbed images of its terms, with no weight yet, until it has `count`."""
        frame, parents = self.frame, self.trial_state().weighted_terms(self.frame.system)
        if not (added := count - len(self.amplitudes)):
            return
        images = [
            parents[k % len(parents)].image(frame.system, random.choice(self.rotations))
            for k in range(added)
        ]
        coordinates = self._flattened(images)[0]
        # Smooth in s, and mostly of slow waves.
        kinetic = np.r_[np.zeros(frame.basis.first_wave), frame.basis.wave_laplacian]
        scales = 1 / (1 + kinetic / max(float(np.median(kinetic)), 0.1))
        scales[frame.basis.first_wave :] /= np.sqrt(frame.system.lattice.volume / 2)
        scales[: frame.basis.first_wave] *= 0.3
        for each in coordinates:
            draws = random.normal(size=(*each.shape[1:], 2)).view(complex)[..., 0] * scales[:, None]
            noise = frame.coordinates(np.broadcast_to(draws, each.shape))
            each += _NOISE * noise / np.linalg.norm(noise, axis=(1, 2), keepdims=True)
        self.coordinates = np.concatenate(
            [self.coordinates, coordinates @ to_orthonormal(coordinates)]
        )
        self.amplitudes = np.pad(self.amplitudes, ((0, added), (0, 0)))
        for row in self.self_mirrored:
            parity = (self.sector.exchange or 0) * round(self.phases[frame.kept[row]].real)
            # Where the parity forbids the sea itself, particle-hole pairs of two kinds replace it.
            is_forbidden = abs(self.amplitudes[0, row]) < 0.3 * np.abs(self.amplitudes[0]).max()
            for k, each in enumerate(self.coordinates[-added:], start=1):
                nearest = frame.nearest_of_parity(int(row), each[row], parity, is_forbidden * k % 2)
                each[row] = each[row] if nearest is None else nearest

    def optimise(self, iterations: int, tolerance: float) -> float:
        """Returns <M>. It stops early once F changes by less than `tolerance`."""
        frame, origin, allowed = self.frame, self.coordinates, self.allowed.copy()
        penalty = _PENALTY * box_gap(frame.system) / frame.system.lattice.inverse_time_step
        # Where s = -s a determinant has an exchange parity, which its changes must keep.
        swaps = {}
        for row in self.self_mirrored:
            swap = frame.swap(int(row))
            swaps[row] = swap, adjoint(origin[:, row]) @ swap @ origin[:, row]
            parity = (self.sector.exchange or 0) * self.phases[frame.kept[row]].real
            allowed[row] &= np.allclose(np.linalg.det(swaps[row][1]), parity, atol=1e-3)

        def split(point: Scalars) -> tuple[Scalars, Scalars]:
            orbitals, amplitudes = point[: origin.size], point[origin.size :]
            return orbitals.reshape(origin.shape), amplitudes.reshape(self.amplitudes.shape)

        def objective(point: Scalars) -> tuple[float, Scalars, NDArray[np.float64]]:
            y, f = split(point)
            (image, by_y), (dual, norm_by_y) = self._apply(y, f, True), self._apply(y, f, False)
            gram, weights = adjoint(y) @ y, frame.multiplicity
            sizes = np.linalg.det(gram).real
            shares, norm = sizes * np.abs(f) ** 2, np.vdot(weights * f, dual).real
            factor, spread = (
                np.vdot(weights * f, image).real / norm,
                np.sum(weights * shares) / norm,
            )
            penalty_slope = 2 * penalty * max(spread - 1, 0)
            level = factor - penalty_slope * spread
            by_f = (level * dual - image + penalty_slope * sizes * f) * allowed
            by_y = real_times(frame.axes.transpose(0, 2, 1), level * norm_by_y - by_y)
            by_y *= f.conj()[..., None, None]
            if penalty_slope:
                by_y += penalty_slope * shares[..., None, None] * (y @ np.linalg.inv(gram))
            by_y -= origin @ (adjoint(origin) @ by_y)
            for row, (swap, parities) in swaps.items():
                by_y[:, row] = (by_y[:, row] + swap @ by_y[:, row] @ parities) / 2
            gradient = np.r_[(by_y * weights[:, None, None]).ravel(), (by_f * weights).ravel()]
            # The curvature along an orbital is in proportion to its determinant's share.
            shares = weights * (shares + 1e-3 * shares.sum(axis=0) + 1e-5 * shares.max())
            inverse_curvature = np.r_[
                np.repeat(1 / shares, origin[0, 0].size), (1 / (weights * sizes)).ravel()
            ]
            return penalty_slope * (spread - 1) / 2 - factor, 2 * gradient / norm, inverse_curvature

        start = np.r_[origin.ravel(), (self.amplitudes * allowed).ravel()]
        y, f = split(minimise(objective, start, iterations, tolerance))
        mixing = to_orthonormal(y)
        y, f = y @ mixing, f / np.linalg.det(mixing)
        image, dual = (self._apply(y, f, steps)[0] for steps in (True, False))
        norm = np.vdot(frame.multiplicity * f, dual).real
        self.coordinates, self.amplitudes = y, f / np.sqrt(norm)
        return float(np.vdot(frame.multiplicity * f, image).real / norm)

    def largest_overlap(self, other: TrialState) -> float:
        """The squared overlap with the nearest image of a normalised state of this sector."""
        system, count, overlaps = self.frame.system, len(self.amplitudes), []
        terms = other.weighted_terms(system)
        for rotation in self.rotations:
            y, f = self._flattened([each.image(system, rotation) for each in terms])
            determinants = np.linalg.det(adjoint(self.coordinates)[:, None] @ y)
            weighted = (self.frame.multiplicity * self.amplitudes.conj()).reshape(count, 1, -1)
            overlaps.append(abs(np.sum(weighted * determinants * f)) ** 2)
        return float(max(overlaps))

    def _flattened(self, terms: list[SlaterState]) -> tuple[Scalars, Scalars]:
        kept = self.frame.kept
        coordinates = np.array([self.frame.coordinates(each.coefficients[kept]) for each in terms])
        amplitudes = np.array([each.amplitudes[kept] for each in terms])
        return coordinates.astype(complex), amplitudes.astype(complex)

    def _apply(self, y: Scalars, f: Scalars, steps: bool) -> tuple[Scalars, Scalars]:
        """<det_k(s)|M|psi>, or the overlap, and its derivative by the conjugate coefficients."""
        frame, every = self.frame, np.ascontiguousarray((self.expansion @ f.T).T)
        reached, elements, derivatives = apply_transfer_matrix(
            frame.rules if steps else None,
            frame.free_step if steps else frame.overlap,
            self.algebra,
            frame.kept,
            self.algebra.pack(frame.all_coefficients(y)),
            every,
            self.phases,
            False,
        )
        image = np.einsum("sjkl,lsj->ks", elements, every[:, reached])
        return image, self.algebra.unpack(derivatives)


def minimise(objective: Objective, point: Scalars, evaluations: int, tolerance: float) -> Scalars:
    """L-BFGS with backtracking. SciPy's takes no preconditioner, and costs a rank 13 MB."""
    value, gradient, inverse_curvature = objective(point)
    history: deque[tuple[Scalars, Scalars, float]] = deque(maxlen=_HISTORY)
    values, length = [value], 1.0
    for _ in range(evaluations):
        if length == 1:
            direction, parts = -gradient, []
            for step, change, curvature in reversed(history):
                parts.append(np.vdot(step, direction).real / curvature)
                direction = direction - parts[-1] * change
            direction = inverse_curvature * direction
            if history:
                direction *= (
                    history[-1][2]
                    / np.vdot(history[-1][1], inverse_curvature * history[-1][1]).real
                )
            for (step, change, curvature), part in zip(history, reversed(parts), strict=True):
                direction += (part - np.vdot(change, direction).real / curvature) * step
            direction /= max(2 * np.abs(direction).max(), 1)
        step = length * direction
        found = objective(point + step)
        if not found[0] <= value + 1e-4 * np.vdot(gradient, step).real:
            if (length := length / 3) < 1e-3:
                break
            continue
        change = found[1] - gradient
        if (curvature := float(np.vdot(step, change).real)) > 0:
            history.append((step, change, curvature))
        point, (value, gradient, inverse_curvature), length = point + step, found, 1.0
        values.append(value)
        if len(values) > _HISTORY and values[-_HISTORY] - value < tolerance:
            break
    return point
