"""Refuses an excited level that the members of a limit may count differently.

`state.level` counts distinct energies. Where the members split a level of the limit, all above it
have higher numbers, so level n of the members tends to a lower level of the limit.
"""

from ilmc_hpc.limits.route import SIZE, STEP, Route
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector


def check_levels_keep_their_numbers(route: Route) -> None:
    system = route.system
    _check(route, "state.", route.point.sector, can_move=not system.has_static_impurity)
    _check(route, "state.core.", system.bath.core, can_move=True)


def _check(route: Route, table: str, sector: Sector, can_move: bool) -> None:
    if sector.level == 1:
        return
    asked = f"{table}level = {sector.level}"
    irrep = f"The lowest level of each {table}irrep has a limit."
    if route.is_continuum:
        raise InputError(
            f"{asked} cannot be followed to the continuum: the lattice and the time step split "
            "levels that are degenerate there, so the finite points may count to another level. "
            f"Scan {SIZE} and the level, and compare the spectra. {irrep}"
        )
    if route.has_steps:
        raise InputError(
            f'{asked} cannot be sampled with {STEP} = "infinite": a finite time step splits '
            "levels that are degenerate in the Hamiltonian, so the finite points may count to "
            f"another level. Use `ilmc exact`, or give a finite {STEP}. {irrep}"
        )
    if route.has_boxes and can_move and sector.momentum is None:
        raise InputError(
            f'{asked} needs a momentum with {SIZE} = "infinite": it would count the lowest '
            "state in motion, whose energy tends to that of level 1. Add "
            f"{table}momentum = {[0] * route.dimensions}, or name {table}irrep."
        )
