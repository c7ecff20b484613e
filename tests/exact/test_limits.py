"""What the solver refuses, and the memory that it says it needs."""

import math
import tracemalloc
from unittest.mock import patch

import pytest
from support.systems import make_system

from ilmc_hpc.exact import (
    ground_state,
    memory_needed,
    observables,
    plane_wave_energies,
    seconds_needed,
    solve,
)
from ilmc_hpc.exact.solver import cost_of
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE, Sector

UNLIKE = ((11.0, -0.7), (4.0, -0.3))
ONE = UNLIKE[:1]
STATIC = ((math.inf, -0.3),) * 2
SMEARED = {"bath_coupling": -0.1, "smearing": (0.2, 0.15)}

TOO_LARGE = {
    "the default job": make_system(3, 10, [2]),
    "six fermions": make_system(3, 10, [6]),
    "a long ring": make_system(1, 4096, [3], ONE),
    "sixteen nucleons": make_system(3, 6, [4, 4, 4, 4], **SMEARED),
    "thousands of nucleons": make_system(3, 40, [1000] * 4, **SMEARED),
    "a trimer in a huge box": make_system(3, 256, [1]),
    "nearly full bands": make_system(2, 4, [15, 15, 15], (), **SMEARED),
}
SOLVABLE = {
    "dimer": (make_system(3, 40, [1], ONE), Sector()),
    "repulsive pair": (make_system(3, 16, [1], [(9.0, 0.4)]), Sector()),
    "smeared pair": (make_system(3, 16, [1, 1], (), **SMEARED), Sector()),
    "one particle": (make_system(3, 40, [0], ONE), Sector()),
    "trimer": (make_system(2, 40, [1], UNLIKE, HARD_CORE), Sector()),
    "smeared trimer": (make_system(3, 10, [1, 1, 1], (), **SMEARED), Sector()),
    "two static, free": (
        make_system(3, 8, [33], STATIC, separation=(2, 0, 0), twist=(0.1, 0.2, 0.4)),
        Sector(),
    ),
    "two static, paired": (
        make_system(3, 5, [1, 1], STATIC, separation=(2, 0, 0), **SMEARED),
        Sector(irrep="E", level=2),
    ),
    "twisted": (make_system(1, 8, [4, 3], ONE, twist=(0.3,), bath_coupling=-0.15), Sector((0,))),
    "second trimer": (make_system(3, 12, [1]), Sector(irrep="A1+", level=2)),
    "Fermi sea": (make_system(3, 10, [20], ()), Sector()),
    "all sectors": (make_system(3, 3, [2], mutual=HARD_CORE), Sector()),
    "many fermions": (make_system(1, 16, [7], ONE), Sector((0,))),
    "few holes": (make_system(2, 4, [13], UNLIKE), Sector((0, 0))),
    "four smeared species": (make_system(3, 3, [1, 1, 1, 1], (), **SMEARED), Sector()),
    "charges": (make_system(3, 5, [2, 1], (), charges=(1, 1), **SMEARED), Sector((0, 0, 0))),
    "smeared three-body contacts": (
        make_system(
            2,
            4,
            [2, 1],
            [(9.0, -0.2, 0.05)],
            impurity_smearing=(0.1, 0.1),
            three_body_coupling=0.02,
            **SMEARED,
        ),
        Sector((0, 0)),
    ),
    "ten fermions": (make_system(1, 9, [5, 5], ONE, bath_coupling=-0.15), Sector((0,))),
    "ten smeared fermions": (make_system(1, 7, [5, 5], ONE, **SMEARED), Sector((0,))),
    "four species on a ring": (make_system(1, 5, [3, 2, 2, 1], (), **SMEARED), Sector((0,))),
    "one smeared species": (make_system(2, 5, [4], (), **SMEARED), Sector((0, 0))),
}


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", TOO_LARGE)
@pytest.mark.parametrize("function", [solve, ground_state, observables])
def test_too_large_a_problem_is_refused_with_its_memory_before_allocating(name, function):
    def attempt():
        with pytest.raises(
            InputError, match=r"too large .* would need [\d.e+]+ GiB .*lattice.size"
        ):
            function(TOO_LARGE[name], Sector())

    assert peak_bytes(attempt) < 5e6


@pytest.mark.parametrize("name", SOLVABLE)
def test_the_estimate_bounds_the_peak(name):
    system, sector = SOLVABLE[name]
    assert peak_bytes(lambda: solve(system, sector)) < memory_needed(system, sector)


@pytest.mark.parametrize(
    "sector", [Sector((0, 0)), Sector((0, 0), None, "E"), Sector((1, 0), None, None, 4)], ids=str
)
def test_it_bounds_the_peak_of_a_level_and_of_all_its_observables(sector):
    system = make_system(2, 6, [2, 1], ONE, bath_coupling=-0.2, charges=(1, 0))

    def measure():
        found = observables(system, sector)
        return found.irrep, found.pairing, found.inverse_effective_mass, found.charge_square_radius

    assert peak_bytes(lambda: solve(system, sector)) < memory_needed(system, sector)
    assert peak_bytes(measure) < cost_of(system, sector, with_observables=True).bytes


def test_a_hopeless_time_is_refused_although_the_memory_would_do():
    system = make_system(3, 128, [1, 1, 1], (), **SMEARED)
    with patch("ilmc_hpc.exact.cost.memory_limit", lambda: 16 * 2**30):
        assert seconds_needed(system, Sector()) == math.inf
        with pytest.raises(InputError, match=r"too slow .* about [\d.]+ days"):
            solve(system, Sector())


def test_the_seconds_grow_with_what_is_asked_for():
    fermions, trimer = make_system(3, 8, [2], ONE), make_system(3, 35, [1])
    named, searched = (seconds_needed(fermions, Sector(p)) for p in ((0, 0, 0), None))
    assert 0 < named < searched < seconds_needed(fermions, Sector(), with_observables=True)
    assert seconds_needed(trimer, Sector()) < 60
    assert seconds_needed(trimer, Sector(), with_observables=True) == math.inf


def test_a_momentum_is_taken_modulo_the_box():
    for system in (make_system(1, 5, [2]), make_system(1, 5, [1], ONE), make_system(1, 5, [2], ())):
        expected = solve(system, Sector((2,))).energy
        assert solve(system, Sector((10**30 + 2,))).energy == pytest.approx(expected)


@pytest.mark.parametrize("function", [solve, ground_state])
def test_a_sector_with_only_negative_factors_has_no_energy(function):
    with pytest.raises(InputError, match=r"negative factor.*inverse_time_step"):
        function(make_system(1, 4, [0], [(0.5, 0.0)]), Sector((2,)))


def test_plane_waves_at_rest_need_distinct_particles_and_a_forward_time():
    with pytest.raises(InputError, match="cannot both be at rest"):
        plane_wave_energies(make_system(particles=[2]), [0])
    with pytest.raises(InputError, match="time_steps = -1 is negative"):
        plane_wave_energies(make_system(), [3, -1])


def test_plane_waves_fall_to_the_ground_state_without_overflow():
    system = make_system(3, 3, [1], UNLIKE, -3.0)
    first, second, last = plane_wave_energies(system, [0, 4, 5000])
    assert first > second > last == pytest.approx(solve(system, Sector()).energy, abs=1e-8)
