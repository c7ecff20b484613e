"""The lowest fillings, against a list of all of them."""

from itertools import combinations, product

import numpy as np
import pytest
from support.systems import make_system

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.symmetry.fermi_seas import free_energies, free_levels, low_fillings, lowest_fillings
from ilmc_hpc.symmetry.shells import has_closed_shells, laplacian, rising_momenta
from ilmc_hpc.symmetry.vectors import as_momentum, canonical, site_coordinates, site_index


def every_filling(system):
    """By total momentum: the energy of each filling, given as the levels of each species."""
    lattice, (levels, counts) = system.lattice, free_levels(system)
    momenta, found = site_coordinates(lattice), {}
    for filling in product(*(combinations(range(lattice.volume), count) for count in counts)):
        total = as_momentum(momenta[list(sum(filling, ()))].sum(axis=0), lattice.size)
        energy = sum(own[list(filled)].sum() for own, filled in zip(levels, filling, strict=True))
        found.setdefault(total, {})[filling] = energy
    return found


@pytest.mark.parametrize(
    "system",
    [make_system(1, 6, (2, 3), ((4.0, -0.1),)), make_system(2, 4, (2, 1), ())],
    ids=["ring with an impurity", "square"],
)
def test_the_lowest_fillings_of_every_momentum_are_all_found(system):
    lattice, (levels, counts), energies = system.lattice, free_levels(system), free_energies(system)
    for total, fillings in every_filling(system).items():
        lowest = min(fillings.values())
        assert energies[canonical(total, lattice.size)] == pytest.approx(lowest, abs=1e-9)
        found = site_index(lattice, lowest_fillings(lattice, levels, counts, total, 1000))
        assert sorted(map(tuple, found.tolist())) == sorted(
            sum(filling, ()) for filling, energy in fillings.items() if energy < lowest + 1e-8
        )


def test_a_full_band_has_one_momentum():
    assert list(free_energies(make_system(1, 4, (4,), ()))) == [(2,)]


def test_excited_fillings_are_found_up_to_the_given_excess():
    lattice = Lattice(2, 4)
    momenta = rising_momenta(lattice)[0]
    levels = laplacian(momenta, 4)
    found = low_fillings(lattice, momenta, levels, 3, frozen=0, excess=2.0)
    assert sorted(tuple(np.flatnonzero(filled)) for filled in found) == [
        filling for filling in combinations(range(16), 3) if levels[list(filling)].sum() <= 6
    ]


@pytest.mark.parametrize(("dimensions", "closed"), [(2, [1, 5, 9, 13, 21]), (3, [1, 7, 19, 27])])
def test_the_magic_numbers(dimensions, closed):
    systems = [make_system(dimensions, 10, (count,), ()) for count in range(1, closed[-1] + 1)]
    assert [system.bath.total for system in systems if has_closed_shells(system)] == closed
