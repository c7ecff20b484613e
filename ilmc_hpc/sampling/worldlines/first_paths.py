"""The worldlines from which a chain starts."""

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.sampling.worldlines.rules import geometry_of
from ilmc_hpc.sampling.worldlines.workspace import EndTerms, Paths


def dispersed_paths(
    lattice: Lattice,
    jastrow: NDArray[np.float64],
    hop_weights: NDArray[np.float64],
    time_steps: int,
    random: np.random.Generator,
) -> Paths:
    """Drawn from the Jastrow factor alone, so that independent chains differ in their slow modes.

    The first separation has the probability f(s)^2. An impurity then hops from s to s' with the
    probability W_h f(s') / f(s), which keeps that distribution.
    """
    steps, lines = geometry_of(lattice).steps, len(hop_weights)
    back = 1 + (np.arange(2 * lattice.dimensions) ^ 1)  # a step of a takes s the opposite way
    s = random.choice(len(jastrow), p=jastrow**2 / (jastrow @ jastrow))
    paths, time, sites = np.empty((lines, time_steps + 1), np.intc), 0, np.array([0, s][:lines])
    while time <= time_steps:
        paths[:, time:] = sites[:, None]
        reached = np.array([steps[s, back], steps[s, 1:]] if lines == 2 else [0 * back])
        chances = (hop_weights[:, None] * jastrow[reached] / jastrow[s]).ravel()
        if not chances.any():
            break
        time += int(random.geometric(min(chances.sum(), 0.5)))
        line, step = divmod(random.choice(len(chances), p=chances / chances.sum()), len(back))
        sites[line], s = steps[sites[line], 1 + step], reached[line, step]
    return paths


def end_terms(
    lattice: Lattice, guide: NDArray[np.float64], paths: Paths, random: np.random.Generator
) -> EndTerms:
    """A term of the trial state for each end, with the probability g_k(s)^2."""
    a, b = (np.array(np.unravel_index(paths[line, [0, -1]], lattice.shape)) for line in (0, -1))
    shares = guide[:, np.ravel_multi_index(tuple((b - a) % lattice.size), lattice.shape)].T ** 2
    return np.array([random.choice(len(odds), p=odds / odds.sum()) for odds in shares], np.intc)
