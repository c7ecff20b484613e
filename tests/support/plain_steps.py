"""Worldline steps as dense matrices, written the plain way."""

import numpy as np


def free_matrix(dimensions, size, hop):
    sites = np.arange(size**dimensions).reshape((size,) * dimensions)
    identity = np.eye(sites.size)
    moved = [np.roll(sites, by, axis).ravel() for axis in range(dimensions) for by in (1, -1)]
    return identity + hop * sum(identity[each] - identity for each in moved)


def path_matrix(system, paths):
    """What the worldlines do to an orbital, and the product of their same-site factors."""
    lattice = system.lattice
    free = free_matrix(lattice.dimensions, lattice.size, lattice.hop_weight(system.bath.mass))
    stays = [lattice.stay_weight(each.mass) for each in system.impurities]
    total, factor = np.eye(lattice.volume), 1.0
    for here, there in zip(paths.T[:-1], paths.T[1:], strict=True):
        step = free.copy()
        if len(here) == 2 and here[0] == here[1] == there[0] == there[1]:
            weight, potential = system.same_site_step()
            step[here[0], here[0]] += potential
            factor *= weight / np.prod(stays)
        else:
            for impurity, site, next_site in zip(system.impurities, here, there, strict=True):
                step[site, site] += system.stay_potential(impurity) * (site == next_site)
        total = step @ total
    return total, factor


def random_paths(geometry, lines, time_steps, random):
    """Worldlines that hop often and keep meeting."""
    paths = np.zeros((lines, time_steps + 1), np.intc) + random.integers(geometry.volume)
    for time in range(time_steps):
        steps = random.integers(geometry.step_count, size=lines) * (random.random(lines) < 0.3)
        if random.random() < 0.5:
            steps[:] = steps[0]
        paths[:, time + 1] = geometry.steps[paths[:, time], steps]
    return paths.astype(np.intc)


def random_orbitals(shape, is_complex, random):
    return random.normal(size=shape) + (1j * random.normal(size=shape) if is_complex else 0)
