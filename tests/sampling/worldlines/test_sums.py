"""Trial states, their exact energies and the sum over all worldlines, against Fock space."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.dense import DenseTrial, lopsided_sum
from support.systems import NUCLEON, make_system
from support.worldlines import lowest_trial

from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.worldlines.plane_waves import nearest_free_state
from ilmc_hpc.sampling.worldlines.trial_state import TrialState
from ilmc_hpc.sampling.worldlines.workspace import Workspace

WEAK = ((NUCLEON, -0.2),) * 2
UNLIKE = ((11.0, -0.25), (7.0, 0.1))
CASES = {
    "two dimers": (make_system(1, 4, (2,), WEAK, 0.5), Sector((0,), -1)),
    "moving": (make_system(1, 5, (2,), WEAK, -0.1), Sector((1,), 1)),
    "edge of the zone": (make_system(1, 4, (2,), WEAK, 0.1), Sector((2,), -1)),
    "unlike": (make_system(1, 4, (2,), UNLIKE, 0.2), Sector((1,))),
    "hard core": (make_system(1, 5, (1,), WEAK, HARD_CORE), Sector((0,), 1)),
    "at the pole": (make_system(1, 4, (2,), WEAK, 2.7907), Sector((0,), 1)),
    "exponential": (make_system(1, 4, (1,), WEAK, 0.7, same_site="exponential"), Sector((0,), 1)),
    "no fermion": (make_system(1, 5, (0,), WEAK, -0.3), Sector((1,), -1)),
    "one impurity, 2D": (make_system(2, 3, (3,), WEAK[:1]), Sector((1, 0))),
    "one impurity, 3D": (make_system(3, 3, (1,), WEAK[:1]), Sector((1, 0, 1))),
}
TIME_STEPS = 3


@pytest.fixture(scope="module", params=CASES.values(), ids=CASES)
def optimised(request):
    system, sector = request.param
    trial, energy, frame = lowest_trial(system, sector)
    return system, sector, frame, trial, energy


def plane_waves_for(frame, sector, trial):
    return TrialState.of([nearest_free_state(frame, sector, trial.state(0))])


def all_walks(system, geometry, impurity, first_sites):
    hop, stay = system.lattice.hop_weight(impurity.mass), system.lattice.stay_weight(impurity.mass)
    for site, *steps in product(first_sites, *[range(geometry.step_count)] * TIME_STEPS):
        path = [site]
        for step in steps:
            path.append(geometry.steps[path[-1], step])
        yield path, np.prod([hop if step else stay for step in steps])


def assert_in_sector(dense, sector):
    space, size = dense.space, dense.system.lattice.size
    for axis, component in enumerate(sector.momentum):
        moved = space.relabel(sites=np.roll(space.sites, 1, axis).ravel()) @ dense.vector
        expected = np.exp(2j * np.pi * component / size) * dense.vector
        np.testing.assert_allclose(moved, expected, atol=1e-9)
    if sector.exchange:
        swapped = space.relabel(swap=True) @ dense.vector
        np.testing.assert_allclose(swapped, -sector.exchange * dense.vector, atol=1e-6)


def weight_of_lowest_level(dense, sector):
    energy = dense.space.lowest_energy(sector.momentum, sector.exchange)
    factors, vectors = np.linalg.eigh(dense.space.matrix)
    level = np.isclose(factors, np.exp(-energy / dense.system.lattice.inverse_time_step), 1e-10)
    return np.linalg.norm(vectors[:, level].T @ dense.vector) ** 2 / dense.z(0)


def test_optimised_state_is_in_its_sector_and_mostly_its_lowest_level(optimised):
    system, sector, _, trial, energy = optimised
    dense = DenseTrial(system, sector, trial)
    assert_in_sector(dense, sector)
    assert energy == pytest.approx(dense.energy(0), abs=1e-5)
    assert weight_of_lowest_level(dense, sector) > 0.5


def test_plane_waves_are_in_the_sector_and_reach_its_lowest_level(optimised):
    system, sector, frame, trial, _ = optimised
    dense = DenseTrial(system, sector, plane_waves_for(frame, sector, trial))
    assert_in_sector(dense, sector)
    assert weight_of_lowest_level(dense, sector) > 0.02


@pytest.mark.parametrize("kind", ["optimised", "plane waves", "sum"])
def test_sum_over_all_worldlines_is_the_exact_z(optimised, kind):
    system, sector, frame, trial, _ = optimised
    if kind == "plane waves":
        trial = plane_waves_for(frame, sector, trial)
    if kind == "sum":
        if sector.exchange == -1:  # which the noise spoils, so the hard core must be real
            system, sector = replace(system, mutual_coupling=HARD_CORE), Sector(sector.momentum)
        trial = lopsided_sum(system, sector, trial)
    if kind == "optimised":  # two terms show all that more would
        trial = trial.with_terms(list(range(min(len(trial.terms), 2))))
    workspace, dense = Workspace(system, sector, trial, 4, 0.6), DenseTrial(system, sector, trial)
    geometry, totals = workspace.rules.geometry, np.zeros(2)
    first_sites = [[geometry.volume - 1], range(geometry.volume)]
    walks = [
        list(all_walks(system, geometry, impurity, sites))
        for impurity, sites in zip(system.impurities, first_sites, strict=False)
    ]
    for term, *lines in product(range(len(trial.terms)), *walks):
        paths = np.array([path for path, _ in lines], np.intc)
        if not (workspace.rules.hard_core and np.any(paths[0] == paths[1])):
            log_weight, measured = workspace.sweeper(paths).weigh(paths, term)
            totals += np.prod([each for _, each in lines]) * np.exp(log_weight) * measured[0, 0, 0]
    expected = [dense.z(TIME_STEPS - 1), dense.z(TIME_STEPS)]
    np.testing.assert_allclose(geometry.volume * totals, expected, rtol=1e-9)
