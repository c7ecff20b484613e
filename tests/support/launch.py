"""Starting ranks from a test, and ending exactly those."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

PATIENCE = 300  # seconds after which a test counts as hung; no test measures speed
TESTS = Path(__file__).parents[1]


def launcher(ranks):
    """No launcher for 0 ranks."""
    own = Path(sys.executable).parent / "mpirun"
    # The first on the PATH may belong to another environment, and so to another MPI.
    mpirun = str(own) if own.exists() else os.environ.get("ILMC_TEST_MPIRUN", "mpirun")
    return [mpirun, "-n", str(ranks)] if ranks else []


def clean_environment(**extra):
    """Without what MPI left there when this process started it, which would mislead mpirun."""
    ours = ("OMPI_ALLOW_", "OMPI_MCA_rmaps_")
    kept = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(ours) or not name.startswith(("OMPI_", "PMI", "SLURM_"))
    }
    path = os.pathsep.join(filter(None, [str(TESTS), kept.get("PYTHONPATH")]))
    return kept | {"PYTHONPATH": path, "OMPI_MCA_mpi_yield_when_idle": "1"} | extra


class Launched:
    def __init__(self, process, folder, ranks):
        self.process, self.folder, self.ranks = process, folder, max(ranks, 1)

    def wait_until(self, condition, pause=0.002):
        limit = time.monotonic() + PATIENCE
        while not condition():
            assert self.process.poll() is None, self.finish().stderr
            assert time.monotonic() < limit, "the job hangs"
            time.sleep(pause)

    def pids(self):
        """Of the ranks, in their order, once they have all started."""
        files = [self.folder / f"rank-{self.process.pid}-{rank}" for rank in range(self.ranks)]
        self.wait_until(lambda: all(file.exists() and file.read_text() for file in files))
        return [int(file.read_text()) for file in files]

    def signal_ranks(self, number):
        for pid in self.pids():
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def finish(self):
        output, errors = self.process.communicate(timeout=PATIENCE)
        return subprocess.CompletedProcess(
            self.process.args, self.process.returncode, output, errors
        )


@contextmanager
def started(output, ranks, environment=None, prefix=(), **options):
    """The toy job under a launcher, which `prefix` starts; toy_main.py explains the options."""
    script = [sys.executable, "-m", "support.toy_main", str(output), json.dumps(options)]
    folder = output.parent / "ranks"
    folder.mkdir(exist_ok=True)
    # The shell only tells the ranks the launcher's process id, and then becomes the launcher.
    shell = ["sh", "-c", 'PID_FILE="$0/rank-$$" exec "$@"', folder]
    command = [*shell, *prefix, *launcher(ranks), *script]
    process = subprocess.Popen(
        command,
        env=clean_environment(**(environment or {})),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        yield Launched(process, folder, ranks)
    finally:
        if process.poll() is None:
            for file in folder.glob(f"rank-{process.pid}-*"):
                with suppress(ProcessLookupError, ValueError):
                    os.kill(int(file.read_text()), signal.SIGKILL)
            process.terminate()
        process.communicate(timeout=PATIENCE)


def launch(output, ranks, **options):
    with started(output, ranks, **options) as job:
        return job.finish()


def completed(output, ranks, **options):
    """The outcome of a run that must end cleanly."""
    result = launch(output, ranks, **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
