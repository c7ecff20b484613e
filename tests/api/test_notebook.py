"""What a notebook shows, with a stand-in for IPython."""

import signal
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from support.stored import synthetic_results
from support.toy import COUPLING, toy_job

import ilmc_hpc as ilmc


@pytest.fixture
def cell(monkeypatch):
    """Its `outputs` are all that the bar has shown, and `on_update` is called for each."""

    def update(bundle, raw):
        cell.outputs.append(bundle)
        cell.on_update()

    cell = SimpleNamespace(outputs=[], on_update=lambda: None)
    shell, handle = SimpleNamespace(kernel=object()), SimpleNamespace(update=update)
    display = SimpleNamespace(display=lambda *_, **__: handle)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    return cell


def test_a_run_shows_a_bar_and_an_interrupt_keeps_its_work(toy, cell, tmp_path, capsys):
    def interrupt():
        if "sign" in cell.outputs[-1]["text/plain"] and "left" in cell.outputs[-1]["text/plain"]:
            cell.on_update = lambda: None
            signal.raise_signal(signal.SIGINT)

    job, cell.on_update = toy_job(target_error=0.01), interrupt
    stopped = ilmc.run(job, tmp_path / "out.h5")
    assert (stopped.finished, stopped[0].total_sweeps > 0) == (False, True)
    assert "Everything is saved" in capsys.readouterr().err
    assert "<progress" in cell.outputs[-2]["text/html"]
    assert cell.outputs[-1] == {"text/plain": ""}
    assert ilmc.run(job, tmp_path / "out.h5").finished
    assert capsys.readouterr().err == ""


def test_results_show_as_a_table_and_a_figure():
    results = synthetic_results({"scan": {COUPLING: [0.5, "hard-core"]}})
    rows = ElementTree.fromstring(f"<div>{results._repr_html_()}</div>").iter("tr")
    headings, _, last = ([cell.text for cell in row] for row in rows)
    assert headings[:3] == ["point", COUPLING, "energy (MeV)"]
    assert last[:3] == ["2", '"hard-core"', results[1].energy_text]
    assert results[1].energy_text in results[1]._repr_html_()
    assert ilmc.draw(results)._repr_png_().startswith(b"\x89PNG")


def test_a_data_frame_has_the_columns_of_the_csv_as_numbers():
    pytest.importorskip("pandas")
    results = synthetic_results({"scan": {"lattice.size": [4, 5]}})
    frame = results.to_dataframe()
    assert list(frame) == results.to_csv().splitlines()[0].split(",")
    assert frame["energy"].tolist() == results.energies.tolist()
    assert [frame[name].dtype.kind for name in ("lattice.size", "error", "finished")] == list("ifb")


def test_without_pandas_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        synthetic_results({}).to_dataframe()
