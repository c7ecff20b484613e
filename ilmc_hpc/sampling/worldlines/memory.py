"""An upper bound on a rank's memory, from the request alone."""

import math

from ilmc_hpc.sampling.levels import matrix_bytes
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.sampling.worldlines.basis import local_function_count, wanted_waves
from ilmc_hpc.sampling.worldlines.block_ansatz import ProjectedSums, as_sampled
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.estimators import measuring_bytes
from ilmc_hpc.sampling.worldlines.tuning import longest_window, natural_steps, shortest_decay_steps
from ilmc_hpc.settings import SETTINGS

_INDEX_BYTES = 1500  # for each site: neighbours, displacements, profiles and their transforms
_ELEMENT_BYTES = 3000  # for each separation: M between the determinants
_TRIAL_COPIES = 8  # tables of coefficients at once, in the optimiser
_FAMILIES = 8  # in complex states
_SUM_COPIES = 3  # of the further states in a sum
_ORBITAL_COPIES = 32
_TABULATED_SITES = 512
_PROPAGATORS = 12
_MOST_WINDOWS = 100  # in a path whose length the program chooses


def longest_path(request: Request) -> int:
    system = request.system
    return max(
        request.time_steps or _MOST_WINDOWS * longest_window(system),
        8 * shortest_decay_steps(system),
    )


def memory_needed(request: Request) -> int:
    request = as_sampled(request)
    system, lattice = request.system, request.system.lattice
    count, dimensions = wanted_waves(system, request.sector), lattice.dimensions
    # The last shell may be all but empty, and one more may be needed.
    waves = math.ceil(count + 4 * dimensions * (1.5 + count ** (1 - 1 / dimensions)))
    waves = min(waves, lattice.volume + 2**dimensions)
    costs = Costs(system, True, local_function_count(lattice), waves)
    kept_share, parts = 0.5 if system.has_like_impurities else 1.0, costs.table_parts

    # One rank may hold the states of two rounds, the first of which has a start of each family.
    # The optimisation of a sum takes their place later.
    trial: float = 2 * max(SETTINGS.search.kept_bytes, _FAMILIES * costs.descent_bytes)
    trial += _TRIAL_COPIES * kept_share * costs.trial_bytes
    states = (
        SETTINGS.worldlines.most_images if system.bath.twist else SETTINGS.worldlines.most_states
    )
    trial += _SUM_COPIES * min(states * costs.trial_bytes, SETTINGS.search.kept_bytes / 2)
    trial += costs.separations * kept_share * (16 * parts * costs.basis**2 + _ELEMENT_BYTES)
    basis = parts * lattice.volume * (_INDEX_BYTES + 48 * waves)

    # Tuning may halve the window, and each of the two lengths caches orbitals once a window.
    window = longest_window(system)
    cached = 1.5 * longest_path(request) / max(window // 2 - 2, 2)
    orbitals = (cached + _ORBITAL_COPIES) * costs.orbital_bytes
    orbitals += measuring_bytes(costs, request.observables)
    orbits = math.comb(lattice.size // 2 + lattice.dimensions, lattice.dimensions)
    orbits = 2 * lattice.volume if system.bath.twist else orbits  # complex, at each displacement
    table = (
        16 * (natural_steps(system) + 1) * (_TABULATED_SITES * costs.width + _PROPAGATORS * orbits)
    )
    table += 40 * lattice.size**2 + 400 * longest_path(request)
    if not request.sector.is_plain:
        trial += ProjectedSums.of(request).bytes_needed(request.sector) + matrix_bytes(request)
    return int(trial + basis + table + orbitals)
