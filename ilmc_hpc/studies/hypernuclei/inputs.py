"""The inputs of the study: one fit, and then a scan of each nucleus with the fitted force."""

from typing import Any

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei import nuclei
from ilmc_hpc.studies.hypernuclei.efforts import Effort
from ilmc_hpc.studies.hypernuclei.force import NUCLEON_KEYS, SMEARINGS, START, Force
from ilmc_hpc.studies.hypernuclei.nuclei import Nucleus

_TRITON_BOX = 12  # shifts the triton by about 1 keV
_REPEAT_ERROR = 3  # of a scan, over the error of the same nucleus in the fit
_SEED = {"run.seed": 1}


def fit_job(effort: Effort) -> ilmc.Job:
    fit: dict[str, Any] = {
        "vary": ["impurities.three_body_coupling", "impurities.mutual_coupling"],
        "parameters": {"singlet": START.singlet, "triplet": START.triplet},
        "data": [_datum(effort, nucleus) for nucleus in effort.in_the_fit],
    }
    if effort.is_complete:
        fit["vary"] += NUCLEON_KEYS
        fit["tie"] = {f"impurities.{key}": f"bath.{key}" for key in SMEARINGS}
    return ilmc.make_job(START.settings() | _SEED | {"run.chains": effort.chains, "fit": fit})


def fitted_size(effort: Effort, nucleus: Nucleus) -> int | str:
    if nucleus == nuclei.TRITON:
        return _TRITON_BOX
    has_limit = nucleus.is_solvable or (nucleus.is_halo and effort.is_complete)
    return "infinite" if has_limit else effort.box(nucleus)


def scan_job(effort: Effort, force: Force, nucleus: Nucleus) -> ilmc.Job:
    """Its first point has the observables. Repeats follow in a larger box and at twice L_t."""
    size = effort.box(nucleus)
    own = effort.halo_observed if nucleus.is_halo else effort.run(nucleus)
    run: dict[str, Any] = {"chains": effort.chains, **own}
    if "target_error" in run and not nucleus.is_s_shell:
        run["target_error"] *= _REPEAT_ERROR
    settings = force.settings(nucleus.singlet_weight) | nucleus.settings | _SEED
    settings |= {"lattice.size": size, "run": run}
    settings |= {"run.observables": True, "run.separation_energy": nucleus.lambdas > 0}
    if not nucleus.is_s_shell and (effort.is_complete or nucleus == nuclei.LAMBDA_CARBON):
        steps = run["time_steps"]
        points = [[size, steps, True], [size + 1, steps, False], [size, 2 * steps, False]]
        settings["scan"] = {"lattice.size, run.time_steps, run.observables": points}
    return ilmc.make_job(settings)


def _datum(effort: Effort, nucleus: Nucleus) -> dict[str, Any]:
    changes = nucleus.settings | {"lattice.size": fitted_size(effort, nucleus)}
    datum: dict[str, Any] = {"name": nucleus.name}
    if nucleus.is_solvable:
        datum["method"] = "exact"
    else:
        changes |= {f"run.{key}": value for key, value in effort.run(nucleus).items()}
    if nucleus.lambdas:
        weights = {"singlet": nucleus.singlet_weight, "triplet": 1 - nucleus.singlet_weight}
        datum |= {"quantity": "separation_energy", "tie": {"impurities.bath_coupling": weights}}
    elif nucleus.has_coulomb:
        datum["quantity"] = "energy_with_coulomb"
    if nucleus.measured and nucleus in nuclei.FITTED:
        datum |= {"value": nucleus.sign * nucleus.measured.value, "error": nucleus.measured.error}
    return datum | {"set": changes}
