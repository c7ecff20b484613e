"""The observables summed over all worldlines of two steps, against Fock space, to rounding."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.dense import DenseTrial, fock_space
from support.systems import NUCLEON, make_system
from support.worldlines import lowest_trial

from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.worldlines.estimators import Observer
from ilmc_hpc.sampling.worldlines.workspace import Workspace

LIKE, UNLIKE = ((NUCLEON, -0.2),) * 2, ((11.0, -0.25), (7.0, 0.1))
CASES = {
    "odd parity": (make_system(1, 4, (2,), LIKE, 0.5), Sector((0,), -1)),
    "unlike, moving": (make_system(1, 4, (2,), UNLIKE, 0.2), Sector((1,))),
    "hard core": (make_system(1, 5, (1,), LIKE, HARD_CORE), Sector((0,), 1)),
    "near the pole": (make_system(1, 4, (2,), LIKE, 2.79), Sector((0,), 1)),
    "exponential": (make_system(1, 4, (1,), LIKE, 0.7, same_site="exponential"), Sector((0,), 1)),
    "no fermion": (make_system(1, 5, (0,), LIKE, -0.3), Sector((1,), -1)),
    "one impurity, a sum of terms": (make_system(2, 3, (3,), LIKE[:1]), Sector((1, 0))),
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


def expected_values(system, dense):
    lattice, lines, matrix = system.lattice, len(system.impurities), dense.space.matrix
    vectors = [dense.vector, matrix @ dense.vector, matrix @ (matrix @ dense.vector)]
    probabilities = [(vectors[2 - t].conj() * vectors[t]).real / dense.z(2) for t in range(3)]
    points = np.stack(
        np.unravel_index(np.array(dense.space.states) % lattice.volume, lattice.shape)
    )

    def squares(offsets):
        return np.square(np.minimum(offsets % lattice.size, -offsets % lattice.size)).sum(axis=0)

    shells, sizes = np.unique(squares(np.indices(lattice.shape)), return_counts=True)

    def density(line):
        inside = squares(points[:, :, lines:] - points[:, :, [line]])[:, :, None] == shells
        return np.mean(probabilities[1:], axis=0) @ inside.sum(axis=1) / sizes

    def contact(changed):
        slope = (fock_space(changed(1e-5)).matrix - fock_space(changed(-1e-5)).matrix) / 2e-5
        element = np.vdot(vectors[1], slope @ vectors[0]).real
        return -lattice.inverse_time_step * element / dense.z(2)

    def bath_contact(line):
        def changed(change):
            impurities = list(system.impurities)
            coupling = impurities[line].bath_coupling + change
            impurities[line] = replace(impurities[line], bath_coupling=coupling)
            return replace(system, impurities=tuple(impurities))

        return contact(changed)

    apart = squares(points[:, :, 0] - points[:, :, lines - 1])[:, None] == shells
    separation = np.mean(probabilities, axis=0) @ apart
    return {
        "separation": lambda: separation,
        "mean_square_separation": lambda: separation @ shells * (HBAR_C / 100) ** 2,
        "bath_density": lambda: np.mean([density(line) for line in range(lines)], axis=0),
        "bath_density.1": lambda: density(0),
        "bath_density.2": lambda: density(1),
        "contact.impurities.bath_coupling": lambda: sum(map(bath_contact, range(lines))),
        "contact.impurities.bath_coupling.1": lambda: bath_contact(0),
        "contact.impurities.bath_coupling.2": lambda: bath_contact(1),
        "contact.impurities.mutual_coupling": lambda: contact(
            lambda change: replace(system, mutual_coupling=system.mutual_coupling + change)
        ),
    }


@pytest.mark.parametrize("name", CASES)
def test_sum_over_all_worldlines_is_the_matrix_element(name):
    system, sector = CASES[name]
    trial = lowest_trial(system, sector)[0]
    trial = trial.with_terms(list(range(min(len(trial.terms), 2))))
    observer = Observer(system, Workspace(system, sector, trial, 4, 0.6))
    signs, signed = sum_over_paths(system, observer, range(len(trial.terms))).T
    values = expected_values(system, DenseTrial(system, sector, trial))
    expected = np.hstack([values[each.name]() for each in observer.recorder.observables])
    np.testing.assert_allclose(signed / signs, expected, rtol=1e-6, atol=1e-9)
