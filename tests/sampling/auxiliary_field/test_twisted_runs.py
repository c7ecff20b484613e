"""Whole runs with a twist or with static impurities, against the exact solver."""

import math
from dataclasses import replace

import pytest
from support.field_runs import likeliest_plan
from support.observed import assert_agrees
from support.planning import run_point
from support.systems import make_system

from ilmc_hpc import exact
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling import auxiliary_field
from ilmc_hpc.sampling.auxiliary_field import costs
from ilmc_hpc.sampling.auxiliary_field.sectors import is_lowest_at_rest, narrowed
from ilmc_hpc.sampling.auxiliary_field.static_terms import deforms_gas
from ilmc_hpc.sampling.observables import list_observables
from ilmc_hpc.sampling.plan import Request

LONG = pytest.mark.long
MOVING, WEAK, STRONG, REPELLING = (
    (11.0, -0.08),
    (math.inf, -0.02),
    (math.inf, -0.3),
    (math.inf, 0.1),
)
SUM, PROJECTED = "sum of projected determinants", "fitted orbitals"
CLUSTER, PINNED = "bound cluster", "levels about the static impurity"


def system_of(size, particles, impurities=(), coupling=-0.15, **others):
    dimensions = len(others.get("twist") or others.get("separation") or [0])
    return make_system(dimensions, size, particles, impurities, bath_coupling=coupling, **others)


def case(name, trial, system, sector=None, *, long=False):
    return pytest.param(trial, system, sector or Sector(), id=name, marks=[LONG] * long)


CASES = [
    case("odd number", SUM, system_of(3, (2, 1), twist=(0.0, 0.5, 1.0))),
    case("moving", SUM, system_of(4, (1, 1), [MOVING], twist=(-0.5, 0.5)), Sector((1, 0))),
    case("irrep", SUM, system_of(3, (1, 1, 1), twist=(1.0, -0.5)), Sector((0, 0), None, "A2")),
    case("held", SUM, system_of(4, (2, 1), [STRONG, REPELLING], separation=(2, -1))),
    case(
        "held level",
        SUM,
        system_of(4, (2, 1), [STRONG] * 2, twist=(0.5,), separation=(2,)),
        Sector(level=2),
    ),
    case("beside a moving one", SUM, system_of(5, (1, 1), [MOVING, STRONG], 0.0), long=True),
    case("cluster", CLUSTER, system_of(3, (1, 1), [MOVING], -0.4, twist=(0.5, 1.0, 1.5))),
    case("held cluster", CLUSTER, system_of(4, (1, 1), [STRONG] * 2, separation=(1, 0))),
    case("free species", PINNED, system_of(7, (3, 3), [STRONG, REPELLING], 0.0, separation=(3,))),
    case("paired", PROJECTED, system_of(3, (3, 3), twist=(0.0, 1.5), smearing=(0.0, 0.1))),
    case(
        "paired, held", PROJECTED, system_of(6, (3, 3), [WEAK] * 2, twist=(0.5,), separation=(2,))
    ),
    case(
        "four species", PROJECTED, system_of(6, (2, 2, 1, 1), [WEAK], kinetic="improved"), long=True
    ),
]


def assert_finds(report, energy, target):
    found = report.summary
    assert not found.warnings
    assert 1e-7 < found.error <= target
    assert abs(found.energy - energy) < 4 * found.error


@pytest.fixture
def no_sums(monkeypatch):
    monkeypatch.setattr(costs, "most_terms", lambda system: 0)


@pytest.mark.parametrize(("trial", "system", "sector"), CASES)
def test_the_exact_solver(request, trial, system, sector):
    if trial != SUM:
        request.getfixturevalue("no_sums")
    solved, report = exact.solve(system, sector), run_point(system, sector, 1, 0.1).report
    assert report.plan.description == trial
    assert report.plan.sector.momentum == (sector.momentum or solved.sector.momentum)
    assert_finds(report, solved.energy, 0.1)


@pytest.mark.usefixtures("no_sums")
@pytest.mark.parametrize(
    "system",
    [
        system_of(6, (3, 3), [MOVING], twist=(0.5,)),
        system_of(6, (3, 3), [WEAK] * 2, separation=(2,)),
    ],
    ids=["twisted", "held"],
)
def test_the_direct_separation_energy_is_the_exact_one(system):
    assert auxiliary_field.measures_separation(Request(system, Sector(), 1))
    alone = replace(system, impurities=(), separation=())
    whole, core = (exact.solve(x, Sector()).energy for x in (system, alone))
    assert_finds(
        run_point(system, Sector(), 1, 0.15, separation_energy=True).report, whole - core, 0.15
    )


@pytest.mark.parametrize(
    "system",
    [
        # Loosely bound: the radius of a tight cluster comes from rare hops, and needs a long run.
        system_of(4, (2, 2), [(6.0, -0.04)], -0.03, twist=(0.5,), smearing=(0.0, 0.1)),
        system_of(4, (2, 1), [WEAK, REPELLING], -0.03, twist=(1.5,), separation=(1,)),
    ],
    ids=["twisted", "held"],
)
@LONG
def test_the_observables_are_the_exact_ones(system):
    """The sum is nearly the eigenvector, so a short path suffices."""
    plan = likeliest_plan(Request(system, Sector(), 1), 60)
    assert_agrees(system, plan.sector, replace(plan, observables=list_observables(system)), 800)


@pytest.mark.parametrize(
    ("particles", "coupling", "separation", "deforms"),
    [
        ((7, 7), -0.08, 2, False),
        ((7, 7), -0.08, 0, True),
        ((7, 7), 0.2, 2, True),
        ((4,) * 4, -0.2, 2, False),
    ],
)
def test_strong_impurities_deform_a_gas_but_not_a_nucleus(particles, coupling, separation, deforms):
    system = system_of(6, particles, [(math.inf, coupling)] * 2, separation=(separation, 0, 0))
    assert deforms_gas(system) == deforms


@pytest.mark.parametrize("momentum", [None, (2, -1)])
def test_free_fermions_take_any_twist(momentum):
    system, sector = system_of(4, (3, 2), coupling=0.0, twist=(0.3, -0.15)), Sector(momentum)
    solved, report = exact.solve(system, sector), run_point(system, sector).report
    assert report.summary.energy == pytest.approx(solved.energy, abs=1e-8)
    assert report.plan.sector.momentum == solved.sector.momentum


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (system_of(4, (1, 1), twist=(0.25,)), "a bath with forces"),
        (system_of(4, (1, 1), [MOVING], 0.0, twist=(0.25,)), "several species"),
    ],
)
def test_another_twist_is_refused_before_any_work(system, reason):
    with pytest.raises(InputError, match=rf"bath.twist = \[0.25\].*{reason}.*multiple of 0.5"):
        auxiliary_field.memory_needed(Request(system, Sector(), 1))


@pytest.mark.parametrize("twist", [(0.5, 0.0), (-0.5, 1.5), (1.0, 0.5)])
@pytest.mark.parametrize("particles", [(1, 1), (2, 2), (1, 1, 1)])
def test_only_reflection_positivity_survives_a_twist(particles, twist):
    system = system_of(3, particles, twist=twist)
    assert is_lowest_at_rest(system) == system.bath.has_equal_halves
    lowest, proved = (exact.solve(system, x).energy for x in (Sector(), narrowed(system, Sector())))
    assert proved == pytest.approx(lowest, abs=1e-7)
