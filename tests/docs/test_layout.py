"""Imports follow the flow of a job, and each outside system has one package that knows it."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "ilmc_hpc"
FLOW = """model symmetry exact settings statistics variational sampling planning job storage
    parallel analysis limits fits display api studies cli"""


def imports_by_module():
    """Every dotted name that a module imports, also within a function or for type checking."""
    found = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        names = found[module.removesuffix(".__init__")] = []
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names += [origin + alias.name for alias in node.names]
    return found


def imports():
    """The importing layer, and the dotted name that it imports."""
    for module, names in imports_by_module().items():
        if module not in ("ilmc_hpc", "ilmc_hpc.__main__"):
            yield from ((module.split(".")[1], name) for name in names)


def test_no_modules_import_each_other():
    modules = imports_by_module()
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in names}
        for module, names in modules.items()
    }
    order = list(TopologicalSorter(graph).static_order())  # its CycleError names the modules
    assert order.index("ilmc_hpc.analysis.overview") < order.index("ilmc_hpc.analysis.results")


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
    assert not users & {"statistics", "variational", "sampling", "planning", "parallel"}


def test_the_exact_solver_shares_no_theorem_that_discards_a_sector():
    """It is the independent check of those theorems."""
    theorems = "ilmc_hpc.symmetry.theorems."
    users = {layer for layer, name in imports() if f"{name}.".startswith(theorems)}
    assert "sampling" in users
    assert not users & {"symmetry", "exact"}
