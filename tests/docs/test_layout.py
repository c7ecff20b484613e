"""Imports follow the flow of a job, and each outside system has one package that knows it."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "ilmc_hpc"
FLOW = """model symmetry exact settings statistics sampling planning job storage parallel analysis
    display api studies cli"""


def imports():
    """The importing layer, and the dotted name that it imports."""
    for path in sorted(PACKAGE.rglob("*.py")):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if layer[0] != "_" else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((layer, origin + alias.name) for alias in node.names)


def test_a_layer_imports_only_earlier_ones():
    layers = FLOW.split()
    for layer, name in imports():
        later = layers[layers.index(layer) + 1 :]
        assert not f"{name}.".startswith(tuple(f"ilmc_hpc.{package}." for package in later)), layer


def test_no_layer_below_the_api_imports_the_top_package():
    layers = FLOW.split()
    for layer, name in imports():
        top, _, rest = name.partition(".")
        if top == "ilmc_hpc" and layer in layers[: layers.index("api")]:
            assert rest.split(".")[0] in (*layers, "_version"), (layer, name)


@pytest.mark.parametrize(("library", "owner"), [("h5py", "storage"), ("mpi4py", "parallel")])
def test_one_layer_knows_the_library(library, owner):
    assert {layer for layer, name in imports() if name.split(".")[0] == library} == {owner}


def test_no_sampler_or_planner_takes_an_answer_from_the_exact_solver():
    users = {layer for layer, name in imports() if f"{name}.".startswith("ilmc_hpc.exact.")}
    assert not users & {"statistics", "sampling", "planning", "parallel"}


def test_the_exact_solver_shares_no_theorem_that_discards_a_sector():
    """It is the independent check of those theorems."""
    theorems = "ilmc_hpc.symmetry.theorems."
    users = {layer for layer, name in imports() if f"{name}.".startswith(theorems)}
    assert "sampling" in users
    assert not users & {"symmetry", "exact"}
