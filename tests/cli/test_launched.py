"""The program as a process of its own, with and without a launcher."""

import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import mpi4py
import pytest
from support.commands import WITH_TOY, start
from support.launch import PATIENCE, clean_environment, launcher

from ilmc_hpc import __version__, load_results


def imported_by(folder, *words):
    result = start(folder, *words, program=("-X", "importtime", "-m", "ilmc_hpc"))
    assert result.returncode == 0
    return result.stdout, {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


@pytest.mark.parametrize(("option", "text"), [("--help", "doctor"), ("--version", __version__)])
def test_help_and_version_load_no_library(tmp_path, option, text):
    output, modules = imported_by(tmp_path, option)
    assert text in output
    assert "argparse" in modules
    assert not modules & {"numpy", "pydantic", "rich", "mpi4py"}


def test_status_does_not_start_mpi(ilmc, toy, tmp_path):
    ilmc()
    _, modules = imported_by(tmp_path, "status")
    assert "h5py" in modules
    assert not modules & {"mpi4py", "matplotlib"}


def test_the_main_job_gives_the_known_energy(tmp_path):
    result = start(tmp_path, "run", "--set", "run.seed=1", ranks=2, TERM="xterm")
    assert result.returncode == 0, result.stderr
    assert (result.stderr.count("on 2 ranks"), result.stdout.count("Energy")) == (1, 1)
    assert "\x1b" not in result.stdout + result.stderr
    (point,) = load_results(tmp_path / "ilmc.h5")
    assert point.error <= 0.02
    # An independent implementation gives -15.266(1) MeV.
    assert abs(point.energy + 15.266) < min(4 * (point.error**2 + 0.001**2) ** 0.5, 0.05)
    assert (point.state.momentum, point.state.exchange) == ((0, 0, 0), 1)
    assert not point.warnings


@pytest.mark.both_environments
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run --set lattice.sise=4", "Did you mean lattice.size"),
        ("check --set lattice.sise=4", "Did you mean lattice.size"),
        ("run --sett 4", "unrecognized arguments"),
    ],
)
def test_bad_input_is_told_once(tmp_path, words, message):
    result = start(tmp_path, *words.split(), ranks=2)
    assert (result.returncode, result.stderr.count(message)) == (2, 1), result.stderr
    assert "Traceback" not in result.stderr
    assert not list(tmp_path.iterdir())


def test_json_is_printed_once(ilmc, tmp_path):
    words = ["exact", "--json", "--set", "bath.particles=1", "--set", "scan.lattice.size=[3,4,5]"]
    shared, alone = (
        [point["energy"] for point in json.loads(result.stdout)["points"]]
        for result in (start(tmp_path, *words, ranks=2), ilmc(*words))
    )
    assert shared == pytest.approx(alone, abs=1e-9)


@pytest.mark.parametrize("command", ["run", "doctor"])
def test_a_launcher_of_another_library_is_named(ilmc, monkeypatch, command):
    ilmc("doctor")  # MPI starts before the variables can mislead it
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    for rank in "01":
        monkeypatch.setenv("OMPI_COMM_WORLD_RANK", rank)
        result = ilmc(command)
        assert result.returncode == 1
        assert "launcher does not match" in result.stdout + result.stderr
    assert not os.listdir()


def test_a_signal_before_the_job_starts_is_a_clean_stop(tmp_path):
    os.mkfifo(tmp_path / "ilmc.toml")
    command = [sys.executable, "-m", "ilmc_hpc"]
    program = subprocess.Popen(command, cwd=tmp_path, env=clean_environment())
    with open(tmp_path / "ilmc.toml", "w") as file:  # this waits until the program reads its input
        program.send_signal(signal.SIGUSR1)
        file.write("lattice.size = 10")
    assert program.wait(PATIENCE) == 0
    assert not load_results(tmp_path / "ilmc.h5").finished


@pytest.mark.skipif(
    not any(Path(mpi4py.__file__).parent.glob("MPI.mpich.*")),
    reason="only mpi4py's wheels choose their MPI library when they are loaded",
)
def test_a_missing_mpi_library_comes_with_its_remedy(tmp_path):
    result = start(tmp_path, MPI4PY_LIBMPI=str(tmp_path / "libmpi.so"))
    assert result.returncode == 1
    assert "pip install mpich" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_full_standard_output_is_a_failure_without_a_traceback(tmp_path):
    shell = f'exec "{sys.executable}" -m ilmc_hpc init > /dev/full'
    result = subprocess.run(shell, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (1, "ilmc: No space left on device.\n")


@pytest.mark.both_environments
def test_a_terminal_behind_the_launcher_gets_a_bar(tmp_path):
    screen, terminal = pty.openpty()
    subprocess.run(
        [*launcher(1), sys.executable, "-c", WITH_TOY, "run", "--set", "run.sweeps_per_chain=9"],
        cwd=tmp_path,
        env=clean_environment(TERM="xterm"),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        timeout=PATIENCE,
        check=True,
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as file:  # it ends with an I/O error
        while chunk := file.read(4096):
            shown += chunk
    assert b"\x1b[2K" in shown  # the line is erased and drawn again
    assert b"100%" in shown
