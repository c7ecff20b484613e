"""Refuses a time step so long that a weight of M turns negative and rivals the physical ones.

Every weight here is 1 for the Hamiltonian, which therefore needs none of these checks.
"""

import math

import numpy as np

from ilmc_hpc.model.clusters import lowest_cluster_weight
from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.smearing import UNSMEARED
from ilmc_hpc.model.system import System

# A negative eigenvalue of this size, relative to the physical ones, dies out too slowly.
_MAX_NEGATIVE_FACTOR = 0.9
# The same for a diagonal element of M, which only bounds the eigenvalue from above.
_MAX_NEGATIVE_WEIGHT = 0.5
# Far beyond any physical use, and far short of overflow.
MAX_STEP_WEIGHT = 1e12


def check_contact_weights(system: System) -> None:
    _check_bath_contact(system)
    _check_mutual_contact(system)
    _check_impurity_bath_contacts(system)
    _check_clusters(system)
    _check_repelled_sea(system)


def check_stay(dispersion: Dispersion, key: str) -> None:
    """Requires a positive weight for staying on a site."""
    lattice = dispersion.lattice
    mev = dispersion.mass * lattice.inverse_spacing
    if dispersion.stay <= 0:
        raise InputError(
            f"lattice.inverse_time_step = {lattice.inverse_time_step:g} MeV is too coarse for "
            f"{key} of {mev:g} MeV: the weight of staying on a site is "
            f"{dispersion.stay:.3g}, and a zero or negative weight has no meaning. "
            f"{_finer_time_step(dispersion)}"
        )


def check_negative_factors(dispersion: Dispersion, count: int, key: str) -> None:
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


def _finer_time_step(dispersion: Dispersion) -> str:
    enough = (1 - dispersion.lowest_factor) * dispersion.lattice.inverse_time_step
    return f"Raise lattice.inverse_time_step to {np.floor(enough) + 1:g} MeV or more."


def _both_stay(system: System) -> float:
    return math.prod(dispersion.stay for dispersion in system.impurity_dispersions)


def _check_bath_contact(system: System) -> None:
    bath = system.bath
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
    if system.same_site == "exponential" and -coupling / pole > math.log(MAX_STEP_WEIGHT):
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
