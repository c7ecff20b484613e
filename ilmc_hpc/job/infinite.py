"""What an input must be like to have an infinite box, or infinitely many fermions."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ilmc_hpc.job.wording import toml_text
from ilmc_hpc.model.problems import InputError

_SIZE, _PARTICLES = 'lattice.size = "infinite"', 'bath.particles = "infinite"'
_RELATIVE_FORMS = '{ inverse_kf_a = -1.0 }, { dimer_energy = "-2 E_F" }, "unitary" or 0'


def first_finite_values(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Refuses a limit that has no meaning, and gives a box in which to check the other keys."""
    has_sea = parameters["bath.particles"] == "infinite"
    if has_sea:
        _check_infinite_sea(parameters)
    check_free_time_steps(parameters, _SIZE)
    if _is_in_fermi_energies(parameters["lattice.inverse_time_step"]):
        raise InputError(
            f"lattice.inverse_time_step cannot be in E_F with {_SIZE}: E_F falls as the box "
            'grows, and the step would become too coarse. Give it in t, such as "30 t".'
        )
    if parameters["run.energy_unit"] == "E_F":
        _check_continuum(parameters)
    else:
        _check_infinite_volume(parameters)

    fermions = 1 if has_sea else max(_entries(parameters["bath.particles"]), default=0)
    dilute = math.ceil(4 * fermions ** (1 / parameters["lattice.dimensions"]))
    # A vector below a quarter of the box has the symmetry that it has in any larger one.
    vectors = (parameters[key] for key in ("impurities.separation", "state.momentum"))
    longest = max((abs(n) for v in vectors for n in _entries(v) if isinstance(n, int)), default=0)
    values: dict[str, Any] = {"lattice.size": max(12, dilute, 4 * longest + 1)}
    if has_sea:
        values["bath.particles"] = 1
    if fermions and parameters["run.energy_unit"] == "E_F":
        values["run.energy_unit"] = "t"  # for messages, since the E_F of this box means nothing
    return values


def check_free_time_steps(parameters: Mapping[str, Any], limit: str) -> None:
    if parameters["run.time_steps"] is not None:
        raise InputError(
            f"run.time_steps cannot be fixed with {limit}: each point behind a limit must be "
            "converged, and needs its own L_t. Remove run.time_steps."
        )


def _check_infinite_sea(parameters: Mapping[str, Any]) -> None:
    if parameters["lattice.size"] != "infinite":
        raise InputError(f"{_PARTICLES} does not fit in a finite box. Add {_SIZE}.")
    if parameters["run.energy_unit"] != "E_F":
        raise InputError(
            f"{_PARTICLES} leaves the density open, so energies are known only relative to the "
            'Fermi energy. Add run.energy_unit = "E_F".'
        )
    if (count := parameters["impurities.count"]) != 1:
        raise InputError(
            f"{_PARTICLES} gives the polaron energy of one impurity, and impurities.count is "
            f"{count}. Set impurities.count = 1, or give a number of fermions."
        )
    for key in ("bath.mutual_coupling", "bath.three_body_coupling", "bath.four_body_coupling"):
        if parameters[key] != 0:
            raise InputError(f"{_PARTICLES} is one species of free fermions. Remove {key}.")
    for key, only in (("state.level", 1), ("state.irrep", "lowest"), ("state.core", "lowest")):
        if parameters[key] != only:
            raise InputError(
                f"{key} has no meaning with {_PARTICLES}: the excitations of an infinite sea "
                "cost nothing, so all such states have the lowest energy. Remove it."
            )
    _check_at_rest(parameters, _PARTICLES)


def _check_infinite_volume(parameters: Mapping[str, Any]) -> None:
    for key, form in _couplings(parameters):
        if _follows_fermi_sea(form):
            raise InputError(
                f"{key} = {toml_text(form)} makes {_SIZE} the continuum, where energies are "
                'finite only relative to the Fermi energy. Add run.energy_unit = "E_F", or for '
                "an infinite volume give a coupling that does not refer to the Fermi sea."
            )
    _check_at_rest(parameters, _SIZE)


def _check_continuum(parameters: Mapping[str, Any]) -> None:
    continuum = f'{_SIZE} with run.energy_unit = "E_F" is the continuum'
    for key, form in _couplings(parameters):
        if form == "hard-core" and parameters["lattice.dimensions"] == 2:
            raise InputError(
                f'{continuum}, where {key} = "hard-core" has no effect in two dimensions, but '
                "loses it too slowly to extrapolate. Give 0."
            )
        is_tuned = _follows_fermi_sea(form) and isinstance(form, Mapping) and "size" not in form
        if not (is_tuned or form in (0, "unitary", "hard-core")):
            raise InputError(
                f"{continuum}, where {key} = {toml_text(form)} has no limit, since it does not "
                f"scale with the Fermi sea. Give {'0' if '_body' in key else _RELATIVE_FORMS}, "
                "or for an infinite volume another run.energy_unit."
            )
    if parameters["bath.charges"] is not None:
        raise InputError(
            f"{continuum}, where the Coulomb energy in E_F grows without bound. Remove "
            "bath.charges."
        )
    if parameters["impurities.separation"] is not None and parameters["impurities.count"] == 2:
        raise InputError(
            f"{continuum}, where impurities.separation shrinks to zero, since it is in sites. "
            "Scan finite boxes, with a separation in proportion to each."
        )


def _check_at_rest(parameters: Mapping[str, Any], limit: str) -> None:
    core = parameters["state.core"]
    for key, vector in (
        ("state.momentum", parameters["state.momentum"]),
        ("state.core", core["momentum"] if isinstance(core, Mapping) else core),
        ("bath.twist", parameters["bath.twist"]),
    ):
        if vector != "lowest" and any(_entries(vector)):
            raise InputError(
                f"{key} has no effect with {limit}: {toml_text(vector)} is in units of 2 pi / L, "
                "which vanish there. Give zeros, or remove it."
            )


def _couplings(parameters: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Those that have particles to act on."""
    count, particles = parameters["impurities.count"], parameters["bath.particles"]
    fermions = math.inf if particles == "infinite" else sum(_entries(particles))
    for key, forms in (
        ("bath.mutual_coupling", fermions > 1),
        ("bath.three_body_coupling", fermions > 2),
        ("bath.four_body_coupling", fermions > 3),
        ("impurities.bath_coupling", count * (fermions > 0)),
        ("impurities.three_body_coupling", count * (fermions > 1)),
        ("impurities.mutual_coupling", count == 2),
    ):
        yield from ((key, form) for form in _entries(parameters[key])[:forms])


def _follows_fermi_sea(form: Any) -> bool:
    if isinstance(form, Mapping):
        return "inverse_kf_a" in form or any(map(_is_in_fermi_energies, form.values()))
    return _is_in_fermi_energies(form)


def _is_in_fermi_energies(value: Any) -> bool:
    return isinstance(value, str) and value.endswith(" E_F")


def _entries(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
