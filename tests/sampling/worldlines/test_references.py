"""Whole runs against the exact values of an independent solver."""

import pytest
from support.systems import REFERENCES

import ilmc_hpc as ilmc

CASES = {
    case["name"]: case
    for case in REFERENCES["lowest_energies"]
    if isinstance(case["input"]["bath"]["particles"], int)
}
SHORT = {
    "auto": (
        "triton L=4",
        "N=4 L=4 C_II=0.5 P=(0, 0, 0) exchange=-1",
        "N=4 L=4 C_II=-0.2 P=(1, 0, 0) exchange=1",
        "2D, one impurity, 3 fermions, L=6",
        "unequal masses and couplings, L=6",
    ),
    "plane-wave": ("2D, one impurity, 3 fermions, L=6", "N=4 L=4 C_II=0.5 P=(0, 0, 0) exchange=-1"),
}
TARGETS = {"auto": 0.025, "plane-wave": 0.25}  # MeV
SHORT_TARGETS = TARGETS | {"auto": 0.005}


@pytest.mark.parametrize(
    ("name", "trial"),
    [
        pytest.param(name, trial, marks=() if name in short else pytest.mark.long)
        for trial, short in SHORT.items()
        for name in CASES
    ],
)
def test_run_agrees_with_the_exact_energy(name, trial, tmp_path):
    target = (SHORT_TARGETS if name in SHORT[trial] else TARGETS)[trial]
    keys = {"run.seed": 1, "run.trial": trial, "run.target_error": target}
    point = ilmc.run(ilmc.make_job(CASES[name]["input"] | keys), tmp_path / "out.h5")[0]
    deviation = point.energy - CASES[name]["energy"]
    codes = [warning.code for warning in point.warnings]
    assert point.finished
    assert point.error <= target
    bound = min(4 * point.error, 3 * target)
    assert deviation > -bound
    # Far above the lowest sector, the sign may leave plane waves only an upper bound.
    is_bound = trial == "plane-wave" and name not in SHORT[trial] and "not-converged" in codes
    assert is_bound or deviation < bound
