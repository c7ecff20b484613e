"""Every form of coupling reaches its target, as judged by the exact solver."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support.systems import NUCLEON, REFERENCES, make_system

from ilmc_hpc.exact import solve
from ilmc_hpc.model.couplings import (
    UNITARY,
    DimerEnergy,
    PhysicalCoupling,
    ScatteringLength,
    TrimerEnergy,
)
from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.lattice import HBAR_C, Lattice
from ilmc_hpc.model.luescher import p_cot_delta, zeta
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE, Bath, Sector
from ilmc_hpc.model.tuning import tune, tune_bath

BATH = Bath((1, 1), NUCLEON)
PAIRS = {
    "like": {"masses": (NUCLEON, NUCLEON)},
    "unlike": {"masses": (11.15683, 4.0)},
    "exponential": {"masses": (11.15683, 7.0), "same_site": "exponential"},
    "local smearing": {"smearing": (0.1, 0.0)},
    "both smearings": {"smearing": (0.08, 0.1)},
}


def nucleon_coupling(form, lattice=None):
    return tune(form, lattice or Lattice(), (NUCLEON, NUCLEON), BATH)


def pair_energy(form, dimensions, size, masses=None, same_site="exact", smearing=None):
    lattice = Lattice(dimensions, size)
    if smearing:
        coupling = tune_bath(form, lattice, Bath((1, 1), NUCLEON, 0.0, *smearing))
        system = make_system(
            dimensions, size, [1, 1], (), bath_coupling=coupling, smearing=smearing
        )
    else:
        coupling = tune(form, lattice, masses, BATH, same_site)
        impurities = [(mass, 0.0) for mass in masses]
        system = make_system(dimensions, size, [0], impurities, coupling, same_site=same_site)
    return solve(system, Sector()).energy


@pytest.mark.parametrize(
    ("form", "key"),
    [
        (ScatteringLength(3.0), "scattering_length_3_fm"),
        (UNITARY, "unitary"),
        (TrimerEnergy(-8.482, 35), "triton_8.482_MeV_at_L_35"),
    ],
)
def test_reference_couplings(form, key):
    assert nucleon_coupling(form) == pytest.approx(REFERENCES["tuning"][key], abs=1e-9)


def test_unitarity_as_the_time_step_vanishes():
    coupling = nucleon_coupling(UNITARY, Lattice(inverse_time_step=1e10))
    expected = REFERENCES["tuning"]["unitary_times_mass_as_alpha_goes_to_0"]
    assert coupling * NUCLEON == pytest.approx(expected, abs=1e-6)


def test_the_dimer_at_3_fm_gives_back_its_coupling():
    form = DimerEnergy(REFERENCES["dimer_at_3_fm_by_L"]["infinite"])
    expected = REFERENCES["tuning"]["scattering_length_3_fm"]
    assert nucleon_coupling(form) == pytest.approx(expected, abs=2e-8)


def test_forms_that_need_no_tuning():
    assert nucleon_coupling(-0.5077) == -0.5077
    assert nucleon_coupling(HARD_CORE) == HARD_CORE
    assert nucleon_coupling(ScatteringLength(0.0)) == 0
    assert nucleon_coupling(PhysicalCoupling(-5.077e-5)) == pytest.approx(-0.5077)
    finer = Lattice(inverse_spacing=200.0)
    assert nucleon_coupling(PhysicalCoupling(1e-5), finer) == pytest.approx(0.4)


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize(("dimensions", "size"), [(1, 61), (2, 30), (3, 20)])
def test_dimer_energy(pair, dimensions, size):
    energy = pair_energy(DimerEnergy(-20.0), dimensions, size, **PAIRS[pair])
    assert energy == pytest.approx(-20.0, abs=1e-6)


@pytest.mark.parametrize(("dimensions", "size"), [(1, 4000), (2, 700)])
def test_a_shallow_dimer_in_low_dimensions(dimensions, size):
    energy = pair_energy(DimerEnergy(-0.01), dimensions, size, **PAIRS["unlike"])
    assert energy == pytest.approx(-0.01, rel=1e-5)


@pytest.mark.parametrize("smearing", [(0.0, 0.0), (0.1, 0.0), (0.08, 0.1), (-0.05, -0.03)])
@pytest.mark.parametrize(("dimensions", "size"), [(1, 12), (2, 7), (3, 4)])
def test_trimer_energy_in_its_own_box(dimensions, size, smearing):
    bath = Bath((1, 1, 1), NUCLEON, 0.0, *smearing)
    coupling = tune_bath(TrimerEnergy(-8.482, size), Lattice(dimensions, 10), bath)
    system = make_system(dimensions, size, [1, 1, 1], (), bath_coupling=coupling, smearing=smearing)
    assert solve(system, Sector()).energy == pytest.approx(-8.482, abs=1e-6)


def test_a_trimer_has_the_mass_of_the_bath_whoever_is_coupled():
    form = TrimerEnergy(-8.482, 6)
    assert tune(form, Lattice(), (3.0, 20.0), BATH) == tune_bath(form, Lattice(), BATH)


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("fm", [-5.0, -0.5, math.inf, 60.0])
def test_scattering_length_by_lueschers_formula(pair, fm):
    masses = PAIRS[pair].get("masses", (NUCLEON, NUCLEON))
    reduced_mass = 100 * math.prod(masses) / sum(masses)
    terms, phases = [], []
    for size in (16, 20, 24):
        energy = pair_energy(ScatteringLength(fm), 3, size, **PAIRS[pair])
        phases.append(p_cot_delta(energy, reduced_mass, size * HBAR_C / 100))
        terms.append([1, energy, size**-3])  # -1/a_s, the effective range, the lattice's dispersion
    assert np.linalg.solve(terms, phases)[0] == pytest.approx(-1 / fm, rel=1e-3, abs=5e-5)


@pytest.mark.parametrize("fm", [0.3, 3.0])
def test_a_short_positive_scattering_length_is_that_of_the_lowest_unbound_level(fm):
    """At 0.3 fm the contact repels. At 3 fm it binds a dimer, and the next level is used."""
    lattice = Lattice(3, 80)
    coupling = nucleon_coupling(ScatteringLength(fm))
    free = Dispersion(lattice, NUCLEON).factors ** 2
    factor = brentq(
        lambda z: lattice.alpha * coupling * np.mean(1 / (z - free)) + 1,
        free[0, 0, 1] + 1e-12,
        1 - 1e-12,
        xtol=1e-15,
    )
    phase = p_cot_delta(lattice.energy(factor), 50 * NUCLEON, 80 * HBAR_C / 100)
    assert (coupling > 0) == (fm < 1)
    assert phase == pytest.approx(-1 / fm, rel=2e-4)


def test_the_lowest_root_of_the_zeta_function():
    (published,) = (source for source in REFERENCES["published"] if "zeta" in source["what"])
    assert brentq(zeta, -1, -0.01, xtol=1e-13) == pytest.approx(published["value"], abs=1e-9)


def test_the_zeta_function_in_its_limits():
    assert zeta(-30.0) == pytest.approx(
        -2 * math.pi**2 * math.sqrt(30)
    )  # a dimer far inside the box
    for shell, vectors in [(0, 1), (1, 6), (2, 12), (3, 8), (5, 24)]:
        assert 1e-7 * zeta(shell - 1e-7) == pytest.approx(vectors, rel=1e-5)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("form", [ScatteringLength(3.0), UNITARY, PhysicalCoupling(-5e-5)])
def test_forms_of_three_dimensions_point_to_dimer_energy(form, dimensions):
    with pytest.raises(InputError, match=r"three dimensions only.*dimer_energy"):
        nucleon_coupling(form, Lattice(dimensions))


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (DimerEnergy(2.2), r"bound state has a negative energy. Did you mean -2.2 MeV\?"),
        (DimerEnergy(0.0), "dimer_energy = 0 MeV cannot be reached"),
        (DimerEnergy(math.nan), "cannot be reached"),
        (DimerEnergy(-1e5), "cannot be reached.*inverse_time_step"),
        (TrimerEnergy(8.482, 10), "trimer_energy = 8.482 MeV cannot be reached"),
        (TrimerEnergy(-8.482, 2), "size from 3 to 64"),
        (TrimerEnergy(-8.482, 500), "size from 3 to 64"),
        (ScatteringLength(math.nan), "not a number"),
        (ScatteringLength(0.55), "repulsion reaches up to 0.51.* attraction down to 0.599"),
    ],
)
def test_an_unreachable_target_is_explained(form, message):
    with pytest.raises(InputError, match=message):
        nucleon_coupling(form)
