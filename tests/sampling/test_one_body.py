"""Static impurities in a free bath, against Lanczos on all of the fermions."""

import numpy as np
import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.exact.level import lowest_levels
from ilmc_hpc.model.system import Sector

PAIR = {"impurities.count": 2, "impurities.bath_coupling": [-0.3, 0.2]}
CASES = {
    "a closed shell": (2, 4, 5, {}),
    "an open shell": (3, 3, 3, {}),
    "one irrep of an open shell": (3, 3, 4, {"state.irrep": "T1-"}),
    "an excited level": (2, 4, 5, {"state.level": 2}),
    "no coupling": (2, 4, 2, {"impurities.bath_coupling": 0.0, "state.irrep": "E"}),
    "on one site": (
        1,
        6,
        2,
        PAIR | {"impurities.separation": 0, "impurities.mutual_coupling": 0.2},
    ),
    "no fermion": (2, 4, 0, PAIR | {"impurities.separation": 0, "impurities.mutual_coupling": 0.2}),
    "antiperiodic": (
        *(2, 4, 3),
        PAIR | {"bath.twist": 0.5, "impurities.separation": [2, 2], "state.irrep": "B2"},
    ),
    "twisted and smeared": (
        *(2, 5, 3),
        PAIR
        | {
            "bath.twist": [0.5, 0.2],
            "bath.kinetic": "improved",
            "bath.charges": [1.0],
            "impurities.separation": [2, 1],
            "impurities.nonlocal_smearing": 0.1,
        },
    ),
}


def job_of(dimensions, size, particles, others):
    return ilmc.make_job(
        {
            "lattice": {"dimensions": dimensions, "size": size},
            "bath.particles": particles,
            "impurities.count": 1,
            "impurities.mass": "infinite",
            "impurities.bath_coupling": -0.3,
            "run.seed": 1,
        }
        | others
    )


@pytest.mark.parametrize("name", CASES)
def test_energy_and_observables_are_exact(name, tmp_path):
    *sizes, others = CASES[name]
    job = job_of(*sizes, others | {"run.observables": True, "run.separation_energy": True})
    point, exact = ilmc.run(job, tmp_path / "out.h5")[0], ilmc.solve_exactly(job)[0]
    asked = Sector((0,) * sizes[0], None, others.get("state.irrep"), others.get("state.level", 1))
    assert not point.warnings
    assert point.error < 1e-7
    assert point.energy == pytest.approx(lowest_levels(point.system, asked)[-1].energy, abs=1e-7)
    assert point.separation_energy.value == pytest.approx(exact.separation_energy.value, abs=1e-7)
    assert point.observables.keys() == exact.observables.keys()
    for key, observable in exact.observables.items():
        np.testing.assert_allclose(point.observables[key].values, observable.values, atol=1e-6)


def test_a_scan_of_the_separation_in_a_large_box_matches_the_whole_matrix(tmp_path):
    scan = {"impurities.count": 2, "scan": {"impurities.separation": [1, 5]}}
    for point in ilmc.run(job_of(3, 10, 123, scan), tmp_path / "out.h5"):
        system, sites = point.system, np.arange(1000).reshape(10, 10, 10)
        step = system.bath_dispersion.stay * np.eye(1000)
        for axis, by in np.ndindex(3, 2):
            step[sites, np.roll(sites, 2 * by - 1, axis)] = system.bath_dispersion.hops[0]
        for site in 0, sites[system.separation]:
            step[site, site] += system.stay_potential(system.impurities[0])
        energy = sum(map(system.lattice.energy, np.linalg.eigvalsh(step)[-123:]))
        assert point.energy == pytest.approx(energy, abs=1e-7)


@pytest.mark.parametrize(
    ("others", "message"),
    [({"state.irrep": "A2"}, "has no level"), ({"state.level": 12}, "does not exist")],
)
def test_a_level_that_does_not_exist_is_refused(others, message, tmp_path):
    with pytest.raises(ilmc.InputError, match=message):
        ilmc.run(job_of(2, 3, 1, others), tmp_path / "out.h5")
