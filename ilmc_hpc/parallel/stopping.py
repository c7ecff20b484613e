"""When a run must stop before it is finished: its own time limit, SLURM's, and signals."""

import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_REPEAT_SECONDS = 2.0  # a launcher may pass on one Ctrl-C twice in quick succession
_SQUEUE_SECONDS = 20.0
_SLURM_DURATION = re.compile(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)")


@dataclass
class StopFlag:
    raised_at: float | None = None
    is_terminated: bool = False  # whether SIGTERM was among the signals

    @property
    def is_raised(self) -> bool:
        return self.raised_at is not None

    def receive(self, number: int, _frame: object) -> None:
        self.is_terminated |= number == signal.SIGTERM
        if self.raised_at is None:
            self.raised_at = time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self.raised_at > _REPEAT_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def signals_caught() -> Iterator[StopFlag]:
    """Turns the signals into a flag. Only a second Ctrl-C still interrupts.

    A caller may block a signal beforehand. One that came meanwhile then raises the flag.
    """
    flag = StopFlag()
    is_allowed = threading.current_thread() is threading.main_thread()
    previous = {
        number: signal.signal(number, flag.receive) for number in STOP_SIGNALS if is_allowed
    }
    blocked = signal.pthread_sigmask(signal.SIG_UNBLOCK, previous)
    try:
        yield flag
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def slurm_seconds_left(environment: Mapping[str, str]) -> float | None:
    """Until the end of the SLURM job that this runs in; None if there is none, or it is unknown."""
    end = environment.get("SLURM_JOB_END_TIME", "")
    # An end in the past means that the limit was extended, and the variable is out of date.
    if end.isdigit() and (left := int(end) - time.time()) > 0:
        return left
    if not (job := environment.get("SLURM_JOB_ID", "")).isdigit():
        return None
    try:  # older versions of SLURM do not set the variable
        answer = subprocess.run(
            ["squeue", "--noheader", "--jobs", job, "--format", "%A %L"],
            capture_output=True,
            text=True,
            env=environment,
            timeout=_SQUEUE_SECONDS,
            check=True,
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    for line in answer.splitlines():  # the number of a job array lists all of its tasks
        number, _, duration = line.strip().partition(" ")
        if number == job and (match := _SLURM_DURATION.fullmatch(duration)):
            days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
            return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    return None


def find_deadline(max_time: float | None, started: float, environment: Mapping[str, str]) -> float:
    """The time on the monotonic clock by which the file should be written. It may be infinite."""
    deadline = float("inf")
    if max_time is not None:
        deadline = started + max_time - min(0.5 + 0.01 * max_time, 0.2 * max_time, 30.0)
    if (left := slurm_seconds_left(environment)) is not None:
        # A job script has things to do afterwards, such as submitting its successor.
        deadline = min(deadline, time.monotonic() + left - min(0.1 * left, 60.0))
    return deadline
