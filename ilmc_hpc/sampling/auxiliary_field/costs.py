"""The time scale of a system, how often a sweep measures, and what it costs in time and memory."""

import math

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.trial import SPECIES_LANES, Trial
from ilmc_hpc.sampling.observables import SLICE_OPERATIONS, SLICES
from ilmc_hpc.sampling.plan import Request

MOST_FIT_SAMPLES = 256
WINDOW_HOP_TIMES = (2, 4, 8, 16)  # the windows to choose from
_MOST_VISITS = 32
_OBSERVED_COPIES = 10  # of the orbitals, for each slice that is measured
_CACHE_BYTES = 2**29  # bounds the L_t that the program chooses by itself
_LONGEST_HOP_TIMES = 16, 256  # at least, whatever the memory, and at most


def hop_times(system: System, count: float) -> int:
    """The steps in which a free fermion makes this many hops: 9.4 a hop at the defaults."""
    lattice = system.lattice
    couplings = [system.bath.mutual_coupling, *(each.bath_coupling for each in system.impurities)]
    # Very heavy fermions hardly hop, and then their contacts set the pace.
    rate = max(
        1 - lattice.stay_weight(system.bath.mass), 0.1 * lattice.alpha * max(map(abs, couplings))
    )
    return max(round(count / rate), 1)


def cuts_middle(system: System, trial: Trial) -> bool:
    """Whether the energy is measured in the middle of the path, and not at its ends."""
    return trial.is_uniform and not system.impurities


def schedule(system: System, trial: Trial, time_steps: int) -> tuple[int, int]:
    """The fewest steps redrawn between two measurements, and how many a crossing makes."""
    if cuts_middle(system, trial):
        spacing = hop_times(system, 0.8)
        return spacing, max(time_steps // (2 * spacing), 1)
    excursion = hop_times(system, 0.8 if trial.sums_all_centres else 0.4)
    return excursion, min(max(time_steps // (3 * excursion), 1), _MOST_VISITS)


def operations_per_sweep(system: System, trial: Trial, time_steps: int) -> float:
    lattice, bath = system.lattice, system.bath
    orbitals, impurities = max(bath.particles), len(system.impurities)
    step = orbitals * (3 + 5 * bool(bath.nonlocal_smearing)) + 3 * bool(bath.local_smearing)
    proposal = 8 + 1.5 * orbitals**2 + step
    if trial.sums_all_centres:
        separations = 2 * lattice.dimensions**2 + 2 * lattice.dimensions + 1
        transforms = 3 + (separations if bath.local_smearing else 1)
        term = transforms * (8 + 0.4 * lattice.dimensions * lattice.size) + 20
        visit = math.prod(map(math.factorial, bath.particles)) * term + 5 + 30 * impurities
    else:
        corners = 1 if trial.is_uniform and impurities else 2**lattice.dimensions
        visit = 15 + corners * (step + 3 * orbitals**2)
    excursion, visits = schedule(system, trial, time_steps)
    depths = [min(excursion * (visit & -visit), time_steps) for visit in range(1, visits)]
    slices = time_steps + (0 if cuts_middle(system, trial) else 2 * sum(depths))
    per_site = slices * (proposal + (0.5 + 1.5 * impurities) * step) + visits * visit
    return 2.0 * per_site * (lattice.volume + 10 + 2 * orbitals)


def measuring_operations(system: System, time_steps: int) -> float:
    """Of the observables, for each sweep."""
    orbitals, volume = max(system.bath.particles), system.lattice.volume
    at_slice = 3 * SLICE_OPERATIONS + 10 * SPECIES_LANES * orbitals * (orbitals + 5) * volume
    return 3 * time_steps * 6 * orbitals * volume + SLICES * at_slice


def longest_path(request: Request) -> int:
    if request.time_steps is not None:
        return request.time_steps
    least, most = (hop_times(request.system, count) for count in _LONGEST_HOP_TIMES)
    return min(max(_CACHE_BYTES // _orbital_bytes(request.system), least), most)


def bytes_needed(request: Request) -> int:
    system = request.system
    lattice = system.lattice
    # Two paths are kept, and each has room for a window that may be as long as itself.
    steps = max(longest_path(request), hop_times(system, _LONGEST_HOP_TIMES[0]))
    window = min(steps, hop_times(system, WINDOW_HOP_TIMES[-1])) if system.impurities else 0
    paths = 2 * (steps + window + 4) * (_orbital_bytes(system) + 8 * lattice.volume)
    core_bytes = _orbital_bytes(system) // max(system.bath.particles)
    tables = (400 if system.bath.local_smearing else 100) * core_bytes + 64 * lattice.size**2
    candidates = 48 * _orbital_bytes(system) + 32 * max(system.bath.particles) ** 2 * lattice.volume
    tables += request.observables * _OBSERVED_COPIES * SLICES * _orbital_bytes(system)
    return math.ceil(paths + MOST_FIT_SAMPLES * core_bytes + tables + candidates + 4e6)


def _orbital_bytes(system: System) -> int:
    return 8 * SPECIES_LANES * max(system.bath.particles) * system.lattice.volume
