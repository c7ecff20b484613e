"""The first twelve systems of `make validate`, which hold every kind of bath."""

import pytest

import ilmc_hpc as ilmc
from benchmarks.whole_runs.systems import KINDS, random_input


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_a_run_with_the_sector_open_gives_the_exact_energy(seed, output):
    keys = random_input(seed)
    job = ilmc.make_job(keys)
    (point,), (exact,) = ilmc.run(job, output), ilmc.solve_exactly(job)
    assert point.finished
    assert point.warnings == ()
    assert point.error <= keys["run.target_error"]
    assert abs(point.energy - exact.energy) <= 4 * point.error + 1e-7
