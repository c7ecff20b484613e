"""Each command's files, text and exit status. A toy with known energies does the sampling."""

import csv
import json
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.toy import true_energy

from ilmc_hpc import load_results, make_job, read_job

SCAN = """\
lattice.size = 4
run = { seed = 1, target_error = 0.1 }
scan."impurities.mutual_coupling" = [0.1, "hard-core"]
"""
TRITON = """\
bath.particles = 1
impurities = { bath_coupling = -0.3153342834846363, mutual_coupling = -0.3153342834846363 }
scan."lattice.size" = [4, 5]
"""


def written(text, name="scan.toml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


def files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_no_command_runs_the_defaults_and_then_finds_them_finished(ilmc, toy):
    first = ilmc()
    (point,) = load_results("ilmc.h5")
    assert first.returncode == 0
    assert "no ilmc.toml" in first.stderr
    assert point.parameters == make_job().points[0].parameters
    assert re.match(rf"Energy +{re.escape(point.energy_text)} MeV\n", first.stdout)
    before, again = files(), ilmc()
    assert "finished already" in again.stderr
    assert again.stdout == first.stdout == ilmc("results").stdout
    assert files() == before


def test_no_command_runs_the_input_of_the_folder(ilmc, toy):
    written(SCAN, "ilmc.toml")
    assert ilmc().returncode == 0
    assert list(load_results("ilmc.h5").parameter("lattice.size")) == [4, 4]


def test_a_dead_link_is_not_taken_for_a_missing_input(ilmc):
    Path("ilmc.toml").symlink_to("moved.toml")
    assert ilmc().returncode == 2


def test_the_output_is_named_after_the_input_in_this_folder(ilmc, toy):
    name = written(SCAN, "mes entrées/étude [1] v1.2.toml")
    assert "into étude [1] v1.2.h5" in ilmc("run", name, "--set", "lattice.size=5").stderr
    assert list(load_results("étude [1] v1.2.h5").parameter("lattice.size")) == [5, 5]
    assert ilmc("plot", "étude [1] v1.2.h5").returncode == 0
    assert Path("étude [1] v1.2.png").read_bytes().startswith(b"\x89PNG")


def test_results_agree_as_table_json_and_csv(ilmc, toy):
    ilmc("run", written(SCAN), "-o", "out.h5")
    points = strict_json(ilmc("results", "out.h5", "--json").stdout)["points"]
    rows = list(csv.DictReader(ilmc("results", "out.h5", "--csv").stdout.splitlines()))
    table = ilmc("results", "out.h5").stdout.splitlines()[1:]
    for coupling, point, row, line in zip([0.1, 1.0], points, rows, table, strict=True):
        assert point["error"] < 0.2
        assert abs(point["energy"] - true_energy(coupling)) < min(4 * point["error"], 0.4)
        assert float(row["energy"]) == point["energy"]
        assert f" {point['energy']:.3f}({1000 * point['error']:.0f}) " in line
    assert points[1]["couplings"]["impurities.mutual_coupling"] == "hard-core"


def test_a_time_limit_is_a_clean_stop_that_status_reports(ilmc, toy):
    stopped = ilmc("run", written(SCAN), "--set", "run.max_time=0.001 s")
    assert stopped.returncode == 0
    assert "time limit" in stopped.stderr
    assert "unfinished" in stopped.stdout
    status = ilmc("status", "scan.h5")
    assert status.returncode == 3
    assert "checkpoint: 0 of 2.\n" in status.stdout
    assert not strict_json(ilmc("results", "scan.h5", "--json").stdout)["points"][1]["finished"]
    assert "Resuming scan.h5" in ilmc("run", "scan.toml").stderr
    status = ilmc("status", "scan.h5")
    assert (status.returncode, status.stdout[-8:]) == (0, "2 of 2.\n")


def test_warnings_are_printed_with_their_code(ilmc, toy):
    result = ilmc("run", "--set", "run.sweeps_per_chain=3", "--set", "run.seed=1")
    assert result.returncode == 0
    assert "Warning [too-few-samples]: " in result.stdout
    assert "nan" not in result.stdout.lower()


def test_exact_prints_only_json_even_with_notes(ilmc):
    name = written(TRITON + "run = { target_error = 0.1, sweeps_per_chain = 5 }")
    result = ilmc("exact", name, "--json")
    points = strict_json(result.stdout)["points"]
    assert [point["energy"] for point in points] == pytest.approx([-9.19528, -8.623733], abs=1e-6)
    assert [point["error"] for point in points] == [0, 0]
    assert "sign" not in points[0]
    assert "not used" in result.stderr
    assert list(files()) == [name]


def test_exact_names_the_state_and_the_next_ones(ilmc):
    result = ilmc("exact", "--set", "lattice.size=3", "--set", "impurities.mutual_coupling=1")
    assert re.search(r"State +P = \(0, 0, 0\), exchange -1\nOther states +-\d", result.stdout)


def test_check_tunes_and_writes_nothing(ilmc):
    result = ilmc("check", written(SCAN))
    assert result.returncode == 0
    assert re.search(r'2 +"hard-core" +-0\.507729 +hard-core +\d+ MB', result.stdout)
    assert list(files()) == ["scan.toml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run scan.toml --set lattice.sise=4", "Did you mean lattice.size"),
        ("run scan.toml --set lattice.size=5", "lattice.size: 4 in the file, 5 in the input"),
        ("run scan.toml -o scan.toml", "not an output file"),
        ("run --set impurities.mutual_coupling=3", "hard-core"),
        ("run scan.toml -o nowhere/out.h5", "folder nowhere does not exist"),
        ("run scan.h5", "this is an HDF5 file"),
        ("run missing.toml", "missing.toml: cannot be read"),
        ("run scan.toml --out x.h5", "unrecognized arguments"),
        ("check --set lattice.inverse_time_step=10", "lattice.inverse_time_step"),
        ("exact --json --set bath.particles=6", "GiB of memory"),
        ("results scan.toml --json", "not an output file"),
        ("results scan.h5 --json --csv", "not allowed with"),
        ("status missing.h5", "Cannot read missing.h5"),
        ("plot scan.h5 --point 0", "2 points, numbered from 1"),
        ("plot scan.h5 -o scan.h5", "must end in"),
        ("init -o scan.toml", "exists, and was left as it is"),
        ("init -o nowhere/new.toml", "no folder nowhere"),
        ("init polarons", "Did you mean polaron"),
        ("scaling --seconds 0", "not a positive time"),
        ("reslts", "Did you mean `ilmc results`"),
        ("scan.toml", "Did you mean `ilmc run scan.toml`"),
    ],
)
def test_bad_input_exits_2_and_changes_no_file(ilmc, toy, words, message):
    ilmc("run", written(SCAN), "--set", "run.sweeps_per_chain=2")
    before, result = files(), ilmc(*words.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert files() == before


def test_check_refuses_what_the_node_cannot_hold(ilmc, toy):
    toy.plan_bytes = 10**15
    result = ilmc("check", written(SCAN))
    assert result.returncode == 2
    assert "1 PB of memory" in result.stderr


def test_plot_draws_the_point_of_that_number(ilmc, toy, monkeypatch):
    ilmc("run", written(SCAN))
    titles = []
    monkeypatch.setattr(
        "ilmc_hpc.analysis.figures.save_figure", lambda figure, _: titles.append(figure.texts[0])
    )
    assert ilmc("plot", "scan.h5", "--point", 2).stdout == "Wrote scan-2.png.\n"
    assert "hard-core" in titles[0].get_text()


def test_init_spells_out_every_default(ilmc):
    assert ilmc("init").returncode == 0
    job, text = read_job("ilmc.toml"), Path("ilmc.toml").read_text()
    assert job == make_job()
    assert all(f"{key.partition('.')[2]} = " in text for key in job.points[0].parameters)


def test_the_home_folder_is_understood_in_every_path(ilmc, toy, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    for words in (
        "init --output=~/in.toml",
        "run ~/in.toml --set run.sweeps_per_chain=9 -o ~/out.h5",
        "status ~/out.h5",
        "plot ~/out.h5 -o ~/out.png",
    ):
        assert ilmc(*words.split()).returncode == 0
    assert {path.name for path in home.iterdir()} == {"in.toml", "out.h5", "out.png"}


def test_scaling_prints_its_table(ilmc, toy):
    result = ilmc("scaling", written(SCAN), "--seconds", 0.01, "-o", "measured")
    assert result.stdout.startswith(Path("measured/scaling.txt").read_text())


def test_doctor_finds_nothing_wrong_here(ilmc):
    from cython_kernels.common.vector import current_path

    result = ilmc("doctor")
    assert result.returncode == 0
    assert re.search(rf"Vector path +{current_path()} ", result.stdout)
    assert re.search(r"MPI library +\w.* world size 1", result.stdout)


def test_doctor_reports_kernels_that_were_not_built(ilmc, monkeypatch):
    monkeypatch.setitem(sys.modules, "cython_kernels.common.vector", None)
    result = ilmc("doctor")
    assert result.returncode == 1
    assert "Problem: The kernels do not load" in result.stdout


@pytest.mark.parametrize(
    ("study", "function"), [("paper", "reproduce_paper"), ("hypernuclei", "study_hypernuclei")]
)
def test_a_study_gets_its_folder_and_effort(ilmc, monkeypatch, study, function):
    calls = []
    module = SimpleNamespace(**{function: lambda *arguments, **_: calls.append(arguments)})
    monkeypatch.setitem(sys.modules, f"ilmc_hpc.studies.{study}", module)
    assert ilmc(study).returncode == ilmc(study, "--quick", "-o", "here").returncode == 0
    assert calls == [(Path(study), False), (Path("here"), True)]


@pytest.mark.parametrize("content", [b"", b"\xef\xbb\xbf \r\n", b"# soon\n", b"[run]\n[scan]\n"])
def test_an_empty_input_is_refused(ilmc, toy, tmp_path, content):
    (tmp_path / "empty.toml").write_bytes(content)
    result = ilmc("run", "empty.toml", "--set", "run.sweeps_per_chain=9")
    assert result.returncode == 2
    assert "empty.toml is empty" in result.stderr
    assert not (tmp_path / "empty.h5").exists()
