"""The public interface as plain data. `python interface.py OUTPUT.h5` prints it as JSON.

tests/data/release-0.1/interface.json is what that printed with the release installed, for the
observables.h5 beside it.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import tomllib

import ilmc_hpc as ilmc
from ilmc_hpc.cli import main

DUNDERS = ("__len__", "__iter__", "__getitem__")
SMALL = {"lattice.size": 3, "bath.particles": 1, "impurities.count": 1}


def parameters(function):
    return [
        {"name": each.name, "kind": each.kind.name}
        | ({} if each.default is each.empty else {"default": repr(each.default)})
        for each in inspect.signature(function).parameters.values()
    ]


def public_classes(output):
    """Those that are exported, and those of the documented attributes and return values."""
    point, job = ilmc.load_results(output)[0], ilmc.make_job(SMALL)
    exact = ilmc.solve_exactly(job)[0]
    found = {
        "state": point.state,
        "other_state": point.other_states[0],
        "observable": next(iter(point.observables.values())),
        "polaron": exact.polaron,
        "extrapolation": ilmc.extrapolate_powers([1, 2, 3], [3.0, 2.0, 1.7], None, [1]),
    }
    return {name: type(each) for name, each in found.items()} | {
        "scattering": inspect.signature(ilmc.fit_scattering, eval_str=True).return_annotation,
        **{name: each for name in ilmc.__all__ if inspect.isclass(each := getattr(ilmc, name))},
    }


def attributes(kind):
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    names = {*fields, *getattr(kind, "model_fields", ()), *dir(kind)} - set(dir(Exception))
    return sorted(name for name in names if name in DUNDERS or not name.startswith("_"))


def help_text(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def flags(*words):
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", help_text(*words))))


def describe(output):
    classes = public_classes(output)
    functions = {name: getattr(ilmc, name) for name in ilmc.__all__ if "Error" not in name}
    for name, kind in classes.items():
        members = {f"{name}.{each}": getattr(kind, each, None) for each in attributes(kind)}
        functions |= {key: each for key, each in members.items() if inspect.isfunction(each)}
    commands = re.findall(r"^    (\w+)", help_text(), re.M)
    job = ilmc.make_job({})
    exact = ilmc.solve_exactly(ilmc.make_job(SMALL))
    return {
        "names": list(ilmc.__all__),
        "signatures": {name: parameters(each) for name, each in functions.items()},
        "attributes": {name: attributes(each) for name, each in classes.items()},
        "exceptions": {
            name: [base.__name__ for base in each.__mro__]
            for name, each in classes.items()
            if issubclass(each, Exception)
        },
        "flags": {"": flags()} | {each: flags(each) for each in commands},
        "defaults": json.loads(json.dumps(job.points[0].parameters)),
        "default_input": tomllib.loads(job.text),
        "exact_json": json.loads(exact.to_json()),
        "exact_csv": exact.to_csv().splitlines()[0].split(","),
    }


if __name__ == "__main__":
    print(json.dumps(describe(sys.argv[1]), indent=1))
