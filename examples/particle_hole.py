"""Chevy's variational polaron, with one particle-hole pair, for the lattice's transfer matrix."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh


def particle_hole_shift(point):
    """An upper bound on the shift of a polaron of the bath's mass, with the sea's momentum.

    The state is |sea, 0> and every |sea - q + k, q - k>. In one step a pair in contact stands
    still, with the factor -alpha C, while the other fermions move freely.
    """
    given = point.parameters
    shape = (given["lattice.size"],) * given["lattice.dimensions"]
    alpha = given["lattice.inverse_spacing"] / given["lattice.inverse_time_step"]
    hop = alpha * given["lattice.inverse_spacing"] / (2 * given["bath.mass"])
    contact = -alpha * point.couplings["impurities.bath_coupling"][0] / np.prod(shape)

    def free_factor(momenta):
        return 1 - hop * (2 - 2 * np.cos(momenta)).sum(axis=-1)

    momenta = 2 * np.pi / shape[0] * np.indices(shape).reshape(len(shape), -1).T
    momenta = momenta[np.argsort(-free_factor(momenta).round(12), kind="stable")]
    holes, particles = np.split(momenta, [given["bath.particles"]])
    # Factors are relative to that of the sea; the axes are [particle, hole].
    removed, added = 1 / free_factor(holes), free_factor(particles)[:, None]
    free = added * removed * free_factor(holes - particles[:, None])

    def step(vector):
        bare, pairs = vector[0], vector[1:].reshape(free.shape)
        particle_meets = contact * removed * (bare + pairs.sum(axis=0))
        sea_meets = contact * added * removed * (removed.sum() * pairs - (pairs @ removed)[:, None])
        return np.append(bare + particle_meets.sum(), free * pairs + particle_meets + sea_meets)

    size = 1 + free.size
    matrix = LinearOperator((size, size), step, dtype=float)
    factor = eigsh(matrix, 1, which="LA", v0=np.ones(size), tol=1e-10)[0][0]
    return -given["lattice.inverse_time_step"] * np.log(factor) / point.units.mev
