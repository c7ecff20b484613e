"""The choice of the state, and that a plan follows from the request alone."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from support.planning import finish, lowest_trial, make_plan
from support.systems import NUCLEON, make_system

from ilmc_hpc import exact
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling import worldlines
from ilmc_hpc.sampling.momenta import laplacian, site_coordinates
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.sampling.worldlines.race import Race
from ilmc_hpc.sampling.worldlines.seas import lowest_seas

PAPER = ((NUCLEON, -0.5077291779121005),) * 2


@pytest.mark.parametrize(
    ("mutual", "exchange", "description"),
    [(-0.2, 1, "trimer + 1 fermion"), (0.5, -1, "two dimers")],
)
def test_four_bodies_switch_from_a_trimer_to_two_dimers(mutual, exchange, description):
    plan = make_plan(make_system(3, 4, (2,), PAPER, mutual), Sector(), time_steps=20)
    assert (plan.sector, plan.description) == (Sector((0, 0, 0), exchange), description)
    assert plan.rivals[0].sector != plan.sector


def test_an_open_shell_finds_its_travelling_waves():
    system = make_system(3, 6, (10,), ((NUCLEON, -0.4063373772),))
    lowest = finish(Race(system, Sector(), {}).run())[0]
    assert (lowest.description, lowest.candidate.is_complex) == ("impurity + 10 fermions", True)
    assert lowest.energy < 58  # one particle-hole pair gives 57.85 MeV, and the best dimer 59.79


@pytest.mark.parametrize("momentum", [(0, 0), (1, 0), (2, 1)])
@pytest.mark.parametrize("count", [0, 2, 4])
def test_lowest_sea_is_the_lowest_of_all(count, momentum):
    system = make_system(2, 4, (count,), ((4.0, -0.1),))
    waves = site_coordinates(system.lattice)
    seas = (waves[list(each)] for each in combinations(range(16), count))
    expected = min(
        laplacian(sea, 4).sum() / NUCLEON + laplacian(momentum - sea.sum(axis=0), 4) / 4.0
        for sea in seas
    )
    assert lowest_seas(system, 0, momentum)[0][0] == pytest.approx(50 * expected, abs=1e-6)


@pytest.mark.parametrize("trial", ["auto", "plane-wave"])
def test_a_preparation_that_is_stopped_again_and_again_reaches_the_same_plan(trial):
    system = make_system(1, 6, (2,), ((NUCLEON, -0.15),) * 2, 0.05)
    request = Request(system, Sector(), 3, trial, sweeps_per_chain=20)
    expected, notes, found = finish(worldlines.prepare(request, {})), {}, None
    for _ in range(300):
        notes = {name: np.array(each) for name, each in sorted(notes.items())}
        steps = worldlines.prepare(request, notes)
        try:
            for _ in range(45):  # more than any one leg of the race
                next(steps)
        except StopIteration as end:
            found = end.value
            break
    assert found is not None, "it makes no progress between stops"
    assert replace(found, arrays={}) == replace(expected, arrays={})
    for name, array in expected.arrays.items():
        assert np.array_equal(found.arrays[name], array)


def test_too_short_a_path_for_plane_waves_is_flagged():
    system = make_system(3, 4, (1,), PAPER)
    plan = make_plan(
        system, Sector((0, 0, 0), 1), trial="plane-wave", time_steps=8, target_error=0.5
    )
    assert [warning.code for warning in plan.warnings] == ["not-converged"]


def test_trimers_that_part_slowly_or_seldom_are_sampled_for_longer():
    weak, deep, unbound = (
        make_plan(make_system(3, 8, (1,), PAPER, mutual), Sector((0, 0, 0), parity), time_steps=2)
        for mutual, parity in ((0.17, 1), (-0.2, 1), (0.17, -1))
    )
    assert min(weak.autocorrelation_sweeps, deep.autocorrelation_sweeps) > 1
    assert unbound.autocorrelation_sweeps < 1


def test_a_trimer_about_to_break_up_is_sampled_for_longest_though_shifts_are_accepted():
    plan = make_plan(make_system(3, 10, (1,), PAPER, 0.25), Sector((0, 0, 0), 1), time_steps=2)
    assert 10 < plan.autocorrelation_sweeps <= 20  # 10,000 sweeps at L_t = 500 show 15 to 20


@pytest.mark.parametrize("exchange", [1, -1])
@pytest.mark.parametrize(
    ("system", "momentum"),
    [
        (make_system(1, 6, (1,), ((NUCLEON, -0.154),) * 2, -0.184), (0,)),
        (make_system(2, 5, (1,), ((NUCLEON, -0.3),) * 2, 0.4), (0, 0)),
        (make_system(3, 6, (1,), PAPER, 1.0), (0, 0, 0)),
    ],
)
def test_three_bodies_find_the_lowest_level_of_either_parity(system, momentum, exchange):
    sector = Sector(momentum, exchange)
    energy = lowest_trial(system, sector)[1]
    assert -1e-5 < energy - exact.solve(system, sector).energy < 0.05
