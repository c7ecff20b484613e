"""Results go between processes and into pandas, and figures work whatever matplotlib is set to."""

import pickle
from pathlib import Path

import pytest
from matplotlib import rc_context
from support.commands import start

import ilmc_hpc as ilmc

OUTPUT = Path(__file__).parents[1] / "data" / "release-0.2" / "observables.h5"
SIZES, ENERGIES = [8, 10, 12, 14], [-0.5, -0.25, -0.13, -0.08]


def sent(result):
    """As `on_root` sends it to the other ranks."""
    return pickle.loads(pickle.dumps(result))


def test_every_fit_can_be_pickled():
    for fit in (
        ilmc.extrapolate_time_step(SIZES, ENERGIES, 0.01),
        ilmc.extrapolate_powers(SIZES, ENERGIES, None, [3, 4]),
        ilmc.extrapolate_bound_state(SIZES, ENERGIES, 0.001),
        ilmc.extrapolate_bound_state(SIZES, ENERGIES, 0.01, 0.2),
    ):
        assert (str(sent(fit)), sent(fit).curve(9)) == (str(fit), fit.curve(9))
    fit = ilmc.fit_scattering(SIZES, ENERGIES, 0.01, sent([ilmc.Cluster(938.92)] * 2), 100.0)
    assert str(sent(fit)) == str(fit)


def test_jobs_and_results_can_be_pickled():
    job = ilmc.read_job(OUTPUT.with_suffix(".toml"))
    assert sent(job) == job
    for results in (ilmc.load_results(OUTPUT), ilmc.solve_exactly(job)):
        text = results.to_json()
        assert sent(results).to_json() == text


@pytest.mark.parametrize("options", [{}, {"point": 0}, {"point": 0, "worldlines": True}])
def test_every_figure_can_be_pickled_and_needs_no_latex(options, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with rc_context({"text.usetex": True}):
        figure = sent(ilmc.draw(ilmc.load_results(OUTPUT), **options))
        assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("backend", ["inline", "module://a_backend_that_is_not_installed"])
def test_the_command_ignores_a_notebooks_backend_and_usetex(backend, tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    done = start(tmp_path, "plot", OUTPUT, "-o", "scan.eps", MPLBACKEND=backend)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "scan.eps").stat().st_size > 5000


def test_a_data_frame_can_be_grouped_by_any_column():
    pytest.importorskip("pandas")
    scan = {
        "impurities.bath_coupling": [{"scattering_length": 2.0}, [-0.3, {"dimer_energy": -2.0}]],
        "state.momentum": [[0, 0, 0], [1, 0, 0]],
    }
    job = ilmc.make_job({"lattice.size": 3, "bath.particles": 1, "scan": scan})
    frame = ilmc.solve_exactly(job).to_dataframe()
    for column in frame:
        assert frame.groupby(column, dropna=False).size().sum() == 4
    assert frame.groupby("state.momentum").size().to_dict() == {(0, 0, 0): 2, (1, 0, 0): 2}
    assert frame["impurities.bath_coupling"][0] == "{ scattering_length = 2.0 }"
