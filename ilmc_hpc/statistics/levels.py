"""An excited level, from matrices among the trial states of all levels up to it.

The chains measure S_ij = <i|M^L_t|j> and F_ij = <i|M^(L_t + 1)|j>, where M's last step acts on i.
The least eigenvalue of u^H F = lambda u^H S gives an upper bound on the highest of these levels.
To first order its noise is that of u^H F u / u^H S u at a fixed u, so the bins are projected on u,
and then treated like those of a lowest level.

The matrices are not made Hermitian. As they are, exact trial states give F = diag(lambda) S on
every path, and so the exact energies whatever the noise of S.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.statistics import diagnostics
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.convergence import Floats
from ilmc_hpc.statistics.ensemble import Ensemble

Matrices = NDArray[Any]  # complex, [..., quantity, i, j, (sign, signed value)]


def channels_of_a_matrix(levels: int) -> int:
    """The real and imaginary part of each entry. One level has a real number."""
    return 1 if levels == 1 else 2 * levels**2


def as_channels(matrices: Matrices) -> Floats:
    """[..., channel, (sign, signed value)]"""
    if matrices.shape[-2] == 1:
        return np.asarray(matrices[..., 0, 0, :].real)
    parts = np.stack([matrices.real, matrices.imag], axis=-2)
    return parts.reshape(*matrices.shape[:-4], -1, 2)


def highest_level(chains: Sequence[Bins], levels: int) -> list[Bins]:
    """The bins with one channel a quantity. The first is the step factor."""
    if levels == 1 or not chains:
        return list(chains)
    matrices = [_as_matrices(chain.sums, levels) for chain in chains]
    totals = np.sum([own.sum(axis=0) for own in matrices], axis=0)
    vector = _eigenvector(chains, matrices, totals[0])
    return [
        replace(chain, sums=_projected(own, vector) + _from_noise_of_vector(own, totals, vector))
        for chain, own in zip(chains, matrices, strict=True)
    ]


def _as_matrices(sums: Floats, levels: int) -> Matrices:
    quantities = sums.shape[1] // channels_of_a_matrix(levels)
    parts = sums.reshape(len(sums), quantities, levels, levels, 2, 2)
    return parts[..., 0, :] + 1j * parts[..., 1, :]


def _projected(matrices: Matrices, vector: Matrices) -> Floats:
    return np.asarray(np.einsum("i,...ijx,j->...x", vector.conj(), matrices, vector).real)


def _eigenvector(chains: Sequence[Bins], matrices: Sequence[Matrices], total: Matrices) -> Matrices:
    """u, normalised.

    A level whose sign is lost in the noise may have any eigenvalue, so its place says nothing. If
    it is the last trial state's, its vector is returned, and else it is left out.
    """
    signs, factors = np.moveaxis(total.conj().swapaxes(0, 1), -1, 0)
    try:
        values, vectors = np.linalg.eig(np.linalg.solve(signs, factors))
    except np.linalg.LinAlgError:  # too few sweeps to meet every level, or no finite numbers
        return np.asarray(np.eye(len(total))[-1])
    faintest = np.argmin([_projected(total, vector)[0] for vector in vectors.T])
    own = Ensemble.from_bins(
        [
            replace(chain, sums=_projected(sums[:, 0], vectors[:, faintest]))
            for chain, sums in zip(chains, matrices, strict=True)
        ]
    )
    if own.bins < 2 or diagnostics.AverageSign.of(own.sums[..., 0], own.counts).vanishes:
        is_wanted = np.argmax(np.abs(vectors[:, faintest])) == len(total) - 1
        values[faintest] = -np.inf if is_wanted else np.inf
    return np.asarray(vectors[:, np.argmin(values.real)])


def _from_noise_of_vector(matrices: Matrices, totals: Matrices, vector: Matrices) -> Floats:
    """What each bin adds to the observables' signed values by turning u. These add up to zero.

    With R = F - lambda S, a bin turns it by du^H = -u^H dR R^-1, apart from the direction of u.
    """
    added, means = np.zeros((*matrices.shape[:2], 2)), _projected(totals, vector)
    if len(totals) == 1 or not (np.isfinite(totals).all() and means[:, 0].all()):
        return added
    contrasts = np.column_stack([-means[:, 1] / means[:, 0], np.ones(len(means))])
    residual, *deviations = np.einsum("qijx,qx->qij", totals, contrasts)
    rows, normal = (
        vector.conj() @ (matrices[:, 0] @ contrasts[0]),
        vector.conj() @ totals[0, ..., 0],
    )
    rows = rows - np.outer(rows @ vector, normal) / (normal @ vector)  # lambda changes too
    left, sizes, right = np.linalg.svd(residual)
    rank = np.count_nonzero(sizes[:-1])
    turns = -rows @ (right[:rank].conj().T / sizes[:rank]) @ left[:, :rank].conj().T
    slopes = np.array([(matrix + matrix.conj().T) @ vector for matrix in deviations])
    changes = (turns @ slopes.T).real
    added[:, 1:, 1] = changes
    return added
