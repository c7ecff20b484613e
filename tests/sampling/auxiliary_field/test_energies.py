"""From a request to an energy, against exact values."""

import pytest
from support.field_runs import sample, sweeps_for
from support.planning import finish
from support.systems import REFERENCES, make_system

import ilmc_hpc as ilmc
from ilmc_hpc import exact
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling import fields
from ilmc_hpc.sampling.plan import Request

LAMBDA, LIGHT = (11.15683, -0.25), (7.0, -0.4)
SEVERAL_SPECIES = [
    each
    for each in REFERENCES["lowest_energies"]
    if isinstance(each["input"]["bath"]["particles"], list)
]


def case(name, system, sector=None, error=0.04, trial="auto", *, long=False):
    marks = [pytest.mark.long] * long
    return pytest.param(system, sector or Sector(), error, trial, id=name, marks=marks)


def cube(particles, impurities=(), mutual=0.0, coupling=-0.45, size=3, **others):
    return make_system(3, size, particles, impurities, mutual, bath_coupling=coupling, **others)


CASES = [
    case("two like nucleons", cube((2, 1), size=4)),
    case("two like nucleons and a Lambda", cube((2, 1), (LAMBDA,)), Sector((0, 0, 0)), 0.1),
    case("both smearings", cube((1, 1, 1), coupling=-0.1, size=4, smearing=(0.1, 0.1))),
    case("unlike impurities", cube((1, 1), (LAMBDA, LIGHT), 0.3)),
    case("hard core", cube((1, 1), (LAMBDA,) * 2, HARD_CORE), Sector((0, 0, 0), 1), 0.1),
    case("moving", cube((1, 1), (LAMBDA,), size=4), Sector((0, -1, 0)), long=True),
    case("five on a ring", make_system(1, 7, (3, 2), (), bath_coupling=-0.1), error=0.1, long=True),
    case("plane waves", cube((1, 1, 1), coupling=-0.3), error=0.1, trial="plane-wave"),
    case("two and two", cube((2, 2), size=4), long=True),
    case("lithium-like", cube((2, 1, 1), coupling=-0.3, size=4), error=0.08, long=True),
    case("one species", cube((2,), coupling=-0.1, size=4, smearing=(0.4, 0.0)), long=True),
    case("odd pair", cube((1, 1), (LAMBDA,) * 2, 0.2), Sector((0, 0, 0), -1), 0.1, long=True),
    case(
        "two dimers",
        cube((1, 1), ((9.4, -0.6),) * 2, 1.5, coupling=0.0, size=4),
        None,
        0.1,
        long=True,
    ),
    case("near the pole", cube((1, 1), (LAMBDA,) * 2, 2.45), Sector((0, 0, 0), 1), 0.1, long=True),
    case("exponential", cube((1, 1), (LAMBDA,) * 2, -0.3, same_site="exponential"), long=True),
    case("repelled impurity", cube((1, 1, 1), ((11.0, 0.3),), coupling=-0.3, size=4), long=True),
    case("deeply bound", cube((1, 1, 1, 1), coupling=-1.5, size=4), long=True),
    case("plane", make_system(2, 6, (2, 1), (LAMBDA,), bath_coupling=-0.15), error=0.1, long=True),
    case("fine steps", cube((1, 1), (LAMBDA,), size=4, inverse_time_step=1500.0), long=True),
    case("plane waves, two alike", cube((2, 1)), Sector((0, 0, 0)), 0.1, "plane-wave", long=True),
]


def assert_reaches(system, sector, error, trial, energy):
    plan = finish(fields.prepare(Request(system, sector, 1, trial, target_error=error), {}))
    found = sample(system, plan, sweeps_for(plan, error), until_settled=True)
    assert 1e-5 < found.error < 2 * error
    assert abs(found.energy - energy) < 4 * min(found.error, error)
    return plan


@pytest.mark.parametrize("reference", SEVERAL_SPECIES, ids=lambda each: each["name"])
def test_the_reference_values(reference):
    (point,) = ilmc.make_job(reference["input"]).points
    assert_reaches(point.tune(), point.sector, 0.03, "auto", reference["energy"])


@pytest.mark.parametrize(("system", "sector", "error", "trial"), CASES)
def test_the_exact_solver(system, sector, error, trial):
    solved = exact.solve(system, sector)
    plan = assert_reaches(system, sector, error, trial, solved.energy)
    assert plan.sector == (sector if sector.momentum else solved.sector)


def test_plane_waves_that_linger_above_the_bound_state_say_so():
    system = cube((1, 1, 1, 1), coupling=-0.3, size=8)
    plan = finish(fields.prepare(Request(system, Sector(), 1, "plane-wave", 8, 0.5), {}))
    assert [each.code for each in plan.warnings] == ["not-converged"]


@pytest.mark.long
def test_moving_plane_waves_that_the_sign_cuts_short_say_so():
    system, sector = cube((1, 1)), Sector((1, 0, 0))
    plan = finish(fields.prepare(Request(system, sector, 1, "plane-wave", target_error=0.1), {}))
    assert [each.code for each in plan.warnings] == ["not-converged"]
    assert plan.pilot_ladder[-1].energy > exact.solve(system, sector).energy
