"""As a_t vanishes, E = E_0 + c a_t. Rounding must not spoil that, by any method."""

import numpy as np
import pytest
from support.systems import make_system

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.observables import exact_observables
from ilmc_hpc.exact import plane_wave_energies, solve, trimer
from ilmc_hpc.model.system import HARD_CORE, Sector

ONE, UNLIKE = [(6.0, -0.5)], [(11.0, -0.7), (4.0, -0.3)]
SMEARED = {"bath_coupling": -0.1, "smearing": (0.2, 0.15)}
SYSTEMS = {
    "Fermi sea": (2, 4, [3, 2], (), {}),
    "dimer": (3, 6, [1], ONE, {}),
    "trimer": (3, 8, [1], UNLIKE, {"mutual": 0.3}),
    "trimer, hard core": (3, 8, [1], ONE * 2, {"mutual": HARD_CORE}),
    "trimer, unbound": (3, 8, [1], [(5.0, 0.3), (8.0, 0.2)], {"mutual": 0.4}),
    "trimer, exponential": (2, 8, [1], UNLIKE, {"mutual": 0.5, "same_site": "exponential"}),
    "trimer, smeared": (2, 8, [1, 1, 1], (), SMEARED),
    "Lanczos": (1, 6, [2], UNLIKE, {"mutual": HARD_CORE}),
    "two species": (1, 6, [4, 3], ONE, {"bath_coupling": -0.2, "charges": (1, 1)}),
    "smeared species": (1, 6, [3, 3], (), SMEARED),
}


def assert_is_linear_in_the_time_step(values_at, tolerance):
    coarse, fine = (np.array(values_at(inverse)) for inverse in (1e6, 2e6))
    for inverse in (1e7, 1e9, 1e12):
        expected = 2 * fine - coarse + (coarse - fine) * 2e6 / inverse
        assert values_at(inverse) == pytest.approx(expected, abs=tolerance)


def system_of(name, inverse_time_step):
    *shape, others = SYSTEMS[name]
    return make_system(*shape, inverse_time_step=inverse_time_step, **others)


@pytest.mark.parametrize("name", SYSTEMS)
def test_energies(name):
    def energy(inverse):
        system = system_of(name, inverse)
        result = solve(system, Sector())
        if name.startswith("trimer"):
            assert trimer.energies(system, result.sector, np.inf) == [result.energy]
        return result.energy

    assert_is_linear_in_the_time_step(energy, 5e-7)


@pytest.mark.parametrize("name", ["trimer, exponential", "Lanczos", "two species"])
def test_observables(name):
    def values(inverse):
        system = system_of(name, inverse)
        found = exact_observables(system, solve(system, Sector()))
        return np.concatenate([observable.values for observable in found.values()])

    assert_is_linear_in_the_time_step(values, 1e-5)


def test_plane_waves():
    assert_is_linear_in_the_time_step(
        lambda inverse: plane_wave_energies(system_of("trimer, smeared", inverse), [0, 3]), 1e-7
    )


def test_three_unitary_bodies_in_a_large_box():
    def energy(inverse):
        job = ilmc.make_job(
            {
                "lattice": {"size": 20, "inverse_time_step": inverse},
                "bath.particles": 1,
                "impurities": {"bath_coupling": "unitary", "mutual_coupling": "unitary"},
                "state": {"momentum": [0, 0, 0], "exchange": 1},
            }
        )
        return ilmc.solve_exactly(job)[0].energy

    assert energy(1e6) == pytest.approx(-37.729, abs=5e-4)
    assert_is_linear_in_the_time_step(energy, 5e-7)
