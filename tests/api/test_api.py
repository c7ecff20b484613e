"""The public names, used as a script would use them."""

import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.toy import toy_job, true_energy, use_toy

import ilmc_hpc as ilmc

TRITON = {
    "bath.particles": 1,
    "impurities.bath_coupling": -0.3153342834846363,
    "impurities.mutual_coupling": -0.3153342834846363,
    "scan": {"lattice.size": np.array([4, 5])},
}
TRITON_ENERGIES = [-9.19528, -8.623733]


def test_every_public_name_is_documented():
    manual = (Path(__file__).parents[2] / "docs/reference/python-api.md").read_text()
    for name in ilmc.__all__:
        assert inspect.getdoc(getattr(ilmc, name)), name
        assert f":: ilmc_hpc.{name}" in manual
    assert not hasattr(ilmc, "run_job")


def test_run_is_silent_and_returns_what_the_file_holds(tmp_path, monkeypatch, capsys):
    use_toy(monkeypatch)
    results = ilmc.run(toy_job([0.0, 0.2], target_error=0.05), tmp_path / "out.h5")
    assert capsys.readouterr() == ("", "")
    assert results.finished
    assert results == ilmc.load_results(tmp_path / "out.h5")
    misses = np.abs(results.energies - [true_energy(0.0), true_energy(0.2)])
    assert np.all(results.errors <= 0.05)
    assert np.all(misses < np.minimum(4 * results.errors, 0.2))
    assert results[0].stored.bins


def test_solve_exactly_gives_arrays():
    results = ilmc.solve_exactly(ilmc.make_job(TRITON))
    assert results.energies == pytest.approx(TRITON_ENERGIES, abs=1e-6)
    assert list(results.parameter("lattice.size")) == [4, 5]
    assert not results.errors.any()


def test_a_point_too_large_is_refused_before_any_is_solved(monkeypatch):
    monkeypatch.setattr("ilmc_hpc.exact.solve", lambda *_: pytest.fail("a point was solved"))
    with pytest.raises(ilmc.InputError, match=r"too large.*bath.particles = 8"):
        ilmc.solve_exactly(ilmc.make_job({"scan": {"bath.particles": [1, 8]}}))


def test_plane_waves_fall_to_the_exact_energy():
    energies = ilmc.plane_wave_energies(ilmc.make_job(TRITON), np.array([0, 20, 2000]))
    assert np.all(np.diff(energies, axis=1) < 0)
    assert energies[:, -1] == pytest.approx(TRITON_ENERGIES, abs=1e-5)


def test_settings_in_place_of_a_job_get_advice(tmp_path):
    with pytest.raises(TypeError, match="make_job"):
        ilmc.run({"lattice.size": 4}, tmp_path / "out.h5")


def test_sampling_worldlines_loads_no_library_that_only_fits_and_plots_need(tmp_path):
    """They would take a rank at the paper's size beyond 200 MB."""
    script = (
        "import sys, ilmc_hpc as ilmc\n"
        "job = ilmc.make_job({'lattice.size': 6, 'run.time_steps': 8, 'run.sweeps_per_chain': 8})\n"
        "ilmc.run(job, sys.argv[1])\n"
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, tmp_path / "out.h5"]
    loaded = set(subprocess.check_output(command, text=True).split())
    assert "cython_kernels.worldlines.sweeps" in loaded
    assert not {"scipy.optimize", "matplotlib", "pandas", "IPython"} & loaded
