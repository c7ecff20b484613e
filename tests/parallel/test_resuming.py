import functools
import itertools
import re
import signal
import zlib
from collections import Counter
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support.fingerprints import fingerprint, sweeps_made
from support.toy import Level, ToyMethod, ToySampler, run_with_signal, toy_job, true_energy
from threadpoolctl import threadpool_info, threadpool_limits

from ilmc_hpc.job import make_job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel import calculations, point_state, run_job
from ilmc_hpc.planning import rounds
from ilmc_hpc.storage import OutputError, read_output
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.schema import EffortRecord

pytestmark = pytest.mark.usefixtures("toy")
FIXED = {"chains": 3, "sweeps_per_chain": 500}


def test_each_point_stops_at_its_target_with_the_right_energy(toy, output):
    toy.sign = 0.5
    snapshots = []
    outcome = run_job(toy_job([0.0, 0.3], target_error=0.03), output, progress=snapshots.append)
    assert outcome.finished
    for point, coupling in zip(read_output(output).points, [0.0, 0.3], strict=True):
        assert 0.02 < point.summary.error <= 0.03
        miss = abs(point.summary.energy - true_energy(coupling))
        assert miss < min(4 * point.summary.error, 0.1)
        assert point.summary.sign == pytest.approx(0.5, abs=0.03)
        assert point.cpu_seconds > 0
    assert [point.stage for point in snapshots[0].points] == ["tuning"] * 2
    assert (snapshots[0].fraction, snapshots[0].remaining_seconds) == (0, None)
    assert (snapshots[-1].fraction, snapshots[-1].remaining_seconds) == (1, 0)
    assert snapshots[-1].points[1].energy == point.summary.energy


def test_more_sweeps_and_more_chains_add_to_what_is_there(output, tmp_path):
    run_job(toy_job(chains=2, sweeps_per_chain=101, time_steps=50), output)
    job, before = toy_job(time_steps=50, **FIXED), sweeps_made(output)[0]
    assert run_job(job, output).sweeps == sweeps_made(output)[0] - before
    run_job(job, tmp_path / "at once.h5")
    resumed, at_once = (read_output(path).points[0] for path in (output, tmp_path / "at once.h5"))
    assert [bins.sweeps for bins in resumed.bins] == [500] * 3
    assert np.array_equal(*([bins.sums for bins in point.bins] for point in (resumed, at_once)))


def test_the_bins_of_a_chain_get_fewer_as_chains_are_added(output):
    """The first two chains have their sweeps, so they go from file to file."""
    run_job(toy_job(chains=2, sweeps_per_chain=301, time_steps=50), output)
    before = read_output(output).points[0].bins
    run_job(toy_job(chains=130, sweeps_per_chain=301, time_steps=50), output)
    (point,) = read_output(output).points
    assert [len(bins.sums) for bins in before] == [151] * 2
    assert [(bins.sweeps, len(bins.sums)) for bins in point.bins] == [(301, 38)] * 130
    for old, new in zip(before, point.bins, strict=False):
        assert np.array_equal(old.coarsened(64).sums, new.sums)


def test_a_capacity_that_falls_during_a_run_changes_no_bit(output, tmp_path, monkeypatch):
    """A resume tells the rank the capacity in any case, and an unbroken run must do the same."""
    monkeypatch.setattr(rounds.Round, "_chains", lambda _, series, *rest: 12 + bool(series.sweeps))
    monkeypatch.setattr(rounds, "bin_capacity", lambda chains: 16 if chains == 13 else 256)
    job = toy_job(target_error=0.02, time_steps=50)
    run_job(job, output)
    assert max(len(bins.sums) for bins in read_output(output).points[0].bins) <= 16
    stopped = tmp_path / "stopped.h5"
    run_with_signal(job, stopped, lambda now: now.is_estimate_firm)
    run_job(job, stopped)
    assert fingerprint(output) == fingerprint(stopped)


def test_every_chain_of_every_series_has_its_own_stream(toy, output, monkeypatch):
    toy.levels, streams, start = (Level(), Level(0.01)), [], ToySampler.start

    def spying(sampler, stream):
        streams.append(tuple(stream.generate_state(4)))
        return start(sampler, stream)

    monkeypatch.setattr(ToySampler, "start", spying)
    run_job(toy_job([0.0, 0.1], **FIXED), output)
    assert len(set(streams)) == len(streams) > 2 * FIXED["chains"]  # those of the productions


def test_asking_for_less_discards_nothing(output):
    run_job(toy_job(**FIXED), output)
    before, summary = sweeps_made(output), read_output(output).points[0].summary
    assert run_job(toy_job(chains=1, sweeps_per_chain=10), output).sweeps == 0
    assert (sweeps_made(output), read_output(output).points[0].summary) == (before, summary)


def test_a_finished_job_is_not_written_again(output):
    run_job(toy_job(), output)
    before = output.read_bytes()
    outcome = run_job(toy_job(), output)
    assert outcome.finished
    assert outcome.progress.resumed
    assert outcome.progress.points[0].energy == read_output(output).points[0].summary.energy
    assert output.read_bytes() == before


def test_a_tighter_target_keeps_the_sweeps(output):
    first = run_job(toy_job(target_error=0.05), output)
    before = read_output(output).points[0]
    second = run_job(toy_job(target_error=0.02), output)
    after = read_output(output).points[0]
    assert after.summary.error <= 0.02 < before.summary.error
    assert sweeps_made(output) == [first.sweeps + second.sweeps]
    assert after.cpu_seconds > before.cpu_seconds
    assert after.parameters["run.target_error"] == 0.02


def other_productions(output):
    """The sum of the bins of each, as plain h5py finds them."""
    with h5py.File(output) as file:
        return [group["bins"][:].sum() for group in file.get("points/0/series", {}).values()]


def test_the_bins_of_a_superseded_production_stay_in_the_file(toy, output):
    toy.levels = (Level(decay=((2.0, 10.0),)),)
    run_job(toy_job(target_error=0.2), output)
    before = read_output(output).points[0]
    run_job(toy_job(target_error=0.005), output)
    assert read_output(output).points[0].plan.time_steps > before.plan.time_steps
    with Checkpoint(output) as file:
        series = file.contents(0).series
        old = next(n for n, record in enumerate(series) if record.role == "superseded")
        kept = file.bins(0, range(len(before.bins)), old)
    assert series[old].plan.time_steps == before.plan.time_steps
    assert all(kept[n].sweeps >= bins.sweeps for n, bins in enumerate(before.bins))
    assert len(other_productions(output)) == sum(record.role == "superseded" for record in series)


def trial_arrays(output, series):
    with Checkpoint(output) as file:
        arrays = file.output(0, file.contents(0).series[series].trial)
    return {name: array.tobytes() for name, array in arrays.items()}


@pytest.mark.parametrize("revised", ["method", "planner"])
def test_another_revision_searches_anew_and_keeps_the_result_and_the_bins(
    toy, output, monkeypatch, revised
):
    toy.log = output.with_name("log")
    first = run_job(toy_job(target_error=0.05), output)
    before = read_output(output).points[0]
    trial = trial_arrays(output, 0)
    monkeypatch.setattr(
        *((toy, "REVISION") if revised == "method" else (point_state, "PLANNER_REVISION")), 99
    )
    assert (
        run_job(toy_job(target_error=0.06), output).synchronisations <= 1
    )  # which asks for nothing new
    job = toy_job(target_error=0.03)
    stopped = run_with_signal(job, output, lambda _: True)
    assert "prepared anew" in stopped.progress.notices[0]
    meanwhile = read_output(output).points[0]
    assert (meanwhile.summary, meanwhile.finished) == (before.summary, False)
    assert np.array_equal(meanwhile.bins[0].sums, before.bins[0].sums)
    last = run_job(job, output)
    after = read_output(output).points[0]
    assert (after.plan.revision, last.progress.notices) == (toy.REVISION, ())
    assert abs(after.summary.energy - true_energy(0)) < 4 * after.summary.error <= 4 * 0.03
    assert toy.log.read_text().count("search-0-0") == 2
    assert sweeps_made(output) == [first.sweeps + last.sweeps]
    assert pytest.approx(sum(bins.sums.sum() for bins in before.bins)) in other_productions(output)
    assert trial_arrays(output, 0) == trial != {}


def test_a_retired_result_stands_until_the_new_one_is_more_precise(toy, output):
    run_job(toy_job(target_error=0.02), output)
    before, shown = read_output(output).points[0].summary.error, []
    toy.REVISION = 99
    run_job(toy_job(target_error=0.015), output, progress=lambda now: shown.append(now.points[0]))
    assert max(point.error for point in shown) == before > shown[-1].error


def test_a_planner_with_other_fields_plans_anew(output):
    """As if a field had been renamed, and the revision not raised."""
    job = toy_job(**FIXED)
    run_with_signal(job, output, lambda now: now.points[0].sweeps)
    (before,) = sweeps_made(output)
    with h5py.File(output, "r+") as file:
        planning = file["points/0/planning"]
        text = planning[()].replace(b'"findings"', b'"readings"')
        planning[()], planning.attrs["crc32"] = text, zlib.crc32(text)
    outcome = run_job(job, output)
    assert outcome.finished
    assert "prepared anew" in outcome.progress.notices[0]
    assert sweeps_made(output) == [before + outcome.sweeps]


def test_a_point_does_not_depend_on_its_place_in_the_scan(output, tmp_path):
    run_job(toy_job([0.2], **FIXED), output)
    sweeps = run_job(toy_job([0.1, 0.2, 0.0], **FIXED), output).sweeps
    assert sweeps == sum(sweeps_made(output)[::2])
    run_job(toy_job([0.0, 0.1, 0.2], **FIXED), tmp_path / "other.h5")
    assert [point.system.mutual_coupling for point in read_output(output).points] == [0.1, 0.2, 0.0]
    assert fingerprint(output) == fingerprint(tmp_path / "other.h5")


@pytest.mark.parametrize("effort", [FIXED, {"target_error": 0.06}], ids=["sweeps", "target"])
def test_stops_change_no_bit_and_repeat_no_task(toy, output, tmp_path, monkeypatch, effort):
    toy.levels = (Level(decay=((0.5, 10.0),)), Level(0.2))
    job, steps, stages = toy_job([0.0, 0.1], **effort), itertools.count(1), set()
    run_job(job, tmp_path / "at once.h5")

    def interrupting(method, every):
        @functools.wraps(method)
        def wrapper(*arguments):
            if next(steps) % every == 0:
                signal.raise_signal(signal.SIGUSR1)
            return method(*arguments)

        return wrapper

    toy.log = tmp_path / "log"
    monkeypatch.setattr(ToyMethod, "_search_step", interrupting(ToyMethod._search_step, 4))
    # A production may take only one call for each of its three chains, and must meet a stop.
    monkeypatch.setattr(ToySampler, "advance", interrupting(ToySampler.advance, 2))
    while not (outcome := run_job(job, output)).finished:
        stages |= {point.stage for point in outcome.progress.points}
    assert stages >= {"preparing", "sampling"}
    assert fingerprint(output) == fingerprint(tmp_path / "at once.h5")
    tasks = Counter(line for line in toy.log.read_text().splitlines() if "sampler" not in line)
    assert set(tasks.values()) == {1}


def test_a_search_goes_on_under_another_target(toy, output):
    toy.log = output.with_name("log")
    run_with_signal(toy_job(target_error=0.1), output, lambda now: now.points[0].energy)
    assert run_job(toy_job(target_error=0.2), output).finished
    assert toy.log.read_text().count("search-0-0") == 1


def test_only_outputs_that_may_be_needed_are_kept(output):
    run_job(toy_job(**FIXED), output)
    with Checkpoint(output) as file:
        planning, contents = file.planning(0), file.contents(0)
    assert "search-0-0" in planning.findings
    assert list(contents.outputs) == ["setup-0"]


def test_a_trial_run_on_few_ranks_does_not_cap_the_chains(output, monkeypatch):
    job = toy_job(sweeps_per_chain=500)
    run_with_signal(job, output, lambda now: now.points[0].stage == "sampling")
    monkeypatch.setattr(
        calculations, "EffortRecord", lambda *aims: replace(EffortRecord(*aims), ranks=12)
    )
    assert run_job(job, output).finished
    assert [bins.sweeps for bins in read_output(output).points[0].bins] == [500] * 12


def test_a_drawn_seed_is_stored_and_repeats_the_run(output, tmp_path):
    run_with_signal(toy_job(seed=None, **FIXED), output, lambda now: now.points[0].sweeps)
    run_job(toy_job(seed=None, **FIXED), output)
    run_job(toy_job(seed=read_output(output).seed, **FIXED), tmp_path / "again.h5")
    run_job(toy_job(seed=None, **FIXED), tmp_path / "afresh.h5")
    assert fingerprint(output) == fingerprint(tmp_path / "again.h5")
    assert fingerprint(output) != fingerprint(tmp_path / "afresh.h5")


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ({"lattice.size": 5}, "lattice.size: 4 in the file, 5 in the input"),
        ({"run.time_steps": 80}, "run.time_steps: not set in the file, 80 in the input"),
        ({"scan": {"impurities.mutual_coupling": [0.0, 0.3]}}, "0.1 in the file, 0.3 in the input"),
        ({"scan": {"impurities.mutual_coupling": [0.0]}}, "0.1 in the file, 0.0 in the input"),
        ({"run.observables": True}, "run.observables: false in the file, true in the input"),
        ({"run.seed": 8}, "the seed 7, and the input has 8"),
    ],
)
def test_changed_physics_is_refused_with_the_difference(output, change, shown):
    job = toy_job([0.0, 0.1], **FIXED)
    run_job(job, output)
    before = output.read_bytes()
    scan = {"scan": {"impurities.mutual_coupling": [0.0, 0.1]}}
    with pytest.raises(InputError, match=re.escape(shown)):
        run_job(make_job(job.points[0].parameters | scan | change), output)
    assert output.read_bytes() == before


def test_a_point_that_cannot_be_tuned_leaves_no_file(output):
    with pytest.raises(InputError, match="hard-core"):
        run_job(toy_job([0.0, 50.0]), output)
    assert not list(output.parent.iterdir())


def test_a_point_too_large_for_the_node_leaves_no_file(toy, output):
    toy.plan_bytes = 2**60
    with pytest.raises(InputError, match="memory"):
        run_job(toy_job(), output)
    assert not list(output.parent.iterdir())


def test_a_point_refused_in_its_preparation_can_be_dropped(toy, output):
    run_job(toy_job([0.0], **FIXED), output)
    toy.refused_coupling = 0.1
    with pytest.raises(InputError, match=r"state\.momentum.*mutual_coupling = 0\.1"):
        run_job(toy_job([0.0, 0.1], **FIXED), output)
    assert run_job(toy_job([0.0, 0.2], **FIXED), output).sweeps == sweeps_made(output)[1] > 0


def test_an_output_that_cannot_be_a_file_is_refused_before_any_work(toy, tmp_path):
    toy.log = tmp_path / "log"
    with pytest.raises(InputError, match="does not exist"):
        run_job(toy_job(), tmp_path / "missing" / "out.h5")
    with pytest.raises(InputError, match="not a file"):
        run_job(toy_job(), tmp_path)
    assert not toy.log.exists()


def test_the_earlier_of_two_jobs_on_one_file_goes_on(toy, output, tmp_path):
    job, intruded = toy_job(**FIXED), []

    def intrude(progress):
        if progress.points[0].stage == "sampling" and not intruded:
            intruded.append(run_with_signal(job, output, lambda _: True))

    assert run_job(job, output, progress=intrude).finished
    assert intruded[0].reason == "signal"
    run_job(job, tmp_path / "alone.h5")
    assert fingerprint(output) == fingerprint(tmp_path / "alone.h5")


def test_a_job_never_overwrites_work_that_it_lacks(output):
    def intrude(progress):
        if progress.points[0].stage == "sampling":
            run_job(toy_job([0.0, 0.1], **FIXED), output)

    with pytest.raises(OutputError, match="Another job"):
        run_job(toy_job([0.0], **FIXED), output, progress=intrude)
    assert [point.finished for point in read_output(output).points] == [True, True]
    assert list(output.parent.iterdir()) == [output]


def test_an_output_deleted_during_the_run_comes_back_whole(output, tmp_path):
    job = toy_job([0.0, 0.1], **FIXED)
    run_job(toy_job([0.0], **FIXED), output)
    run_job(job, output, progress=lambda now: now.fraction < 1 and output.unlink(missing_ok=True))
    run_job(job, tmp_path / "kept.h5")
    assert fingerprint(output) == fingerprint(tmp_path / "kept.h5")


def test_a_rank_uses_one_blas_thread(output, monkeypatch):
    advance, threads = ToySampler.advance, set()

    def spying(*arguments):
        threads.update(pool["num_threads"] for pool in threadpool_info())
        return advance(*arguments)

    monkeypatch.setattr(ToySampler, "advance", spying)
    with threadpool_limits(2):
        run_job(toy_job(chains=1, sweeps_per_chain=10), output)
        assert {pool["num_threads"] for pool in threadpool_info()} == {2}
    assert threads == {1}


def test_too_few_samples_are_said_and_do_not_crash(output):
    assert run_job(toy_job(chains=1, sweeps_per_chain=1), output).finished
    summary = read_output(output).points[0].summary
    assert [warning.code for warning in summary.warnings] == ["too-few-samples"]
