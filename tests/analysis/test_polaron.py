import math

import pytest
from support.systems import NUCLEON, make_system

from ilmc_hpc.analysis.polaron import polaron_of
from ilmc_hpc.exact import solve
from ilmc_hpc.model.system import Sector

ONE = ((NUCLEON, -0.5),)


@pytest.mark.parametrize(("dimensions", "size", "fermions"), [(1, 9, 4), (2, 4, 3), (3, 3, 2)])
def test_an_impurity_that_does_not_interact_has_no_shift(dimensions, size, fermions):
    system = make_system(dimensions, size, (fermions,), ((2 * NUCLEON, 0.0),))
    polaron = polaron_of(system, solve(system, Sector()).energy, 0.0)
    assert polaron.sea_energy > 1
    assert polaron.shift == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("dimensions", "size", "fermions", "momentum"),
    [
        (1, 40, 15, math.pi * 15 / 40),
        (2, 10, 9, math.sqrt(4 * math.pi * 9 / 100)),
        (3, 8, 33, (6 * math.pi**2 * 33 / 512) ** (1 / 3)),
    ],
)
def test_the_fermi_energy_is_the_continuums(dimensions, size, fermions, momentum):
    polaron = polaron_of(make_system(dimensions, size, (fermions,), ONE), 10.0, 0.5)
    fermi_energy = (100 * momentum) ** 2 / (2 * 938.92)
    assert polaron.fermi_energy == pytest.approx(fermi_energy)
    assert polaron.shift_over_fermi_energy == pytest.approx(polaron.shift / fermi_energy)
    assert polaron.error_over_fermi_energy == pytest.approx(0.5 / fermi_energy)


@pytest.mark.parametrize(("dimensions", "size", "fermions"), [(1, 999, 51), (3, 100, 4169)])
def test_a_large_dilute_sea_has_its_textbook_energy(dimensions, size, fermions):
    polaron = polaron_of(make_system(dimensions, size, (fermions,), ONE), 0.0, 0.0)
    share = polaron.sea_energy / (fermions * polaron.fermi_energy)
    assert share == pytest.approx(dimensions / (dimensions + 2), rel=0.02)


@pytest.mark.parametrize(
    "system",
    [
        make_system(),
        make_system(impurities=()),
        make_system(particles=(0,), impurities=ONE),
        make_system(particles=(1, 1), impurities=ONE, bath_coupling=-0.3),
    ],
)
def test_other_systems_are_no_polarons(system):
    assert polaron_of(system, -1.0, 0.1) is None
