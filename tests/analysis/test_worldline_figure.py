import shutil
from pathlib import Path

import numpy as np
import pytest
from support.commands import call

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.worldline_figure import unwrapped
from ilmc_hpc.model.lattice import Lattice

RELEASED = Path(__file__).parents[1] / "data" / "release-0.1"


def assert_is_a_walk(figure, point):
    """[axis, impurity, time], in which no impurity makes more than one hop a step."""
    panels = figure.axes[: point.system.lattice.dimensions]
    lines = np.round(
        [[line.get_ydata() for line in axes.get_legend_handles_labels()[0]] for axes in panels]
    )
    assert lines.shape[1:] == (len(point.system.impurities), point.time_steps + 1)
    assert np.abs(np.diff(lines)).sum(axis=0).max() <= 1


def test_a_worldline_goes_on_through_the_wall_beside_the_nearest_image_of_the_other():
    sites = np.array([[3, 4, 0, 0], [0, 0, 0, 1]])
    assert unwrapped(Lattice(1, 5, 100, 300), sites)[..., 0].tolist() == [
        [3, 4, 5, 5],
        [5, 5, 5, 6],
    ]


@pytest.mark.parametrize("name", ["worldlines-half", "fields-half"])
def test_a_file_of_format_1_is_drawn_before_and_after_a_resume(name, tmp_path):
    path = shutil.copy(RELEASED / f"{name}.h5", tmp_path)
    results = ilmc.load_results(path, with_bins=False)
    figure = ilmc.draw(results, worldlines=True)
    assert_is_a_walk(figure, results[0])
    assert any(np.ptp(axes.lines[0].get_ydata()) for axes in figure.axes)  # the stored one hops
    results = ilmc.run(ilmc.read_job(RELEASED / f"{name}.toml", {"run.sweeps_per_chain": 1}), path)
    assert_is_a_walk(ilmc.draw(results, worldlines=True), results[0])


def test_the_command_writes_its_figure(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        call(capsys, "plot", RELEASED / "small-sign.h5", "--point", 2, "--worldlines").returncode
        == 0
    )
    assert (tmp_path / "small-sign-2-worldlines.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("small-sign", "--point N"), ("moving", "no impurities"), ("fields-preparing", "Run longer")],
)
def test_what_cannot_be_drawn_is_explained(capsys, name, cause):
    result = call(capsys, "plot", RELEASED / f"{name}.h5", "--worldlines")
    assert (result.returncode, cause in result.stderr) == (2, True)
