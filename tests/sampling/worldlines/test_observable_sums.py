"""The observables summed over all worldlines of two steps, against Fock space, to rounding."""

from itertools import product

import numpy as np
import pytest
from support.dense import DenseTrial
from support.observed import dense_diagonal, dense_element, impurity_moves
from support.systems import NUCLEON, make_system
from support.worldlines import lowest_trial

from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.observables import list_observables
from ilmc_hpc.sampling.worldlines.estimators import Observer
from ilmc_hpc.sampling.worldlines.workspace import Workspace

LIKE, UNLIKE = ((NUCLEON, -0.2),) * 2, ((11.0, -0.25), (7.0, 0.1))
CASES = {
    "odd parity": (make_system(1, 4, (2,), LIKE, 0.5), Sector((0,), -1)),
    "unlike, moving": (make_system(1, 4, (2,), UNLIKE, 0.2, charges=(1,)), Sector((1,))),
    "hard core": (make_system(1, 5, (1,), LIKE, HARD_CORE), Sector((0,), 1)),
    "near the pole": (make_system(1, 4, (2,), LIKE, 2.79), Sector((0,), 1)),
    "exponential": (make_system(1, 4, (1,), LIKE, 0.7, same_site="exponential"), Sector((0,), 1)),
    "no fermion": (make_system(1, 5, (0,), LIKE, -0.3), Sector((1,), -1)),
    "polaron": (make_system(1, 6, (3,), LIKE[:1]), Sector((0,))),
    "light polaron in a plane": (make_system(2, 3, (1,), ((3.0, 0.3),)), Sector((0, 0))),
    "one impurity, a sum of terms": (
        make_system(2, 3, (3,), LIKE[:1], charges=(2,)),
        Sector((1, 0)),
    ),
}


def sum_over_paths(system, observer, terms):
    """Of the weight times [component, (sign, sign x value)]."""
    workspace, lattice = observer.workspace, system.lattice
    steps, total = workspace.rules.geometry.steps, 0
    walks = []
    for impurity, sites in zip(system.impurities, [[1], range(lattice.volume)], strict=False):
        weights = [lattice.stay_weight(impurity.mass), lattice.hop_weight(impurity.mass)]
        walks.append(
            [
                ([n, steps[n, i], steps[steps[n, i], j]], weights[i > 0] * weights[j > 0])
                for n, i, j in product(sites, *[range(steps.shape[1])] * 2)
            ]
        )
    for first, last, *lines in product(terms, terms, *walks):
        paths = np.array([path for path, _ in lines], np.intc)
        if not (workspace.rules.hard_core and np.any(paths[0] == paths[1])):
            weight = np.exp(workspace.sweeper(paths).weigh_between(paths, first, last))
            total += (
                weight
                * np.prod([each for _, each in lines])
                * observer.measure(paths, [first, last])
            )
    return total


def expected_values(system, dense, name):
    """The bath is measured in both steps, and the worldlines alone at all three times."""
    matrix = dense.space.matrix
    vectors = [dense.vector, matrix @ dense.vector, matrix @ (matrix @ dense.vector)]
    if "separation" in name:
        weights = np.mean([(vectors[2 - t].conj() * vectors[t]).real for t in range(3)], axis=0)
        return weights @ dense_diagonal(system, name) / dense.z(2)
    elements = [dense_element(system, name, vectors[1 - t], vectors[t]) for t in range(2)]
    if name == "inverse_effective_mass":  # the product of the moves in the two steps
        both = np.mean(
            vectors[0].conj()
            @ np.linalg.matrix_power(impurity_moves(system) * matrix, 2)
            @ vectors[0]
        )
        elements = np.add(elements, both.real / 2 / system.impurity_dispersions[0].scale)
    return np.mean(elements, axis=0) / dense.z(2)


@pytest.mark.parametrize("name", CASES)
def test_sum_over_all_worldlines_is_the_matrix_element(name):
    system, sector = CASES[name]
    trial = lowest_trial(system, sector)[0]
    trial = trial.with_terms(list(range(min(len(trial.terms), 2))))
    listed = list_observables(system, sector=sector)
    observer = Observer(system, listed, Workspace(system, sector, trial, 4, 0.6))
    signs, signed = sum_over_paths(system, observer, range(len(trial.terms))).T
    dense = DenseTrial(system, sector, trial)
    expected = np.hstack([expected_values(system, dense, x.name) for x in listed])
    np.testing.assert_allclose(signed / signs, expected, rtol=1e-6, atol=1e-9)
