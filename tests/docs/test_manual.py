"""What the manual shows must work: its links, inputs, commands and Python.

So must the programs in the manual of a release, which tests/data/copy_programs.py has kept.
"""

import dataclasses
import json
import re
import shlex
from pathlib import Path

import h5py
import matplotlib
import pytest
from support.commands import call
from support.toy import use_toy

import ilmc_hpc
from ilmc_hpc import make_job, read_job, run
from ilmc_hpc.cli.arguments import parse
from ilmc_hpc.limits import next_points
from ilmc_hpc.limits.solvers import SAMPLERS

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "docs/reference"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
RELEASED_PAGES = sorted(ROOT.glob("tests/data/release-*/manual/*.md"))
# The studies have tests of their own, which call them as these commands do.
ONLY_PARSED = ("paper", "hypernuclei")
SHELLS = ("sh", "bash", "console")
CHEAPER = {
    "run": ["--set", "run.sweeps_per_chain=200", "--set", "run.chains=2"],
    "scaling": ["--seconds", "0.01"],
}


def on_pages(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, *languages):
    names = "|".join(map(re.escape, languages))
    return re.findall(rf"^```(?:{names})\n(.*?)^```", page.read_text(), re.S | re.M)


def with_blocks(*languages, pages=(*RELEASED_PAGES, *PAGES)):
    """Runs a test on the pages with such blocks; on one of them, if several have the same."""
    by_content = {tuple(blocks(page, *languages)): page for page in pages}
    return on_pages([page for content, page in by_content.items() if content])


def commands(page):
    lines = "".join(blocks(page, *SHELLS)).replace("\\\n", " ")
    for match in re.finditer(r"^[^#\n]*?(?:\bilmc|-m ilmc_hpc)( [^|>&;\n]*|$)", lines, re.M):
        yield shlex.split(match[1], comments=True)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Empty but for the examples. A toy does the sampling, which test_examples.py does in full."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    use_toy(monkeypatch).scatter = 0.1
    return tmp_path


@on_pages(PAGES)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


@on_pages(PAGES)
def test_the_code_has_what_a_link_names(page):
    for text, target in re.findall(r"\[(`[^]]+`)\]\(([^)]+\.(?:py|pyx|pxd))\)", page.read_text()):
        source = (page.parent / target).read_text()
        for name in re.findall(r"\w+", text):
            assert re.search(rf"\b{name}\b", source), (name, target)


def test_the_input_page_lists_every_key():
    listed = re.findall(r"^\| `(\w+\.\w+)` \|", (REFERENCE / "input.md").read_text(), re.M)
    assert listed == list(make_job().points[0].parameters)


def test_the_format_page_names_every_dataset_and_field(folder):
    page = (REFERENCE / "output-format.md").read_text()
    run(make_job({"lattice.size": 4}), "out.h5")
    with h5py.File("out.h5") as file:
        paths = [f"/{name}" for name in file if name != "points"]
        paths += [f"/points/N/{name}" for name in file["points/0"]]
        job = json.loads(file["job"][()])
    assert [path for path in paths if f"`{path}" not in page] == []
    assert [key for key in (*job, *job["points"][0]) if not re.search(rf"[`.]{key}\b", page)] == []


@with_blocks("toml")
def test_inputs_are_valid(page, folder):
    for block in blocks(page, "toml"):
        (folder / "shown.toml").write_text(block)
        point = read_job("shown.toml").points[0]
        assert (next_points(point, (), SAMPLERS)[0] if point.limit_keys else point).tune()


@with_blocks(*SHELLS)
def test_commands_succeed(page, folder, capsys):
    for words in commands(page):
        arguments = parse(words)
        if arguments.command in ONLY_PARSED:
            continue
        provide_files_of(arguments, capsys)
        result = call(capsys, *(words or ["run"]), *CHEAPER.get(arguments.command, []))
        assert result.returncode == 0, (words, result.stderr)


def provide_files_of(arguments, capsys):
    """A page may name a file of the reader's own."""
    source, output = getattr(arguments, "input", None), getattr(arguments, "output", None)
    if source and not source.exists() and len(source.parts) == 1:
        source.write_text("lattice.size = 4\nbath.particles = 1\n")
    if output and not output.exists():
        call(capsys, "run", "-o", output)


@with_blocks("python")
def test_python_runs(page, folder):
    names = {}
    for block in blocks(page, "python"):
        for output in re.findall(r"""(?:load_results|File)\(["'](.+?\.h5)""", block):
            provide_output(output)
        exec(compile(block, str(page), "exec"), names)


def provide_output(name):
    if not Path(name).exists():
        run(make_job({"lattice.size": 4}), name)


@with_blocks("{eval-rst}")
def test_documented_names_and_members_exist(page):
    entries = r"^\.\. auto\w+:: ilmc_hpc\.(\w+).*(?:\n +:members: (.*))?"
    for name, members in re.findall(entries, page.read_text(), re.M):
        assert name in ilmc_hpc.__all__
        owner = getattr(ilmc_hpc, name)
        fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
        assert set(re.findall(r"\w+", members)) <= {*dir(owner), *(field.name for field in fields)}


@pytest.mark.long
@with_blocks("{code-cell}", pages=RELEASED_PAGES)
def test_released_tutorials_meet_their_assertions(page, tmp_path, monkeypatch):
    """On the real samplers. `make docs` runs today's tutorials."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    exec(compile("".join(blocks(page, "{code-cell}")), str(page), "exec"), {})
