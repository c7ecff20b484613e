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
from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.impurity_trimer import inverse_strength_for_impurity_trimer
from ilmc_hpc.model.lattice import HBAR_C, Lattice
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.smearing import UNSMEARED, Smearing
from ilmc_hpc.model.system import Bath
from ilmc_hpc.model.three_body import inverse_strength_for_trimer, orbit_count
from ilmc_hpc.model.two_body import (
    Pair,
    inverse_strength_for_dimer,
    inverse_strength_for_scattering,
)
from ilmc_hpc.model.validity import MIN_SIZE, check_free_step, check_lattice, check_smearing

# The range of binding energies, in units of 1/a_t. Below it rounding hides the binding.
# The Hamiltonian has only the lower bound, in units of 1/a.
_SHALLOWEST, _DEEPEST = 1e-13, 10.0
# The trimer's box in three dimensions; these keep its tuning within a minute and 400 MB.
_MAX_TRIMER_SIZE, _MAX_SMEARED_TRIMER_SIZE = 64, 40


def tune(
    form: Coupling,
    lattice: Lattice,
    masses: tuple[float, float],
    bath: Bath,
    same_site: Literal["exact", "exponential"] = "exact",
    smearing: Smearing = UNSMEARED,
) -> float:
    """The point contact between two impurities. The bath and the smearing enter only a trimer.

    The exponential `same_site` reaches the same two-body target with -C_p ln(1 - C / C_p), where
    C is the coupling of the exact step and C_p is `_pole`.
    """
    if isinstance(form, TrimerEnergy):
        return tune_impurity(form, lattice, bath.mass, bath, smearing)
    pair = Pair(Dispersion(lattice, masses[0]), Dispersion(lattice, masses[1]))
    coupling = _tune(form, pair)
    is_exponential = same_site == "exponential" and not lattice.is_hamiltonian
    if is_exponential and isinstance(form, ScatteringLength | DimerEnergy):
        return -_pole(pair) * math.log1p(-coupling / _pole(pair))
    return coupling


def tune_impurity(
    form: Coupling, lattice: Lattice, mass: float, bath: Bath, smearing: Smearing
) -> float:
    """C_IB, with the bath's kinetic term and the smearing of the density that impurities feel.

    A trimer is two impurities of the bath's mass and one fermion, with this coupling in each pair.
    """
    check_smearing(smearing, "impurities")
    if isinstance(form, TrimerEnergy):
        mass = bath.mass
    fermion = Dispersion(lattice, bath.mass, bath.kinetic)
    return _tune(form, Pair(Dispersion(lattice, mass), fermion, smearing, fermions=1))


def tune_bath(form: Coupling, lattice: Lattice, bath: Bath) -> float:
    """C2, with the bath's kinetic term and smearing, and in a trimer with its C3."""
    check_smearing(bath.smearing, "bath")
    fermion = Dispersion(lattice, bath.mass, bath.kinetic)
    return _tune(form, Pair(fermion, fermion, bath.smearing, fermions=2), bath.three_body_coupling)


def in_lattice_units(form: float | PhysicalCoupling, lattice: Lattice) -> float:
    if not isinstance(form, PhysicalCoupling):
        return float(form)
    _require_three_dimensions(lattice, f"a coupling in MeV^-{form.power}")
    return form.value * lattice.inverse_spacing**form.power


def _tune(form: Coupling, pair: Pair, three_body_coupling: float = 0.0) -> float:
    lattice = pair.first.lattice
    if isinstance(form, float | int | PhysicalCoupling):
        return in_lattice_units(form, lattice)
    check_lattice(lattice)
    moving = [kind for kind in (pair.first, pair.second) if kind.mass != math.inf]
    for dispersion in moving:
        check_free_step(dispersion)
    if not moving and isinstance(form, ScatteringLength):
        raise InputError(
            "two static impurities do not scatter, so they have no scattering length. Give a "
            "number in lattice units."
        )
    # No target depends on the job's own box, so a scan over it is tuned once.
    box = replace(lattice, size=form.size if isinstance(form, TrimerEnergy) else MIN_SIZE)
    first, second = (replace(dispersion, lattice=box) for dispersion in (pair.first, pair.second))
    pair = replace(pair, first=first, second=second)
    if isinstance(form, ScatteringLength):
        return _reach_scattering_length(form.fm, pair)
    if isinstance(form, DimerEnergy):
        return _reach_dimer(form.mev, pair)
    return _reach_trimer(form.mev, pair, three_body_coupling)


@lru_cache(maxsize=1024)
def _reach_dimer(mev: float, pair: Pair) -> float:
    _check_binding("dimer_energy", mev, pair.first.lattice)
    return -1 / (pair.first.lattice.tau * inverse_strength_for_dimer(pair, mev))


@lru_cache(maxsize=1024)
def _reach_trimer(mev: float, pair: Pair, three_body_coupling: float) -> float:
    box = pair.first.lattice
    _check_binding("trimer_energy", mev, box)
    are_alike = pair.first == pair.second and (pair.fermions == 2 or pair.smearing == UNSMEARED)
    _check_trimer_box(box, is_plain=are_alike and pair.smearing == UNSMEARED)
    if are_alike:
        three_body = -box.tau * three_body_coupling
        inverse_strength = inverse_strength_for_trimer(pair.first, pair.smearing, mev, three_body)
    else:
        inverse_strength = inverse_strength_for_impurity_trimer(
            pair.first, pair.second, pair.smearing, mev
        )
    if math.isinf(inverse_strength):
        raise InputError(
            f"trimer_energy = {mev:g} MeV cannot be reached: the three-body contact alone binds "
            "the trimer more deeply. Weaken three_body_coupling, or give a lower energy."
        )
    return -1 / (box.tau * inverse_strength)


def _reach_scattering_length(fm: float, pair: Pair) -> float:
    lattice = pair.first.lattice
    _require_three_dimensions(lattice, '"unitary"' if math.isinf(fm) else "scattering_length")
    if math.isnan(fm):
        raise InputError("scattering_length is not a number. Give a length in fm.")
    if abs(fm) < 1e-200:  # zero, or so near it that its inverse could overflow
        return 0.0
    if abs(1 + 6 * pair.smearing.non_local) < 1e-6:
        section = "bath" if pair.fermions == 2 else "impurities"
        raise InputError(
            f"with {section}.nonlocal_smearing = -1/6 particles at rest do not feel the contact, "
            "so it has no scattering length. Change the smearing, or give a dimer_energy."
        )
    inverse_strength = inverse_strength_for_scattering(pair, HBAR_C / lattice.inverse_spacing / fm)
    at_pole = -lattice.epsilon / (pair.first.stay * pair.second.stay)
    if at_pole <= inverse_strength <= 0:
        # 1/w falls linearly with 1/a_s, from its value at unitarity.
        at_unitarity = inverse_strength_for_scattering(pair, 0.0)
        slope = (at_unitarity - inverse_strength) * fm
        raise InputError(
            f"no contact on this lattice has scattering_length = {fm:g} fm: repulsion reaches "
            f"up to {slope / (at_unitarity - at_pole):.4g} fm, and attraction down to "
            f"{slope / at_unitarity:.4g} fm. Choose a length outside that gap, or raise "
            "lattice.inverse_spacing."
        )
    return -1 / (lattice.tau * inverse_strength)


def _pole(pair: Pair) -> float:
    """C = W_s W_s' / alpha, at which the weight of both staying on one site vanishes."""
    return pair.first.stay * pair.second.stay / pair.first.lattice.alpha


def _require_three_dimensions(lattice: Lattice, what: str) -> None:
    if lattice.dimensions != 3:
        raise InputError(
            f"{what} is defined in three dimensions only, and lattice.dimensions is "
            f"{lattice.dimensions}. Give {{ dimer_energy = ... }} in MeV, or a number in "
            "lattice units."
        )


def _check_binding(key: str, mev: float, lattice: Lattice) -> None:
    if not mev < -_SHALLOWEST * lattice.excess_unit:
        remedy = f"Did you mean {-mev:g} MeV?" if mev > 0 else "Give an energy clearly below zero."
        raise InputError(
            f"{key} = {mev:g} MeV cannot be reached: a bound state has a negative energy. {remedy}"
        )
    if mev < -_DEEPEST * lattice.inverse_time_step:
        raise InputError(
            f"{key} = {mev:g} MeV cannot be reached: one time step resolves energies of about "
            f"{lattice.inverse_time_step:g} MeV, far less than that. Give a shallower energy, "
            "or raise lattice.inverse_time_step."
        )


def _check_trimer_box(box: Lattice, is_plain: bool) -> None:
    limit = _MAX_TRIMER_SIZE if is_plain else _MAX_SMEARED_TRIMER_SIZE
    if box.size < MIN_SIZE or orbit_count(box) > orbit_count(Lattice(3, limit)):
        raise InputError(
            f"the box of trimer_energy has size = {box.size}, where the three-body equation "
            f"cannot be solved. Give a size from {MIN_SIZE} to {limit}."
        )
