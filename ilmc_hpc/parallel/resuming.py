"""The start of a run: matching the job to its output file, and tuning the points that are new."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np
from mpi4py import MPI

from ilmc_hpc import __version__
from ilmc_hpc.job import Job, make_job
from ilmc_hpc.job.matching import dropped_point_message, resumed_parameters, stored_places
from ilmc_hpc.job.memory import require_memory
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel.ledger import Account
from ilmc_hpc.parallel.scheduling import NOBODY
from ilmc_hpc.parallel.seeds import fresh_seed, point_seed
from ilmc_hpc.parallel.world import Comm, on_all, on_root
from ilmc_hpc.sampling import methods
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.records import Effort, JobRecord, PointRecord


def identity_of(point: PointRecord) -> dict[str, Any]:
    # Made afresh rather than stored, so that keys added by later versions take their defaults.
    return make_job(point.parameters).points[0].identity


def key_of(identity: Mapping[str, Any]) -> str:
    return json.dumps(identity, sort_keys=True)


def open_accounts(
    comm: Comm, job: Job, checkpoint: Checkpoint | None
) -> tuple[JobRecord, list[Account]]:
    """The job as it starts, with its accounts on rank 0. Bad input raises on every rank."""
    stored = on_all(comm, lambda: checkpoint.record() if checkpoint and comm.rank == 0 else None)
    seed, places = on_root(comm, lambda: _match(job, stored, checkpoint))
    if checkpoint:
        mine = [place for place in places[comm.rank :: comm.size] if place is not None]
        on_all(comm, lambda: checkpoint.verify(mine))

    run = job.run
    effort = Effort(run.target_error, run.sweeps_per_chain, run.chains, comm.size)
    new = [index for index, place in enumerate(places) if place is None]
    # Neighbours in a scan share most couplings, and each rank remembers what it has tuned.
    share = new[len(new) * comm.rank // comm.size : len(new) * (comm.rank + 1) // comm.size]
    tuned = on_all(comm, lambda: {index: _tuned(job, index, seed, effort) for index in share})
    records = {index: each for part in comm.gather(tuned) or () for index, each in part.items()}

    def accounts_on_root() -> list[Account]:
        accounts = []
        for index, place in enumerate(places if comm.rank == 0 else ()):
            if place is None:
                accounts.append(Account(records[index]))
            else:
                assert stored is not None
                assert checkpoint is not None
                record = stored.points[place]
                parameters = resumed_parameters(job.points[index].parameters, record.parameters)
                record = replace(record, parameters=parameters)
                if record.plan is None and not _can_use_notes(stored, record, effort):
                    accounts.append(Account(replace(record, effort=effort)))
                else:
                    accounts.append(_resumed(record, place, checkpoint, effort, len(places)))
        return accounts

    accounts = on_all(comm, accounts_on_root)
    _check_memory(comm, job, accounts)
    points = tuple(account.record for account in accounts)
    return JobRecord(seed, job.scan_keys, stored.runs if stored else (), points), accounts


def _match(
    job: Job, stored: JobRecord | None, checkpoint: Checkpoint | None
) -> tuple[int, list[int | None]]:
    """The seed, and the place in the file of each of the job's points."""
    if stored is None or checkpoint is None:
        return fresh_seed() if job.run.seed is None else job.run.seed, [None] * len(job.points)
    checkpoint.input_text()  # a resume needs none of it, but damage must not pass unnoticed
    identities = [identity_of(point) for point in stored.points]
    wanted = [point.identity for point in job.points]
    places = stored_places(wanted, identities)
    for place in sorted(set(range(len(identities))).difference(places)):
        if stored.points[place].plan is not None or not stored.refused:
            raise InputError(
                dropped_point_message(checkpoint.name, identities[place], wanted, places)
            )
    if job.run.seed not in (None, stored.seed):
        raise InputError(
            f"run.seed: {checkpoint.name} was started with the seed {stored.seed}, and the input "
            f"has {job.run.seed}. Leave the seed out to go on, or name another output file."
        )
    return stored.seed, places


def _tuned(job: Job, index: int, seed: int, effort: Effort) -> PointRecord:
    point, start = job.points[index], process_time()
    record = PointRecord(point.parameters, point.tune(), point_seed(seed, point.identity), effort)
    record.cpu_seconds = process_time() - start
    return record


def _can_use_notes(stored: JobRecord, record: PointRecord, effort: Effort) -> bool:
    """Notes made for another aim, or by another version, would lead to a plan of neither."""
    before, now = ((each.target_error, each.sweeps_per_chain) for each in (record.effort, effort))
    return before == now and stored.runs[-1].versions["ilmc_hpc"] == __version__


def _resumed(
    record: PointRecord, place: int, checkpoint: Checkpoint, effort: Effort, points: int
) -> Account:
    before, record.effort = record.effort, effort
    if record.plan is None:
        return Account(record, stored_point=place)
    table = checkpoint.chain_table(place)
    made = table["warm_up_sweeps"] + table["sweeps"]
    goals = table["goal"] + record.plan.warm_up_sweeps
    account = Account(record, made, goals, np.full(len(made), NOBODY), stored_point=place)
    if record.summary:
        account.take_summary(record.summary)
    # An interrupted round goes on as planned, so that a stop changes no result.
    ranks_matter = effort.chains is None or record.finished
    if effort != (before if ranks_matter else replace(before, ranks=effort.ranks)):
        account.start_round(points)
    return account


def _check_memory(comm: Comm, job: Job, accounts: Sequence[Account]) -> None:
    def most_needed() -> tuple[int, int]:
        needs = [(0, 0)]
        for index, record in enumerate(account.record for account in accounts):
            if not record.finished:
                request = job.points[index].request(record.system, record.seed)
                needs.append((methods.method_for(record.system).memory_needed(request), index))
        return max(needs)

    def check() -> None:
        with job.points[index].named_in_errors():
            require_memory(needed, ranks_on_node)

    needed, index = on_root(comm, most_needed)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks_on_node = node.size
    node.Free()
    on_all(comm, check)
