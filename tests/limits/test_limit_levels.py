"""An excited level is refused where the members of a limit may count to another one."""

import pytest
from support.known_limits import CONTINUUM, SIZE, STEP, solved

import ilmc_hpc as ilmc
from ilmc_hpc.limits import next_points
from ilmc_hpc.limits.solvers import EXACT_SOLVER, SAMPLERS

RING = {
    "lattice.dimensions": 1,
    SIZE: 8,
    "bath.particles": 2,
    "impurities.count": 1,
    "impurities.mass": {"ratio": 1.0},
    "impurities.bath_coupling": -0.3,
}
HAMILTONIAN, BOX = RING | {STEP: "infinite"}, RING | {SIZE: "infinite"}
GAS = RING | CONTINUUM | {"impurities.bath_coupling": {"dimer_energy": "-2 E_F"}}
SECOND = {"state.momentum": [0], "state.level": 2}
SECOND_CORE = {"state.core": {"level": 2}, "run.separation_energy": True}


def first_points(settings, solver):
    return next_points(ilmc.make_job(settings).points[0], (), solver)


def test_a_time_step_splits_the_lowest_level_of_a_ring(tmp_path):
    first, second = (solved(HAMILTONIAN | SECOND | {"state.level": n}).energy for n in (1, 2))
    assert second > first + 1
    assert solved(RING | SECOND | {STEP: 3e4}).energy == pytest.approx(first, abs=0.01)
    with pytest.raises(ilmc.InputError, match=r"state.level = 2 cannot be sampled.*ilmc exact"):
        ilmc.run(ilmc.make_job(HAMILTONIAN | SECOND), tmp_path / "ring.h5")


@pytest.mark.parametrize(
    ("settings", "solver", "reason"),
    [
        (HAMILTONIAN | SECOND_CORE, SAMPLERS, "state.core.level = 2 cannot be sampled"),
        (HAMILTONIAN | SECOND | {SIZE: "infinite"}, SAMPLERS, "cannot be sampled"),
        (GAS | SECOND, SAMPLERS, "to the continuum"),
        (GAS | SECOND | {STEP: "infinite"}, EXACT_SOLVER, "to the continuum"),
        (GAS | SECOND_CORE, EXACT_SOLVER, "state.core.level = 2 cannot be followed"),
        (BOX | {"state.level": 2}, EXACT_SOLVER, r"Add state.momentum = \[0\]"),
        (BOX | SECOND_CORE, SAMPLERS, r"Add state.core.momentum = \[0\]"),
    ],
)
def test_a_level_that_may_be_another_is_refused(settings, solver, reason):
    with pytest.raises(ilmc.InputError, match=reason):
        first_points(settings, solver)


@pytest.mark.parametrize(
    ("settings", "solver"),
    [
        (HAMILTONIAN | {"state.irrep": "A-"}, SAMPLERS),
        (GAS | {"state.irrep": "A-"}, EXACT_SOLVER),
        (BOX | SECOND, SAMPLERS),
        (BOX | SECOND | {STEP: "infinite"}, EXACT_SOLVER),
        (BOX | {"state.level": 2, "impurities.mass": "infinite"}, EXACT_SOLVER),
    ],
)
def test_the_other_excited_states_have_members(settings, solver):
    sectors = {point.sector for point in first_points(settings, solver)}
    assert sectors == {ilmc.make_job(settings).points[0].sector}
