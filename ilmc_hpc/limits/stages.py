"""The stages of a limit: the members that it wants next, and its value from those it has."""

from collections.abc import Sequence

from ilmc_hpc.analysis.extrapolation import extrapolate_powers
from ilmc_hpc.job.point import Point
from ilmc_hpc.limits.members import Member, Solver
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.storage.limit_schema import ENERGY, LimitRecord, LimitValue

_FIRST = {"lattice.size": (4, 5, 6), "lattice.inverse_time_step": (300.0, 600.0, 1200.0)}


def next_points(point: Point, members: Sequence[Member], solver: Solver) -> list[Point]:
    """All members that are wanted now, the present ones first and in their order."""
    key = _key(point, solver)
    return [point.with_values({key: value}) for value in _FIRST[key]]


def limit_of(point: Point, members: Sequence[Member], solver: Solver) -> LimitRecord:
    """It has no values while too few members have a result."""
    key = _key(point, solver)
    known = [member for member in members if member.result.energy is not None]
    if len(known) < 3:
        return LimitRecord(point.limit_keys, ENERGY)
    fit = extrapolate_powers(
        [member.point.value_of(key) for member in known],
        [member.result.energy or 0.0 for member in known],
        [member.result.error or 0.0 for member in known],
        (1, 2),
    )
    value = LimitValue(ENERGY, fit.value, fit.statistical_error, fit.systematic_error, "powers")
    return LimitRecord(point.limit_keys, ENERGY, (value,))


def _key(point: Point, solver: Solver) -> str:
    solved = {"lattice.inverse_time_step"} if solver.is_exact else set()
    keys = [key for key in point.limit_keys if key not in solved]
    if len(keys) > 1:
        raise InputError(f'{" and ".join(keys)} cannot both be "infinite". Give a number.')
    return keys[0]
