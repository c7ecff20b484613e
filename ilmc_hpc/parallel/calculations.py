"""Gives each calculation that a job needs its point state, once the couplings are tuned.

The states of the job's points come first, and then those of their cores. The rest is work in the
file that the present input has no use for. It is kept, since a later input may need it again.
"""

from collections.abc import Hashable, Sequence

from ilmc_hpc.job import Point
from ilmc_hpc.job.separation import Calculation, calculations_for
from ilmc_hpc.model.system import System
from ilmc_hpc.parallel.job_state import JobState
from ilmc_hpc.parallel.point_state import PointState
from ilmc_hpc.parallel.seeds import point_seed
from ilmc_hpc.storage.schema import EffortRecord, PointRecord


def effort_of(point: Point, ranks: int) -> EffortRecord:
    run = point.run
    return EffortRecord(
        point.target_in_mev, run.sweeps_per_chain, run.chains, ranks, run.observable_error
    )


def arrange(job_state: JobState, asked: Sequence[Point], job_seed: int) -> list[Point]:
    """Sorts the point states, and returns the cores. It may be repeated until a point is open."""
    own, points = list(job_state.point_states[: len(asked)]), list(asked)
    cache = {_key(state.record): state for state in job_state.point_states[len(asked) :]}

    def state_for(wanted: Calculation, seed: int) -> PointState:
        effort = effort_of(wanted.point, job_state.ranks)
        record = PointRecord({}, wanted.system, seed, effort, quantity=wanted.quantity)
        return cache.pop(_key(record), None) or PointState(record, effort, None)

    cores: dict[System, Calculation] = {}
    for index, (point, state) in enumerate(zip(asked, own, strict=True)):
        before = state.record
        if not before.tuned:
            continue
        with point.named_in_errors():
            wanted, core = calculations_for(point, before.system)
        if before.quantity != wanted.quantity:
            own[index] = state = state_for(wanted, before.seed)
            state.record.parameters = before.parameters
            state.record.companions, state.record.search_seed = (
                before.companions,
                before.search_seed,
            )
            if before.method or before.plan:
                cache[_key(before)] = job_state.point_states[index]
                job_state.notify(index, _CHANGES[wanted.quantity])
        state.record.core_energy, state.record.core = wanted.core_energy, None
        if core:
            cores[core.system] = min(cores.get(core.system, core), core, key=_target)
            state.record.core = list(cores).index(core.system)
        points[index] = wanted.point
        state.set_effort(effort_of(wanted.point, job_state.ranks))

    for core in cores.values():
        state = state_for(core, point_seed(job_seed, core.point.identity))
        state.record.parameters = core.point.parameters
        state.set_effort(effort_of(core.point, job_state.ranks))
        own.append(state)
        points.append(core.point)
    job_state.point_states, job_state.points = [*own, *cache.values()], points
    return points[len(asked) :]


def _target(calculation: Calculation) -> float:
    return calculation.point.target_in_mev or 0.0


def _key(record: PointRecord) -> Hashable:
    """Points with the same bath share a core. A point is known by the seed made from its input."""
    return record.quantity, record.system if record.quantity == "core" else record.seed


_CHANGES = {
    "separation": "now samples its separation energy directly. Its other samples stay in the file",
    "energy": "now samples its total energy. Its samples of the separation energy stay in the file",
}
