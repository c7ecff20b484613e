"""Refuses systems and sectors that make no physical sense, in terms of the input keys."""

import math

from ilmc_hpc.model.clusters import lowest_cluster_weight
from ilmc_hpc.model.contacts import Contact
from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.smearing import UNSMEARED, Smearing
from ilmc_hpc.model.step_weights import (
    MAX_STEP_WEIGHT,
    check_contact_weights,
    check_negative_factors,
    check_stay,
    lowest_stay_weight,
)
from ilmc_hpc.model.system import HARD_CORE, Bath, Sector, System

MIN_SIZE = 3
MAX_SPECIES = 4
# The solver's rounding errors grow with the norm of H. Up to here they stay near 1e-8 / a.
_MAX_HAMILTONIAN_COUPLING = 1e6


def check_system(system: System) -> None:
    """Raises InputError unless the largest eigenvalue of M is a physical ground state."""
    check_lattice(system.lattice)
    _check_counts(system)
    _check_axes("bath.twist", system.bath.twist, system.lattice)
    _check_separation(system)
    check_free_step(system.bath_dispersion, "bath.mass")
    most = max(system.bath.particles, default=0)
    check_negative_factors(system.bath_dispersion, most, "bath.mass")
    for dispersion in (kind for kind in system.impurity_dispersions if kind.mass != math.inf):
        check_free_step(dispersion, "impurities.mass")
        check_negative_factors(dispersion, 1, "impurities.mass")
    check_smearing(system.bath.smearing, "bath")
    check_smearing(system.impurity_smearing, "impurities")
    for contact in system.all_contacts:
        _check_coupling(contact, system.lattice)
    _check_bath_attracts(system.bath)
    if not system.lattice.is_hamiltonian:
        check_contact_weights(system)


def check_sector(system: System, sector: Sector) -> None:
    """Raises InputError unless the system has states in this sector."""
    if sector.exchange is not None:
        _check_exchange(system, sector.exchange)
    if sector.momentum is None:
        return
    lattice = system.lattice
    if len(sector.momentum) != lattice.dimensions:
        raise InputError(
            f"state.momentum = {list(sector.momentum)} does not fit lattice.dimensions = "
            f"{lattice.dimensions}. Give one integer an axis, such as {[0] * lattice.dimensions}."
        )
    if system.has_static_impurity and any(p % lattice.size for p in sector.momentum):
        raise InputError(
            f"state.momentum = {list(sector.momentum)} has no meaning with impurities.mass = "
            '"infinite": a static impurity takes up any momentum. Remove state.momentum.'
        )
    only = forced_momentum(system)
    if (
        only is not None
        and tuple(component % lattice.size for component in sector.momentum) != only
    ):
        raise InputError(
            f"no state has state.momentum = {list(sector.momentum)}: the fermions fill every "
            f'site, so the total momentum is {list(only)}. Give that, or "lowest".'
        )


def forced_momentum(system: System) -> tuple[int, ...] | None:
    """The only total momentum of full bands. Any impurity or hole makes every one possible."""
    lattice, counts = system.lattice, system.bath.occupied_species
    if system.impurities or any(count < lattice.volume for count in counts):
        return None
    of_one_band = lattice.volume * (lattice.size - 1) // 2
    return (len(counts) * of_one_band % lattice.size,) * lattice.dimensions


def check_lattice(lattice: Lattice) -> None:
    if lattice.dimensions not in (1, 2, 3):
        raise InputError(f"lattice.dimensions = {lattice.dimensions} is not 1, 2 or 3.")
    if lattice.size < MIN_SIZE:
        raise InputError(
            f"lattice.size = {lattice.size} is too small: the neighbours on either side of a "
            f"site would coincide. Use {MIN_SIZE} or more."
        )
    _require_positive("lattice.inverse_spacing", lattice.inverse_spacing)
    if not lattice.is_hamiltonian:
        _require_positive("lattice.inverse_time_step", lattice.inverse_time_step)


def check_free_step(dispersion: Dispersion, key: str = "a mass") -> None:
    lattice = dispersion.lattice
    mev = dispersion.mass * lattice.inverse_spacing
    _require_positive(key, mev)
    check_stay(dispersion, key)
    if dispersion.deficit_scale < 1 / MAX_STEP_WEIGHT:
        raise InputError(
            f"with {key} of {mev:g} MeV and lattice.inverse_time_step = "
            f"{lattice.inverse_time_step:g} MeV, the motion in one step is lost in rounding. "
            f"Lower {'the mass' if lattice.is_hamiltonian else 'one of them'}."
        )


def check_smearing(smearing: Smearing, section: str) -> None:
    for key, value in (("local", smearing.local), ("nonlocal", smearing.non_local)):
        if not abs(value) <= 1:
            raise InputError(
                f"{section}.{key}_smearing = {value:g} would give a neighbour more weight than "
                "the site itself. Give a number from -1 to 1; 0 is no smearing."
            )


def has_no_negative_element(system: System) -> bool:
    """Whether M is known to be non-negative in position space, for distinct particles."""
    if system.bath.total and (system.bath.twist or min(system.bath_dispersion.hops) < 0):
        return False
    contacts = system.contacts
    if any(min(contact.smearing.local, contact.smearing.non_local) < 0 for contact in contacts):
        return False
    repulsive = [contact for contact in contacts if contact.coupling > 0]
    if any(contact.bodies > 2 or contact.smearing != UNSMEARED for contact in repulsive):
        are_points = all(contact.smearing == UNSMEARED for contact in contacts)
        return are_points and lowest_cluster_weight(system) >= 0
    return lowest_stay_weight(system) >= 0


def _require_positive(key: str, mev: float) -> None:
    if not 0 < mev < math.inf:
        raise InputError(f"{key} must be a positive, finite number of MeV, not {mev:g}.")


def _check_counts(system: System) -> None:
    particles, sites = system.bath.particles, system.lattice.volume
    if len(system.impurities) > 2:
        raise InputError(f"impurities.count = {len(system.impurities)} is not 0, 1 or 2.")
    if len(particles) > MAX_SPECIES:
        raise InputError(
            f"bath.particles names {len(particles)} species. Give at most {MAX_SPECIES} counts."
        )
    for count in particles:
        if count < 0:
            raise InputError(f"bath.particles holds the negative count {count}. Give 0 or more.")
        if count > sites:
            raise InputError(
                f"bath.particles asks for more fermions than sites: {count} of one species on "
                f"{sites} sites, which the Pauli principle forbids. Use fewer, or raise "
                "lattice.size."
            )
    charges = system.bath.charges
    if charges is not None and len(charges) != len(particles):
        raise InputError(
            f"bath.charges has {len(charges)} entries, but bath.particles has {len(particles)} "
            "species. Give one charge for each species, such as [1, 1, 0, 0] for four."
        )
    if not system.impurities and not system.bath.total:
        raise InputError(
            "bath.particles and impurities.count are both 0, so the box is empty. Add a particle."
        )


def _check_axes(key: str, entries: tuple[float, ...], lattice: Lattice) -> None:
    if entries and len(entries) != lattice.dimensions:
        raise InputError(
            f"{key} = {list(entries)} does not fit lattice.dimensions = {lattice.dimensions}. "
            "Give one entry an axis, or a single number without brackets."
        )


def _check_separation(system: System) -> None:
    _check_axes("impurities.separation", system.separation, system.lattice)
    static = sum(impurity.is_static for impurity in system.impurities)
    if static == 2 and not system.separation:
        example = [1] + [0] * (system.lattice.dimensions - 1)
        raise InputError(
            'two impurities with impurities.mass = "infinite" stay where they are put. Give '
            f"impurities.separation in sites, such as {example}, or set impurities.count = 1."
        )
    if static < 2 and system.separation:
        raise InputError(
            "impurities.separation holds two static impurities in place, so it needs "
            'impurities.count = 2 and impurities.mass = "infinite". Set those, or remove it.'
        )
    if system.has_hard_core and system.separation and not any(system.separation):
        raise InputError(
            'impurities.separation puts both impurities on one site, which "hard-core" forbids. '
            "Give another separation, or a finite impurities.mutual_coupling."
        )


def _check_coupling(contact: Contact, lattice: Lattice) -> None:
    key, coupling = contact.key, contact.coupling
    if coupling == HARD_CORE and contact.fermions:
        raise InputError(
            f'{key} cannot be "hard-core", which is for impurities.mutual_coupling only. '
            "Give a finite coupling."
        )
    largest = _MAX_HAMILTONIAN_COUPLING if lattice.is_hamiltonian else MAX_STEP_WEIGHT
    if coupling != HARD_CORE and not abs(lattice.tau * coupling) <= largest:
        could_be_core = coupling > 0 and not contact.fermions
        raise InputError(
            f"{key} = {coupling:g} is beyond any physical coupling. In lattice units, binding "
            "sets in at a size of about 4 / (mass x spacing)."
            + ' For infinite repulsion write "hard-core".'
            * could_be_core
        )


def _check_bath_attracts(bath: Bath) -> None:
    if bath.mutual_coupling > 0:
        raise InputError(
            f"bath.mutual_coupling = {bath.mutual_coupling:g} is repulsive. Its auxiliary field "
            "would be imaginary, and the sign problem would hide the energy. Give an attractive "
            "(negative) coupling, or 0."
        )


def _check_exchange(system: System, exchange: int) -> None:
    if exchange not in (1, -1):
        raise InputError(f'state.exchange = {exchange} is not a parity. Give 1, -1 or "lowest".')
    if system.separation:
        raise InputError(
            f"state.exchange = {exchange} has no meaning for two static impurities, which never "
            "change places. Remove it; state.irrep and state.level choose the bath's state."
        )
    if not system.has_like_impurities:
        cause = (
            "these two differ in impurities.mass or in a coupling to the bath"
            if len(system.impurities) == 2
            else f"impurities.count is {len(system.impurities)}"
        )
        raise InputError(
            f"state.exchange = {exchange} needs two like impurities, but {cause}. "
            "Remove state.exchange."
        )
