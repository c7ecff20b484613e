"""With inverse_time_step = "infinite", every method solves the limit a_t = 0 of its equations."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.systems import NUCLEON, make_system

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.observables import exact_observables
from ilmc_hpc.analysis.scattering import kinetic_mass
from ilmc_hpc.exact import bethe_energy, ground_state, plane_wave_energies, solve, transfer, trimer
from ilmc_hpc.exact.solver import seconds_needed
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE, Sector

ONE, UNLIKE, STATIC = [(6.0, -0.5)], [(11.0, -0.7), (4.0, -0.3)], [(math.inf, -0.4)]
SMEARED = {"bath_coupling": -0.1, "smearing": (0.2, 0.15)}
TINY_STEP = 1e12  # MeV
SYSTEMS = {
    "Fermi sea": (2, 4, [3, 2], (), {}),
    "dimer": (3, 6, [1], ONE, {"twist": (0.2, 0.0, 0.5)}),
    "trimer": (3, 4, [1], UNLIKE, {"mutual": 30.0}),
    "trimer, hard core": (2, 8, [1], ONE * 2, {"mutual": HARD_CORE}),
    "trimer, unbound": (2, 8, [1], [(5.0, 0.3), (8.0, 0.2)], {"mutual": 0.4}),
    "trimer, exponential": (2, 8, [1], UNLIKE, {"mutual": 0.5, "same_site": "exponential"}),
    "trimer, three-body": (2, 8, [1, 1], [(6.0, -0.5, 0.4)], {"bath_coupling": -0.3}),
    "trimer, smeared": (2, 8, [1, 1, 1], (), SMEARED),
    "polaron": (1, 8, [3], ONE, {}),
    "polaron, open shell": (2, 3, [3], ONE, {}),
    "charges": (1, 6, [4, 3], ONE, {"bath_coupling": -0.2, "charges": (1, 0)}),
    "static pair": (2, 4, [2], STATIC * 2, {"separation": (1, 2)}),
    "static on one site": (2, 4, [2], STATIC * 2, {"separation": (0, 0), "mutual": 7.0}),
    "static in a paired bath": (1, 6, [2, 2], STATIC * 2, {"separation": (2,), **SMEARED}),
}


def system_of(name, inverse_time_step=math.inf):
    *shape, others = SYSTEMS[name]
    return make_system(*shape, inverse_time_step=inverse_time_step, **others)


@pytest.mark.parametrize("name", SYSTEMS)
def test_energies_and_observables_are_those_of_a_tiny_step(name):
    def values(system):
        result = solve(system, Sector())
        found = exact_observables(system, result).values()
        return result, np.concatenate([observable.values for observable in found])

    (found, measured), (limit, expected) = (
        values(system_of(name, r)) for r in (math.inf, TINY_STEP)
    )
    assert found.energy == pytest.approx(limit.energy, abs=2e-7)
    assert (found.sector, found.irrep) == (limit.sector, limit.irrep)
    assert measured == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert found.energy == pytest.approx(ground_state(system_of(name), Sector()).energy, abs=2e-7)
    assert 0 < seconds_needed(system_of(name), Sector()) < 10


@pytest.mark.parametrize(
    ("name", "sector"),
    [
        ("trimer", Sector(irrep="A1+", level=2)),
        ("trimer", Sector(irrep="T1-")),
        ("trimer, hard core", Sector(exchange=-1, irrep="A1")),
        ("polaron", Sector(level=3)),
        ("static pair", Sector(level=4)),
    ],
)
def test_levels_and_irreps_are_those_of_a_tiny_step(name, sector):
    found, limit = (solve(system_of(name, rate), sector) for rate in (math.inf, TINY_STEP))
    assert found.energy == pytest.approx(limit.energy, abs=2e-7)


@pytest.mark.parametrize("forces", [{"bath_coupling": -0.2}, SMEARED | {"three_body_coupling": 1}])
def test_the_occupation_basis_gives_the_same_hamiltonian(forces, monkeypatch):
    system = make_system(1, 5, [3, 2], ONE, inverse_time_step=math.inf, **forces)

    def product(by_occupation):
        monkeypatch.setattr(transfer, "suits_occupation_basis", lambda *_: by_occupation)
        matrix = transfer.TransferMatrix(system, Sector((1,)))
        return matrix.apply(np.random.default_rng(0).standard_normal(matrix.basis.size))

    assert product(True) == pytest.approx(product(False), abs=1e-12)


@pytest.mark.parametrize("shape", [(3, 10, [1]), (1, 6, [3])])
def test_strong_repulsion_approaches_the_hard_core_as_its_inverse(shape):
    def energy(mutual):
        system = make_system(*shape, UNLIKE, mutual, inverse_time_step=math.inf)
        return solve(system, Sector((0,) * shape[0])).energy

    core = energy(HARD_CORE)
    assert core - energy(1e3) > 1e-5
    assert core - energy(1e6) == pytest.approx((core - energy(1e3)) / 1e3, abs=1e-6)


def test_the_faddeev_equations_take_any_repulsion():
    system = make_system(3, 12, [1], ONE * 2, 1e6, inverse_time_step=math.inf)
    assert trimer.energies(system, Sector((0, 0, 0), 1), math.inf)


@pytest.mark.parametrize("coupling", [-0.4, 5.0])
def test_the_bethe_ansatz_is_exact(coupling):
    system = make_system(1, 10, [5], [(NUCLEON, coupling)], inverse_time_step=math.inf)
    assert solve(system, Sector((0,))).energy == pytest.approx(bethe_energy(system), abs=1e-7)


def solved(keys):
    return ilmc.solve_exactly(ilmc.make_job({"lattice.inverse_time_step": "infinite"} | keys))[0]


def test_three_unitary_bodies_meet_the_equation_of_three_bosons():
    impurities = {"bath_coupling": "unitary", "mutual_coupling": "unitary"}
    result = solved({"lattice.size": 8, "bath.particles": 1, "impurities": impurities})
    momenta = 2 * np.pi / 8 * np.indices((8, 8, 8)).reshape(3, -1).T
    one, pair = (
        (1 - np.cos(k)).sum(axis=-1) / NUCLEON for k in (momenta, momenta[:, None] + momenta)
    )
    free = one[:, None] + one + pair
    kernel = -result.system.mutual_coupling / (free - result.energy / 100) / len(momenta)
    largest = np.linalg.eigvalsh(np.diag(kernel.sum(axis=1)) + 2 * kernel)[-1]
    assert largest == pytest.approx(1, abs=1e-9)


def test_the_separation_energy_from_a_free_sea():
    result = solved(
        {
            "lattice": {"dimensions": 1, "size": 6},
            "bath.particles": 3,
            "impurities": {"count": 1, "bath_coupling": -0.3},
            "run.separation_energy": True,
        }
    )
    sea = 100 * 2 * (1 - math.cos(2 * math.pi / 6)) / NUCLEON
    assert result.separation_energy.value == pytest.approx(sea - result.energy, abs=1e-9)
    assert result.polaron.sea_energy == pytest.approx(sea, abs=1e-9)


def test_the_kinetic_mass_of_a_free_particle_is_its_mass():
    lattice = Lattice(3, 8, 100.0, math.inf)
    system = replace(make_system(particles=[1], impurities=()), lattice=lattice)
    energies = (solve(system, Sector((n, 0, 0))).energy for n in (0, 1))
    assert kinetic_mass(lattice, *energies) == pytest.approx(100 * NUCLEON)


def test_there_are_no_time_steps_to_take():
    with pytest.raises(InputError, match="has no time steps"):
        plane_wave_energies(system_of("trimer"), [0, 1])
