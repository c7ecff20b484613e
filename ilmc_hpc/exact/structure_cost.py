"""What the observables of a level cost, from counting alone."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations, combinations_with_replacement

from ilmc_hpc.exact import trimer
from ilmc_hpc.exact.cost import Cost
from ilmc_hpc.exact.quasiparticle import effective_mass_cost
from ilmc_hpc.exact.sectors import is_nodeless
from ilmc_hpc.exact.terms import Particles, Species
from ilmc_hpc.exact.transfer_cost import pair_cost, sector_cost
from ilmc_hpc.model.system import Sector, System

# Runs of Lanczos: two give a vector, and one more shows that a level has no further member. The
# levels of fermions have two members in the mean.
_NODELESS_RUNS, _OTHER_RUNS = 2.5, 6
_CHECKING_RUNS = 0.1  # where the Faddeev equations give the state


def charged_pairs(system: System) -> dict[tuple[int, int], float]:
    """q q' summed over the pairs of fermions, for the pairs of occupied species that have any."""
    counts, charges = system.bath.occupied_species, system.bath.occupied_charges
    return {
        (one, other): weight
        for one, other in combinations_with_replacement(range(len(counts)), 2)
        if (
            weight := charges[one]
            * charges[other]
            * (math.comb(counts[one], 2) if one == other else counts[one] * counts[other])
        )
    }


def observables_cost(system: System, sector: Sector, everything: bool) -> Cost:
    """The cost of the level and its Coulomb energy, and with `everything` of all observables."""
    species = Particles.of(system, sector.exchange).species
    first = len(species) - len(system.bath.occupied_species)
    pairs = [(first + one, first + other) for one, other in charged_pairs(system)]
    matrix = sector_cost(system, sector)
    if trimer.gives_state(system, sector):
        costs = [trimer.cost(system, sector, 1), matrix.of(sectors=1, runs=_CHECKING_RUNS)]
    else:
        runs = _NODELESS_RUNS if is_nodeless(system, sector) else _OTHER_RUNS
        costs = [matrix.of(sectors=1, runs=runs + 2 * (sector.level - 1))]
    if everything:
        pairs = [*_pairs(species), *combinations(range(first, len(species)), 2)]  # then `pairing`
        # A slope builds only the terms that hold its contact, but a contact of the bath is in all.
        of_bath = sum(not contact.impurities for contact in system.contacts)
        seconds = (1 + of_bath) * matrix.building_seconds + 2 * of_bath * matrix.shared_seconds
        costs.append(Cost(matrix.bytes, seconds))
        if len(system.impurities) == 1 and not system.has_static_impurity:
            costs.append(
                effective_mass_cost(system, sector, 1 if is_nodeless(system, sector) else 2)
            )
    costs += [pair_cost(system.lattice, species, *pair) for pair in pairs]
    return reduce(Cost.then, costs)


def _pairs(species: Sequence[Species]) -> list[tuple[int, int]]:
    pairs = combinations_with_replacement(range(len(species)), 2)
    return [(one, other) for one, other in pairs if one != other or species[one].count > 1]
