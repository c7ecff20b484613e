"""No command says MeV or fm to a user who chose another unit."""

import json
import re
from pathlib import Path

import matplotlib
import pytest

from ilmc_hpc import load_results

# The path is too short for plane waves, so each point warns of an energy that still falls.
JOB = """\
lattice.dimensions = 1
impurities = { count = 1, mass = { ratio = 2 }, bath_coupling = { dimer_energy = "-2 t" } }
scan."lattice.size, bath.particles" = [[6, 1], [8, 3]]

[run]
seed = 1
sweeps_per_chain = 150
chains = 2
time_steps = 40
trial = "plane-wave"
observables = true
separation_energy = true
"""
NUCLEAR = re.compile(r"MeV|\bfm\b", re.IGNORECASE)


@pytest.fixture
def job():
    def written(unit):
        Path("job.toml").write_text(f'{JOB}energy_unit = "{unit}"\n')
        return "job.toml"

    return written


@pytest.mark.parametrize("unit", ["E_F", "t"])
def test_all_output_is_in_the_unit(ilmc, job, unit, monkeypatch):
    monkeypatch.setattr("ilmc_hpc.display.progress._SHORTEST_GAP", 0.0)
    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    path, texts = job(unit), []
    commands = [("check", path), ("run", path), ("status", "job.h5")]
    for form in ((), ("--json",), ("--csv",)):
        commands += [("exact", path, *form), ("results", "job.h5", *form)]
    commands.append(("exact", path, "--set", "lattice.size=6", "--set", "bath.particles=1"))
    for command in commands:
        done = ilmc(*command)
        assert done.returncode == 0, done.stderr
        texts += [done.stdout, done.stderr]
    for options in ((), ("--point", "2"), ("--point", "2", "--worldlines")):
        assert ilmc("plot", "job.h5", "-o", "figure.svg", *options).returncode == 0
        labels = re.sub(r"<[^!][^>]*>", "", Path("figure.svg").read_text())
        assert unit in labels
        texts.append(labels)
    results = load_results("job.h5")
    texts += [str(results), results._repr_html_(), repr(results), results.to_dataframe().to_csv()]
    assert [line for text in texts for line in text.splitlines() if NUCLEAR.search(line)] == []
    messages = [warning.message for point in results for warning in point.warnings]
    assert any(re.search(rf"\d {unit}\b", message) for message in messages)
    assert json.loads(results.to_json())["energy_unit"] == unit


@pytest.mark.parametrize(
    "settings",
    [
        ["lattice.inverse_time_step=1 t"],
        ["impurities.bath_coupling.dimer_energy=2 E_F"],
        ["impurities.bath_coupling.dimer_energy=-1e5 t"],
        ["impurities.bath_coupling.scattering_length=3"],
        ["impurities.bath_coupling=four"],
        ["impurities.bath_coupling.scattering_length=0.58", "lattice.dimensions=3"],
    ],
)
def test_refusals_are_in_the_unit(ilmc, job, settings):
    done = ilmc("check", job("t"), *(word for text in settings for word in ("--set", text)))
    assert done.returncode == 2
    assert not NUCLEAR.search(done.stderr), done.stderr


def test_a_finished_file_is_shown_anew_in_another_unit_and_its_list_can_grow(ilmc, job):
    assert ilmc("run", job("MeV")).returncode == 0
    before = load_results("job.h5")
    assert "finished already" in ilmc("run", job("E_F")).stderr
    after = load_results("job.h5")
    sizes = [point.polaron.fermi_energy for point in before]
    assert after.energies * sizes == pytest.approx(before.energies, rel=1e-14)
    longer = "scan.lattice.size, bath.particles=[[6, 1], [5, 1], [8, 3]]"
    assert ilmc("run", job("MeV"), "--set", longer).returncode == 0
    assert list(load_results("job.h5").energies[::2]) == list(before.energies)
