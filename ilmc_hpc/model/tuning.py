"""Turns every form of coupling into lattice units. All masses here are in lattice units."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Literal

from ilmc_hpc.model.couplings import (
    Coupling,
    DimerEnergy,
    PhysicalCoupling,
    ScatteringLength,
    TrimerEnergy,
)
from ilmc_hpc.model.lattice import HBAR_C, Lattice
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.smearing import UNSMEARED, Smearing
from ilmc_hpc.model.system import Bath
from ilmc_hpc.model.three_body import inverse_strength_for_trimer, orbit_count
from ilmc_hpc.model.two_body import inverse_strength_for_dimer, inverse_strength_for_scattering
from ilmc_hpc.model.validity import MIN_SIZE, check_free_step, check_lattice, check_smearing

# The range of binding energies, in units of 1/a_t. Below it rounding hides the binding.
_SHALLOWEST, _DEEPEST = 1e-13, 10.0
# The trimer's box in three dimensions; these keep its tuning within a minute and 400 MB.
_MAX_TRIMER_SIZE, _MAX_SMEARED_TRIMER_SIZE = 64, 40


def tune(
    form: Coupling,
    lattice: Lattice,
    masses: tuple[float, float],
    bath: Bath,
    same_site: Literal["exact", "exponential"] = "exact",
) -> float:
    """The unsmeared contact between two particles. The bath gives a trimer its mass.

    `same_site` is for the contact between two impurities, whose exponential form needs another
    coupling to reach the same two-body target.
    """
    if isinstance(form, TrimerEnergy):
        masses = (bath.mass, bath.mass)
    coupling = _tune(form, lattice, masses, UNSMEARED)
    if same_site == "exponential" and isinstance(form, ScatteringLength | DimerEnergy):
        pole = _pole(lattice, masses)
        return -pole * math.log1p(-coupling / pole)
    return coupling


def tune_bath(form: Coupling, lattice: Lattice, bath: Bath) -> float:
    """The contact among the bath's species, with the bath's smearing."""
    check_smearing(bath)
    return _tune(form, lattice, (bath.mass, bath.mass), bath.smearing)


def _tune(
    form: Coupling, lattice: Lattice, masses: tuple[float, float], smearing: Smearing
) -> float:
    if isinstance(form, float | int):
        return float(form)
    check_lattice(lattice)
    if isinstance(form, PhysicalCoupling):
        _require_three_dimensions(lattice, "a coupling in MeV^-2")
        return form.per_mev2 * lattice.inverse_spacing**2
    for mass in masses:
        check_free_step(lattice, mass)
    # No target depends on the job's own box, so a scan over it is tuned once.
    return _reach_target(form, replace(lattice, size=MIN_SIZE), masses, smearing)


@lru_cache(maxsize=1024)
def _reach_target(
    form: ScatteringLength | DimerEnergy | TrimerEnergy,
    lattice: Lattice,
    masses: tuple[float, float],
    smearing: Smearing,
) -> float:
    if isinstance(form, ScatteringLength):
        return _reach_scattering_length(form.fm, lattice, masses, smearing)
    if isinstance(form, DimerEnergy):
        _check_binding("dimer_energy", form.mev, lattice)
        inverse_strength = inverse_strength_for_dimer(lattice, masses, smearing, form.mev)
    else:
        _check_binding("trimer_energy", form.mev, lattice)
        box = replace(lattice, size=form.size)
        _check_trimer_box(box, smearing)
        inverse_strength = inverse_strength_for_trimer(box, masses[0], smearing, form.mev)
    return -1 / (lattice.alpha * inverse_strength)


def _reach_scattering_length(
    fm: float, lattice: Lattice, masses: tuple[float, float], smearing: Smearing
) -> float:
    _require_three_dimensions(lattice, '"unitary"' if math.isinf(fm) else "scattering_length")
    if math.isnan(fm):
        raise InputError("scattering_length is not a number. Give a length in fm.")
    if abs(fm) < 1e-200:  # zero, or so near it that its inverse could overflow
        return 0.0
    if abs(1 + 6 * smearing.non_local) < 1e-6:
        raise InputError(
            "with bath.nonlocal_smearing = -1/6 particles at rest do not feel the contact, so "
            "it has no scattering length. Change the smearing, or give a dimer_energy."
        )
    spacing = HBAR_C / lattice.inverse_spacing
    inverse_strength = inverse_strength_for_scattering(lattice, masses, smearing, spacing / fm)
    at_pole = -1 / (lattice.alpha * _pole(lattice, masses))
    if at_pole <= inverse_strength <= 0:
        # 1/w falls linearly with 1/a_s, from its value at unitarity.
        at_unitarity = inverse_strength_for_scattering(lattice, masses, smearing, 0.0)
        slope = (at_unitarity - inverse_strength) * fm
        raise InputError(
            f"no contact on this lattice has scattering_length = {fm:g} fm: repulsion reaches "
            f"up to {slope / (at_unitarity - at_pole):.4g} fm, and attraction down to "
            f"{slope / at_unitarity:.4g} fm. Choose a length outside that gap, or raise "
            "lattice.inverse_spacing."
        )
    return -1 / (lattice.alpha * inverse_strength)


def _pole(lattice: Lattice, masses: tuple[float, float]) -> float:
    """The repulsion at which the weight of both particles staying on one site vanishes."""
    return math.prod(lattice.stay_weight(mass) for mass in masses) / lattice.alpha


def _require_three_dimensions(lattice: Lattice, what: str) -> None:
    if lattice.dimensions != 3:
        raise InputError(
            f"{what} is defined in three dimensions only, and lattice.dimensions is "
            f"{lattice.dimensions}. Give {{ dimer_energy = ... }} in MeV, or a number in "
            "lattice units."
        )


def _check_binding(key: str, mev: float, lattice: Lattice) -> None:
    if not mev < -_SHALLOWEST * lattice.inverse_time_step:
        remedy = f"Did you mean {-mev:g}?" if mev > 0 else "Give an energy clearly below zero."
        raise InputError(
            f"{key} = {mev:g} MeV cannot be reached: a bound state has a negative energy. {remedy}"
        )
    if mev < -_DEEPEST * lattice.inverse_time_step:
        raise InputError(
            f"{key} = {mev:g} MeV cannot be reached: one time step resolves energies of about "
            f"{lattice.inverse_time_step:g} MeV, far less than that. Give a shallower energy, "
            "or raise lattice.inverse_time_step."
        )


def _check_trimer_box(box: Lattice, smearing: Smearing) -> None:
    limit = _MAX_TRIMER_SIZE if smearing == UNSMEARED else _MAX_SMEARED_TRIMER_SIZE
    if box.size < MIN_SIZE or orbit_count(box) > orbit_count(Lattice(3, limit)):
        raise InputError(
            f"the box of trimer_energy has size = {box.size}, where the three-body equation "
            f"cannot be solved. Give a size from {MIN_SIZE} to {limit}."
        )
