import re
from collections import Counter

import pytest
from support.fingerprints import fingerprint
from support.toy import ToySampler, run_with_signal, toy_job, true_energy
from threadpoolctl import threadpool_info, threadpool_limits

from ilmc_hpc import __version__
from ilmc_hpc.job import make_job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel import run_job
from ilmc_hpc.sampling.plan import Rung
from ilmc_hpc.storage import OutputError, read_output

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
    assert [point.stage for point in snapshots[0].points] == ["waiting"] * 2
    assert (snapshots[0].fraction, snapshots[0].remaining_seconds) == (0, None)
    assert (snapshots[-1].fraction, snapshots[-1].remaining_seconds) == (1, 0)
    assert snapshots[-1].points[1].energy == point.summary.energy


def test_more_sweeps_and_more_chains_add_to_what_is_there(output, tmp_path):
    run_job(toy_job(chains=2, sweeps_per_chain=101), output)
    outcome = run_job(toy_job(**FIXED), output)
    assert outcome.sweeps == 2 * 399 + 530
    run_job(toy_job(**FIXED), tmp_path / "at once.h5")
    assert fingerprint(output) == fingerprint(tmp_path / "at once.h5")


def test_asking_for_less_discards_nothing(output):
    run_job(toy_job(**FIXED), output)
    before = fingerprint(output)
    assert run_job(toy_job(chains=1, sweeps_per_chain=10), output).sweeps == 0
    assert fingerprint(output) == before


def test_a_finished_job_is_not_written_again(output):
    run_job(toy_job(), output)
    before = output.read_bytes()
    outcome = run_job(toy_job(), output)
    assert outcome.finished
    assert outcome.progress.resumed
    assert outcome.progress.points[0].energy == read_output(output).points[0].summary.energy
    assert output.read_bytes() == before


def test_a_tighter_target_keeps_the_plan_and_the_sweeps(output):
    run_job(toy_job(target_error=0.05), output)
    before = read_output(output).points[0]
    outcome = run_job(toy_job(target_error=0.02), output)
    after = read_output(output).points[0]
    assert after.summary.error <= 0.02 < before.summary.error
    assert after.summary.total_sweeps == before.summary.total_sweeps + outcome.sweeps
    assert after.plan == before.plan
    assert after.cpu_seconds > before.cpu_seconds
    assert after.parameters["run.target_error"] == 0.02


def warnings_at(target, output):
    run_job(toy_job(target_error=target), output)
    return [warning.code for warning in read_output(output).points[0].summary.warnings]


@pytest.mark.parametrize(("excess", "verdict"), [(0.0, []), (0.08, ["not-converged"])])
def test_a_tighter_target_judges_convergence_against_the_new_error(toy, output, excess, verdict):
    toy.excess = excess
    assert warnings_at(0.2, output) == []
    assert warnings_at(0.008, output) == verdict


def test_a_pilot_does_not_vouch_for_an_error_far_below_its_own(toy, output):
    toy.time_steps = (100,)
    toy.pilot_ladder = tuple(Rung(steps, true_energy(0), 0.08) for steps in (25, 50))
    assert warnings_at(0.2, output) == []
    assert warnings_at(0.005, output) == ["not-converged"]


def test_a_point_does_not_depend_on_its_place_in_the_scan(output, tmp_path):
    run_job(toy_job([0.2], **FIXED), output)
    assert run_job(toy_job([0.1, 0.2, 0.0], **FIXED), output).sweeps == 2 * 3 * 530
    run_job(toy_job([0.0, 0.1, 0.2], **FIXED), tmp_path / "other.h5")
    assert list(fingerprint(output)) == [0.1, 0.2, 0.0]
    assert fingerprint(output) == fingerprint(tmp_path / "other.h5")


@pytest.mark.parametrize("effort", [FIXED, {"target_error": 0.06}], ids=["sweeps", "target"])
def test_stops_change_no_bit_and_repeat_no_pilot(toy, output, tmp_path, effort):
    run_job(toy_job([0.0, 0.1], **effort), tmp_path / "at once.h5")
    toy.log, toy.step_delay, toy.sweep_delay = tmp_path / "log", 0.005, 1e-4
    job, stages = toy_job([0.0, 0.1], checkpoint_interval="0.001 s", **effort), set()
    for meetings in (3, 3, 3, 3, 5, 8):
        outcome = run_with_signal(job, output, lambda now, n=meetings: now.checkpoints >= n)
        assert outcome.reason == "signal"
        stages |= {point.stage for point in outcome.progress.points}
    assert stages >= {"preparing", "sampling"}
    run_job(toy_job([0.0, 0.1], **effort), output)
    assert fingerprint(output) == fingerprint(tmp_path / "at once.h5")
    pilots = Counter(line for line in toy.log.read_text().splitlines() if "pilot" in line)
    assert list(pilots.values()) == [1] * 6


@pytest.mark.parametrize(("target", "version"), [(0.1, "99"), (0.2, __version__)])
def test_a_preparation_begun_for_another_aim_or_version_starts_again(
    toy, output, monkeypatch, target, version
):
    toy.log, toy.step_delay = output.with_name("log"), 0.005
    job = toy_job(target_error=0.1, checkpoint_interval="0.001 s")
    run_with_signal(job, output, lambda now: now.points[0].stage == "preparing")
    monkeypatch.setattr("ilmc_hpc.parallel.resuming.__version__", version)
    assert run_job(toy_job(target_error=target), output).finished
    assert toy.log.read_text().count("pilot-0") == 2


def test_a_drawn_seed_is_stored_and_repeats_the_run(output, tmp_path):
    run_job(toy_job(seed=None, chains=3, sweeps_per_chain=100), output)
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
    assert run_job(toy_job([0.0, 0.2], **FIXED), output).sweeps == 3 * 530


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
