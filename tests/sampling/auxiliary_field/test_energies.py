"""From a request to an energy, against exact values."""

import pytest
from support.field_runs import candidates_of
from support.planning import run_point
from support.systems import REFERENCES, make_system

import ilmc_hpc as ilmc
from ilmc_hpc import exact
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.auxiliary_field import costs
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
    report = run_point(system, sector, 1, error, trial=trial).report
    found = report.summary
    assert not found.warnings
    assert 1e-7 < found.error <= error
    assert abs(found.energy - energy) < 4 * found.error
    return report.plan


@pytest.fixture
def single_terms_only(monkeypatch):
    """The way of a system that is too large for a sum, on one that can be solved exactly."""
    monkeypatch.setattr(costs, "most_terms", lambda system: 0)


@pytest.mark.parametrize("reference", SEVERAL_SPECIES, ids=lambda each: each["name"])
def test_the_reference_values(reference):
    (point,) = ilmc.make_job(reference["input"]).points
    assert_reaches(point.tune(), point.sector, 0.03, "auto", reference["energy"])


@pytest.mark.parametrize(("system", "sector", "error", "trial"), CASES)
def test_the_exact_solver(system, sector, error, trial):
    solved = exact.solve(system, sector)
    plan = assert_reaches(system, sector, error, trial, solved.energy)
    assert plan.sector == (sector if sector.momentum else solved.sector)


@pytest.mark.usefixtures("single_terms_only")
@pytest.mark.parametrize(
    ("system", "error"),
    [(cube((1, 1), (LAMBDA,)), 0.05), (cube((2, 2), coupling=-0.4), 0.3)],
    ids=["nodeless", "paired"],
)
def test_a_single_term_that_a_theorem_covers_has_no_sign_and_no_warning(system, error):
    energy = exact.solve(system, Sector()).energy
    report = run_point(system, Sector(), 1, error).report
    assert (report.plan.sector.momentum, report.summary.warnings) == ((0, 0, 0), ())
    assert report.summary.sign == pytest.approx(1)
    assert report.summary.error <= error
    assert abs(report.summary.energy - energy) < 4 * report.summary.error


@pytest.mark.usefixtures("single_terms_only")
@pytest.mark.parametrize(("particles", "warns"), [((2, 1), True), ((3, 1), False)])
def test_single_terms_warn_of_an_open_shell_but_not_of_a_closed_one(particles, warns):
    system = make_system(1, 5, particles, (), bath_coupling=-0.1)
    found = candidates_of(Request(system, Sector((0,)), 1))
    assert {bool(each.warnings) for each in found} == {warns}


def test_plane_waves_that_linger_above_the_bound_state_say_so():
    system = cube((1, 1, 1, 1), coupling=-0.3, size=8)
    report = run_point(system, Sector(), 1, 0.5, trial="plane-wave", time_steps=8).report
    assert "not-converged" in [each.code for each in report.summary.warnings]


@pytest.mark.long
def test_moving_plane_waves_are_right_or_say_that_the_sign_cuts_them_short():
    system, sector = cube((1, 1)), Sector((1, 0, 0))
    found = run_point(system, sector, 1, 0.1, trial="plane-wave").report.summary
    miss = found.energy - exact.solve(system, sector).energy
    is_upper_bound = "not-converged" in [each.code for each in found.warnings]
    assert found.error <= 0.1
    assert -4 * found.error < miss < (1.0 if is_upper_bound else 4 * found.error)
