"""The lines that a batch log gets, from made-up snapshots."""

from dataclasses import replace
from pathlib import Path

import pytest

from ilmc_hpc.display.progress import ProgressDisplay
from ilmc_hpc.parallel import Outcome, PointProgress, Progress, TimeSplit

POINTS = (
    PointProgress("finished", 1.0, 900, -3.0, 0.01, 1.0, ()),
    PointProgress("preparing", 0.0, 0, None, None, None, ()),
    PointProgress("sampling", 0.5, 400, -15.2661, 0.0312, 0.875, ()),
)


def snapshot(seconds, parallel_hdf5=True):
    return Progress(POINTS, 512, seconds, 600.0, False, parallel_hdf5, 1)


@pytest.fixture
def display(monkeypatch):
    monkeypatch.setenv("TERM", "dumb")
    return ProgressDisplay(Path("out.h5"))


def test_a_day_takes_few_lines_that_tell_all(display, capsys):
    for seconds in range(0, 86400, 5):
        display.update(snapshot(seconds))
    opening, *lines = capsys.readouterr().err.splitlines()
    assert opening == "Running 3 points on 512 ranks into out.h5."
    assert 48 <= len(lines) < 60
    assert (
        lines[1]
        == "    10 s  50%  1/3 done; point 3: -15.266(31) MeV, sign 0.88; perhaps 10 min left"
    )


@pytest.mark.parametrize(("useful", "times"), [(40, 1), (300, 0), (None, 0)])
def test_a_job_with_many_more_ranks_than_it_can_use_says_so_once(display, capsys, useful, times):
    for seconds in range(0, 600, 5):
        display.update(replace(snapshot(seconds), useful_ranks=1 if seconds < 20 else useful))
    assert capsys.readouterr().err.count("of the 512 ranks busy") == times


@pytest.mark.parametrize(("waiting", "times"), [(9.0, 1), (0.5, 0)])
def test_a_short_job_says_so_at_its_end(display, capsys, waiting, times):
    seconds = TimeSplit(0.5, 0.5, waiting, 0.0, 0.0)
    display.finish(Outcome(Path("out.h5"), "finished", snapshot(10), 100, 5, seconds))
    assert capsys.readouterr().err.count("of its 512 ranks busy") == times


def test_a_notice_is_shown_once(display, capsys):
    for seconds in range(3):
        display.update(replace(snapshot(seconds), notices=("Point 2 is prepared anew.",)))
    assert capsys.readouterr().err.count("prepared anew") == 1


def test_serial_hdf5_is_mentioned_once(display, capsys):
    for seconds in range(30):
        display.update(snapshot(seconds, parallel_hdf5=False))
    assert capsys.readouterr().err.count("one rank writes") == 1


def test_a_log_that_cannot_be_written_does_not_end_the_job(display, monkeypatch):
    attempts = []

    def refuse(text):
        attempts.append(text)
        raise BrokenPipeError

    monkeypatch.setattr("sys.stderr.write", refuse)
    display.update(snapshot(0))
    display.update(snapshot(10))
    assert len(attempts) == 2
