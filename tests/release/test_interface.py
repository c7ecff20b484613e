"""Whatever release 0.1.0 made public stays. More may be added."""

import json
from pathlib import Path

import pytest
from support.commands import call
from support.interface import describe
from support.subsets import assert_contains

import ilmc_hpc as ilmc

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "tests" / "data" / "release-0.1"
RELEASED = json.loads((FOLDER / "interface.json").read_text())
WARNING_CODES = (
    "chains-disagree",
    "close-state",
    "heavy-tails",
    "no-positive-factor",
    "not-converged",
    "not-equilibrated",
    "not-finite",
    "short-path",
    "small-sign",
    "target-out-of-reach",
    "too-few-samples",
)


@pytest.fixture(scope="module")
def present():
    return describe(FOLDER / "observables.h5")


@pytest.mark.parametrize("part", ["names", "exact_csv"])
def test_no_name_is_gone(present, part):
    assert set(RELEASED[part]) <= set(present[part])


@pytest.mark.parametrize("part", ["attributes", "exceptions", "flags"])
def test_no_member_is_gone(present, part):
    for owner, members in RELEASED[part].items():
        assert set(members) <= set(present[part][owner]), owner


def test_every_call_still_means_the_same(present):
    for name, old in RELEASED["signatures"].items():
        new = present["signatures"][name]
        positional = [each for each in old if each["kind"] != "KEYWORD_ONLY"]
        assert new[: len(positional)] == positional, name
        assert all(each in new for each in old), name
        assert all("default" in each for each in new if each not in old), name


@pytest.mark.parametrize("part", ["defaults", "default_input"])
def test_every_input_key_keeps_its_default(present, part):
    assert_contains(present[part], RELEASED[part])


def test_the_exact_solver_prints_the_same_json(present):
    assert_contains(present["exact_json"], RELEASED["exact_json"], rel=1e-7)


def test_every_warning_code_is_given_and_explained():
    source = "".join(path.read_text() for path in Path(ilmc.__file__).parent.rglob("*.py"))
    manual = (ROOT / "docs/reference/warnings.md").read_text()
    assert [code for code in WARNING_CODES if f'"{code}"' not in source] == []
    assert [code for code in WARNING_CODES if f"`{code}`" not in manual] == []


@pytest.mark.parametrize(
    "kind", ["coupling-scan", "hypernucleus", "polaron", "triton", "two-impurities"]
)
def test_every_template_is_still_written(kind, tmp_path, capsys):
    assert call(capsys, "init", kind, "-o", tmp_path / "input.toml").returncode == 0
    assert ilmc.read_job(tmp_path / "input.toml").points
