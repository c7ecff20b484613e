"""Seeded property tests: what must not change the energy does not, on random systems."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from support.random_systems import systems

from ilmc_hpc.exact import solve
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE, Impurity, Sector
from ilmc_hpc.model.validity import check_sector, check_system

MOMENTA = st.tuples(*[st.integers(-4, 4)] * 3)
PARITIES = st.sampled_from([1, -1])
examples = settings(max_examples=25, suppress_health_check=list(HealthCheck))


def energy(system, momentum, exchange=None):
    sector = Sector(
        tuple(int(component) for component in momentum[: system.lattice.dimensions]), exchange
    )
    try:
        check_system(system)
        check_sector(system, sector)
    except InputError:
        reject()
    try:
        return solve(system, sector).energy
    except InputError as refusal:
        if "negative factor" not in str(refusal):
            raise
        return np.inf


def same(value):
    return pytest.approx(value, abs=1e-6)


@examples
@given(systems(), MOMENTA, st.data())
def test_rotating_reflecting_or_wrapping_the_momentum(system, momentum, data):
    lattice = system.lattice
    image = data.draw(st.permutations(momentum[: lattice.dimensions]))
    image = [
        data.draw(PARITIES) * component + data.draw(PARITIES) * lattice.size for component in image
    ]
    assert energy(system, image) == same(energy(system, momentum))


@examples
@given(systems(impurities=[2]), MOMENTA)
def test_swapping_the_impurities(system, momentum):
    swapped = replace(system, impurities=system.impurities[::-1])
    assert energy(swapped, momentum) == same(energy(system, momentum))


@examples
@given(systems(), MOMENTA, st.data())
def test_reordering_the_species(system, momentum, data):
    particles = tuple(data.draw(st.permutations(system.bath.particles)))
    reordered = replace(system, bath=replace(system.bath, particles=particles))
    assert energy(reordered, momentum) == same(energy(system, momentum))


@examples
@given(systems(impurities=[2]), MOMENTA)
def test_nearly_like_impurities_have_the_lower_of_the_two_parities(system, momentum):
    first = system.impurities[0]
    like = replace(system, impurities=(first, first))
    nearly = replace(system, impurities=(first, replace(first, mass=first.mass * (1 + 1e-13))))
    assert energy(nearly, momentum) == same(
        min(energy(like, momentum, parity) for parity in (1, -1))
    )


@examples
@given(systems(impurities=[2]), MOMENTA)
def test_parity_minus_one_does_not_feel_the_mutual_coupling(system, momentum):
    like = replace(system, impurities=system.impurities[:1] * 2)
    free = replace(like, mutual_coupling=0.0)
    assert energy(like, momentum, -1) == same(energy(free, momentum, -1))


@examples
@given(systems(impurities=[0]), MOMENTA)
def test_an_impurity_like_the_bath_is_one_more_species(system, momentum):
    bath = replace(system.bath, local_smearing=0.0, nonlocal_smearing=0.0)
    bath = replace(bath, particles=bath.particles[:3])
    impurity = Impurity(bath.mass, bath.mutual_coupling)
    with_impurity = replace(system, bath=bath, impurities=(impurity,))
    with_species = replace(system, bath=replace(bath, particles=(*bath.particles, 1)))
    assert energy(with_impurity, momentum) == same(energy(with_species, momentum))


@examples
@given(systems(), MOMENTA, st.floats(0.1, 10))
def test_scaling_both_inverse_spacings_scales_the_energy(system, momentum, factor):
    lattice = replace(system.lattice, inverse_spacing=100 * factor, inverse_time_step=300 * factor)
    scaled = energy(replace(system, lattice=lattice), momentum)
    assert scaled / factor == same(energy(system, momentum))


@examples
@given(systems(impurities=[2]), MOMENTA)
def test_the_hard_core_lies_above_every_finite_coupling(system, momentum):
    finite = replace(system, same_site="exact")
    hard_core = replace(finite, mutual_coupling=HARD_CORE)
    assert energy(hard_core, momentum) >= energy(finite, momentum) - 1e-6
