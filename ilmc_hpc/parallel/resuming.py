"""The start of a run: matching the job to its output file."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile

from ilmc_hpc.job import Job, Point
from ilmc_hpc.job.expansion import stored_identity
from ilmc_hpc.job.matching import dropped_point_message, resumed_parameters, stored_places
from ilmc_hpc.job.memory import require_memory
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel.calculations import arrange, effort_of
from ilmc_hpc.parallel.job_state import JobState
from ilmc_hpc.parallel.point_state import PointState
from ilmc_hpc.parallel.seeds import fresh_seed, point_seed
from ilmc_hpc.parallel.world import Comm, on_all, on_root, place_on_node
from ilmc_hpc.sampling import method as methods
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.schema import JobRecord, PointRecord


def open_job_state(
    comm: Comm, job: Job, checkpoint: Checkpoint | None, may_verify: Callable[[], bool]
) -> tuple[JobRecord, JobState]:
    """The job as it starts, with its point states on rank 0. Bad input raises on every rank.

    The stored points are checked for damage while `may_verify`. That only refuses a file early:
    every array is checked again when it is read, and keeps its checksum when it is copied.
    """
    stored = on_all(comm, lambda: checkpoint.record() if checkpoint and comm.rank == 0 else None)
    seed, places = on_root(comm, lambda: _match(job, stored, checkpoint))
    others = comm.bcast(range(len(stored.points), len(stored.calculations)) if stored else ())
    if checkpoint:
        mine = [place for place in (*places, *others)[comm.rank :: comm.size] if place is not None]
        on_all(comm, lambda: checkpoint.verify(takewhile(lambda _: may_verify(), mine)))

    point_states = []
    for index, place in enumerate(places if comm.rank == 0 else ()):
        point = job.points[index]
        effort = effort_of(point, comm.size)
        if place is None or not stored or not checkpoint or not stored.points[place].tuned:
            own_seed = point_seed(seed, point.identity)
            record = PointRecord(point.parameters, point.untuned(), own_seed, effort, tuned=False)
            point_states.append(PointState(record, effort, None))
            continue
        record = stored.points[place]
        record = replace(record, parameters=resumed_parameters(point.parameters, record.parameters))
        point_states.append(PointState(record, effort, place))
    if stored:
        point_states += [
            PointState(stored.calculations[place], stored.calculations[place].effort, place)
            for place in others
        ]

    job_state = JobState(point_states, job.points, comm.size)
    on_root(comm, lambda: arrange(job_state, job, seed))
    return job_state.with_records(
        JobRecord(seed, job.scan_keys, stored.runs if stored else (), ())
    ), job_state


def _match(
    job: Job, stored: JobRecord | None, checkpoint: Checkpoint | None
) -> tuple[int, list[int | None]]:
    """The seed, and the place in the file of each of the job's points."""
    if stored is None or checkpoint is None:
        return fresh_seed() if job.run.seed is None else job.run.seed, [None] * len(job.points)
    checkpoint.input_text()  # read only to check it for damage
    identities = [stored_identity(point.parameters) for point in stored.points]
    wanted = [point.identity for point in job.points]
    places = stored_places(wanted, identities)
    for place in sorted(set(range(len(identities))).difference(places)):
        lost = stored.points[place]
        has_sweeps = lost.summary is not None and lost.summary.total_sweeps > 0
        if lost.tuned and (has_sweeps or not stored.refused):
            raise InputError(
                dropped_point_message(checkpoint.name, identities[place], wanted, places)
            )
    if job.run.seed not in (None, stored.seed):
        raise InputError(
            f"run.seed: {checkpoint.name} was started with the seed {stored.seed}, and the input "
            f"has {job.run.seed}. Leave the seed out to go on, or name another output file."
        )
    return stored.seed, places


def check_memory(comm: Comm, points: Sequence[Point], job_state: JobState) -> None:
    """Raises InputError on all ranks if a node cannot hold the largest unfinished point."""
    point_states = job_state.active

    def most_needed() -> tuple[int, int]:
        needs = [(0, 0)]
        for index, point_state in enumerate(point_states):
            if not point_state.record.finished:
                needs.append(
                    (point_state.calculation(job_state.points[index]).memory_needed, index)
                )
        return max(needs)

    def check() -> None:
        with points[index].named_in_errors():
            require_memory(needed, ranks_on_node)

    # Rank 0 has to import the method here. The others do so meanwhile, not in their first task.
    unfinished = (state.record for state in point_states if not state.record.finished)
    if first := comm.bcast(next((record.system for record in unfinished), None)):
        methods.method_for(first)
    needed, index = on_root(comm, most_needed)
    _, ranks_on_node = place_on_node(comm)
    on_all(comm, check)
