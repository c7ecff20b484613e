"""The correction for the forces that a skewed field adds among five or more fermions."""

from dataclasses import replace

import numpy as np
import pytest
from support.field_runs import likeliest_plan
from support.field_states import fock_space
from support.planning import run_point, sample
from support.systems import make_system

from ilmc_hpc import exact
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.auxiliary_field import costs
from ilmc_hpc.sampling.auxiliary_field.induced import missing_series
from ilmc_hpc.sampling.plan import Request


def skewed_ring(three_body, particles=(2, 2, 1, 1)):
    forces = {"smearing": (0.3, 0.0), "three_body_coupling": three_body}
    return make_system(1, 3, particles, (), bath_coupling=-0.03, **forces)


def exact_energy(system):
    return system.lattice.energy(np.linalg.eigvalsh(fock_space(system).matrix)[-1])


@pytest.mark.parametrize("system", [skewed_ring(0.0), skewed_ring(0.0042, (1, 1, 1, 1))])
def test_an_exact_field_needs_no_correction(system):
    assert not missing_series(system).any()


@pytest.mark.parametrize("three_body", [0.0042, -0.0042])
def test_the_corrected_energy_is_that_of_the_model(three_body, monkeypatch):
    monkeypatch.setattr(costs, "most_terms", lambda system: 0)
    system = skewed_ring(three_body)
    plan = likeliest_plan(Request(system, Sector(), 1), 100)
    found = sample(system, plan, 60_000)
    (shift,) = map(system.lattice.energy, plan.arrays["corrections"])
    assert abs(found.energy - exact_energy(system)) < min(3 * found.error, 0.008)
    assert abs(shift) > 5 * found.error


def test_a_sum_is_not_corrected_twice():
    """Its estimator takes the last step with the model's own forces. Those are worth 15 keV."""
    system = skewed_ring(0.0042)
    found = run_point(system, Sector(), 1, 0.01).report.summary
    assert found.warnings == ()
    assert abs(found.energy - exact_energy(system)) < min(3 * found.error, 0.005)


def test_an_excited_level_is_corrected_from_a_short_path():
    system, sector = skewed_ring(0.0042), Sector((0,), level=2)
    found = run_point(system, sector, 1, 0.01).report.summary
    assert found.warnings == ()
    assert abs(found.energy - exact.solve(system, sector).energy) < min(3 * found.error, 0.01)


def test_a_separation_energy_and_the_energy_beside_it_are_corrected(monkeypatch):
    monkeypatch.setattr(costs, "most_terms", lambda system: 0)
    forces = {"bath_coupling": -0.1, "smearing": (0.3, 0.0), "three_body_coupling": 0.0235}
    system = make_system(1, 5, (2, 2, 2, 2), ((1115.0, -0.05),), **forces)
    at_rest = Sector((0,))
    energy = exact.solve(system, at_rest).energy
    core_energy = exact.solve(replace(system, impurities=()), at_rest).energy
    run = run_point(system, at_rest, 1, 0.15, separation_energy=True)
    found, total = run.report.summary, run.report.summary.total_energy
    assert found.warnings == ()
    assert abs(found.energy - (energy - core_energy)) < min(3 * found.error, 0.15)
    assert abs(total.energy - energy) < min(3 * total.error, 0.4)
    assert system.lattice.energy(run.plan().arrays["corrections"].prod()) > 1
