"""Both methods name the irrep of the lowest level, which is checked in Fock space."""

import numpy as np
import pytest
from support.dense import fock_space
from support.field_runs import candidates_of
from support.systems import NUCLEON, make_system
from support.worldlines import searched

from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.symmetry.irreps import little_group
from ilmc_hpc.symmetry.rotations import rotated_sites
from ilmc_hpc.symmetry.vectors import site_coordinates, site_index
from ilmc_hpc.variational.subspace import Subspace

ONE, TWO = ((NUCLEON, -0.2),), ((11.0, -0.25), (7.0, 0.1))
SMEARED = {"bath_coupling": -0.2, "smearing": (0.1, 0.1)}
CASES = {
    "worldlines, at rest": (make_system(2, 3, (2,), ONE), (0, 0)),
    "worldlines, moving": (make_system(2, 3, (3,), ONE), (1, 0)),
    "worldlines, closed shell": (make_system(2, 3, (3,), ONE), (0, 0)),
    "two worldlines": (make_system(1, 4, (2,), TWO, 0.2), (0,)),
    "two worldlines, at the edge": (make_system(1, 4, (2,), TWO, 0.2), (2,)),
    "nodeless": (make_system(1, 5, (1,), ONE), (0,)),
    "fields, at rest": (make_system(2, 3, (2,), (), **SMEARED), (0, 0)),
    "fields, moving": (make_system(2, 3, (3,), (), **SMEARED), (1, 1)),
    "fields, with an impurity": (make_system(1, 4, (2, 1), ONE, bath_coupling=-0.1), (2,)),
}


def exact_irreps(system, momentum):
    """How often each occurs in the lowest level."""
    lattice, space = system.lattice, fock_space(system)
    factors, states = np.linalg.eigh(space.matrix)
    lowest = np.exp(-space.lowest_energy(momentum, None) / lattice.inverse_time_step)
    level, points = states[:, np.isclose(factors, lowest, 1e-11, 0)], site_coordinates(lattice)
    with_momentum = sum(
        np.exp(2j * np.pi * shift @ momentum / lattice.size)
        * (space.relabel(sites=site_index(lattice, points + shift)) @ level)
        for shift in points
    )
    group = little_group(lattice, momentum)
    images = [space.relabel(sites=rotated_sites(lattice, g)) @ level for g in group.rotations]
    traces = [np.vdot(with_momentum, image) / lattice.volume for image in images]
    return {irrep: round(n) for irrep, n in group.multiplicities(traces).items() if round(n)}


@pytest.mark.parametrize(("system", "momentum"), CASES.values(), ids=CASES)
def test_the_lowest_level_has_its_irrep_and_is_handed_on_once(system, momentum):
    sector = Sector(momentum)
    if system.suits_worldlines:
        lowest, *others = searched(system, sector).candidates
    else:
        lowest, *others = candidates_of(Request(system, sector, 1))
    assert exact_irreps(system, momentum) == {lowest.irrep: 1}
    assert all(other.variational_energy > lowest.variational_energy + 0.01 for other in others)


def test_a_level_keeps_only_the_terms_that_it_needs():
    """Two terms mix into a doublet, and a third is a level by itself."""
    elements = np.array([[1.0, 0.0, 1e-3], [0.0, 0.99, 0.0], [1e-3, 0.0, 1.0]])
    subspace = Subspace(np.eye(3), elements, np.ones(3), 300.0)
    found = [subspace.needed_terms(subspace.spectrum(), n, 10.0, 1e-3, 3) for n in range(3)]
    assert [sorted(terms) for terms, _ in found] == [[0, 2], [0, 2], [1]]
    factors = [subspace.step_factor(weights) for _, weights in found]
    assert factors == pytest.approx([1.001, 0.999, 0.99])
