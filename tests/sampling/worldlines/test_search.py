"""The search for the lowest levels. None of it needs a sample."""

import json
from dataclasses import replace
from itertools import combinations

import pytest
from support.systems import NUCLEON, make_system
from support.worldlines import lowest_trial, run_search, searched

from ilmc_hpc import exact
from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling import worldlines
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.sampling.worldlines.seas import lowest_seas
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.shells import box_gap, laplacian
from ilmc_hpc.symmetry.theorems import nodeless_sector
from ilmc_hpc.symmetry.vectors import site_coordinates
from ilmc_hpc.variational import race

PAPER = ((NUCLEON, -0.5077291779121005),) * 2


@pytest.mark.parametrize(
    ("mutual", "exchange", "description"),
    [(-0.2, 1, "trimer + 1 fermion"), (0.5, -1, "two dimers")],
)
def test_four_bodies_switch_from_a_trimer_to_two_dimers(mutual, exchange, description):
    first, *others = searched(make_system(3, 5, (2,), PAPER, mutual), Sector()).candidates
    assert (first.sector, first.description) == (Sector((0, 0, 0), exchange), description)
    assert any(each.sector != first.sector for each in others)


@pytest.mark.long
def test_an_open_shell_finds_its_travelling_waves():
    lowest = searched(make_system(3, 6, (10,), ((NUCLEON, -0.4063373772),)), Sector()).lowest
    assert lowest.description == "impurity + 10 fermions"
    # One particle-hole pair gives 57.85 MeV, and the best dimer 59.79.
    assert lowest.variational_energy < 58


# The sign keeps L_t short in these, so the trial state must be right by itself. Bounds in MeV.
OPEN_SHELLS = {
    "heavy impurity": (make_system(2, 3, (3,), ((1e4, 0.3),)), Sector(), 1e-6),
    "moving": (make_system(2, 3, (4,), ((NUCLEON, 0.8),)), Sector((1, -1)), 1e-3),
    "edge of the zone": (make_system(1, 8, (4,), ((3.9, 0.18),)), Sector((4,)), 1e-3),
    "close levels": (make_system(1, 10, (4,), ((6.2, 0.16),)), Sector((5,)), 1e-3),
    "cube": (make_system(3, 3, (3,), ((3.0, 0.3),)), Sector(), 2e-3),
    "unlike": (make_system(2, 3, (3,), ((9.6, 0.08), (16.6, 0.38)), 0.09), Sector(), 1e-3),
    "like": (make_system(1, 6, (4,), ((5.0, -0.06),) * 2, -0.223), Sector(), 1e-3),
}


@pytest.mark.parametrize(("system", "sector", "bound"), OPEN_SHELLS.values(), ids=OPEN_SHELLS)
def test_the_lowest_level_of_an_open_shell_is_found_without_projection(system, sector, bound):
    lowest = searched(system, sector).lowest
    assert -3e-7 < lowest.variational_energy - exact.solve(system, sector).energy < bound


def test_the_recoils_of_a_heavy_impurity_are_given_as_close_levels():
    heavy, light = (
        searched(*OPEN_SHELLS[name][:2]).lowest for name in ("heavy impurity", "moving")
    )
    assert 0 < heavy.close_levels[0] < 0.05
    assert min(light.close_levels, default=light.gap) > 1


@pytest.mark.parametrize(("fermions", "is_open"), [(3, False), (4, True)])
def test_the_gap_of_a_large_open_shell_allows_for_the_recoil_of_two_dimers(fermions, is_open):
    system = make_system(3, 6, (fermions,), PAPER, 1.0)
    lowest = searched(system, Sector((int(is_open), 0, 0), -1)).lowest
    assert lowest.description.startswith("two dimers")
    # Free dimers that share the momentum of one rescattered fermion cost the box's gap, or less.
    assert (lowest.gap < box_gap(system) / 2) == is_open


def test_the_slow_relative_motion_of_two_impurities_is_a_close_level():
    system = make_system(1, 8, (0,), ((40.0, -0.1),) * 2)
    lowest, factors = searched(system, Sector()).lowest, Dispersion(system.lattice, 40.0).factors
    assert lowest.close_levels[0] == pytest.approx(system.lattice.energy(factors[1] ** 2))
    assert not searched(make_system(3, 4, (1,), PAPER, -0.2), Sector()).lowest.close_levels


NODELESS = {
    "one fermion": make_system(2, 3, (1,), ((4.0, 0.8), (20.0, -0.3)), 0.5),
    "hard core": make_system(1, 5, (1,), mutual=HARD_CORE),
    "odd on a ring": make_system(1, 6, (3,), ((NUCLEON, 0.4),) * 2, 0.3),
    "five on a ring": make_system(1, 7, (5,), ((3.0, -0.4),)),
}


@pytest.mark.parametrize("system", NODELESS.values(), ids=NODELESS)
def test_the_perron_frobenius_theorem_names_the_lowest_sector(system):
    sector, lattice = nodeless_sector(system, Sector()), system.lattice
    assert [each.sector for each in searched(system, Sector()).candidates] == [sector]
    others = [
        exact.solve(system, Sector(tuple(momentum), parity)).energy
        for momentum in site_coordinates(lattice).tolist()
        for parity in ((1, -1) if system.has_like_impurities else (None,))
    ]
    assert exact.solve(system, sector).energy < min(others) + 1e-6


@pytest.mark.parametrize(
    ("system", "sector"),
    [
        (make_system(1, 6, (2,)), Sector()),
        (make_system(2, 4, (3,)), Sector()),
        (make_system(1, 6, (1,), ((NUCLEON, 3.5),)), Sector()),
        (make_system(1, 6, (1,), mutual=3.5), Sector()),
        (make_system(1, 6, (1,)), Sector((1,))),
        (make_system(1, 6, (1,)), Sector(exchange=-1)),
    ],
)
def test_the_theorem_is_not_used_where_a_weight_may_be_negative_or_the_sector_has_nodes(
    system, sector
):
    assert nodeless_sector(system, sector) is None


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


def test_a_search_is_replayed_from_its_findings_and_its_tasks_are_pure():
    system, sector, _ = OPEN_SHELLS["like"]
    found, request = searched(system, sector), Request(system, sector, 1, target_error=1e-4)
    names = [task.name for batch in found.batches for task in batch.tasks]
    assert len(set(names)) == len(names)
    assert run_search(request).findings == found.findings
    steps = worldlines.search(request)
    next(steps)
    for findings in found.findings[:-1]:
        steps.send([json.loads(each) for each in findings])
    with pytest.raises(StopIteration) as end:
        steps.send([json.loads(each) for each in found.findings[-1]])
    again, first = (
        [replace(c, setup=None) for c in cs] for cs in (end.value.value, found.candidates)
    )
    assert again == first


def test_a_search_that_is_short_of_memory_and_time_finds_the_same_level(monkeypatch):
    system, sector, bound = OPEN_SHELLS["like"]
    tight = replace(SETTINGS.search, kept_bytes=8000, task_operations=2e6)
    monkeypatch.setattr(race, "SETTINGS", replace(SETTINGS, search=tight))
    found = run_search(Request(system, sector, 1))
    assert any(
        task.name.startswith("polish.0.1.") for batch in found.batches for task in batch.tasks
    )
    assert 0 < found.lowest.variational_energy - exact.solve(system, sector).energy < bound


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
