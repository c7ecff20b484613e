"""The promise of identical bits, kept by the driver and the real samplers together."""

import os
import random
import signal
import time
from collections import Counter
from contextlib import suppress

import pytest
from support.fingerprints import fingerprint
from support.launch import completed, started

from ilmc_hpc import make_job, solve_exactly
from ilmc_hpc.parallel import run_job
from ilmc_hpc.storage import read_output
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.variational.blocks import BlockGrowth

SMALL = {"lattice.size": 4, "state": {"momentum": [0, 0, 0], "exchange": 1}, "run.seed": 3}
BATHS = {"worldlines": {"particles": 2}, "fields": {"particles": [1, 1], "mutual_coupling": -0.2}}
PHASES = ("tuning", "search", "pilots", "production", "finished")


def phase_of(output, point=0):
    if not output.exists():
        return "tuning"
    with Checkpoint(output) as file:
        if file.record().points[point].finished:
            return "finished"
        series = file.contents(point).series
    if any(record.role == "production" for record in series):
        return "production"
    return "pilots" if series else "search"


def settings_of(method):
    effort = {"run.chains": 3, "run.sweeps_per_chain": 100}
    return SMALL | effort | {"lattice.size": 3, "bath": BATHS[method]}


def kill(output, ranks, settings, phase, delay, chance, points=(0,), of=all):
    """All ranks or one of them, `delay` seconds after `all` or `any` points reach a phase."""
    later = PHASES[PHASES.index(phase) :]
    with started(output, ranks, real=settings | {"run.checkpoint_interval": "0.05 s"}) as job:
        pids = job.pids()
        job.wait_until(lambda: of(phase_of(output, point) in later for point in points), 0.05)
        time.sleep(delay)
        for pid in chance.choice([pids, [chance.choice(pids)]]):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return job.finish().returncode != 0


def test_kills_and_other_ranks_change_no_bit(output):
    """One scan has both methods, and each is killed in its search and in its pilots."""
    scan = {"bath": {"mutual_coupling": -0.2}, "scan": {"bath.particles": [2, [1, 1]]}}
    settings, chance = settings_of("fields") | scan, random.Random(1)
    for ranks, phase, of in ((0, "search", all), (2, "pilots", any), (0, "pilots", all)):
        assert kill(output, ranks, settings, phase, chance.uniform(0, 0.1), chance, (0, 1), of)
    assert completed(output, 3, real=settings)["reason"] == "finished"
    assert [point.plan.method for point in read_output(output).points] == list(BATHS)
    run_job(make_job(settings), output.with_name("alone.h5"))
    assert fingerprint(output) == fingerprint(output.with_name("alone.h5"))


def scheme_of(method):
    ring = {"lattice": {"dimensions": 1, "size": 6}, "bath": BATHS[method], "run.seed": 3}
    ring |= {"impurities": {"count": 1, "bath_coupling": -0.2}, "state.momentum": [0]}
    return ring | {"run.chains": 3, "run.sweeps_per_chain": 60, "scan": {"state.level": [2, 3]}}


@pytest.mark.parametrize("method", ["worldlines", pytest.param("fields", marks=pytest.mark.long)])
def test_kills_change_no_bit_of_excited_levels_that_share_a_search(output, method):
    settings, chance = scheme_of(method), random.Random(1)
    for ranks, phase in ((0, "search"), (2, "search"), (0, "pilots")):
        assert kill(output, ranks, settings, phase, chance.uniform(0, 0.1), chance, (0, 1), any)
    assert completed(output, 2, real=settings)["reason"] == "finished"
    run_job(make_job(settings), output.with_name("alone.h5"))
    assert fingerprint(output) == fingerprint(output.with_name("alone.h5"))
    exact = solve_exactly(make_job(settings))
    for point, expected in zip(read_output(output).points, exact, strict=True):
        assert abs(point.summary.energy - expected.energy) < min(4 * point.summary.error, 0.01)


def test_a_scan_over_levels_computes_each_round_of_a_block_once(output, monkeypatch):
    rounds, advance = Counter(), BlockGrowth.advance

    def counted(course, block, *arguments):
        rounds[block.sector, block.rounds] += 1
        return advance(course, block, *arguments)

    monkeypatch.setattr(BlockGrowth, "advance", counted)
    assert run_job(make_job(scheme_of("worldlines")), output).finished
    assert set(rounds.values()) == {1}


@pytest.mark.long
@pytest.mark.parametrize("method", BATHS)
def test_fifty_kills_in_all_phases_change_no_bit(output, method):
    """A job that gets to its end is compared, and the kills go on with a new one."""
    settings, chance, phases = settings_of(method), random.Random(2), Counter()
    expected = fingerprint(run_job(make_job(settings), output.with_name("alone.h5")).output)
    while phases.total() < 50:
        for phase in PHASES[:-1]:
            for _ in range(min(1 if phase == "tuning" else 3, 50 - phases.total())):
                delay = chance.uniform(0, 0.05 if phase == "tuning" else 0.3)
                if kill(output, chance.choice((0, 2, 3)), settings, phase, delay, chance):
                    phases[phase_of(output)] += 1
        assert run_job(make_job(settings), output).finished
        assert fingerprint(output) == expected
        output.unlink()
    print(phases)
    assert phases.keys() >= set(PHASES[:-1])


@pytest.mark.long
@pytest.mark.both_environments
def test_512_chains_on_32_ranks_give_the_exact_energy(output):
    settings = SMALL | {"run.chains": 512, "run.sweeps_per_chain": 16}
    assert completed(output, 32, real=settings)["progress"]["ranks"] == 32
    (point,) = read_output(output).points
    assert [bins.sweeps for bins in point.bins] == [16] * 512
    assert len({bins.sums.tobytes() for bins in point.bins}) == 512
    miss = abs(point.summary.energy - solve_exactly(make_job(settings))[0].energy)
    assert miss < min(4 * point.summary.error, 0.05)
    assert point.summary.error < 0.02
    run_job(make_job(settings), output.with_name("alone.h5"))
    assert fingerprint(output) == fingerprint(output.with_name("alone.h5"))
