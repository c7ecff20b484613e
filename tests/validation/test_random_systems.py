"""Twelve systems of few fermions from `make validate`, which hold every kind of bath."""

import pytest

import ilmc_hpc as ilmc
from benchmarks.whole_runs.systems import KINDS, few_fermions, with_further_forces

PLAIN = {seed: few_fermions(seed) for seed in range(len(KINDS))}
RICHER = [seed for seed, keys in PLAIN.items() if with_further_forces(seed, keys) != keys]
TARGET = 0.04  # MeV; twice the default, for a quarter of the time


def warnings_of_a_run_with_the_exact_energy(keys, seed, output):
    job = ilmc.make_job(keys | {"run.seed": seed, "run.target_error": TARGET})
    (point,), (exact,) = ilmc.run(job, output), ilmc.solve_exactly(job)
    assert point.finished
    assert point.error <= TARGET
    assert abs(point.energy - exact.energy) <= 4 * point.error + 1e-7
    if point.irrep and exact.irrep and point.state == exact.state:
        assert point.irrep == exact.irrep
    return set(point.warning_codes)


@pytest.mark.parametrize("seed", PLAIN)
def test_a_run_with_the_sector_open_gives_the_exact_energy(seed, output):
    assert not warnings_of_a_run_with_the_exact_energy(PLAIN[seed], seed, output)


@pytest.mark.long
@pytest.mark.parametrize("seed", RICHER)
def test_so_does_one_with_the_richer_forces(seed, output):
    """Smearing takes like fermions to the auxiliary fields, where their sign can be small."""
    keys = with_further_forces(seed, PLAIN[seed])
    assert warnings_of_a_run_with_the_exact_energy(keys, seed, output) <= {"small-sign"}
