"""An upper bound on a rank's memory, from the request alone."""

import math

from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.race import KEPT_BYTES, LEAST_KEPT
from ilmc_hpc.sampling.worldlines.rules import SHORTEST_WINDOW
from ilmc_hpc.sampling.worldlines.trial import local_function_count
from ilmc_hpc.sampling.worldlines.tuning import TABLE_BYTES, longest_window, natural_steps

_INDEX_BYTES = 1500  # for each site: neighbours, displacements, profiles and their transforms
_ELEMENT_BYTES = 3000  # for each separation: M between the determinants
_TRIAL_COPIES = 8  # tables of coefficients at once, in the optimiser or among the finalists
_LIKELY_WINDOWS = 60  # in a path whose length the program chooses


def memory_needed(request: Request) -> int:
    system, lattice = request.system, request.system.lattice
    count, momentum = system.bath.total, request.sector.momentum
    lines = len(system.impurities)
    # The sea's last shell may be all but empty, and one more may be needed.
    waves = (3 - lines) * count + 4 * lattice.dimensions * (
        1.5 + count ** (1 - 1 / lattice.dimensions)
    )
    waves += 20 * sum(min(k % lattice.size, -k % lattice.size) for k in momentum or ())
    waves = min(math.ceil(waves), lattice.volume + 2**lattice.dimensions)
    costs = Costs(system, True, local_function_count(lattice), waves)
    kept_share = 0.5 if system.has_like_impurities else 1.0

    descents = 3 * kept_share * costs.trial_bytes
    trial = max(KEPT_BYTES, LEAST_KEPT * descents) + _TRIAL_COPIES * kept_share * costs.trial_bytes
    trial += costs.separations * (kept_share * (8 * costs.basis**2 + _ELEMENT_BYTES))
    basis = lattice.volume * (_INDEX_BYTES + 48 * waves)

    steps = natural_steps(system) + 1
    table = min(steps * costs.window_bytes_per_step, TABLE_BYTES)
    table = max(table, SHORTEST_WINDOW * costs.window_bytes_per_step) + costs.window_bytes_per_step
    # Tuning may halve the window, and each of the two lengths caches orbitals once a window.
    window = max(longest_window(costs) // 2 - 2, 2)
    cached = 1.5 * (request.time_steps or _LIKELY_WINDOWS * window) / window
    orbitals = (cached + 30) * costs.orbital_bytes
    orbit_share = 1 / math.factorial(lattice.dimensions) / 2 ** (lattice.dimensions - 1)
    propagators = 64 * steps * lattice.volume * orbit_share
    return int(trial + basis + table + orbitals + propagators)
