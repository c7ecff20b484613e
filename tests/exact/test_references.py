"""The solver against the values of an independent one, and against a published energy."""

from itertools import product

import numpy as np
import pytest
from support.systems import NUCLEON, REFERENCES, make_system

from ilmc_hpc import make_job, solve_exactly
from ilmc_hpc.exact import observables, solve
from ilmc_hpc.model.lattice import HBAR_C, Lattice
from ilmc_hpc.model.system import HARD_CORE, Bath, Sector, System

AT_3_FM = (NUCLEON, REFERENCES["tuning"]["scattering_length_3_fm"])
MUTUAL = {"C_II=0.2": 0.2, "C_II=0.5": 0.5, "hard-core": HARD_CORE}


@pytest.mark.parametrize("case", REFERENCES["lowest_energies"], ids=lambda case: case["name"])
def test_lowest_energies(case):
    (point,) = make_job(case["input"]).points
    assert solve(point.tune(), point.sector).energy == pytest.approx(case["energy"], abs=1e-6)


def of_kind(*kinds):
    cases = REFERENCES["levels_twists_and_limits"]
    return [pytest.param(case, id=case["name"]) for case in cases if case["kind"] in kinds]


@pytest.mark.parametrize("case", of_kind("level", "twist"))
def test_levels_and_twists(case):
    (point,) = make_job(case["input"]).points
    result = solve(point.tune(), point.sector)
    assert result.energy == pytest.approx(case["energy"], abs=1e-6)
    assert result.sector == point.sector


@pytest.mark.parametrize("case", of_kind("hamiltonian"))
def test_hamiltonians(case):
    (result,) = solve_exactly(make_job(case["input"]))
    decimals = len(str(case["energy"]).partition(".")[2])
    assert round(result.energy, decimals) == case["energy"]


@pytest.mark.parametrize("case", of_kind("polaron"))
def test_polarons(case):
    (point,) = make_job(case["input"]).points
    found = observables(point.tune(), point.sector)
    assert found.energy == pytest.approx(case["energy"], abs=1e-6)
    assert found.residue == pytest.approx(case["residue"], abs=1e-6)
    assert 1 / found.inverse_effective_mass == pytest.approx(case["effective_mass"], abs=1e-4)


def richer(case):
    keys = case["input"]
    bodies = sum(keys["bath"]["particles"]) + keys["impurities"]["count"]
    states = keys["lattice"]["size"] ** (keys["lattice"]["dimensions"] * (bodies - 1))
    return pytest.param(case, id=case["name"], marks=[pytest.mark.long] * (states > 20_000))


@pytest.mark.parametrize("case", [richer(case) for case in REFERENCES["richer_forces"]])
def test_richer_forces(case):
    (point,) = make_job(case["input"]).points
    system = point.tune()
    result = solve(system, point.sector)
    assert result.energy == pytest.approx(case["energy"], abs=1e-6)
    assert result.coulomb_energy == pytest.approx(case.get("coulomb_energy"), abs=1e-6)
    if "separation_energy" in case:
        core = solve(System(system.lattice, system.bath, ()), Sector()).energy
        assert core - result.energy == pytest.approx(case["separation_energy"], abs=2e-6)


@pytest.mark.parametrize("case", REFERENCES["nulattice"], ids=lambda case: case["spacing_fm"])
@pytest.mark.parametrize(("count", "key"), [(3, "three_nucleons"), (4, "four_nucleons")])
def test_nulattice_with_a_three_body_contact_as_the_time_step_vanishes(case, count, key):
    inverse_spacing = HBAR_C / case["spacing_fm"]
    mass = 938.918756 / inverse_spacing
    bath = Bath(
        (1,) * count, mass, case["v"] / (2 * mass), three_body_coupling=case["cE"] / (2 * mass)
    )
    system = System(Lattice(3, 3, inverse_spacing, 1e7), bath, ())
    assert solve(system, Sector()).energy == pytest.approx(case[key], abs=0.005)


@pytest.mark.parametrize(("size", "energy"), REFERENCES["dimer_at_3_fm_by_L"].items())
def test_dimers(size, energy):
    system = make_system(3, 80 if size == "infinite" else int(size), [1], [AT_3_FM])
    assert solve(system, Sector()).energy == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize(
    ("mutual", "size"),
    [
        pytest.param(name, size, marks=[pytest.mark.long] if int(size) > 25 else [])
        for name, by_size in REFERENCES["trimer_at_3_fm_by_L"].items()
        for size in by_size
    ],
)
def test_trimers(mutual, size):
    system = make_system(3, int(size), [1], [AT_3_FM] * 2, MUTUAL[mutual])
    expected = REFERENCES["trimer_at_3_fm_by_L"][mutual][size]
    assert solve(system, Sector()).energy == pytest.approx(expected, abs=1e-5)


def test_nulattice_deuteron_as_the_time_step_vanishes():
    def energy(inverse_time_step):
        lattice = Lattice(3, 3, 98.6634902, inverse_time_step)
        bath = Bath((1, 1), 938.918756 / 98.6634902, -0.4203281256)
        return solve(System(lattice, bath, ()), Sector()).energy

    (published,) = (each for each in REFERENCES["published"] if "NuLattice" in each["source"])
    limit = 2 * energy(2e6) - energy(1e6)
    laplacian = np.array([sum(each) for each in product([0, 3, 3], repeat=3)])
    hamiltonian = np.diag(laplacian * 98.6634902 / 938.918756) - 0.4203281256 / 27
    assert limit == pytest.approx(98.6634902 * np.linalg.eigvalsh(hamiltonian)[0], abs=2e-8)
    # The published value lies 8e-7 MeV above the Hamiltonian's own at the quoted parameters.
    assert limit == pytest.approx(published["value"], abs=1e-6)


@pytest.mark.parametrize(
    ("mutual", "sector", "energy", "runner_up"),
    [
        (-0.2, Sector((0, 0, 0), 1), -28.468054, -28.21188),
        (0.5, Sector((0, 0, 0), -1), -8.497971, -7.501206),
    ],
)
def test_four_bodies_switch_from_a_trimer_to_two_dimers(mutual, sector, energy, runner_up):
    result = solve(make_system(3, 4, [2], [AT_3_FM] * 2, mutual), Sector())
    assert (result.sector, result.energy) == (sector, pytest.approx(energy, abs=1e-6))
    assert result.next_levels[0].sector == Sector((1, 0, 0), 1)
    assert result.next_levels[0].energy == pytest.approx(runner_up, abs=1e-6)
