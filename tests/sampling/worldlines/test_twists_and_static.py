"""A twisted bath, and a static impurity beside one that moves, against the exact solver."""

import math
from functools import reduce

import numpy as np
import pytest
from support.observed import assert_agrees
from support.plain_steps import random_orbitals, random_paths
from support.systems import NUCLEON, REFERENCES, make_system
from support.worldlines import fixed_plan, lowest_trial

import ilmc_hpc as ilmc
from cython_kernels.common.matrices import OrbitalAlgebra
from cython_kernels.worldlines.window import InnerClosure, Window
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.worldlines.diagonalisation import subspace_of
from ilmc_hpc.sampling.worldlines.rules import step_rules
from ilmc_hpc.sampling.worldlines.seas import lowest_seas
from ilmc_hpc.sampling.worldlines.trial_state import TrialState
from ilmc_hpc.symmetry.rotations import point_group
from ilmc_hpc.symmetry.twists import sector_group
from ilmc_hpc.symmetry.vectors import as_momentum

COARSE = {"inverse_time_step": 100.0}
ONE, LIKE = ((NUCLEON, -0.4),), ((NUCLEON, -0.3),) * 2
STATIC_SECOND = ((NUCLEON, -0.3), (math.inf, -0.15))
TWISTS = [case for case in REFERENCES["levels_twists_and_limits"] if case["kind"] == "twist"]
TARGET = 0.005  # MeV


def keys(dimensions, size, particles, twist, count, **others):
    return {
        "lattice": {"dimensions": dimensions, "size": size},
        "bath.particles": particles,
        "bath.twist": twist,
        "impurities.count": count,
        "impurities.bath_coupling": -0.3,
    } | {key.replace("__", "."): value for key, value in others.items()}


def run(given, tmp_path, target=TARGET):
    job = ilmc.make_job(given | {"run.seed": 1, "run.target_error": target})
    point = ilmc.run(job, tmp_path / "out.h5")[0]
    assert point.finished
    assert not point.warnings
    return job, point


@pytest.mark.parametrize("twist", [(0.3,), (0.5, -1.2), (0.1, 0.5, 0.0)])
def test_a_window_gives_the_determinant_of_the_twisted_steps(twist):
    system = make_system(len(twist), 4, (3,), ONE, twist=twist)
    lattice, random = system.lattice, np.random.default_rng(3)
    fourier = np.fft.fft(np.eye(lattice.size), norm="ortho")
    fourier = reduce(np.kron, [fourier] * lattice.dimensions)
    free = fourier.conj().T @ np.diag(system.bath_dispersion.factors.ravel()) @ fourier
    window = Window(step_rules(system), OrbitalAlgebra(3, True), 40, 1.0)
    left, right = random_orbitals((2, lattice.volume, 3), True, random)
    paths = random_paths(window.rules.geometry, 1, 40, random)

    stepped = right
    for site, later in zip(paths[0], paths[0, 1:], strict=False):
        potential = system.stay_potential(system.impurities[0]) * (site == later)
        stepped = (free + potential * np.diag(np.arange(lattice.volume) == site)) @ stepped
    expected = np.linalg.det(left.conj().T @ stepped)
    orbitals, log_weight = window.propagated(right, paths)
    propagated = np.exp(log_weight) * np.linalg.det(left.conj().T @ orbitals)
    assert propagated == pytest.approx(expected, rel=1e-8)
    assert InnerClosure(window).weights(right, left, paths[None]) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("impurities", "sector"),
    [(LIKE, Sector((-1,), 1)), (STATIC_SECOND, Sector((0,))), (STATIC_SECOND[::-1], Sector((0,)))],
)
def test_a_reflection_that_shifts_the_twist_keeps_the_energy(impurities, sector):
    system = make_system(1, 5, (2,), impurities, 0.1, twist=(0.5,))
    trial, _, frame = lowest_trial(system, sector)
    assert sector_group(system, sector).rotations == (0, 1)
    images = TrialState.of([trial.state(0)], [(0, 0), (0, 1)])
    subspace = subspace_of(frame, sector, images, single_hops=False)
    own, reflected = map(subspace.step_factor, np.eye(2))
    assert reflected == pytest.approx(own, rel=1e-10)


@pytest.mark.parametrize("case", TWISTS, ids=lambda case: case["name"])
def test_references(case, tmp_path):
    point = run(case["input"], tmp_path)[1]
    assert abs(point.energy - case["energy"]) < min(4 * point.error + 5e-7, TARGET)


@pytest.mark.parametrize(
    "given",
    [
        keys(2, 4, 3, [0.3, -0.15], 1, run__separation_energy=True),
        keys(1, 6, 2, [1.3], 2, impurities__mutual_coupling=0.2),
        keys(2, 3, 2, 0.5, 1, state__momentum=[-1, -1], state__irrep="B1"),
        keys(1, 6, 1, 0.5, 2, impurities__mass=[700.0, "infinite"], state__irrep="A-"),
        keys(1, 6, 2, [0.2], 1, state__momentum=[0], state__level=2),
        keys(2, 3, 2, 0.0, 2, impurities__mass=["infinite", 900.0]),
    ],
    ids=["any momentum", "two", "irrep", "irrep about a static one", "level", "one static"],
)
def test_whole_runs(given, tmp_path):
    job, point = run(given, tmp_path)
    exact = ilmc.solve_exactly(job)[0]
    assert point.state == exact.state
    assert abs(point.energy - exact.energy) < min(4 * point.error, TARGET)
    if "run.separation_energy" in given:
        assert point.separation_energy.value == pytest.approx(
            exact.separation_energy.value, abs=TARGET
        )
        assert point.polaron.shift == pytest.approx(exact.polaron.shift, abs=TARGET)


def test_plane_waves_project_on_the_twisted_level(tmp_path):
    """They are far from it, so this depends on the sampling."""
    job, point = run(keys(1, 6, 2, [0.3], 1, run__trial="plane-wave"), tmp_path, target=0.1)
    assert abs(point.energy - ilmc.solve_exactly(job)[0].energy) < min(4 * point.error, 0.3)


LOOSE = ((NUCLEON, -0.1), (math.inf, -0.05))  # a tight trimer would seldom be seen apart
OBSERVED = {
    "a current": (make_system(1, 5, (1,), ONE, twist=(0.3,), **COARSE), Sector((0,))),
    "antiperiodic": (make_system(2, 4, (2,), ONE, twist=(0.5, 0.0), **COARSE), Sector((-1, 0))),
    "a current in 2D": (make_system(2, 3, (2,), ONE, twist=(0.4, 0.1), **COARSE), Sector((-1, 0))),
    "one static": (make_system(1, 4, (1,), LOOSE, twist=(0.2,), **COARSE), Sector((0,))),
}


LONG = ("antiperiodic", "a current in 2D")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in LONG)) for name in OBSERVED]
)
def test_observables(name):
    system, sector = OBSERVED[name]
    plan = fixed_plan(system, sector, 60, observables=True)
    names = [observable.name for observable in plan.observables]
    assert ("inverse_effective_mass" in names) == (name != "one static")
    assert_agrees(system, sector, plan, 2400)


def test_a_slight_twist_keeps_a_start_for_every_sea_of_an_open_shell():
    periodic = make_system(3, 6, (10,), ONE)
    twisted = make_system(3, 6, (10,), ONE, twist=(1e-5, 2e-5, 3.5e-5))
    found = {(total, sea) for _, total, sea in lowest_seas(twisted, 0, None)}
    for _, total, sea in lowest_seas(periodic, 0, None):
        images = [np.array([total, *sea]) @ matrix for matrix in point_group(3)]
        named = [[as_momentum(vector, 6) for vector in image] for image in images]
        assert found & {(own, tuple(sorted(filled))) for own, *filled in named}
