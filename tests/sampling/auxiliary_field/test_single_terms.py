"""Every sector gets single terms that reach its lowest level."""

import numpy as np
import pytest
from support.field_runs import candidates_of
from support.field_states import LIKE, fock_space, trial_vector
from support.systems import make_system

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.auxiliary_field import costs, waves
from ilmc_hpc.sampling.auxiliary_field.shapes import first_parameters
from ilmc_hpc.sampling.auxiliary_field.single_terms import single_terms
from ilmc_hpc.sampling.auxiliary_field.trial_state import phases
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.symmetry.shells import laplacian


def ring(size, particles, impurities=(), mutual=0.0, coupling=-0.1, **others):
    return make_system(1, size, particles, impurities, mutual, bath_coupling=coupling, **others)


SYSTEMS = {
    "two alike": ring(6, (2, 1)),
    "two and two": ring(5, (2, 2)),
    "three species": ring(4, (2, 1, 1)),
    "one species": ring(7, (3,), smearing=(0.5, 0.0)),
    "one impurity": ring(4, (2, 1), LIKE[:1]),
    "two dimers": ring(3, (1, 1), LIKE, 1.5, coupling=0.0),
    "hard core": ring(3, (1, 1), LIKE, HARD_CORE),
    "plane": make_system(2, 3, (2,), (), bath_coupling=-0.3, smearing=(0.4, 0.0)),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("momentum", [0, 1, 2])
def test_some_candidate_overlaps_the_lowest_state(name, momentum):
    system = SYSTEMS[name]
    lattice, space = system.lattice, fock_space(system)
    factors, states = np.linalg.eigh(space.matrix)
    total = (momentum, 0)[: lattice.dimensions]
    for exchange in (1, -1) if system.has_like_impurities else (None,):
        is_lowest = np.isclose(factors, np.exp(-space.lowest_energy(total, exchange) / 300), 1e-10)
        weights = []
        for each in single_terms(system, Sector(total, exchange), first_parameters()):
            around = [trial_vector(system, each.trial, c) for c in range(lattice.volume)]
            for vector in phases(lattice, each.momenta) @ around:
                weights.append(np.sum((vector @ states[:, is_lowest]) ** 2) / (vector @ vector))
        assert max(weights) > 0.1


def test_a_nodeless_system_has_one_candidate():
    system = make_system(3, 6, (1, 1, 1), LIKE, bath_coupling=-0.2)
    (only,) = single_terms(system, Sector((0, 0, 0), 1), first_parameters())
    assert (only.momenta, only.exchange) == (((0, 0, 0),), 1)


@pytest.mark.parametrize("order", waves.ORDERS)
@pytest.mark.parametrize("lattice", [Lattice(1, 4), Lattice(2, 4), Lattice(3, 3)])
def test_the_standing_waves_are_a_basis_in_rising_order(lattice, order):
    filling = waves.lowest_waves(lattice, lattice.volume, order)
    functions = waves.functions_of(lattice, filling)
    functions /= np.linalg.norm(functions, axis=1, keepdims=True)
    np.testing.assert_allclose(functions @ functions.T, np.eye(lattice.volume), atol=1e-12)
    levels = [float(laplacian(wave.momentum, lattice.size)) for wave in filling]
    assert levels == sorted(levels)


@pytest.mark.parametrize("asked", [Sector((0, 0, 0)), Sector()], ids=["at rest", "open"])
def test_distinct_particles_have_one_candidate_at_rest_with_any_kinetic_term(asked, monkeypatch):
    """A second one would project on the same level, and so could never be ruled out."""
    monkeypatch.setattr(costs, "most_terms", lambda system: 0)
    system = make_system(3, 4, (1, 1, 1), (), bath_coupling=-0.45, kinetic="improved")
    found = candidates_of(Request(system, asked, 1))
    at_rest = [each.description for each in found if each.sector == Sector((0, 0, 0))]
    assert at_rest == ["bound cluster"]
    assert (len(found) > 1) == (asked == Sector())
