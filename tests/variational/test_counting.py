"""The projectors on a row of an irrep, and the count of distinct levels."""

import math

import numpy as np
import pytest
from support.systems import NUCLEON, make_system

from ilmc_hpc.model.system import Sector
from ilmc_hpc.symmetry.irreps import little_group
from ilmc_hpc.symmetry.projectors import projector_of
from ilmc_hpc.symmetry.rotations import multiplication_table
from ilmc_hpc.symmetry.vectors import canonical_momenta
from ilmc_hpc.variational.counting import Count, Ladder, Member

ONE = ((NUCLEON, -0.3),)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_projector_is_a_character_of_a_subgroup_that_only_its_irrep_has(dimensions):
    system, products = make_system(dimensions, 8), multiplication_table(dimensions)
    lattice = system.lattice
    for momentum in [*canonical_momenta(lattice), (-1, 1, 1)[:dimensions], (0, 2, 4)[:dimensions]]:
        group = little_group(lattice, momentum)
        for irrep in group.characters:
            rotations, characters = projector_of(system, Sector(momentum, None, irrep))
            assert len(rotations) * group.dimension(irrep) == len(group.rotations)
            everywhere = np.zeros(len(products), complex)
            everywhere[rotations] = characters
            of_products = everywhere[products[np.ix_(rotations, rotations)]]
            np.testing.assert_allclose(of_products, np.outer(characters, characters), atol=1e-12)
            for other, traces in group.characters.items():
                rank = everywhere[list(group.rotations)] @ traces / len(rotations)
                assert rank == pytest.approx(int(other == irrep), abs=1e-12)


def ladder(system, *states):
    """Each state is an energy and its doubt, in a block of its own."""
    return Ladder(system, [Member(*state, block, 0) for block, state in enumerate(states)])


def test_energies_that_agree_beyond_chance_are_one_level():
    found = ladder(make_system(2, 5, (2,), ONE), (1, 1e-5), (1.00001, 1e-5), (3, 1e-5), (7, 0))
    assert [found.energy(number) for number in (1, 2, 3, 4)] == [1.00001, 3, 7, math.inf]
    assert not found.unsettled(2)
    assert found.count(1) == Count()
    assert found.count(2).level_below == 1.00001


def test_a_symmetry_makes_a_wider_level_credible_unless_the_energies_are_precise():
    states = (1, 3e-3), (1.002, 3e-3), (3, 0)
    assert len(ladder(make_system(2, 4, (2,), ONE), *states).levels) == 2
    assert len(ladder(make_system(2, 5, (2,), ONE), *states).levels) == 3
    assert len(ladder(make_system(2, 4, (2,), ONE), (1, 1e-5), (1.002, 1e-5)).levels) == 2


def test_unresolved_neighbours_put_the_count_in_doubt_unless_an_impurity_is_heavy():
    states = (1, 0.1), (1.05, 0.1), (3, 0)
    found = ladder(make_system(2, 5, (2,), ONE), *states)
    assert found.unsettled(2) == {0, 1}
    assert found.count(2).miscounts == ((0.0, pytest.approx(1.95)),)
    assert not ladder(make_system(2, 5, (2,), ((1e4, -0.3),)), *states).count(2).miscounts


def test_two_heavy_impurities_may_have_two_levels_however_close():
    found = ladder(make_system(1, 6, (1,), ((1e4, -0.3),) * 2), (1, 2e-6), (1 + 5e-7, 0), (3, 0))
    assert len(found.levels) == 3
    assert found.count(2).miscounts == ((0.0, pytest.approx(2.0)),)


def test_exact_energies_are_one_level_only_within_its_width():
    states = (1, 1e-12), (1 + 5e-8, 1e-12), (1 + 6e-6, 1e-12)
    assert [len(level) for level in ladder(make_system(2, 4, (2,), ONE), *states).levels] == [2, 1]


def test_a_weak_force_has_close_levels_that_a_strong_one_would_not():
    states = (1, 1e-4), (1.0002, 1e-4), (3, 0)
    assert len(ladder(make_system(2, 5, (2,), ONE), *states).levels) == 2
    weak = ladder(make_system(2, 5, (2,), ((NUCLEON, -0.005),)), *states)
    assert (len(weak.levels), weak.unsettled(3)) == (3, set())


def test_a_pair_that_is_only_likely_one_level_is_refined_and_else_put_in_doubt():
    found = ladder(make_system(2, 4, (2,), ONE), (1, 1e-3), (1.002, 1e-3), (3, 0))
    assert (found.energy(2), found.unsettled(2)) == (3, {0, 1})
    assert (0.0, pytest.approx(1.998)) in found.count(2).miscounts
