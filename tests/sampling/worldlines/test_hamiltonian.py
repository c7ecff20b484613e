"""The Hamiltonian in a trial state, and the limit in the time step that uses it."""

from dataclasses import replace

import numpy as np
import pytest
from support.dense import DenseTrial
from support.systems import NUCLEON, make_system
from support.worldlines import searched

import ilmc_hpc as ilmc
from ilmc_hpc.exact.solver import solve
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.worldlines.trial_state import TrialState

LIKE, UNLIKE = ((NUCLEON, -0.2),) * 2, ((11.0, -0.25), (7.0, 0.1))
CASES = {
    "like": (make_system(1, 5, (2,), LIKE, -0.1), Sector((0,), 1)),
    "unlike, moving": (make_system(1, 4, (2,), UNLIKE, 0.2), Sector((1,))),
    "hard core": (make_system(1, 5, (1,), LIKE, HARD_CORE), Sector((0,), 1)),
    "a sum of terms": (make_system(2, 3, (3,), LIKE[:1]), Sector((1, 0))),
}


def with_rate(system, rate):
    return replace(system, lattice=replace(system.lattice, inverse_time_step=rate))


def from_parts(system, findings):
    couplings = [1.0, *(contact.coupling for contact in system.all_contacts)]
    return np.nan_to_num(couplings, posinf=0.0) @ findings["hamiltonian_parts"]


@pytest.mark.parametrize("name", CASES)
def test_the_parts_give_the_hamiltonian_at_other_couplings(name):
    system, sector = CASES[name]
    setup = searched(system, sector).set_up()
    stronger = [replace(one, bath_coupling=1.5 * one.bath_coupling) for one in system.impurities]
    other = replace(system, impurities=tuple(stronger), mutual_coupling=2 * system.mutual_coupling)
    dense = DenseTrial(with_rate(other, 1e8), sector, TrialState.from_arrays(setup.arrays))
    assert from_parts(other, setup.findings) == pytest.approx(dense.energy(0), abs=1e-4)


def test_an_excited_level_loses_its_first_order_too():
    system, sector = make_system(1, 6, (1,), UNLIKE, 0.2), Sector((0,), level=2)
    exact, misses = solve(with_rate(system, np.inf), sector).energy, []
    for rate in (300.0, 600.0):  # at finer steps the trial state's own error takes over
        findings = searched(with_rate(system, rate), sector).set_up().findings
        shift = findings["start_energy"] - from_parts(system, findings)
        misses.append(solve(with_rate(system, rate), sector).energy - shift - exact)
    assert misses[0] / misses[1] == pytest.approx(4, abs=0.4)


def test_two_time_steps_give_the_hamiltonian_with_its_own_tuned_coupling(tmp_path):
    job = ilmc.make_job(
        {
            "lattice": {"dimensions": 1, "size": 9, "inverse_time_step": "infinite"},
            "bath.particles": 3,
            "impurities": {"count": 1, "bath_coupling": {"dimer_energy": -6.0}},
            "run": {"seed": 1, "target_error": 0.02},
        }
    )
    (found,), (exact,) = ilmc.run(job, tmp_path / "limit.h5"), ilmc.solve_exactly(job)
    assert len(found.members) == 2
    assert not found.warnings
    assert abs(found.energy - exact.energy) < min(4 * found.error, 0.02)
