"""Irreps and excited levels of free fermions alone, against Lanczos."""

import numpy as np
import pytest
from support.planning import run_point
from support.systems import make_system

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.observables import exact_observables
from ilmc_hpc.exact import solve
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.auxiliary_field.free_levels import free_level_energy
from ilmc_hpc.symmetry.twists import sector_group


def gas(dimensions, size, particles, **bath):
    return make_system(dimensions, size, particles, (), **bath)


@pytest.mark.parametrize(
    ("system", "momentum"),
    [
        (gas(1, 6, (3, 2)), (0,)),
        (gas(2, 4, (2, 1)), (0, 0)),
        (gas(2, 3, (4,)), (1, 0)),
        (gas(2, 4, (3,), twist=(0.5, 0.5)), (0, 0)),
        (gas(2, 3, (2, 1), twist=(0.5, 0.2)), (0, 1)),
        (gas(3, 3, (2, 1)), (1, 1, 1)),
        (gas(3, 3, (3,)), (0, 0, 0)),
    ],
)
def test_every_irrep_has_the_exact_levels_or_is_refused_alike(system, momentum):
    for irrep in (None, *sector_group(system, Sector(momentum)).characters):
        for level in (1, 3):
            sector = Sector(momentum, None, irrep, level)
            try:
                expected = solve(system, sector).energy
            except InputError:
                with pytest.raises(InputError, match=r"has no level|does not exist"):
                    free_level_energy(system, sector)
            else:
                assert free_level_energy(system, sector) == pytest.approx(expected, abs=2e-7)


@pytest.mark.parametrize(
    ("system", "sector"),
    [
        (gas(2, 5, (2, 1), charges=(1, 1)), Sector(level=3)),
        (gas(2, 4, (2, 2), charges=(1, 0)), Sector((0, 0), None, "B1", 1)),
        (gas(2, 5, (3,), charges=(1,)), Sector((0, 0), None, "E", 2)),
        (gas(3, 3, (1, 1), charges=(1, 1)), Sector((0, 0, 0), None, "E+")),
        (gas(2, 4, (1, 1), twist=(0.5, 0.5)), Sector((-1, -1), None, "B2")),
    ],
)
def test_a_run_has_the_exact_state_and_the_mean_observables_of_its_level(system, sector):
    report, exact = run_point(system, sector, observables=True).report, solve(system, sector, True)
    assert report.summary.energy == pytest.approx(exact.energy, abs=2e-7)
    assert (report.plan.sector, report.plan.irrep) == (exact.sector, exact.irrep)
    assert not report.summary.warnings
    expected = exact_observables(system, exact)
    assert len(report.summary.observables) > 2
    for own in report.summary.observables:
        truth = np.ravel(expected[own.name].values)
        np.testing.assert_allclose(own.values, truth, atol=1e-6, err_msg=own.name)


def test_a_large_sea_has_its_energies_but_refuses_observables_of_too_many_states():
    closed = gas(3, 10, (33,))
    levels = np.unique(-300 * np.log(closed.bath_dispersion.factors).round(12))
    lowest, second = (free_level_energy(closed, Sector(level=level)) for level in (1, 2))
    assert second - lowest == pytest.approx(levels[5] - levels[4])
    with pytest.raises(InputError, match="too many"):
        run_point(gas(3, 6, (4, 4, 4, 3)), Sector(level=2), observables=True)


def test_a_free_core_may_be_excited(output):
    keys = {
        "lattice": {"dimensions": 1, "size": 6},
        "bath": {"particles": 3},
        "impurities": {"count": 1, "bath_coupling": -0.2},
        "state": {"core": {"irrep": "A-", "level": 2}},
        "run": {"separation_energy": True, "seed": 1},
    }
    (exact,) = ilmc.solve_exactly(ilmc.make_job(keys))
    (point,) = ilmc.run(ilmc.make_job(keys), output)
    assert point.core.energy == pytest.approx(exact.core.energy, abs=2e-7)
    found = point.separation_energy
    assert abs(found.value - exact.separation_energy.value) < min(4 * found.error + 1e-6, 0.02)
