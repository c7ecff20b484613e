"""Whole runs against the exact values of an independent solver."""

import pytest
from support.systems import REFERENCES

import ilmc_hpc as ilmc

CASES = {
    case["name"]: case
    for case in REFERENCES["lowest_energies"]
    if isinstance(case["input"]["bath"]["particles"], int)
}
# Their largest errors in MeV: about three times the usual ones, where that is below the target.
SHORT = {
    "auto": {
        "triton L=4": 2e-3,
        "N=4 L=4 C_II=0.5 P=(0, 0, 0) exchange=-1": 4e-3,
        "N=4 L=4 C_II=-0.2 P=(1, 0, 0) exchange=1": 2e-4,
        "2D, one impurity, 3 fermions, L=6": 1.2e-5,
        "unequal masses and couplings, L=6": 8e-3,
    },
    "plane-wave": {
        "2D, one impurity, 3 fermions, L=6": 0.07,
        "N=4 L=4 C_II=0.5 P=(0, 0, 0) exchange=-1": 0.25,
    },
}
TARGETS = {"auto": 0.025, "plane-wave": 0.25}  # MeV


@pytest.mark.parametrize(
    ("name", "trial"),
    [
        pytest.param(name, trial, marks=() if name in short else pytest.mark.long)
        for trial, short in SHORT.items()
        for name in CASES
    ],
)
def test_run_agrees_with_the_exact_energy(name, trial, tmp_path):
    keys = {"run.seed": 1, "run.trial": trial, "run.target_error": TARGETS[trial]}
    point = ilmc.run(ilmc.make_job(CASES[name]["input"] | keys), tmp_path / "out.h5")[0]
    deviation = point.energy - CASES[name]["energy"]
    codes = [warning.code for warning in point.warnings]
    print(f"\n{name} | {trial} | {point.energy_text} | {deviation / point.error:+.1f} | {codes}")
    assert point.finished
    assert point.error <= SHORT[trial].get(name, TARGETS[trial])
    assert deviation > -4 * point.error
    # Far above the lowest sector, the sign may leave plane waves only an upper bound.
    is_bound = trial == "plane-wave" and name not in SHORT[trial] and "not-converged" in codes
    assert is_bound or deviation < 4 * point.error
