"""`ilmc exact` shows its progress, loses no finished point, and refuses what is out of reach."""

import json
import resource
import signal
import subprocess
import sys

import pytest
from support.commands import call, start
from support.launch import PATIENCE, clean_environment, launcher

import ilmc_hpc as ilmc
from ilmc_hpc import exact
from ilmc_hpc.display.reports import results_text

SCAN = """
lattice = {dimensions = 1, size = 5}
bath = {particles = [1, 1], mutual_coupling = -0.2}
impurities = {bath_coupling = -0.2, mutual_coupling = 0.1}
run.separation_energy = true
[scan]
"impurities.count" = [1, 2]
"state.momentum" = [[0], "lowest"]
"""
# The second point takes many seconds.
SLOW_SECOND = """
lattice.dimensions = 1
bath = {particles = [5, 5], mutual_coupling = -0.15}
impurities = {count = 1, bath_coupling = 0.15}
scan."lattice.size" = [6, 10]
"""
# A light impurity has a negative free factor at the edge of the Brillouin zone.
FAILING_SECOND = """
lattice = {dimensions = 1, size = 4}
bath.particles = 0
impurities = {count = 1, mass = 50}
scan."state.momentum" = [[0], [2], [1]]
"""


def written(folder, text):
    (folder / "job.toml").write_text(text)
    return folder / "job.toml"


@pytest.mark.parametrize(
    "text",
    [f"run.observables = true\n{SCAN}", SCAN.replace("[1, 1],", "[1, 1], charges = [1, 2],")],
)
def test_the_rows_add_up_to_the_table_of_all_results(tmp_path, capsys, text):
    path = written(tmp_path, text)
    result, solved = call(capsys, "exact", path), ilmc.solve_exactly(ilmc.read_job(path))
    assert (result.returncode, result.stdout) == (0, results_text(solved) + "\n")
    assert result.stderr.startswith("Solving 4 points exactly on 1 rank, in perhaps ")


def test_check_lists_the_irreps_of_each_momentum(capsys):
    result = call(capsys, "check", "--set", "scan.state.momentum=[lowest, [1, 1, 1]]")
    assert "The irreps at rest (Oh): A1+, A2+, E+, T1+, T2+, A1-," in result.stdout
    assert "The irreps at the momentum [1, 1, 1] (C3v): A1, A2, E\n" in result.stdout


@pytest.mark.parametrize("change", ["bath.twist=0.5", "impurities.mass=infinite"])
def test_twists_and_static_impurities_have_exact_observables(capsys, change):
    changes = ["lattice.size=3", "impurities.count=1", "run.observables=true", change]
    words = [word for change in changes for word in ("--set", change)]
    solved = call(capsys, "exact", *words, "--json")
    assert solved.returncode == 0
    assert json.loads(solved.stdout, parse_constant=pytest.fail)["points"][0]["observables"]


def test_an_excited_trimer_in_a_large_box_is_pointed_to_the_symmetric_irrep(capsys):
    changes = ["lattice.size=35", "bath.particles=1", "state.level=2"]
    result = call(capsys, "exact", *(word for change in changes for word in ("--set", change)))
    assert result.returncode == 2
    assert 'The levels of state.irrep = "A1+" alone take far less.' in result.stderr


def test_a_row_is_printed_before_the_next_point_begins(tmp_path, capsys, monkeypatch):
    solve, rows_before = exact.solve, []

    def watched(system, sector, *rest):
        if system.impurities:
            rows_before.append(len(capsys.readouterr().out.splitlines()))
        return solve(system, sector, *rest)

    monkeypatch.setattr(exact, "solve", watched)
    call(capsys, "exact", written(tmp_path, SCAN))
    assert rows_before == [0, 2, 1, 1]


def test_a_log_gets_the_progress_within_a_point(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ilmc_hpc.display.progress._SHORTEST_GAP", 0)
    monkeypatch.setattr("ilmc_hpc.display.progress._LONGEST_GAP", 0)
    monkeypatch.setattr("ilmc_hpc.display.solving._REDRAW_SECONDS", 0)
    result = call(capsys, "exact", written(tmp_path, SCAN), "--json")
    assert len(json.loads(result.stdout)["points"]) == 4
    assert "%  3/4 done; the energy" in result.stderr
    assert "Point 1 of 4, impurities.count = 1" in result.stderr


@pytest.mark.parametrize("ranks", [0, 2])
def test_a_point_that_fails_costs_no_other(tmp_path, ranks):
    result = start(tmp_path, "exact", written(tmp_path, FAILING_SECOND), "--json", ranks=ranks)
    points = json.loads(result.stdout)["points"]
    assert [point["state"]["momentum"] for point in points] == [[0], [1]]
    assert result.returncode == 2
    assert "Only 2 of the 3 points were solved." in result.stderr
    assert "negative factor" in result.stderr.split("ilmc: ")[1]


def test_rows_keep_their_numbers_after_a_failure(tmp_path, capsys):
    result = call(capsys, "exact", written(tmp_path, FAILING_SECOND))
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["point", "1", "3"]


def test_running_out_of_memory_is_explained(tmp_path, capsys, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(exact, "solve", exhausted)
    result = call(capsys, "exact", "--set", "lattice.size=3")
    assert (result.returncode, result.stdout) == (2, "")
    assert "ilmc: the memory ran out" in result.stderr


@pytest.mark.parametrize(
    ("stop", "ranks"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGTERM, 3)]
)
def test_an_interruption_leaves_valid_json_of_the_finished_points(tmp_path, stop, ranks):
    words = ["-m", "ilmc_hpc", "exact", written(tmp_path, SLOW_SECOND), "--json"]
    with subprocess.Popen(
        [*launcher(ranks), sys.executable, *words],
        env=clean_environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(line for line in process.stderr if line.startswith("Point 1 of 2"))
        process.send_signal(stop)
        output, errors = process.communicate(timeout=PATIENCE)
    assert [point["parameters"]["lattice.size"] for point in json.loads(output)["points"]] == [6]
    assert process.returncode == 1 or ranks  # a launcher has its own status
    assert errors.count("ilmc: Interrupted.\n") == 1
    assert "Traceback" not in errors


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("limit", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
@pytest.mark.parametrize(
    "words",
    [
        ["exact", "--set", "lattice.size=8"],
        ["check", "--set", "lattice.size=100", "--set", "bath.particles=33"],
    ],
)
def test_a_limit_on_the_address_space_gives_a_refusal(tmp_path, limit, words):
    result = subprocess.run(
        [sys.executable, "-m", "ilmc_hpc", *words],
        cwd=tmp_path,
        env=clean_environment(),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        preexec_fn=lambda: resource.setrlimit(limit, (2 * 10**9, 2 * 10**9)),
    )
    assert result.returncode == 2
    assert "`ulimit` leaves" in result.stderr
    assert "Traceback" not in result.stderr


def test_observables_that_are_out_of_reach_are_named_before_the_work(capsys):
    changes = ["lattice.size=24", "bath.particles=1", "run.observables=true"]
    result = call(capsys, "exact", *(word for change in changes for word in ("--set", change)))
    assert (result.returncode, result.stdout.split()[0]) == (0, "Energy")
    assert "The observables are left out, since the state is too large" in result.stderr
