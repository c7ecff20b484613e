"""Each force alone, and all together, against dense matrices built in Fock space."""

from functools import cache

import numpy as np
import pytest
from support.fock_space import FockSpace
from support.spectra import spectrum
from support.systems import make_system

from ilmc_hpc.exact import ground_state, solve, trimer
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.model.validity import has_no_negative_element

ONE, LIKE = [(6.0, -0.5, 0.3)], [(7.0, -0.4, 0.2)] * 2
UNLIKE = [(11.0, -0.5, 0.25), (4.0, 0.2, -0.3)]
SMEARED = {"smearing": (0.2, 0.15)}
EVERYTHING = SMEARED | {
    "kinetic": "improved",
    "bath_coupling": -0.4,
    "three_body_coupling": 0.15,
    "four_body_coupling": -0.2,
    "impurity_smearing": (0.3, -0.1),
}
SYSTEMS = {
    "improved": make_system(1, 8, [2], [(6.0, -0.5)], kinetic="improved"),
    "improved, hops that wrap": make_system(
        1, 5, [1, 1], (), kinetic="improved", bath_coupling=-0.4
    ),
    "improved, free": make_system(1, 7, [2, 1], (), kinetic="improved"),
    "C3 alone": make_system(1, 4, [1, 1, 1], (), three_body_coupling=-0.6),
    "C3 repulsive": make_system(1, 4, [1, 1, 1], (), bath_coupling=-0.5, three_body_coupling=0.7),
    "C3, like fermions": make_system(1, 6, [3], (), three_body_coupling=-0.9, **SMEARED),
    "C3, 2D": make_system(2, 3, [2, 1], (), three_body_coupling=0.4, **SMEARED),
    "C4 alone": make_system(1, 4, [1, 1, 1, 1], (), four_body_coupling=0.8),
    "C4, like fermions": make_system(1, 5, [2, 2], (), four_body_coupling=-0.9, **SMEARED),
    "impurity, local": make_system(2, 3, [2], [(6.0, -0.5)], impurity_smearing=(0.3, 0)),
    "impurity, non-local": make_system(1, 5, [2], [(6.0, 0.5)], impurity_smearing=(0, 0.3)),
    "C_IBB alone": make_system(1, 4, [1, 1], [(6.0, 0, -0.7)]),
    "C_IBB, like fermions": make_system(1, 5, [3], ONE, impurity_smearing=(0.4, 0.2)),
    "all, one impurity": make_system(1, 3, [2, 1, 1], ONE, **EVERYTHING),
    "all, like impurities": make_system(1, 3, [2, 2], LIKE, 0.4, **EVERYTHING),
    "all, hard core": make_system(1, 3, [2, 1], UNLIKE, HARD_CORE, **EVERYTHING),
    "all, exponential": make_system(
        1, 3, [2, 2], UNLIKE, 1.5, same_site="exponential", **EVERYTHING
    ),
    "like, exponential": make_system(
        1, 3, [2, 1], LIKE, -0.8, same_site="exponential", **EVERYTHING
    ),
}
CHARGED = {
    "nodeless": make_system(1, 5, [1, 1], [(6.0, -0.5)], bath_coupling=-0.3, charges=(1, -2)),
    "like fermions": make_system(2, 3, [2, 1], (), bath_coupling=-0.3, charges=(1, 0.5)),
    "an empty species": make_system(1, 3, [1, 0, 2], LIKE, HARD_CORE, charges=(1, 5, 2)),
    "free, so degenerate": make_system(1, 6, [2, 2], (), charges=(1, 1)),
    "a doublet of SU(3)": make_system(
        1, 5, [1, 1, 1], (), three_body_coupling=0.9, charges=(1, 1, 0)
    ),
    "no charged pair": make_system(1, 4, [1, 1], (), bath_coupling=-0.3, charges=(1, 0)),
}
SLOW = ("C3, 2D", "all, like impurities", "all, exponential")

fock_space = cache(FockSpace)
every_system = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in SYSTEMS]
)


def sectors(system):
    rest = (0,) * (system.lattice.dimensions - 1)
    parities = (1, -1) if system.has_like_impurities else (None,)
    return [Sector((momentum, *rest), parity) for momentum in (0, 1) for parity in parities]


@every_system
def test_a_sector_has_the_whole_spectrum_of_the_dense_matrix(name):
    system = SYSTEMS[name]
    dense = fock_space(system)
    for sector in sectors(system):
        found = spectrum(system, sector)
        projector = dense.projector(sector.momentum, sector.exchange)
        expected = np.linalg.eigvalsh(projector @ dense.matrix @ projector)
        assert found[abs(found) > 1e-9] == pytest.approx(expected[abs(expected) > 1e-9], abs=1e-11)


@every_system
def test_with_no_sector_it_is_the_lowest_of_all(name):
    system = SYSTEMS[name]
    lowest = system.lattice.energy(np.linalg.eigvalsh(fock_space(system).matrix)[-1])
    result = solve(system, Sector())
    assert (result.energy, result.coulomb_energy) == (pytest.approx(lowest, abs=1e-7), None)


@pytest.mark.parametrize("name", [n for n, s in SYSTEMS.items() if max(s.bath.particles) == 1])
def test_the_elements_of_distinct_particles_have_the_signs_that_the_model_states(name):
    system = SYSTEMS[name]
    assert has_no_negative_element(system) == (fock_space(system).matrix.min() > -1e-14)


@pytest.mark.parametrize(
    "system",
    [
        make_system(3, 4, [1, 1, 1], (), three_body_coupling=-3.0),
        make_system(3, 4, [1, 1, 1], (), bath_coupling=-0.5, three_body_coupling=0.7),
        make_system(2, 5, [1, 1], ONE, bath_coupling=-0.3),
        make_system(2, 5, [1, 1], [(6.0, 0.2, -0.9)]),
    ],
)
def test_the_faddeev_equations_take_a_three_body_contact(system):
    at_rest = Sector((0,) * system.lattice.dimensions)
    assert trimer.applies(system, at_rest)
    (found,) = trimer.energies(system, at_rest, np.inf)
    assert found == pytest.approx(ground_state(system, at_rest).energy, abs=1e-7)


@pytest.mark.parametrize("name", CHARGED)
def test_the_coulomb_energy_is_the_mean_over_the_level(name):
    system = CHARGED[name]
    dense = fock_space(system)
    for asked in (Sector(), *sectors(system)):
        result = solve(system, asked)
        sector = result.sector.momentum, result.sector.exchange
        assert result.energy == pytest.approx(dense.lowest_energy(*sector), abs=1e-7)
        assert result.coulomb_energy == pytest.approx(dense.coulomb_energy(*sector), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "momentum"), [("a doublet of SU(3)", 1), ("free, so degenerate", 0)]
)
def test_the_charges_do_split_those_levels(name, momentum):
    dense = fock_space(CHARGED[name])
    level = dense.lowest_states((momentum,))
    assert np.ptp(np.linalg.eigvalsh(level.conj().T * dense.coulomb() @ level)) > 0.01
