"""The bath holds heavy impurities in place, and their recoil splits its levels by a few keV."""

import pytest
from support.planning import start_point

import ilmc_hpc as ilmc
from ilmc_hpc.sampling.auxiliary_field import costs

# Its lowest state has the impurities on a diagonal. Most starts end 0.86 MeV higher, side by side.
SEPARATIONS = {
    "lattice": {"size": 3, "dimensions": 2},
    "bath": {"particles": [2, 2], "mass": 2163.0, "mutual_coupling": -0.06},
    "impurities": {
        "mass": [25705.0, 320544.0],
        "bath_coupling": [-0.217, -0.299],
        "mutual_coupling": 0.254,
    },
}
# The bath binds them on one site, against their own repulsion. Apart they are 5.2 MeV higher.
ONE_SITE = {
    "lattice": {"size": 4, "dimensions": 1},
    "bath": {"particles": [2, 2, 1], "mutual_coupling": -0.102, "kinetic": "improved"},
    "impurities": {"mass": 1e6, "bath_coupling": -0.105, "mutual_coupling": 0.042},
}
# All ten sectors lie within 15 keV, and each has local minima 2.6 MeV higher.
SECTORS = {
    "lattice": {"size": 9, "dimensions": 1},
    "bath": {"particles": 4},
    "impurities": {
        "mass": 21756.0,
        "bath_coupling": 0.22,
        "mutual_coupling": "hard-core",
        "local_smearing": 0.047,
        "nonlocal_smearing": 0.087,
        "three_body_coupling": 0.012,
    },
}


def open_shell(particles=5):
    """Five fermions have ten levels in each sector, within 30 keV. Seven close the shell."""
    heavy = {"count": 1, "mass": 790627.0, "bath_coupling": -0.391, "nonlocal_smearing": 0.089}
    bath = {"particles": particles, "mass": 1131.0}
    return {"lattice": {"size": 3}, "bath": bath, "impurities": heavy}


def first_candidate(keys, seed):
    point = ilmc.make_job(keys).points[0]
    run = start_point(point.tune(), point.sector, seed)
    while not run.state.candidates:
        run.advance()
    return run.state.candidates[0]


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.long) for n in (2, 3, 4))])
@pytest.mark.parametrize("keys", [SEPARATIONS, ONE_SITE], ids=["diagonal", "one site"])
def test_the_search_finds_the_best_separation(keys, seed):
    keys = keys | {"state": {"momentum": [0] * keys["lattice"]["dimensions"]}}
    (exact,) = ilmc.solve_exactly(ilmc.make_job(keys))
    assert 0 < first_candidate(keys, seed).variational_energy - exact.energy < 0.03


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "allowed"),
    # Chains pass only slowly between the four diagonals, and may say so.
    [
        (SEPARATIONS, {"chains-disagree"}),
        (ONE_SITE, set()),
        (SECTORS, set()),
        (open_shell(), set()),
    ],
    ids=["separations", "one site", "sectors", "open shell"],
)
def test_a_run_gives_the_exact_energy(keys, allowed, output):
    job = ilmc.make_job(keys | {"run": {"seed": 1, "target_error": 0.02}})
    (point,), (exact,) = ilmc.run(job, output), ilmc.solve_exactly(job)
    assert {each.code for each in point.warnings} <= allowed
    assert point.error <= 0.02
    assert abs(point.energy - exact.energy) <= 4 * point.error


@pytest.mark.parametrize(("particles", "codes"), [(5, ["close-state"]), (7, [])])
def test_more_close_levels_than_terms_are_warned_of(particles, codes, monkeypatch):
    monkeypatch.setattr(costs, "most_terms", lambda system: 3)
    found = first_candidate(open_shell(particles) | {"state": {"momentum": [1, 1, 0]}}, seed=1)
    assert [each.code for each in found.warnings] == codes
