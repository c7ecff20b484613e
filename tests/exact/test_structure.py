"""Distributions against the dense eigenvector on sites, and contacts against nearby energies."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.observed import dense_element, fock_space
from support.systems import make_system

from ilmc_hpc.analysis.observables import exact_observables
from ilmc_hpc.exact import ground_state, observables, solve
from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.model.system import HARD_CORE, Sector

LIKE = ((7.0, -0.6), (7.0, -0.6))
UNLIKE = ((11.0, -0.7), (4.0, -0.3))
SMEARED = {"bath_coupling": -0.4, "smearing": (0.2, 0.15)}

SYSTEMS = {
    "like, parity +1": make_system(1, 5, [2], LIKE, -0.4),
    "like, parity -1": make_system(1, 5, [2], LIKE, 1.0),
    "like, hard core": make_system(1, 6, [1], LIKE, HARD_CORE),
    "like, exponential": make_system(1, 4, [3], LIKE, 0.3, same_site="exponential"),
    "unlike, two species": make_system(1, 4, [1, 0, 1], UNLIKE, 0.0, **SMEARED),
    "unlike, no bath": make_system(2, 4, [0], UNLIKE, -0.3),
    "one impurity, open shell, 2D": make_system(2, 3, [2], [(6.0, -0.2)]),
    "one impurity, unequal species": make_system(1, 4, [2, 1], [(6.0, 0.3)], **SMEARED),
    "no impurity": make_system(1, 5, [2, 1], (), **SMEARED),
}


def dense_distribution(system, sector, centre, others):
    """Averaged over every state of the lowest level, which holds all images of the sector."""
    dense, lattice = fock_space(system), system.lattice
    factors, vectors = np.linalg.eigh(dense.matrix)
    level = np.abs(factors - np.exp(-solve(system, sector).energy / 300)) < 1e-10
    coordinates = np.indices(lattice.shape).reshape(lattice.dimensions, -1)
    positions = coordinates[:, np.array(dense.states) % lattice.volume]
    histogram = np.zeros(lattice.shape)
    for other in others:
        displacements = (positions[..., other] - positions[..., centre]) % lattice.size
        np.add.at(histogram, tuple(displacements), np.mean(vectors[:, level] ** 2, axis=1))
    return histogram


@pytest.mark.parametrize("name", SYSTEMS)
def test_distributions_are_those_of_the_dense_eigenvector(name):
    system = SYSTEMS[name]
    found, count = observables(system, Sector()), len(system.impurities)
    if count == 2:
        expected = dense_distribution(system, found.sector, 0, [1])
        assert found.separation == pytest.approx(expected, abs=1e-7)
    else:
        assert found.separation is None
    assert len(found.bath_densities) == count
    for index, density in enumerate(found.bath_densities):
        fermions = range(count, count + system.bath.total)
        expected = dense_distribution(system, found.sector, index, fermions)
        assert (density + density.T) / 2 == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", SYSTEMS)
def test_contacts_are_slopes_of_the_energy(name):
    system = SYSTEMS[name]
    found, step = observables(system, Sector()), 1e-4

    def slope(changed):
        """One-sided, since the bath's coupling may not rise above zero."""
        sector = Sector(found.sector.momentum)
        at, near, far = (solve(changed(-n * step), sector).energy for n in range(3))
        return pytest.approx((3 * at - 4 * near + far) / (2 * step), abs=2e-4)

    def with_impurity(index):
        def changed(change):
            impurities = list(system.impurities)
            coupling = impurities[index].bath_coupling + change
            impurities[index] = replace(impurities[index], bath_coupling=coupling)
            return replace(system, impurities=tuple(impurities))

        return changed

    def with_bath(change):
        coupling = system.bath.mutual_coupling + change
        return replace(system, bath=replace(system.bath, mutual_coupling=coupling))

    count = len(system.impurities)

    def contacts(key):
        return [each for each in system.all_contacts if each.key == key]

    with_fermions = contacts("impurities.bath_coupling")
    if system.has_like_impurities:  # they must stay alike, so both couplings change
        found_slopes = [found.slope(with_fermions) / 2] * 2
    else:
        found_slopes = [found.slope([each]) for each in with_fermions]
    assert found_slopes == [slope(with_impurity(n)) for n in range(count)]
    assert found.slope(contacts("bath.mutual_coupling")) == slope(with_bath)
    if count == 2 and not system.has_hard_core:
        assert found.slope(contacts("impurities.mutual_coupling")) == slope(
            lambda change: replace(system, mutual_coupling=system.mutual_coupling + change)
        )


def test_a_multiplet_gives_the_average_over_its_members():
    (density,) = observables(
        make_system(3, 4, [2], [(9.0, -0.5)]), Sector((0, 0, 0))
    ).bath_densities
    assert density.sum() == pytest.approx(2)
    for order in [(1, 0, 2), (2, 1, 0)]:
        assert density == pytest.approx(density.transpose(order))


def test_a_moving_pair_keeps_its_direction():
    system, sector = make_system(2, 5, [0], UNLIKE, -0.6), Sector((2, 0))
    free = Dispersion(system.lattice, 11.0).factors * np.roll(
        Dispersion(system.lattice, 4.0).factors, 2, axis=0
    )
    found = observables(system, sector)
    weights = np.abs(np.fft.fftn(1 / (np.exp(-found.energy / 300) - free))) ** 2
    assert found.separation == pytest.approx(weights / weights.sum(), abs=1e-8)
    assert found.separation[1, 0] < 0.9 * found.separation[0, 1]


RICHER = {
    "three impurity forces": make_system(
        1,
        3,
        [1, 1],
        ((11.0, -0.7, 0.2), (4.0, -0.3, -0.1)),
        0.2,
        impurity_smearing=(0.1, 0.2),
        charges=(1, 2),
    ),
    "three bath forces": make_system(
        1,
        4,
        [2, 0, 1, 1],
        (),
        three_body_coupling=0.05,
        four_body_coupling=-0.02,
        charges=(1, 3, 0, -1),
        **SMEARED,
    ),
    "like impurities": make_system(1, 4, [1, 1], ((7.0, -0.6, 0.1),) * 2, -0.2, charges=(1, 1)),
}


@pytest.mark.parametrize("name", RICHER)
def test_every_named_observable_is_that_of_the_dense_eigenvector(name):
    system = RICHER[name]
    solved, dense = solve(system, Sector()), fock_space(system)
    (vector,) = dense.lowest_states(solved.sector.momentum, solved.sector.exchange).T
    found = exact_observables(system, solved)
    assert {f"contact.{each.key}" for each in system.contacts} <= set(found)
    for name, each in found.items():
        square = re.sub("^(rms_|(?=charge))", "mean_square_", name)
        expected = dense_element(system, square, vector, vector)
        expected /= np.vdot(vector, dense.matrix @ vector).real
        assert each.values == pytest.approx(expected if square == name else expected**0.5, abs=1e-5)


# The system, the momentum, and whether the members of its lowest level differ.
DEGENERATE = {
    "a doublet of the square": (make_system(2, 3, [2], (), **SMEARED), (0, 0), False),
    "free fermions": (make_system(1, 6, [2, 2], (), charges=(1, 1)), (0,), True),
    "a doublet of SU(3), with charges": (
        make_system(1, 5, [1, 1, 1], (), three_body_coupling=0.9, charges=(1, 1, 0)),
        (1,),
        True,
    ),
    "a doublet of SU(3)": (make_system(1, 5, [1, 1, 1], (), three_body_coupling=0.9), (1,), False),
    "an impurity that no one feels": (make_system(1, 4, [2, 2], [(6.0, 0.0)]), (0,), True),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_every_observable_of_a_degenerate_level_is_its_trace(name):
    system, momentum, members_differ = DEGENERATE[name]
    solved, dense = solve(system, Sector(momentum)), fock_space(system)
    members = dense.lowest_states(momentum).T
    level = observables(system, solved.sector)
    assert (level.degeneracy, level.members_differ) == (len(members), members_differ)
    assert level.degeneracy > 1
    factor = np.exp(-solved.energy / 300)
    for key, found in exact_observables(system, solved).items():
        if not key.startswith(("rms", "charge_radius")):
            elements = [dense_element(system, key, member, member) for member in members]
            assert found.values == pytest.approx(np.mean(elements, axis=0) / factor, abs=1e-5), key


def test_the_radii_of_a_compact_cluster_are_those_about_its_centre_of_mass():
    system = make_system(1, 24, [1, 1, 1], [(11.0, -0.6)], bath_coupling=-0.5)
    weights = np.abs(ground_state(system, Sector()).wave_function()) ** 2
    fermions = ((np.indices(weights.shape) + 12) % 24 - 12) * HBAR_C / 100  # from the impurity
    found = observables(system, Sector())
    assert found.square_radius == pytest.approx((weights * fermions.var(axis=0)).sum(), rel=1e-6)
    (radius,) = found.impurity_square_radii
    assert radius == pytest.approx((weights * fermions.mean(axis=0) ** 2).sum(), rel=1e-6)
