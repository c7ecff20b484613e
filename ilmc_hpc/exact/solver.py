"""The lowest energy of a system, by the cheapest method that is sure to find it."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Protocol

from ilmc_hpc.exact import dimer, fermi_sea, progress, trimer
from ilmc_hpc.exact.cost import HUGE, Cost, obstacle, require_reach
from ilmc_hpc.exact.level import TOLERANCE_MEV, lowest_energy, lowest_level, require_energy
from ilmc_hpc.exact.sectors import candidates
from ilmc_hpc.exact.structure import Observables, charged_pairs, observables_cost
from ilmc_hpc.exact.transfer_cost import matrix_cost
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.model.validity import check_sector, check_system

_NEXT_LEVELS = 3
_SHARE_TO_DROP = 0.5  # of the Lanczos steps, until a sector is seen to be above the lowest ones


@dataclass(frozen=True)
class Level:
    """The lowest energy of a sector, in MeV."""

    sector: Sector
    energy: float


@dataclass(frozen=True)
class ExactResult:
    """`next_levels` are those of the next sectors; none if the ground state is nodeless."""

    energy: float
    sector: Sector
    next_levels: tuple[Level, ...]
    coulomb_energy: float | None = None  # first order, and not in `energy`; None without charges


class _Shortcut(Protocol):
    """A module that solves some sectors without Lanczos."""

    def applies(self, system: System, sector: Sector) -> bool: ...

    def cost(self, system: System, sectors: int) -> Cost: ...

    def energy(self, system: System, sector: Sector) -> float | None: ...


_SHORTCUTS: tuple[_Shortcut, ...] = (fermi_sea, dimer, trimer)


def solve(system: System, sector: Sector, with_observables: bool = False) -> ExactResult:
    """The lowest state among the sectors that `sector` leaves open.

    Set `with_observables` if `observables` will be called next, so that both share one state.
    """
    require_reach(cost_of(system, sector))
    sectors = candidates(system, sector)
    if len(sectors) == 1 and _needs_state(system, sectors[0], with_observables):
        levels = [Level(sectors[0], _observables_in(system, sectors[0]).energy)]
    else:
        levels = _levels(system, sectors)
    # The candidates are in the order of precedence, so rounding never decides a degeneracy.
    lowest = min(level.energy for level in levels)
    ground = next(level for level in levels if level.energy <= lowest + TOLERANCE_MEV)
    levels.remove(ground)
    next_levels = tuple(sorted(levels, key=lambda level: level.energy)[:_NEXT_LEVELS])
    coulomb_energy = None if system.bath.charges is None else 0.0
    if charged_pairs(system):
        coulomb_energy = _observables_in(system, ground.sector).coulomb_energy
    return ExactResult(ground.energy, ground.sector, next_levels, coulomb_energy)


def observables(system: System, sector: Sector) -> Observables:
    """The observables of the lowest level among the sectors that `sector` leaves open."""
    return _observables_in(system, lowest_sector(system, sector))


def lowest_sector(system: System, sector: Sector) -> Sector:
    check_system(system)
    check_sector(system, sector)
    first, *others = candidates(system, sector)
    return solve(system, sector).sector if others else first


def cost_of(system: System, sector: Sector, with_observables: bool = False) -> Cost:
    """The cost of `solve`, and of all observables if they are within reach. It answers at once."""
    check_system(system)
    check_sector(system, sector)
    sectors = candidates(system, sector)
    if not _needs_state(system, sectors[0], with_observables):
        return _search_cost(system, sectors)
    # The size does not depend on the momentum, and parity +1 comes first and is the larger.
    everything = with_observables and not obstacle(all_observables_cost(system, sector))
    state = observables_cost(system, sectors[0], everything)
    return state.then(_search_cost(system, sectors)) if len(sectors) > 1 else state


def memory_needed(system: System, sector: Sector) -> int:
    """About how many bytes `solve` allocates at its peak, erring upwards."""
    return int(min(cost_of(system, sector).bytes, HUGE))


def seconds_needed(system: System, sector: Sector, with_observables: bool = False) -> float:
    """About how long `solve` takes on one core, and `observables` after it if asked for.

    It is infinite if any of that is out of reach.
    """
    cost = cost_of(system, sector, with_observables)
    is_incomplete = with_observables and obstacle(all_observables_cost(system, sector))
    return math.inf if is_incomplete or obstacle(cost) else cost.seconds


def all_observables_cost(system: System, sector: Sector) -> Cost:
    """Their cost in a known sector. Where it is too high, a shortcut may still give the energy."""
    return observables_cost(system, candidates(system, sector)[0], everything=True)


def _needs_state(system: System, sector: Sector, with_observables: bool) -> bool:
    if charged_pairs(system):
        return True
    return with_observables and not obstacle(all_observables_cost(system, sector))


@lru_cache(maxsize=1)  # the Coulomb energy and the other observables are asked for separately
def _observables_in(system: System, sector: Sector) -> Observables:
    require_reach(observables_cost(system, sector, everything=False))
    return Observables(system, lowest_level(system, sector))


def _levels(system: System, sectors: list[Sector]) -> list[Level]:
    """The level of each sector that has one. Beyond the lowest few they are only upper bounds."""
    energies: dict[Sector, float] = {}
    for number, sector in enumerate(sectors, start=1):
        progress.begin(f"sector {number} of {len(sectors)}" if len(sectors) > 1 else "the energy")
        shortcut = _shortcut(system, sector)
        energy = shortcut.energy(system, sector) if shortcut else None
        if energy is None:
            lowest = sorted(energies.values())
            ignore_above = lowest[_NEXT_LEVELS] if len(lowest) > _NEXT_LEVELS else math.inf
            energy = lowest_energy(system, sector, ignore_above)
        energies[sector] = energy
    require_energy(min(energies.values()))
    return [Level(s, require_energy(energy)) for s, energy in energies.items() if energy < math.inf]


def _search_cost(system: System, sectors: list[Sector]) -> Cost:
    """The sectors of one parity cost the same, and the first two cover both parities."""
    counts = Counter(sector.exchange for sector in sectors)
    converged = min(1.0, (_NEXT_LEVELS + 1) / len(sectors))
    share = converged + _SHARE_TO_DROP * (1 - converged)

    def of_parity(sector: Sector) -> Cost:
        count = counts[sector.exchange]
        if shortcut := _shortcut(system, sector):
            return shortcut.cost(system, count)
        return matrix_cost(system, sector.exchange).of(count, runs=share * count)

    return reduce(Cost.then, map(of_parity, sectors[: len(counts)]))


def _shortcut(system: System, sector: Sector) -> _Shortcut | None:
    return next((method for method in _SHORTCUTS if method.applies(system, sector)), None)
