"""The theorems that put the lowest state at rest, and the search where none holds."""

import numpy as np
import pytest
from support.field_runs import candidates_of
from support.field_states import fock_space
from support.systems import NUCLEON, make_system

import ilmc_hpc as ilmc
from ilmc_hpc import exact
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.auxiliary_field import searching, sectors
from ilmc_hpc.sampling.plan import Request


def hypernucleus(particles, count):
    """With the force of the template."""
    smearing = {"local_smearing": 0.04617, "nonlocal_smearing": 0.09022}
    impurities = {"count": count, "mass": 1115.683, "bath_coupling": -0.139785}
    impurities |= {"three_body_coupling": 0.04955, "mutual_coupling": -0.0043} | smearing
    bath = {"particles": particles, "mutual_coupling": -0.158599} | smearing
    job = ilmc.make_job({"lattice.size": 6, "bath": bath, "impurities": impurities})
    return job.points[0].tune()


def strongest_proved(seed):
    """A random system with impurities nearly as strong as the theorem admits."""
    draw = np.random.default_rng(seed)
    size, particles = [(5, (2, 2)), (4, (2, 2)), (4, (1, 1, 1, 1)), (4, (3, 3))][seed % 4]
    coupling, count = -draw.uniform(0.01, 0.3), draw.integers(1, 3)
    mass, strength = draw.choice([6.0, NUCLEON, 100.0]), draw.choice([-1.0, -1.0, 0.5])
    mutual = [0.0, -0.2, 0.3, HARD_CORE][draw.integers(4)] if count == 2 else 0.0
    smearing = [(0.0, 0.0), (0.1, 0.0), (0.05, 0.1)][draw.integers(3)]
    forces = {"bath_coupling": coupling, "smearing": smearing, "impurity_smearing": smearing}
    while True:
        system = make_system(1, size, particles, [(mass, strength)] * count, mutual, **forces)
        if sectors.is_reflection_positive(system):
            return system
        strength *= 0.9


@pytest.mark.parametrize("seed", range(16))
def test_species_in_pairs_are_lowest_at_rest(seed):
    system = strongest_proved(seed)
    sector = sectors.narrowed(system, Sector())
    assert sector == sectors.symmetric_sector(system)
    assert exact.solve(system, sector).energy < exact.solve(system, Sector()).energy + 1e-6


@pytest.mark.parametrize(("particles", "highest_node"), [((1, 1), 1.0), ((1, 1, 1, 1), 3**0.5)])
def test_one_impurity_keeps_the_pairing_while_its_factor_is_positive_at_the_nodes(
    particles, highest_node
):
    """In the field, 1 + v rho is the weight 1 + v s / g. So four species admit less than two."""

    def is_proved(share):
        stay = make_system(1, 4, particles, ()).lattice.stay_weight(NUCLEON)
        coupling = -3 * stay * share * np.sqrt(0.2 / 3) / highest_node
        system = make_system(1, 4, particles, ((NUCLEON, coupling),), bath_coupling=-0.2)
        return sectors.is_reflection_positive(system)

    assert is_proved(0.99)
    assert not is_proved(1.01)


@pytest.mark.parametrize(("three_body", "is_proved"), [(0.05, True), (1.0, False)])
def test_the_bath_can_outweigh_a_smeared_repulsion(three_body, is_proved):
    forces = {"bath_coupling": -0.16, "smearing": (0.05, 0.1), "impurity_smearing": (0.05, 0.1)}
    system = make_system(1, 3, (1, 1, 1), ((NUCLEON, -0.14, three_body),), **forces)
    assert sectors.is_lowest_at_rest(system) == is_proved
    assert (fock_space(system).matrix.min() > -1e-15) == is_proved


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("particles", [[1, 1, 1], [1, 1, 1, 1]])
def test_the_hypernuclei_of_the_s_shell_are_proved_to_be_at_rest(particles, count):
    assert sectors.is_lowest_at_rest(hypernucleus(particles, count))


def test_a_heavy_hypernucleus_has_no_theorem_but_is_sampled_as_a_paired_one():
    system = hypernucleus([4, 4, 4, 4], 2)
    assert not sectors.is_lowest_at_rest(system)
    assert searching.is_large_and_paired(Request(system, Sector(), 1))


@pytest.mark.parametrize(
    "system",
    [
        make_system(1, 5, (2, 1), (), bath_coupling=-0.2),
        make_system(1, 5, (2, 2), ((NUCLEON, -0.1),)),
        make_system(1, 5, (2, 2), ((NUCLEON, -0.6),), bath_coupling=-0.05),
        make_system(1, 5, (2, 2), ((NUCLEON, -0.1),), bath_coupling=-0.2, smearing=(0.0, 0.1)),
    ],
    ids=["unequal counts", "free bath", "strong impurity", "other smearing"],
)
def test_no_theorem_is_used_beyond_its_conditions(system):
    assert sectors.narrowed(system, Sector()) == Sector()


def test_without_a_theorem_the_other_sectors_of_a_paired_bath_are_searched():
    system = make_system(1, 4, (2, 2), ((NUCLEON, -0.1),), bath_coupling=-0.2, smearing=(0.0, 0.1))
    assert sectors.is_paired(system)
    found = candidates_of(Request(system, Sector(), 1))
    assert {candidate.sector.momentum for candidate in found} == {(0,), (1,), (2,)}


def test_a_named_sector_is_kept():
    system = make_system(1, 5, (2, 2), ((NUCLEON, -0.1),) * 2, bath_coupling=-0.2)
    for asked in (Sector((1,)), Sector(None, -1)):
        assert sectors.narrowed(system, asked) == asked
