"""Whole runs with the richer forces, against the energies of an independent solver."""

import pytest
from support.systems import REFERENCES

import ilmc_hpc as ilmc

ERROR = 0.03  # MeV


@pytest.mark.long
@pytest.mark.parametrize("case", REFERENCES["richer_forces"], ids=lambda case: case["name"])
def test_a_run_gives_the_reference(case, output):
    job = ilmc.make_job(case["input"] | {"run": {"seed": 1, "target_error": ERROR}})
    (point,) = ilmc.run(job, output)
    pull = (point.energy - case["energy"]) / point.error
    print(f"{case['name']}: error {point.error:.2g}, pull {pull:+.1f}, {point.cpu_seconds:.0f} s")
    assert point.warnings == ()
    assert point.error <= ERROR
    assert abs(pull) <= 4
    if coulomb := point.coulomb_energy:
        print(f"Coulomb: {coulomb}, against {case['coulomb_energy']}")
        assert abs(coulomb.value - case["coulomb_energy"]) <= 4 * coulomb.error <= 4 * 2 * ERROR
