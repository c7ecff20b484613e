"""The schema is complete, documented, and independent of the planner and the samplers."""

import ast
import dataclasses
import inspect
import json
from pathlib import Path

from pydantic import TypeAdapter

from ilmc_hpc.job import make_job
from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.model.system import Sector
from ilmc_hpc.storage import schema
from ilmc_hpc.storage.system_json import StoredSystem

MANUAL = Path(__file__).parents[2] / "docs" / "reference" / "output-format.md"


def test_the_manual_names_every_field():
    records = [kind for kind in vars(schema).values() if dataclasses.is_dataclass(kind)]
    assert {Sector, ResultWarning, schema.JobRecord} <= set(records)
    names, text = {f.name for kind in records for f in dataclasses.fields(kind)}, MANUAL.read_text()
    assert {name for name in names if f"`{name}`" not in text} == set()


def test_it_holds_no_class_of_the_planner_or_the_samplers():
    nodes = ast.walk(ast.parse(inspect.getsource(schema)))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    layers = {module.split(".")[1] for module in modules if module.startswith("ilmc_hpc.")}
    assert layers == {"model", "storage"}


def leaves(value):
    if isinstance(value, dict | list | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return [leaf for part in parts for leaf in leaves(part)]
    return [value]


def test_every_field_of_a_system_is_stored():
    """A field that is added to the model must be added to the file."""
    settings = {
        "bath": {"particles": [2, 2], "charges": [1, 0], "kinetic": "improved"},
        "impurities": {"bath_coupling": [-0.1, -0.2], "mutual_coupling": 0.3},
    }
    for section in settings.values():
        section.update(three_body_coupling=0.01, local_smearing=0.02, nonlocal_smearing=0.03)
    settings["bath"].update(mutual_coupling=-0.2, four_body_coupling=0.001)
    system, adapter = make_job(settings).points[0].tune(), TypeAdapter(StoredSystem)
    stored = json.loads(adapter.dump_json(system))
    assert adapter.validate_python(stored) == system
    assert len(leaves(stored)) == len(leaves(dataclasses.asdict(system)))
