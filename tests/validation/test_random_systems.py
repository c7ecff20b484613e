"""The first twelve systems of `make validate`, which hold every kind of bath."""

import pytest

import ilmc_hpc as ilmc
from benchmarks.whole_runs.systems import KINDS, random_input, two_body_input

RICHER = [seed for seed in range(len(KINDS)) if random_input(seed) != two_body_input(seed)]


def warnings_of_a_run_with_the_exact_energy(keys, output):
    job = ilmc.make_job(keys)
    (point,), (exact,) = ilmc.run(job, output), ilmc.solve_exactly(job)
    assert point.finished
    assert point.error <= keys["run.target_error"]
    assert abs(point.energy - exact.energy) <= 4 * point.error + 1e-7
    return {each.code for each in point.warnings}


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_a_run_with_the_sector_open_gives_the_exact_energy(seed, output):
    assert not warnings_of_a_run_with_the_exact_energy(two_body_input(seed), output)


@pytest.mark.long
@pytest.mark.parametrize("seed", RICHER)
def test_so_does_one_with_the_richer_forces(seed, output):
    """Smearing takes like fermions to the auxiliary fields, where their sign can be small."""
    assert warnings_of_a_run_with_the_exact_energy(random_input(seed), output) <= {"small-sign"}
