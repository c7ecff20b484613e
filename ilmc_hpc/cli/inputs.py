"""The commands on input files: init and check."""

import os
import shlex
import sys
from argparse import Namespace

from ilmc_hpc import Job, make_job, read_job
from ilmc_hpc.analysis.overview import PointText, table_rows
from ilmc_hpc.cli.arguments import DEFAULT_INPUT, TEMPLATES
from ilmc_hpc.display.text import columns, counted
from ilmc_hpc.job.memory import PROGRAM_BYTES, require_memory, size_text
from ilmc_hpc.job.separation import Calculation, calculations_for
from ilmc_hpc.job.wording import shown, suggestion
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.twists import sector_group


def job_from(arguments: Namespace) -> Job:
    if arguments.input or os.path.lexists(DEFAULT_INPUT):
        job = read_job(arguments.input or DEFAULT_INPUT, arguments.overrides)
    else:
        job = make_job(overrides=arguments.overrides)
        print(f"There is no {DEFAULT_INPUT} here, so the defaults apply.", file=sys.stderr)
    for note in job.notes:
        print(note, file=sys.stderr)
    return job


def init(arguments: Namespace) -> None:
    templates = {path.stem: path for path in sorted(TEMPLATES.glob("*.toml"))}
    kind, path = arguments.kind, arguments.destination
    if kind not in templates:
        raise InputError(f"{shown(kind)} is no kind of input. {suggestion(kind, templates)}")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}. Create it first.")
    text = templates[kind].read_bytes()
    # Every task of an srun may be writing this same text, and the file is empty until one has.
    if os.path.lexists(path) and not (path.is_file() and path.read_bytes() in (text, b"")):
        raise InputError(f"{path} exists, and was left as it is. Name another with -o.")
    path.write_bytes(text)
    print(f"Wrote {path}. Edit it, and then: ilmc run {shlex.quote(str(path))}")


def check(arguments: Namespace) -> None:
    job = job_from(arguments)
    from ilmc_hpc.display.reports import coupling_texts  # bad input needs no HDF5

    rows, irreps = [], []
    for point in job.points:
        system = point.tune_for_sampling()
        with point.named_in_errors():
            own, core = calculations_for(point, system)
            needed = max(calculation.memory_needed for calculation in (own, core) if calculation)
            require_memory(needed)
        source = {"separation energy": _separation_source(own, core)}
        memory = {"memory per rank": size_text(PROGRAM_BYTES + needed)}
        rows.append(PointText(point.parameters, coupling_texts(system) | source | memory))
        irreps.append(_irreps_text(system, point.sector))
    print(columns(table_rows(rows, job.scan_keys)))
    print("", *dict.fromkeys(irreps), sep="\n")
    print(f"\nThe input is valid: {counted(len(rows), 'point')}. Couplings are in lattice units.")


def _irreps_text(system: System, sector: Sector) -> str:
    group, momentum = sector_group(system, sector), sector.momentum
    place = f"at the momentum {list(momentum)}" if momentum and any(momentum) else "at rest"
    return f"The irreps {place} ({group.name}): {', '.join(group.characters)}"


def _separation_source(own: Calculation, core: Calculation | None) -> str:
    if own.quantity == "separation":
        return "sampled directly"
    if core:
        return "bath sampled alone"
    return "" if own.core_energy is None else "free bath"
