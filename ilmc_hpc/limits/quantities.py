"""The numbers of the members that are fitted, less what is known of their way to the limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ilmc_hpc.analysis.fit_data import Vector
from ilmc_hpc.analysis.results import PointResult
from ilmc_hpc.limits import particle_hole
from ilmc_hpc.limits.members import Member
from ilmc_hpc.limits.route import Place, Route
from ilmc_hpc.model.system import Bath, Sector, System
from ilmc_hpc.planning.assessment import PRELIMINARY
from ilmc_hpc.sampling import observables as names
from ilmc_hpc.storage.limit_schema import ENERGY, SEPARATION, SHIFT

# The natural effect of a lattice on a quantity, and on what the particle-hole ansatz leaves of it.
_LATTICE_SHARE, _REMAINDER_SHARE = 0.02, 0.15
_QUASIPARTICLE = (names.RESIDUE, names.INVERSE_MASS, "effective_mass")
_KEPT_SHARE = 1e-4  # of the first order, which the short step that stands for H may leave


@dataclass(frozen=True)
class Quantity:
    name: str
    members: tuple[Member, ...]  # those that have it
    places: tuple[Place, ...]
    values: Vector  # each less its `known` departure from the limit
    errors: Vector
    known: str = ""  # in words, if there is one
    # The least by which the lattices of a gas are expected to differ. Three that lie about a
    # maximum show less, and would look converged.
    natural_change: float = 0.0
    # If the trial states have taken out the first order in the time step: how far they lie above.
    trial_error: float | None = None

    @property
    def is_energy(self) -> bool:
        return self.name in (ENERGY, SEPARATION, SHIFT)


def has_known_core(route: Route) -> bool:
    """Whether the separation energy and the polaron's shift follow from the energy."""
    is_free = not route.system.has_bath_forces and route.system.bath.core == Sector()
    return is_free or route.known_core is not None


def fitted_target(route: Route) -> str:
    """The quantity whose error is that of the target."""
    if route.has_seas:
        return SHIFT
    return SEPARATION if route.point.run.separation_energy and not has_known_core(route) else ENERGY


def names_of(route: Route, members: Sequence[Member]) -> list[str]:
    """Of the quantities that are fitted, the target first."""
    found = [fitted_target(route)] + [ENERGY] * (not route.has_seas)
    found += [
        name
        for member in members
        for name, observable in member.result.observables.items()
        if observable.positions is None and _has_limit(route, name)
    ]
    return list(dict.fromkeys(found))


def quantity_of(route: Route, members: Sequence[Member], name: str) -> Quantity:
    numbers = {index: _number(member.result, name) for index, member in enumerate(members)}
    known = {index: pair for index, pair in numbers.items() if all(map(math.isfinite, pair))}
    having = tuple(members[index] for index in known)
    values, errors = np.reshape(list(known.values()), (-1, 2)).T
    places = tuple(route.place_of(member.point) for member in having)
    found = Quantity(name, having, places, values, errors)
    if route.has_trial_hamiltonian and name == ENERGY and having:
        return _without_first_order(route, found)
    return _in_the_continuum(route, found) if route.is_continuum and having else found


def sea_limit(route: Route) -> float:
    """The limit of a known core's energy, or else of the free sea's, in the user's unit."""
    bath, dimensions = route.system.bath, route.dimensions
    if route.has_boxes:
        return route.units.of_bath(route.known_core or 0.0)
    if not route.is_continuum:
        return route.units.of_bath(_free_sea(route.system))
    most = max(bath.particles)
    squares = np.square(particle_hole.continuum_levels(most, dimensions, bath.twist)).sum(axis=1)
    unit = (particle_hole.fermi_wave_number(most, dimensions) / (2 * math.pi)) ** 2
    return float(sum(squares[:count].sum() for count in bath.particles)) / unit


def _has_limit(route: Route, name: str) -> bool:
    """A contact is per lattice unit, and the radii of an infinite sea are infinite."""
    if route.has_seas:
        # In one dimension, and for a static impurity, the sea's overlap falls as a power of N.
        has_residue = route.dimensions > 1 and not route.system.has_static_impurity
        return name in _QUASIPARTICLE and (has_residue or name != names.RESIDUE)
    if route.is_continuum:
        return not name.startswith("contact")
    return not (route.has_boxes and name == names.RESIDUE)


def _number(result: PointResult, name: str) -> tuple[float, float]:
    unknown = math.nan, math.nan
    if result.energy is None or result.error is None or PRELIMINARY in result.warning_codes:
        return unknown
    if name == ENERGY:
        return result.energy, result.error
    if name == SHIFT:
        return (result.polaron.shift, result.polaron.error) if result.polaron else unknown
    found = result.separation_energy if name == SEPARATION else result.observables.get(name)
    return (found.value, found.error) if found else unknown


def _in_the_continuum(route: Route, quantity: Quantity) -> Quantity:
    """The free sea and the particle-hole ansatz have most of the lattice's and shells' effects."""
    values, known, system = quantity.values, [], route.system
    # Pairs do not feel the lattice as a free sea does, so subtracting it could hide their trend.
    is_mostly_free = not system.has_bath_forces and len(system.impurities) <= 1
    has_sea, of_sea = quantity.name == ENERGY and is_mostly_free, 0.0
    if quantity.name == ENERGY:
        results = [member.result for member in quantity.members]
        seas = [result.units.of_bath(_free_sea(result.system)) for result in results]
        of_sea = float(np.ptp(seas))  # of which the fermions that interact have their share
    if has_sea:
        values, of_sea = values - seas, of_sea * len(system.impurities) / system.bath.total
        known.append("the free sea")
    change = max(_LATTICE_SHARE * float(np.abs(values).max()), of_sea)
    if route.polaron and quantity.name in (ENERGY, SHIFT):
        values = values - [_particle_hole_shift(member) for member in quantity.members]
        change = _REMAINDER_SHARE * float(np.abs(values).max())
        if route.has_seas:
            values += particle_hole.infinite_sea_shift(route.polaron)
        else:
            values += particle_hole.closed_shell_shift(route.polaron, route.system.bath.total)
        known.append("the particle-hole ansatz")
    if has_sea:
        values += sea_limit(route)
    return replace(quantity, values=values, known=" and ".join(known), natural_change=change)


def _without_first_order(route: Route, quantity: Quantity) -> Quantity:
    """Each energy, less what the time step changes in the energy of its own trial state."""
    stored = (member.result.stored for member in quantity.members)
    plans = [one.plan for one in stored if one and one.plan and one.plan.hamiltonian_parts]
    if len(plans) < len(quantity.members):
        return quantity
    couplings = [contact.coupling for contact in route.system.all_contacts]
    factors = np.nan_to_num([1.0, *couplings], posinf=0.0)  # a hard core is never entered
    of_steps = np.array([route.units.total(plan.pilot_ladder[0].energy) for plan in plans])
    of_hamiltonian = [route.units.total(float(factors @ plan.hamiltonian_parts)) for plan in plans]
    shifts = of_steps - of_hamiltonian
    excess = np.hypot(of_steps - quantity.values, quantity.errors) + _KEPT_SHARE * np.abs(shifts)
    values, error = quantity.values - shifts, float(excess.max())
    return replace(quantity, values=values, known="the trial states", trial_error=error)


def _particle_hole_shift(member: Member) -> float:
    """Of a point impurity with the member's scattering length or dimer."""
    unsmeared = {"impurities.local_smearing": 0.0, "impurities.nonlocal_smearing": 0.0}
    system = member.point.with_values(unsmeared).tune()
    return member.result.units.difference(particle_hole.lattice_shift(system))


def _free_sea(system: System) -> float:
    bath = system.bath
    free = Bath(bath.particles, bath.mass, kinetic=bath.kinetic, twist=bath.twist)
    energy = System(system.lattice, free, ()).free_bath_energy
    assert energy is not None
    return energy
