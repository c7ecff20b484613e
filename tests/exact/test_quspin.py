"""The Hamiltonian's energies and contacts against QuSpin, which works in position space."""

import math
from itertools import product

import numpy as np
import pytest
from support.systems import NUCLEON, make_system

from ilmc_hpc.exact import observables, solve
from ilmc_hpc.model.system import HARD_CORE, Sector

pytest.importorskip("quspin")
from quspin.basis import spinful_fermion_basis_general
from quspin.operators import hamiltonian
from support.quspin_hamiltonian import UNCHECKED, Hamiltonian

FEWEST_STATES, MOST_STATES = 500, 5000


def random_system(seed):
    """Six to ten particles, in one dimension for even seeds and in two for odd ones."""
    rng = np.random.default_rng(seed)

    def sometimes(value, otherwise=0.0):
        return value if rng.random() < 0.6 else otherwise

    def smearing():
        return sometimes(rng.uniform(-0.2, 0.4)), sometimes(rng.uniform(-0.2, 0.3))

    dimensions, count = 1 + seed % 2, seed // 2 % 3
    size = 3 if dimensions == 2 else int(rng.integers(4, 10))
    masses = [rng.uniform(3, 20) if rng.random() < 0.75 else math.inf for _ in range(count)]
    impurities = [(m, rng.uniform(-0.6, 0.3), sometimes(rng.uniform(-0.1, 0.3))) for m in masses]
    impurities = sometimes(impurities, impurities[:1] * count)
    volume, moving = size**dimensions, sum(mass < math.inf for mass, *_ in impurities)
    fillings = [
        counts
        for species in range(1, 5)
        for counts in product(range(1, volume), repeat=species)
        if 6 <= sum(counts) + count <= 10
        and FEWEST_STATES
        <= volume**moving * math.prod(math.comb(volume, n) for n in counts)
        <= MOST_STATES
    ]
    if not fillings:
        return random_system(seed + 6000)
    separation = tuple(rng.integers(size, size=dimensions).tolist()) if count - moving == 2 else ()
    mutual = rng.uniform(-0.5, 5)
    return make_system(
        dimensions,
        size,
        fillings[rng.integers(len(fillings))],
        impurities,
        mutual if separation else sometimes(mutual, HARD_CORE),
        same_site=sometimes("exact", "exponential"),
        inverse_time_step=math.inf,
        bath_coupling=sometimes(rng.uniform(-0.3, 0)),
        three_body_coupling=sometimes(rng.uniform(-0.1, 0.2)),
        four_body_coupling=sometimes(0.0, rng.uniform(-0.1, 0.2)),
        smearing=smearing(),
        impurity_smearing=smearing(),
        separation=separation,
        kinetic=sometimes("nearest", "improved"),
        twist=sometimes(tuple(rng.uniform(-1, 1, dimensions).tolist()), ()),
    )


def assert_agrees(system):
    reference = Hamiltonian(system)
    energy, state = reference.ground_state()
    result = solve(system, Sector())
    assert result.energy == pytest.approx(energy, abs=1e-7)
    contacts = [contact for contact in system.contacts if contact.fermions]
    found = observables(system, result.own_sector)
    if contacts and found.degeneracy == 1:
        assert found.slope(contacts) == pytest.approx(reference.slope(contacts, state), rel=1e-5)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed >= 12)) for seed in range(48)]
)
def test_random_systems(seed):
    assert_agrees(random_system(seed))


def test_three_dimensions():
    assert_agrees(
        make_system(
            3,
            3,
            [2],
            [(11.0, -0.3, 0.1)],
            inverse_time_step=math.inf,
            bath_coupling=-0.2,
            smearing=(0.2, 0.0),
            impurity_smearing=(0.1, 0.0),
            kinetic="improved",
            twist=(0.1, 0.5, -0.3),
        )
    )


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("momentum", [(0, 0), (1, 0), (1, 1)])
def test_levels_of_the_hubbard_model_at_each_momentum(momentum):
    size, counts, hopping, coupling = 3, (5, 4), 1 / (2 * NUCLEON), -0.2
    sites = np.arange(size**2).reshape(size, size)
    right, up = (np.roll(sites, -1, axis).ravel() for axis in range(2))
    basis = spinful_fermion_basis_general(
        size**2, Nf=counts, kx=(right, momentum[0]), ky=(up, momentum[1])
    )
    links = [(i, j) for shifted in (right, up) for i, j in enumerate(shifted.tolist())]
    hops = [[-hopping, *ends] for link in links for ends in (link, link[::-1])]
    static = [["+-|", hops], ["|+-", hops], ["n|n", [[coupling, i, i] for i in range(size**2)]]]
    values = hamiltonian(static, [], basis=basis, **UNCHECKED).eigvalsh()
    energies = 100 * (values + 4 * hopping * sum(counts))
    levels = energies[np.diff(energies, prepend=-np.inf) > 1e-6]
    system = make_system(2, size, counts, (), inverse_time_step=math.inf, bath_coupling=coupling)
    for level in (1, 2, 3):
        found = solve(system, Sector(momentum, level=level))
        assert found.energy == pytest.approx(levels[level - 1], abs=1e-7)
