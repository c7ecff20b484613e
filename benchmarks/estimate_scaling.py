"""Estimates the efficiency of the default point on more ranks than this machine has.

    python benchmarks/estimate_scaling.py [RANKS]...

Rank 0's serial work and the bytes are measured, by running the driver's own code on the messages
of that many ranks. The network and the file system are assumed. No other rank is started.
"""

import math
import pickle
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ilmc_hpc.job import make_job
from ilmc_hpc.parallel import rounds
from ilmc_hpc.parallel.driver import run_until
from ilmc_hpc.parallel.ledger import Account, Ledger
from ilmc_hpc.parallel.messages import PointReport, Report
from ilmc_hpc.parallel.pacing import Pace
from ilmc_hpc.parallel.scheduling import plan_shift
from ilmc_hpc.parallel.stopping import StopFlag
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.summary import Summary, summarize
from ilmc_hpc.storage.layout import Chain
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.records import Effort, PointRecord

JOB_SECONDS = 3600.0  # of sampling on every rank
CHECKPOINT_SECONDS = 300.0

# Assumed, and meant to be pessimistic for a current cluster.
HOP_SECONDS = 1e-3  # each of the log2(ranks) stages of a collective: waiting ranks sleep
NETWORK_BYTES_PER_SECOND = 1e9  # into or out of rank 0
DISK_BYTES_PER_SECOND = 0.5e9
FILE_OPERATIONS_PER_SECOND = 2e4  # opens, and small reads or writes, of all ranks together
OPERATIONS_PER_RANK, OPERATIONS_PER_CHAIN = 10, 6  # in a checkpoint: three rows, each read back


class CountingComm(MPI.Intracomm):
    calls = 0

    def __getattribute__(self, name):
        if name.lower() in ("ibarrier", "bcast", "gather", "scatter", "allreduce", "split"):
            CountingComm.calls += 1
        return super().__getattribute__(name)


@dataclass
class Sample:
    """A real run of the default point on one rank."""

    record: PointRecord
    chain: Chain
    plan_bytes: int
    preparation_seconds: float
    sweep_seconds: float
    meeting_collectives: int
    checkpoint_collectives: int  # its review included


def run_meetings(path, settings, meetings):
    """The outcome, and the most collectives between two of so many meetings while sampling."""
    stop, counts = StopFlag(), []

    def count(progress):
        if progress.points[0].stage == "sampling" and not stop.is_raised:
            counts.append(CountingComm.calls)
            if len(counts) > meetings:
                stop.raised_at = time.monotonic()

    job = make_job({"run.seed": 1} | settings)
    outcome = run_until(stop, job, path, CountingComm(MPI.COMM_SELF), count, time.monotonic())
    return outcome, int(np.diff(counts).max(initial=0))


def take_sample(folder):
    path, endless = folder / "sample.h5", {"run.sweeps_per_chain": 10**9}
    preparation = run_meetings(path, {}, 0)[0].seconds.preparation
    outcome, meeting_collectives = run_meetings(path, endless, 4)
    _, checkpoint_collectives = run_meetings(
        path, endless | {"run.checkpoint_interval": "0.01 s"}, 2
    )
    with Checkpoint(path) as file:
        return Sample(
            record=file.record().points[0],
            chain=max(file.chains(0, file.started_chains(0)).values(), key=lambda c: c.sweeps_made),
            plan_bytes=sum(each.nbytes for each in file.arrays(0, "plan").values()),
            preparation_seconds=preparation,
            sweep_seconds=outcome.seconds.sampling / outcome.sweeps,
            meeting_collectives=meeting_collectives,
            checkpoint_collectives=checkpoint_collectives,
        )


def cpu_timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def open_account(sample, ranks):
    """The point in its first round, with a target that takes the job's time on these ranks."""
    variance = sample.record.plan.variance_per_sweep
    target = math.sqrt(variance * sample.sweep_seconds / (ranks * JOB_SECONDS))
    effort = Effort(target, None, None, ranks)
    account = Account(replace(sample.record, effort=effort, summary=None, bin_capacity=0))
    account.start_round(1)
    return account


def count_rounds(account):
    plan, goals, count = account.record.plan, account.goals, 1
    while True:
        sweeps = rounds.measured_sweeps(plan, goals)
        error = math.sqrt(plan.variance_per_sweep / sweeps)
        summary = Summary(0.0, error, 1.0, 1.0, 0.02 * error, settled=True, total_sweeps=sweeps)
        following = rounds.next_round(plan, account.record.effort, 1, goals, summary)
        if following is None:
            return count
        goals, count = following.goals, count + 1


def measure_meeting(sample, account, ranks):
    """Rank 0's seconds and bytes at a meeting at which every rank reports two chains."""
    ledger, seconds = Ledger([account], ranks), 100 * sample.sweep_seconds
    account.users = set(range(ranks))
    chains = range(len(account.goals))
    reports = [
        pickle.dumps(Report({0: PointReport(1.0, seconds, 100, dict.fromkeys(own, 50))}))
        for own in (chains[rank::ranks] for rank in range(ranks))
    ]

    def meet():
        ledger.absorb([pickle.loads(report) for report in reports])
        ledger.judge()
        shift = plan_shift(list(ledger.demands()), ranks, 1.0, 10.0)
        return [pickle.dumps(order) for order in ledger.assign(shift)[1]]

    orders, seconds = cpu_timed(meet)
    return seconds, sum(map(len, reports + orders))


def measure_review(sample, account):
    """The same for gathering and analysing full bins, which scatter like the real ones."""
    record, means = account.record, sample.chain.bins.means
    picks = np.random.default_rng(1).integers(
        len(means), size=(len(account.goals), record.bin_capacity)
    )
    parts = [pickle.dumps(Bins(means[each], record.bin_capacity)) for each in picks]
    rate, plan = record.system.lattice.inverse_time_step, record.plan
    _, seconds = cpu_timed(
        lambda: summarize(list(map(pickle.loads, parts)), rate, plan.time_steps, plan.pilot_ladder)
    )
    return seconds, sum(map(len, parts))


def estimate(sample, ranks):
    account = open_account(sample, ranks)
    plan, chains, round_count = account.record.plan, len(account.goals), count_rounds(account)
    meeting_work, meeting_bytes = measure_meeting(sample, account, ranks)
    review_work, review_bytes = measure_review(sample, account)
    file_bytes = review_bytes + chains * sample.chain.state.nbytes + sample.plan_bytes

    collective = HOP_SECONDS * math.log2(ranks)
    meeting = meeting_work + meeting_bytes / NETWORK_BYTES_PER_SECOND
    meeting += sample.meeting_collectives * collective
    review = review_work + review_bytes / NETWORK_BYTES_PER_SECOND
    operations = OPERATIONS_PER_RANK * ranks + OPERATIONS_PER_CHAIN * chains
    checkpoint = 2 * file_bytes / DISK_BYTES_PER_SECOND + operations / FILE_OPERATIONS_PER_SECOND
    checkpoint += sample.checkpoint_collectives * collective

    pace = Pace(math.inf, CHECKPOINT_SECONDS)
    for _ in range(20):
        pace.note_meeting(meeting)
    shortest, usual = pace.shift_bounds()
    # Shifts halve towards a round's end, and half of the last one is idle.
    meetings = JOB_SECONDS / usual + round_count * (1 + math.log2(usual / shortest))
    checkpoints = JOB_SECONDS / CHECKPOINT_SECONDS + 2
    pace.note_review(review)
    reviews = round_count + checkpoints + JOB_SECONDS / max(pace.review_interval, usual)
    plan_sending = math.log2(ranks) * sample.plan_bytes / NETWORK_BYTES_PER_SECOND
    losses = {
        "preparation on one rank": sample.preparation_seconds + plan_sending,
        "warm-up": plan.warm_up_sweeps * sample.sweep_seconds * chains / ranks,
        "waiting": meetings * sample.sweep_seconds + round_count * shortest / 2,
        "meetings": meetings * meeting,
        "reduction": reviews * review,
        "checkpoints": checkpoints * checkpoint,
    }
    total = JOB_SECONDS + sum(losses.values())
    return {
        "chains": f"{chains}",
        "rounds": f"{round_count}",
        "meeting: serial work": f"{meeting_work:.3f} s",
        "meeting: bytes": f"{meeting_bytes / 1e6:.2f} MB",
        "reduction: serial work": f"{review_work:.3f} s",
        "reduction: bytes": f"{review_bytes / 1e6:.1f} MB",
        "file": f"{file_bytes / 1e6:.1f} MB",
        "ESTIMATED time between meetings": f"{usual:.0f} s",
        **{f"ESTIMATED loss: {name}": f"{each / total:.2%}" for name, each in losses.items()},
        "ESTIMATED efficiency": f"{JOB_SECONDS / total:.1%}",
    }


def main(counts):
    with tempfile.TemporaryDirectory() as folder:
        sample = take_sample(Path(folder))
    print(
        f"Preparation {sample.preparation_seconds:.1f} s, a sweep {sample.sweep_seconds * 1e3:.2f} "
        f"ms, a chain's state {sample.chain.state.nbytes} bytes, {sample.meeting_collectives} "
        f"collectives a meeting and {sample.checkpoint_collectives} with a checkpoint.\n"
    )
    columns = [{"ranks": f"{ranks}"} | estimate(sample, ranks) for ranks in counts]
    for name in columns[0]:
        print(f"{name:<42}" + "".join(f"{column[name]:>12}" for column in columns))


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [512, 49152])
