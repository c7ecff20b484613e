"""What both methods do alike for an irrep or an excited level. See docs/theory/levels.md."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ilmc_hpc.model.problems import InputError, ResultWarning
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.method import Candidate
from ilmc_hpc.sampling.observables import list_observables
from ilmc_hpc.sampling.plan import CLOSE_STATE, Request
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.bins import bin_capacity
from ilmc_hpc.statistics.levels import channels_of_a_matrix
from ilmc_hpc.symmetry.sectors import allows_rest
from ilmc_hpc.symmetry.twists import sector_group
from ilmc_hpc.variational.blocks import SPARE_LEVELS, most_wanted
from ilmc_hpc.variational.race import Steps, task_names
from ilmc_hpc.variational.search import Level
from ilmc_hpc.variational.subspace import Scalars
from ilmc_hpc.variational.tasks import Arrays, Output, Task

# Of the first L_t of a lowest level. The sign of a level Delta above it is exp(-Delta a_t L_t).
_SHORTER = 4
_BIN_COPIES = 6  # in the chains, and as complex matrices while they are projected
_DEGENERATE = ResultWarning(
    CLOSE_STATE,
    "This level holds several multiplets. Its energy is not affected, but the observables are "
    "those of only one of them. If their irreps differ, name one by state.irrep.",
)


def simplified(request: Request, lowest_irrep: str | None) -> Request:
    """The plain request for the same level, if there is one.

    Otherwise its companions are only those that share its search, and its seed is that search's.
    `lowest_irrep` is that of the lowest state, if a theorem says that this is at rest.
    """
    system, asked = request.system, request.sector

    def is_lowest(sector: Sector) -> bool:
        if sector.irrep is None or sector.level > 1:
            return sector.is_plain
        is_proved = sector.irrep == lowest_irrep and allows_rest(system, sector)
        return is_proved or len(sector_group(system, sector).characters) == 1

    if is_lowest(asked):
        return replace(request, sector=replace(asked, irrep=None), companions=())
    scheme = {
        other
        for other in (asked, *request.companions)
        if (other.momentum, other.exchange) == (asked.momentum, asked.exchange)
        and not is_lowest(other)
    }
    if len(scheme) == 1 or request.search_seed is None:
        return replace(request, companions=())
    in_order = sorted(scheme, key=lambda sector: (sector.irrep or "", sector.level))
    return replace(request, companions=tuple(in_order), seed=request.search_seed)


def shared(request: Request, search: Steps[list[Level]]) -> Steps[list[Level]]:
    """Marks the tasks that are the same for all companions of a `simplified` request."""
    if not request.companions:
        return (yield from search)
    label = hashlib.sha256(repr((request.seed, request.companions)).encode()).hexdigest()[:32]
    try:
        batch = next(search)
        while True:
            tasks = tuple(replace(task, shared=f"{label}.{task.name}") for task in batch.tasks)
            batch = search.send((yield replace(batch, tasks=tasks)))
    except StopIteration as end:
        return list(end.value)


def check_request(request: Request) -> None:
    """Raises InputError for what neither method samples, of a request that is not plain."""
    if request.trial != "auto":
        raise InputError(
            'run.trial = "plane-wave" cannot give state.irrep or state.level: the sign leaves no '
            'time to project such a poor trial state. Use run.trial = "auto".'
        )
    if request.sector.level > SETTINGS.search.most_levels:
        raise InputError(
            f"state.level = {request.sector.level} is too high to sample; the most is "
            f"{SETTINGS.search.most_levels}. Name state.momentum and state.irrep, among whose "
            "levels it has a lower number, or use `ilmc exact`."
        )


def too_large(request: Request) -> InputError:
    asked = request.sector
    keys = [f'state.irrep = "{asked.irrep}"'] * bool(asked.irrep)
    keys += [f"state.level = {asked.level}"] * (asked.level > 1)
    remedy = "lattice.size, bath.particles or state.level"
    return InputError(
        f"{' with '.join(keys)} needs a sum of trial terms that is optimised without sampling, and "
        f"this system is too large for one. Lower {remedy}, or ask for the lowest level of a "
        "momentum."
    )


def level_candidates(
    request: Request,
    levels: Sequence[Level],
    set_up: Callable[[Level, Arrays], Output],
    first_time_steps: int,
    longest_time_steps: int,
) -> list[Candidate]:
    """`first_time_steps` are those that the method would take for a lowest level."""
    system = request.system
    has_observables = bool(list_observables(system, request.observables))
    lightest = min([system.bath.mass, *(impurity.mass for impurity in system.impurities)])
    steps = first_time_steps * lightest / system.bath.mass / _SHORTER
    return [
        Candidate(
            sector=level.sector,
            description="sum of projected determinants",
            setup=Task(
                f"setup.{number}",
                partial(set_up, level),
                task_names([level.stored]),
                SETTINGS.search.task_operations,
            ),
            variational_energy=level.energy,
            gap=level.gap,
            first_time_steps=max(math.ceil(steps), 2),
            longest_time_steps=longest_time_steps,
            close_levels=tuple(height for height in level.neighbours if height < level.gap),
            warnings=(_DEGENERATE,) if level.is_degenerate and has_observables else (),
            irrep=level.irrep,
            count=level.count,
        )
        for number, level in enumerate(levels)
    ]


def guided_weights(weights: Scalars) -> Scalars:
    """A chain samples their moduli, for the weights [level, ...] of which the last is wanted."""
    if len(weights) == 1:
        return np.asarray(weights[0])
    share = SETTINGS.search.lower_levels_share / (len(weights) - 1)
    return np.asarray(np.hypot(abs(weights[-1]), share**0.5 * np.linalg.norm(weights[:-1], axis=0)))


def matrix_bytes(request: Request) -> int:
    """Of the bins of a production, on the rank that reduces them."""
    if request.sector.is_plain:
        return 0
    observables = list_observables(request.system, request.observables)
    entries = channels_of_a_matrix(most_wanted(request.sector) + SPARE_LEVELS)
    bins = SETTINGS.least_chains * bin_capacity(SETTINGS.least_chains * entries)
    return _BIN_COPIES * 16 * bins * entries * (1 + sum(one.components for one in observables))
