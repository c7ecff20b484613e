"""The observables by brute force in Fock space, and those of a plan's chain against exact ones."""

from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy import sparse
from support.fock_space import FockSpace

from ilmc_hpc.analysis.observables import exact_observables
from ilmc_hpc.exact import solve
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.planning import Series, summarize_series
from ilmc_hpc.sampling.method import method_for
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.bins import Bins

# The most that a value may miss by, and twice its largest error, over the observable's peak.
RELATIVE_BOUND = 0.1
MASS_BOUND = 0.3  # the same for m / m*, which is 1 for a free impurity and noisy with fields

fock_space = cache(FockSpace)


def changed(system, name, change):
    """With the coupling of the observable "contact.section.key[.impurity]" changed."""
    _, section, key, *line = name.split(".")

    def nudged(owner):
        return replace(owner, **{key: getattr(owner, key) + change})

    if section == "bath":
        return replace(system, bath=nudged(system.bath))
    if key == "mutual_coupling":
        return nudged(system)
    numbered = enumerate(system.impurities, start=1)
    impurities = (nudged(each) if line in ([], [str(n)]) else each for n, each in numbered)
    return replace(system, impurities=tuple(impurities))


def dense_slope(system, name):
    """-(1 / a_t) dM/dC."""
    above, below = (FockSpace(changed(system, name, x)).matrix for x in (1e-5, -1e-5))
    return -system.lattice.inverse_time_step * (above - below) / 2e-5


def dense_diagonal(system, name):
    """[state, component]: the value of an observable that depends on the positions alone."""
    space, lattice = fock_space(system), system.lattice
    if name == "coulomb_energy":
        return space.coulomb()[:, None]
    count, fermions = len(system.impurities), system.bath.total
    points = np.stack(np.unravel_index(np.array(space.states) % lattice.volume, lattice.shape))

    def squares(offsets):
        return np.square(np.minimum(offsets % lattice.size, -offsets % lattice.size)).sum(axis=0)

    shells, sizes = np.unique(squares(np.indices(lattice.shape)), return_counts=True)
    in_fm = shells[:, None] * (HBAR_C / lattice.inverse_spacing) ** 2

    def counts(pairs):
        found = (squares(points[..., i] - points[..., j])[:, None] == shells for i, j in pairs)
        return sum(found, np.zeros((len(space.states), len(shells))))

    bath = range(count, count + fermions)
    lines = [int(name[-1]) - 1] if name[-1].isdigit() else range(count)
    pairs = counts(combinations(bath, 2))
    around = counts((line, each) for line in lines for each in bath) / max(len(lines), 1)
    if name == "mean_square_charge_radius":
        charges = np.repeat(system.bath.charges, system.bath.particles)
        each = [counts((i, j) for j in bath) for i in bath]
        sizes_of_nucleons = np.where(charges, 0.7403128 * charges, -0.1155).sum()
        points = np.tensordot(charges, each, 1) @ in_fm / fermions
        return (points + sizes_of_nucleons) / charges.sum() - pairs @ in_fm / fermions**2
    return {
        "separation": lambda: counts([(0, 1)]),
        "mean_square_separation": lambda: counts([(0, 1)]) @ in_fm,
        "bath_density": lambda: around / sizes,
        "bath_pair_density": lambda: 2 * pairs / fermions / sizes,
        "mean_square_radius.bath": lambda: pairs @ in_fm / fermions**2,
        "mean_square_radius.impurities": lambda: (around - pairs / fermions) @ in_fm / fermions,
    }[name.rstrip(".12")]()


@cache
def hop(system, species, new, old):
    """a+(new) a(old) for one species of the bath."""
    states, first = (
        fock_space(system).states,
        (len(system.impurities) + species) * system.lattice.volume,
    )
    rows, operator = (
        {state: row for row, state in enumerate(states)},
        sparse.dok_array((len(states),) * 2),
    )
    for column, state in enumerate(states):
        if first + old in state and (new == old or first + new not in state):
            modes = [first + new if mode == first + old else mode for mode in state]
            swaps = sum(one > other for one, other in combinations(modes, 2))
            operator[rows[tuple(sorted(modes))], column] = (-1) ** swaps
    return operator.tocsr()


@cache
def dense_operators(system, name):
    """One for each component of an observable that moves fermions."""
    lattice, counts = system.lattice, system.bath.particles
    vectors = (
        np.indices(lattice.shape).reshape(lattice.dimensions, -1).T + lattice.size // 2
    ) % lattice.size
    vectors -= lattice.size // 2
    squares, species = np.square(vectors).sum(axis=1), range(len(counts))
    waves = np.exp(2j * np.pi / lattice.size * vectors @ vectors.T) / lattice.volume**0.5

    def in_waves(chosen, kind):
        projector = waves[:, chosen] @ waves[:, chosen].conj().T
        return sum(x * hop(system, kind, *sites) for sites, x in np.ndenumerate(projector))

    if name == "residue":
        rising = np.argsort(-system.bath_dispersion.factors.ravel())
        inside, axes = np.linalg.eigh(
            sum(in_waves(rising[: counts[s]], s) for s in species).toarray()
        )
        sea = axes[:, inside > sum(counts) - 0.5]
        return [sea @ sea.conj().T]
    shells, sizes = np.unique(squares, return_counts=True)
    totals = [0 * hop(system, 0, 0, 0)] * len(shells)
    if name == "momentum_distribution":
        totals = [sum(in_waves(squares == shell, s) for s in species) for shell in shells]
    for x, y in product(range(lattice.volume * (name == "pairing")), repeat=2):
        gaps = np.abs(vectors[x] - vectors[y])
        shell = np.searchsorted(shells, np.square(np.minimum(gaps, lattice.size - gaps)).sum())
        for one, other in combinations([hop(system, s, x, y) for s in species], 2):
            totals[shell] = totals[shell] + one @ other / lattice.volume
    return [total / size for total, size in zip(totals, sizes, strict=True)]


def impurity_moves(system):
    """[axis, state, state]: by how much the impurity moves between two states."""
    lattice = system.lattice
    points = np.array(np.unravel_index(np.array(fock_space(system).states)[:, 0], lattice.shape))
    return (points[:, :, None] - points[:, None, :] + 1) % lattice.size - 1


def dense_element(system, name, left, right):
    """[component]: <left| O M |right>, and for a contact the derivative of M in place of O M.

    For m / m* it is only the part from this one step.
    """
    matrix = fock_space(system).matrix
    if name.startswith("contact"):
        return np.array([np.vdot(left, dense_slope(system, name) @ right).real])
    if name == "inverse_effective_mass":
        hops = np.mean(impurity_moves(system) ** 2 * matrix, axis=0)
        return np.array(
            [np.vdot(left, hops @ right).real / 2 / system.impurity_dispersions[0].scale]
        )
    if name in ("residue", "momentum_distribution", "pairing"):
        return np.real([np.vdot(left, x @ (matrix @ right)) for x in dense_operators(system, name)])
    return (left.conj() * (matrix @ right)).real @ dense_diagonal(system, name)


def assert_agrees(system, sector, plan, sweeps):
    """With the chains and the errors of a production."""
    sampler, chains = method_for(system).make_sampler(system, plan), []
    for stream in np.random.SeedSequence(1).spawn(SETTINGS.least_chains):
        state = sampler.advance(sampler.start(stream), plan.warm_up_sweeps)[0]
        rows = sampler.advance(state, sweeps // SETTINGS.least_chains)[1]
        chains.append(Bins.empty(rows.shape[1:]).extended(rows, 256))
    expected = exact_observables(system, solve(system, sector))
    for found in summarize_series(Series(plan, "", "production"), system, chains).observables:
        truth, errors = expected[found.name].values, np.array(found.errors)
        miss, scale = np.abs(found.values - truth), np.abs(truth).max()
        assert (miss <= 4 * errors + 1e-4 * scale).all(), found.name
        bound = MASS_BOUND if found.name == "inverse_effective_mass" else RELATIVE_BOUND * scale
        assert max(miss.max(), 2 * errors.max()) <= bound, found.name
