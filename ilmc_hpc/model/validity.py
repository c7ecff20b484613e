"""Refuses systems and sectors that make no physical sense, in terms of the input keys."""

import math

import numpy as np

from ilmc_hpc.model.clusters import lowest_cluster_weight
from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.smearing import UNSMEARED, Smearing
from ilmc_hpc.model.system import HARD_CORE, Sector, System

MIN_SIZE = 3
MAX_SPECIES = 4
# A negative eigenvalue of this size, relative to the physical ones, dies out too slowly.
_MAX_NEGATIVE_FACTOR = 0.9
# The same for a diagonal element of M, which only bounds the eigenvalue from above.
_MAX_NEGATIVE_WEIGHT = 0.5
# Far beyond any physical use, and far short of overflow.
_MAX_STEP_WEIGHT = 1e12


def check_system(system: System) -> None:
    """Raises InputError unless the largest eigenvalue of M is a physical ground state."""
    check_lattice(system.lattice)
    _check_counts(system)
    _check_axes("bath.twist", system.bath.twist, system.lattice)
    _check_separation(system)
    check_free_step(system.bath_dispersion, "bath.mass")
    most = max(system.bath.particles, default=0)
    _check_negative_factors(system.bath_dispersion, most, "bath.mass")
    for dispersion in (kind for kind in system.impurity_dispersions if kind.mass != math.inf):
        check_free_step(dispersion, "impurities.mass")
        _check_negative_factors(dispersion, 1, "impurities.mass")
    check_smearing(system.bath.smearing, "bath")
    check_smearing(system.impurity_smearing, "impurities")
    for contact in system.all_contacts:
        if contact.fermions:
            _require_finite_coupling(contact.key, contact.coupling, system.lattice)
    _check_bath_contact(system)
    _check_mutual_contact(system)
    _check_impurity_bath_contacts(system)
    _check_clusters(system)
    _check_repelled_sea(system)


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
    _require_positive("lattice.inverse_time_step", lattice.inverse_time_step)


def check_free_step(dispersion: Dispersion, key: str = "a mass") -> None:
    """Requires a positive weight for staying on a site."""
    lattice = dispersion.lattice
    mev = dispersion.mass * lattice.inverse_spacing
    _require_positive(key, mev)
    if dispersion.stay <= 0:
        raise InputError(
            f"lattice.inverse_time_step = {lattice.inverse_time_step:g} MeV is too coarse for "
            f"{key} of {mev:g} MeV: the weight of staying on a site is "
            f"{dispersion.stay:.3g}, and a zero or negative weight has no meaning. "
            f"{_finer_time_step(dispersion)}"
        )
    if dispersion.scale < 1 / _MAX_STEP_WEIGHT:
        raise InputError(
            f"with {key} of {mev:g} MeV and lattice.inverse_time_step = "
            f"{lattice.inverse_time_step:g} MeV, the motion in one step is lost in rounding. "
            "Lower one of them."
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


def lowest_stay_weight(system: System) -> float:
    """The smallest weight of impurities staying on one site with fermions of different species.

    It is relative to that of free particles, and counts C_IB and C_II alone, as point contacts.
    """
    stay = system.bath_dispersion.stay
    meetings = [system.stay_potential(impurity) / stay for impurity in system.impurities]
    weights = [1.0]
    for fermions in range(len(system.bath.occupied_species) + 1):
        weights += [1 + fermions * meeting for meeting in meetings]
        if len(meetings) == 2 and not system.has_hard_core:
            met = fermions * sum(meetings) + fermions * (fermions - 1) * math.prod(meetings)
            alone = system.same_site_step()[0] / _both_stay(system)
            weights.append(alone * (1 + met) if system.same_site == "exponential" else alone + met)
    return min(weights)


def _require_positive(key: str, mev: float) -> None:
    if not 0 < mev < math.inf:
        raise InputError(f"{key} must be a positive, finite number of MeV, not {mev:g}.")


def _finer_time_step(dispersion: Dispersion) -> str:
    enough = (1 - dispersion.lowest_factor) * dispersion.lattice.inverse_time_step
    return f"Raise lattice.inverse_time_step to {np.floor(enough) + 1:g} MeV or more."


def _both_stay(system: System) -> float:
    return math.prod(dispersion.stay for dispersion in system.impurity_dispersions)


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


def _check_negative_factors(dispersion: Dispersion, count: int, key: str) -> None:
    """Refuses a negative K(p) that rivals the filled levels: two of them make a positive state."""
    if not count or dispersion.lowest_factor > 0:
        return
    lattice, mass = dispersion.lattice, dispersion.mass
    factors = np.sort(dispersion.factors, axis=None)
    if -factors[0] >= _MAX_NEGATIVE_FACTOR * factors[-count]:
        raise InputError(
            f"lattice.inverse_time_step = {lattice.inverse_time_step:g} MeV is too coarse for "
            f"{key} of {mass * lattice.inverse_spacing:g} MeV: a step multiplies the highest "
            f"momentum by the negative factor {factors[0]:.3g} and the last filled level by "
            f"{factors[-count]:.3g}, so high momenta would not die out. "
            f"{_finer_time_step(dispersion)}"
        )


def _require_finite_coupling(key: str, coupling: float, lattice: Lattice) -> None:
    if coupling == HARD_CORE:
        raise InputError(
            f'{key} cannot be "hard-core", which is for impurities.mutual_coupling only. '
            "Give a finite coupling."
        )
    if not abs(lattice.alpha * coupling) < _MAX_STEP_WEIGHT:
        raise InputError(
            f"{key} = {coupling:g} is beyond any physical coupling. In lattice units, binding "
            "sets in at a size of about 4 / (mass x spacing)."
        )


def _check_bath_contact(system: System) -> None:
    bath = system.bath
    if bath.mutual_coupling > 0:
        raise InputError(
            f"bath.mutual_coupling = {bath.mutual_coupling:g} is repulsive. Its auxiliary field "
            "would be imaginary, and the sign problem would hide the energy. Give an attractive "
            "(negative) coupling, or 0."
        )
    weight = system.bath_dispersion.stay**2 - _neighbour_repulsion(system)
    if bath.total > 1 and weight < -_MAX_NEGATIVE_WEIGHT:
        raise InputError(
            f"with bath.local_smearing = {bath.local_smearing:g}, bath.mutual_coupling repels "
            f"fermions on neighbouring sites so strongly that they get the negative weight "
            f"{weight:.3g}. Weaken either, or raise lattice.inverse_time_step."
        )


def _neighbour_repulsion(system: System) -> float:
    """2 alpha C2 s_L <S^4>: what a negative s_L takes from the weight of two neighbours."""
    bath, neighbours = system.bath, 2 * system.lattice.dimensions
    tail = neighbours * bath.nonlocal_smearing**2
    legs = 1 + 6 * tail + 3 * tail**2 * (1 - 1 / neighbours)
    return max(0.0, 2 * system.lattice.alpha * bath.mutual_coupling * bath.local_smearing * legs)


def _check_mutual_contact(system: System) -> None:
    if len(system.impurities) < 2 or system.has_hard_core:
        return
    coupling, pole = system.mutual_coupling, _both_stay(system) / system.lattice.alpha
    if system.same_site == "exact" and coupling >= pole:
        raise InputError(
            f"impurities.mutual_coupling = {coupling:g} is at or past the pole at {pole:.6g}, "
            "where the weight of both impurities staying on one site turns negative. For "
            'infinite repulsion write "hard-core"; otherwise stay below the pole, which a larger '
            "lattice.inverse_time_step raises."
        )
    _require_finite_coupling("impurities.mutual_coupling", coupling, system.lattice)
    if system.same_site == "exponential" and -coupling / pole > math.log(_MAX_STEP_WEIGHT):
        raise InputError(
            f"impurities.mutual_coupling = {coupling:g} gives an enormous weight with "
            'impurities.same_site = "exponential". Weaken it, or raise lattice.inverse_time_step.'
        )


def _check_impurity_bath_contacts(system: System) -> None:
    lattice = system.lattice
    for impurity, dispersion in zip(system.impurities, system.impurity_dispersions, strict=True):
        both_stay = dispersion.stay * system.bath_dispersion.stay
        if system.bath.total and lattice.alpha * impurity.bath_coupling >= both_stay:
            raise InputError(
                f"impurities.bath_coupling = {impurity.bath_coupling:g} is at or past the pole at "
                f"{both_stay / lattice.alpha:.6g}, where the weight of the impurity and a fermion "
                "staying on one site turns negative. Weaken it, or raise "
                "lattice.inverse_time_step."
            )
    if lowest_stay_weight(system) < -_MAX_NEGATIVE_WEIGHT:
        raise InputError(
            "impurities.bath_coupling is too repulsive for this time step: where several "
            "particles stay on one site, their contacts add up to the negative weight "
            f"{lowest_stay_weight(system):.3g}. Weaken it, or raise lattice.inverse_time_step."
        )


def _check_clusters(system: System) -> None:
    """For what `lowest_stay_weight` leaves out: smeared impurities, and three or four bodies."""
    left_out = [
        contact
        for contact in system.contacts
        if contact.bodies > 2 or (contact.impurities and contact.smearing != UNSMEARED)
    ]
    repelling = [
        contact.key for contact in left_out if contact.coupling > 0 or contact.smearing.local < 0
    ]
    if repelling and (weight := lowest_cluster_weight(system)) < -_MAX_NEGATIVE_WEIGHT:
        raise InputError(
            f"{' or '.join(dict.fromkeys(repelling))} is too repulsive for this time step: where "
            f"several particles meet, their contacts add up to the negative weight {weight:.3g}. "
            "Weaken it, or raise lattice.inverse_time_step."
        )


def _check_repelled_sea(system: System) -> None:
    """Repulsion lowers the least K(p). Its modulus must stay below the last filled level's."""
    lattice, bath = system.lattice, system.bath
    count = max(bath.particles, default=0)
    felt = system.impurity_smearing
    norm = 1 + 2 * lattice.dimensions * felt.non_local**2  # of the orbital that an impurity feels
    potentials = [norm * system.stay_potential(impurity) for impurity in system.impurities]
    by_impurity = max([0.0, *(-potential * f for potential in potentials for f in (1, felt.local))])
    by_bath = _neighbour_repulsion(system)
    if count < 2 or not (by_impurity or by_bath):
        return

    def dies_out(lowest: float, filled: float) -> bool:
        return (
            filled > 0 and by_impurity + by_bath / filled - lowest < _MAX_NEGATIVE_FACTOR * filled
        )

    band_bottom = system.bath_dispersion.lowest_factor
    if dies_out(band_bottom, band_bottom):  # spares sorting the levels
        return
    factors = np.sort(system.bath_dispersion.factors, axis=None)
    if not dies_out(factors[0], factors[-count]):
        key = "impurities.bath_coupling" if by_impurity > by_bath else "bath.local_smearing"
        raise InputError(
            f"lattice.inverse_time_step = {lattice.inverse_time_step:g} MeV is too coarse for "
            f"{count} fermions of one species with the repulsion that {key} gives: a repelled "
            "fermion could get a negative weight that outweighs the last filled level. Weaken the "
            "repulsion, or raise lattice.inverse_time_step."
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
