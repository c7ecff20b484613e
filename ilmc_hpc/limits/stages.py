"""The stages of a limit: the members that it wants next."""

import math
from collections.abc import Sequence

from ilmc_hpc.job.infinite import check_free_time_steps
from ilmc_hpc.job.point import Point
from ilmc_hpc.limits.collapse import check_no_collapse
from ilmc_hpc.limits.findings import Findings
from ilmc_hpc.limits.members import Member, Solver
from ilmc_hpc.limits.places import first_places
from ilmc_hpc.limits.route import STEP, Route

_TARGET, _RELATIVE_TARGET = "run.target_error", "run.observable_error"
_FIRST_ERROR = 2.5  # of the first members, over the target. They only show the way.
_LOOSEST_ERROR = 10  # of a later one


def next_points(point: Point, members: Sequence[Member], solver: Solver) -> list[Point]:
    """All members that are wanted now, the present ones first and in their order.

    It is called with no members, and then each time all are finished. The limit is finished when
    it returns the present ones unchanged.
    """
    route = Route(point, solver.is_exact)
    if not members:
        check_free_time_steps(point.parameters, f'{STEP} = "infinite"')
        if route.is_continuum:
            check_no_collapse(route.system, point.sector)
        return [
            _loosened(route.point_at(place), _FIRST_ERROR) for place in first_places(route, solver)
        ]

    wanted = {route.place_of(member.point): member.point for member in members}
    findings = Findings(route, members)
    if not (goal := findings.next_goal(solver)):
        return list(wanted.values())
    fit, offer = goal
    key, unit = (_TARGET, 1.0) if fit.quantity.is_energy else (_RELATIVE_TARGET, findings.size(fit))
    present = dict(zip(fit.quantity.places, fit.quantity.errors, strict=True))
    # Asking for a little less than a member has would only start it again.
    gains = {
        place: error / present.get(place, math.inf)
        for place, error in offer.errors.items()
        if not route.is_exact
    }
    for place, error in offer.errors.items():
        if place not in wanted:
            wanted[place] = _loosened(route.point_at(place), _LOOSEST_ERROR)
        if not route.is_exact and gains[place] <= max(0.97, min(gains.values())):
            target = min(float(f"{error / unit:.3g}"), wanted[place].value_of(key) or math.inf)
            wanted[place] = wanted[place].with_values({key: target})
    return list(wanted.values())


def _loosened(point: Point, factor: float) -> Point:
    targets = {key: point.value_of(key) for key in (_TARGET, _RELATIVE_TARGET)}
    return point.with_values(
        {key: float(f"{factor * target:.3g}") for key, target in targets.items() if target}
    )
