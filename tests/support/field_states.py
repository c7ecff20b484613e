"""Tiny systems for the auxiliary-field kernels, and their states as vectors in Fock space."""

import math
from functools import cache
from itertools import product

import numpy as np
from support.fock_space import FockSpace
from support.systems import make_system

from ilmc_hpc.model.system import HARD_CORE
from ilmc_hpc.sampling.auxiliary_field.impurity_steps import impurity_steps
from ilmc_hpc.sampling.auxiliary_field.trial_state import make_trial
from ilmc_hpc.symmetry.vectors import site_coordinates

ONLY_EACH_OTHER, FIRST_SIGN = 16, 32  # bits of a label
CROWDED = {"three_body_coupling": 0.06, "four_body_coupling": -0.05}
LIKE, UNLIKE = ((6.0, -0.4),) * 2, ((6.0, -0.5), (11.0, -0.2))


def _ring(particles, impurities=(), mutual=0.0, size=3, bath_coupling=-0.3, **others):
    return make_system(
        1, size, particles, impurities, mutual, bath_coupling=bath_coupling, **others
    )


TINY = {
    "four species": _ring((1, 1, 1, 1)),
    "both smearings": _ring((2, 1), size=4, smearing=(0.3, 0.2)),
    "one species": _ring((3,), size=5, smearing=(0.5, 0.0)),
    "two and two": _ring((2, 2), LIKE[:1], smearing=(0.0, 0.2)),
    "plane": make_system(2, 3, (1, 1), (), bath_coupling=-0.3, smearing=(0.2, 0.1)),
    "three species, one impurity": _ring((1, 1, 1), LIKE[:1]),
    "attracting impurities": _ring((1, 1), UNLIKE, -0.6, smearing=(0.0, 0.2)),
    "repelling impurities": _ring((2, 1), UNLIKE, 1.5),
    "hard core": _ring((1, 1), LIKE, HARD_CORE),
    "exponential": _ring((1, 1), LIKE, 0.8, same_site="exponential"),
    "free species": _ring((1, 1), ((6.0, -0.5), (6.0, 0.3)), -0.2, bath_coupling=0.0),
    "improved": _ring((2, 1), LIKE[:1], size=4, kinetic="improved"),
    "three and four bodies": _ring((1, 1, 1, 1), smearing=(0.2, 0.1), **CROWDED),
    "three like bodies": _ring((3, 1), LIKE[:1], size=4, smearing=(0.3, 0.0), **CROWDED),
    "smeared impurity": _ring((2,), LIKE[:1], size=4, impurity_smearing=(-0.2, 0.2)),
    "attractive three-body": _ring((1, 1), ((6.0, -0.3, -0.2),)),
    "two with three-body": _ring((1, 1), ((6.0, -0.5, 0.1), (11.0, -0.2, -0.1)), 0.9),
    "all forces": _ring(
        (2, 1, 1),
        ((6.0, -0.4, 0.1), (11.0, -0.2, 0.05)),
        -0.3,
        smearing=(0.2, 0.1),
        impurity_smearing=(0.1, 0.1),
        kinetic="improved",
        **CROWDED,
    ),
}

fock_space = cache(FockSpace)


def random_trial(system, exchange=None, seed=0, lowest=-0.5, decay=0.0):
    """Functions with no symmetry: values from `lowest` to 1, times exp(-decay x distance)."""
    random, volume = np.random.default_rng(seed), system.lattice.volume
    envelope = np.exp(-decay * np.abs(site_coordinates(system.lattice)).sum(axis=1))
    species = [envelope * random.uniform(lowest, 1, (n, volume)) for n in system.bath.particles]
    impurities = list(random.uniform(lowest, 1, (len(system.impurities), volume)))
    pair = random.uniform(0.5, 1, volume)
    pair[0] *= not system.has_hard_core
    return make_trial(species, impurities, pair, exchange, is_bound=True)


def state_vector(system, orbitals, amplitude):
    """From orbitals [site, orbital, species], and a function of the impurities' sites."""
    count, volume, vector = len(system.impurities), system.lattice.volume, []
    for state in fock_space(system).states:
        sites = np.array(state) % volume
        value, first = amplitude(*sites[:count]), count
        for lane, particles in enumerate(system.bath.particles):
            value *= np.linalg.det(orbitals[sites[first : first + particles], :particles, lane])
            first += particles
        vector.append(value)
    return np.array(vector)


def displaced(lattice, origin):
    """[site]: its displacement from this origin, as a site."""
    sites = np.arange(lattice.volume).reshape(lattice.shape)
    return np.roll(sites, np.unravel_index(origin, lattice.shape), range(sites.ndim)).ravel()


def trial_vector(system, trial, centre):
    """The trial state around one centre."""
    from_centre = displaced(system.lattice, centre)
    first, second = trial.profiles[:2, from_centre]

    def amplitude(a=None, b=None):
        if b is None:
            return 1.0 if a is None else first[a]
        pair = trial.profiles[2, displaced(system.lattice, a)[b]]
        return pair * (first[a] * second[b] + trial.exchange * second[a] * first[b])

    return state_vector(system, trial.orbitals[from_centre], amplitude)


def term_vector(system, term, centre, jastrow):
    """One term [particle, site] of a sum, with this factor where the impurities share a site."""
    functions, count = term[:, displaced(system.lattice, centre)], len(system.impurities)
    orbitals = np.zeros((term.shape[1], len(term), 4))
    for lane, own in enumerate(np.split(functions[count:], np.cumsum(system.bath.particles)[:-1])):
        orbitals[:, : len(own), lane] = own.T

    def amplitude(*sites):
        is_shared = count == 2 and sites[0] == sites[1]
        return math.prod(functions[range(count), sites]) * (jastrow if is_shared else 1)

    return state_vector(system, orbitals, amplitude)


def exact_amplitude(system, trial, momentum, time_steps):
    """Z(L_t) of the trial state with this total momentum, for each centre of one end."""
    lattice = system.lattice
    positions = np.indices(lattice.shape).reshape(lattice.dimensions, -1).T
    phases = np.cos(2 * np.pi / lattice.size * positions @ momentum)
    vectors = np.array([trial_vector(system, trial, centre) for centre in range(lattice.volume)])
    evolved = vectors[0]
    for _ in range(time_steps):
        evolved = fock_space(system).matrix @ evolved
    return phases @ vectors @ evolved


def one_step_paths(system):
    """Each way in which the impurities take one step, with its free weight."""
    lattice, ways = system.lattice, []
    for impurity in system.impurities:
        weights = {0: lattice.stay_weight(impurity.mass)}
        weights[1] = weights[-1] = lattice.hop_weight(impurity.mass)
        sites = range(lattice.size)
        ways.append([((n, (n + by) % lattice.size), w) for n in sites for by, w in weights.items()])
    for choice in product(*ways):
        yield [path for path, _ in choice], math.prod(weight for _, weight in choice)


def labels(system):
    """Each label of labels.pxd on a ring, with its probability."""
    steps, species = impurity_steps(system), len(system.bath.particles)
    beside = abs(steps.local_smearing)
    sites = {0: 1, 1: beside, 2: beside} if beside else {0: 1}
    choices = [{0: steps.meeting_share, ONLY_EACH_OTHER: 1 - steps.meeting_share}]
    for who in range(steps.count):
        for factor in range(steps.factors):
            choices.append({n << 2 * who + 8 * factor: 1 / species for n in range(species)})
            bit = 16 + 3 * who + 6 * factor
            choices.append({n << bit: x / (1 + 2 * beside) for n, x in sites.items()})
        if steps.factors == 2:
            choices.append({0: 0.5, FIRST_SIGN << who: 0.5})
    for choice in product(*(each.items() for each in choices)):
        if share := math.prod(chance for _, chance in choice):
            yield sum(bits for bits, _ in choice), share
