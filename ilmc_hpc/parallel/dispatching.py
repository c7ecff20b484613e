"""Makes each rank's assignment for a work interval, with the chains and arrays that must move."""

from collections import defaultdict
from collections.abc import Iterable

from ilmc_hpc.parallel.job_state import JobState
from ilmc_hpc.parallel.messages import AssignedTask, Assignment, CommonAssignment, Transfer
from ilmc_hpc.parallel.scheduling import NOBODY, SeriesKey, Sweeps, TaskKey, WorkInterval

# A task's inputs also go to the partner rank if that takes under 2% of the task's time at 1 GB/s.
_SPARE_BYTES_PER_SECOND = 2e7

_Assignments = defaultdict[int, Assignment]  # by rank, of those that have anything to do


class Dispatcher:
    """Tracks which rank holds what: the inputs of its last assignment, and its unsaved outputs."""

    def __init__(self, job_state: JobState) -> None:
        self._job_state = job_state
        self._samplers: dict[SeriesKey, set[int]] = {}
        self._capacities: dict[SeriesKey, int] = {}  # of bins, as those ranks were told
        self._readers: dict[TaskKey, set[int]] = {}

    @property
    def series_in_use(self) -> set[SeriesKey]:
        point_states = self._job_state.point_states
        return {key for key in self._samplers if not point_states[key[0]].record.finished}

    def assign(self, interval: WorkInterval) -> tuple[CommonAssignment, list[Assignment]]:
        point_states = self._job_state.point_states
        common, assignments = CommonAssignment(interval.seconds), _Assignments(Assignment)
        samplers: defaultdict[SeriesKey, set[int]] = defaultdict(set)
        for rank, queue in enumerate(interval.queues):
            for work, seconds, _, _ in queue:
                assignment = assignments[rank]
                if isinstance(work, TaskKey):
                    task = point_states[work.point].tasks.get(work.name)
                    others = self._job_state.awaiting(work)[1:]
                    assignment.tasks.append(AssignedTask(work, task, seconds, others))
                    assignment.inputs.update(_needs(assignment.tasks[-1]))
                    common.has_tasks = True
                else:
                    assignment.chains.setdefault(work.key, []).append(work)
                    samplers[work.key].add(rank)
                    self._move_chain(work, rank, assignments)
        self._define_series(samplers, common, assignments)
        if common.has_tasks:
            self._pair_up(assignments, len(interval.queues))
        self._route_outputs(assignments)
        while self._job_state.dropped:
            rank, key = self._job_state.dropped.pop()
            assignments[rank].dropped.append(key)
        idle = Assignment()
        return common, [assignments.get(rank, idle) for rank in range(len(interval.queues))]

    def _define_series(
        self,
        samplers: dict[SeriesKey, set[int]],
        common: CommonAssignment,
        assignments: _Assignments,
    ) -> None:
        """Broadcasts a series' definition when another rank joins it, or its bin capacity falls."""
        capacities = {}
        for key, ranks in samplers.items():
            point_state = self._job_state.point_states[key[0]]
            series = point_state.series[key[1]]
            source, capacities[key] = TaskKey(key[0], series.source), series.bin_capacity
            for rank in ranks:
                assignments[rank].inputs.add(source)
            if capacities[key] != self._capacities.get(key) or ranks - self._samplers[key]:
                common.series[key] = point_state.definition(key[1])
        self._samplers, self._capacities = dict(samplers), capacities

    def _move_chain(self, work: Sweeps, rank: int, assignments: _Assignments) -> None:
        chains = self._job_state.point_states[work.point].chains[work.series]
        if not chains.made[work.chain]:
            return
        owner = int(chains.owners[work.chain])
        if owner == NOBODY:
            assignments[rank].stored_chains.setdefault(work.key, []).append(work.chain)
        elif owner != rank:
            assignments[owner].sends.setdefault(rank, []).append(work)
            assignments[rank].senders.add(owner)
        chains.owners[work.chain] = rank

    def _pair_up(self, assignments: _Assignments, ranks: int) -> None:
        """Task times are rough estimates, so ranks 2k and 2k + 1 may take each other's tasks."""
        helpers = {
            rank ^ 1 for rank, assignment in assignments.items() if len(assignment.tasks) > 1
        } - {ranks}
        for rank in sorted(helpers):
            assignment, partner = assignments[rank], rank ^ 1
            for spare in reversed(assignments[partner].tasks[1:]):
                missing = [key for key in _needs(spare) if key not in assignment.inputs]
                size = sum(self._size(key) for key in missing if rank not in self._holders(key))
                if size <= _SPARE_BYTES_PER_SECOND * spare.seconds:
                    assignment.spare_tasks.append(spare)
                    assignment.inputs.update(missing)
                    assignment.partner, assignments[partner].partner = partner, rank

    def _route_outputs(self, assignments: _Assignments) -> None:
        """Every rank that has an output passes it on, so n ranks get it in log2(n) steps."""
        readers: defaultdict[TaskKey, set[int]] = defaultdict(set)
        for rank, assignment in assignments.items():
            for key in assignment.inputs:
                readers[key].add(rank)
        for key, ranks in readers.items():
            senders = sorted(self._holders(key))
            waiting = sorted(ranks.difference(senders), reverse=True)
            senders = senders or [waiting.pop()]  # this rank reads it from the checkpoint
            while waiting:
                for sender in senders[: len(waiting)]:
                    transfer = Transfer(key, sender, waiting.pop())
                    assignments[sender].transfers.append(transfer)
                    assignments[transfer.receiver].transfers.append(transfer)
                    senders.append(transfer.receiver)
        self._readers = dict(readers)

    def _holders(self, key: TaskKey) -> set[int]:
        holder = self._job_state.point_states[key.point].outputs[key.name].holder
        return self._readers.get(key, set()) | ({holder} - {NOBODY})

    def _size(self, key: TaskKey) -> int:
        return self._job_state.point_states[key.point].outputs[key.name].size


def _needs(assigned: AssignedTask) -> Iterable[TaskKey]:
    key, task = assigned.key, assigned.task
    return [TaskKey(key.point, name) for name in (task.needs if task else ())]
