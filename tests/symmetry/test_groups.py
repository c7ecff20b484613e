"""The tables of the space group: the laws of a group, and decompositions from the textbooks."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import Sector
from ilmc_hpc.symmetry.irreps import group_of_axes, little_group
from ilmc_hpc.symmetry.rotations import multiplication_table, point_group, site_permutations
from ilmc_hpc.symmetry.sectors import precedence
from ilmc_hpc.symmetry.vectors import (
    as_momentum,
    canonical,
    canonical_momenta,
    site_coordinates,
    site_index,
)

# With L = 8 there are three components besides 0 and L/2, so every little group occurs.
LINE, SQUARE, CUBE = BOXES = [Lattice(dimensions, 8) for dimensions in (1, 2, 3)]
EVERY_BOX = pytest.mark.parametrize("lattice", [*BOXES, Lattice(3, 3)], ids=str)


def matrices_among(lattice, momentum, functions):
    """[element, i, j] = <i|U(g)|j> among the columns of `functions`, made orthonormal."""
    basis = np.linalg.qr(functions)[0]
    sites = site_permutations(lattice)[list(little_group(lattice, momentum).rotations)]
    return basis.conj().T @ basis[sites]


def content(lattice, momentum, functions):
    traces = np.trace(matrices_among(lattice, momentum, functions), axis1=1, axis2=2)
    counts = little_group(lattice, momentum).multiplicities(traces)
    assert list(counts.values()) == pytest.approx(np.rint(list(counts.values())), abs=1e-9)
    return [irrep for irrep, count in counts.items() for _ in range(round(count))]


def on_orbit(lattice, site):
    """One function for each image of a site."""
    images = np.unique(site_index(lattice, point_group(lattice.dimensions) @ site))
    return np.eye(lattice.volume)[:, images]


@pytest.mark.parametrize(("lattice", "order"), [(LINE, 2), (SQUARE, 8), (CUBE, 48)])
def test_the_permutations_of_sites_multiply_like_the_matrices(lattice, order):
    sites, table = site_permutations(lattice), multiplication_table(lattice.dimensions)
    assert len(np.unique(sites, axis=0)) == order
    assert np.array_equal(sites[0], np.arange(lattice.volume))
    assert (np.sort(sites) == sites[0]).all()
    for g, h in product(range(order), repeat=2):
        assert np.array_equal(sites[g][sites[h]], sites[table[g, h]])


@EVERY_BOX
def test_labels_of_momenta_alone_give_their_little_groups(lattice):
    for momentum in map(tuple, site_coordinates(lattice).tolist()[::3]):
        found = group_of_axes([(Fraction(p, lattice.size), Fraction(0)) for p in momentum])
        expected = little_group(lattice, momentum)
        assert (found.name, found.rotations) == (expected.name, expected.rotations)
        assert np.array_equal([*found.characters.values()], [*expected.characters.values()])


def test_two_vectors_leave_the_rotations_that_keep_both():
    names = set()
    for quarters in product(
        [(0, 0), (0, 2), (2, 0), (6, 2), (1, 2), (3, 2), (2, 1), (1, 0)], repeat=3
    ):
        group = group_of_axes([tuple(Fraction(n, 4) for n in label) for label in quarters])
        keeps = ((point_group(3) @ quarters - quarters) % 4 == 0).all(axis=(1, 2))
        assert list(group.rotations) == np.flatnonzero(keeps).tolist()
        table = np.array([*group.characters.values()])
        assert np.array_equal(table @ table.T, keeps.sum() * np.eye(len(table)))
        assert (table[:, 0] ** 2).sum() == keeps.sum()
        names.add(group.name)
    assert names == {"Oh", "D4h", "D2h", "C4v", "C3v", "C2v", "Cs", "C1"}


@EVERY_BOX
def test_the_orbits_hold_every_momentum_once(lattice):
    momenta, order = canonical_momenta(lattice), len(point_group(lattice.dimensions))
    assert set(momenta) == {canonical(k, lattice.size) for k in site_coordinates(lattice)}
    assert sum(order / len(little_group(lattice, k).rotations) for k in momenta) == lattice.volume


@EVERY_BOX
def test_the_projectors_of_every_little_group_resolve_the_identity(lattice):
    for momentum in canonical_momenta(lattice):
        group = little_group(lattice, momentum)
        rotations, characters = group.rotations, np.array(list(group.characters.values()))
        products = multiplication_table(lattice.dimensions)[np.ix_(rotations, rotations)]
        assert set(products.flat) == set(rotations)
        assert (characters[0] == 1).all()
        assert np.array_equal(characters @ characters.T, len(rotations) * np.eye(len(characters)))
        regular = products[:, None, :] == np.array(rotations)[:, None]
        projectors = [np.tensordot(group.projector(name), regular, 1) for name in group.characters]
        assert np.allclose(sum(projectors), np.eye(len(rotations)))
        for first, second in product(projectors, repeat=2):
            assert np.allclose(first @ second, first * (first is second))


@EVERY_BOX
def test_momenta_of_one_orbit_name_their_irreps_alike(lattice):
    matrices, table = point_group(lattice.dimensions), multiplication_table(lattice.dimensions)
    for momentum, turn in product(canonical_momenta(lattice), range(1, len(matrices), 5)):
        group = little_group(lattice, momentum)
        turned = little_group(lattice, tuple((matrices[turn] @ momentum).tolist()))
        conjugates = table[table[turn, group.rotations], np.argmin(table[turn])]
        places = [turned.rotations.index(rotation) for rotation in conjugates]
        for irrep, characters in group.characters.items():
            assert np.array_equal(turned.characters[irrep][places], characters)


@pytest.mark.parametrize(
    ("momentum", "name", "site", "irreps"),
    [
        ((0, 0, 0), "Oh", (1, 0, 0), "A1+ E+ T1-"),
        ((0, 0, 0), "Oh", (1, 1, 0), "A1+ E+ T2+ T1- T2-"),
        ((4, 4, 4), "Oh", (1, 1, 1), "A1+ T2+ A2- T1-"),
        ((0, 4, 0), "D4h", (1, 0, 0), "A1+ A1+ B1+ A2- E-"),
        ((4, 0, 4), "D4h", (1, 1, 1), "A1+ B2+ E+ A2- B1- E-"),
        ((0, 0, -1), "C4v", (1, 0, 0), "A1 A1 A1 B1 E"),
        ((4, 1, 4), "C4v", (1, 1, 1), "A1 A1 B2 B2 E E"),
        ((1, -1, 1), "C3v", (1, 0, 0), "A1 A1 E E"),
        ((1, 1, 0), "C2v", (1, 0, 0), "A1 A1 A1 B1 B2 B2"),
        ((4, 1, 1), "C2v", (1, 0, 0), "A1 A1 A1 B1 B2 B2"),
        ((2, 1, 0), "Cs", (1, 0, 0), "A' A' A' A' A' A''"),
        ((3, 2, 1), "C1", (1, 0, 0), "A A A A A A"),
        ((0, 0), "C4v", (1, 0), "A1 B1 E"),
        ((4, 4), "C4v", (1, 1), "A1 B2 E"),
        ((1, 1), "Cs", (1, 0), "A' A' A'' A''"),
        ((0,), "Ci", (1,), "A+ A-"),
        ((1,), "C1", (1,), "A A"),
    ],
)
def test_the_irreps_of_a_shell_of_neighbours(momentum, name, site, irreps):
    lattice = BOXES[len(momentum) - 1]
    assert little_group(lattice, momentum).name == name
    assert content(lattice, momentum, on_orbit(lattice, site)) == irreps.split()


@pytest.mark.parametrize(("momentum", "axis"), [((0, 4), 1), ((1, 0, 4), 1), ((0, 2, 2), 0)])
def test_the_axis_that_b1_is_odd_along(momentum, axis):
    lattice = BOXES[len(momentum) - 1]
    sine = np.sin(2 * np.pi / 8 * site_coordinates(lattice)[:, [axis]])
    assert content(lattice, momentum, sine) == ["B1"]


def test_the_sign_in_a_name_is_the_parity_and_a2_is_odd_under_a_quarter_turn():
    group, matrices = little_group(CUBE, (0, 0, 0)), point_group(3).tolist()
    inversion = matrices.index((-np.eye(3)).tolist())
    quarter_turn = matrices.index([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    for irrep, characters in group.characters.items():
        assert characters[inversion] == int(f"{irrep[-1]}{group.dimension(irrep)}")
        assert characters[quarter_turn] == {"1": 1, "2": -1, "E": 0}[irrep[-2]]


def test_a_mixed_level_is_split_into_its_irreps():
    random, group = np.random.default_rng(1), little_group(CUBE, (0, 0, 0))
    mixing = np.linalg.qr(random.normal(size=(6, 6, 2)) @ [1, 1j])[0]
    functions = on_orbit(CUBE, (1, 0, 0)) @ mixing
    functions += 1e-3 * random.normal(size=functions.shape)
    matrices = matrices_among(CUBE, (0, 0, 0), functions)
    parts = group.split(matrices)
    assert {irrep: part.shape[1] for irrep, part in parts.items()} == {"A1+": 1, "E+": 2, "T1-": 3}
    for irrep, part in parts.items():
        one_member = part[:, 0].conj() @ matrices @ part[:, 0]
        assert group.main_irrep(one_member) == (irrep, pytest.approx(1, abs=0.01))
    assert group.main_irrep(np.einsum("gii->g", matrices)) == ("T1-", pytest.approx(0.5, abs=0.01))


def test_momenta_are_folded_into_the_first_zone():
    assert as_momentum((-4, 5, 17), 8) == (4, -3, 1)
    assert canonical((1, -4, 5), 8) == (4, 3, 1)


def test_degenerate_sectors_go_by_momentum_and_then_by_parity():
    momenta = [(0, 0, 0), (1, 1, 1), (2, 0, 0), (3, 0, 0), (2, 2, 1)]
    ordered = [Sector(momentum, parity) for momentum in momenta for parity in (1, -1)]
    assert sorted(reversed(ordered), key=precedence) == ordered
