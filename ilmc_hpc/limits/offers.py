"""What more work on a limit would cost, and the design of its next stage."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ilmc_hpc.limits.design import Choices, Design
from ilmc_hpc.limits.fit import LimitFit
from ilmc_hpc.limits.members import Member, Solver
from ilmc_hpc.limits.places import candidates, distance, relative_work
from ilmc_hpc.limits.route import Place, Route
from ilmc_hpc.planning.run_length import OUT_OF_REACH
from ilmc_hpc.settings import SETTINGS

_GROWTH = 3  # a stage costs up to so many times all earlier ones, unless that would gain nothing
_AIM = 0.92  # of the target, so that the last stage seldom just misses it
_LEAST_GAIN = 0.9  # a stage must lower the error to this share, or meet the target
_MOST_MEMBERS = 24
_EXACT_SECONDS = 600  # without `run.max_time`. The exact solver keeps no checkpoints.
_HOPELESS_SECONDS = 3600  # spent on a sampled limit whose target is out of reach


@dataclass(frozen=True)
class Offer:
    """The next stage. Without `errors` there is none."""

    errors: dict[Place, float]  # that the quantity should then have at each place
    seconds: float | None  # that the target needs in all; None if it is out of reach


def next_offer(fit: LimitFit, goal: float, members: Sequence[Member], solver: Solver) -> Offer:
    route, spent = fit.route, sum(member.seconds for member in members)
    places, choices = _choices(fit, members, solver)
    wanted = _AIM * goal / fit.error
    if route.is_exact:
        reach = (route.point.run.max_time or _EXACT_SECONDS) - spent
    else:
        reach = SETTINGS.reach_seconds
    if not places or reach <= 0:
        return Offer({}, None)

    whole = _cheapest(choices.best, wanted, spent / 16, reach)
    if whole and whole.seconds <= _GROWTH * spent:
        stage: Design | None = whole
    else:
        if not (whole or route.is_exact):
            reach = _HOPELESS_SECONDS - spent
        stage = _cheapest(choices.best, max(wanted, _LEAST_GAIN), _GROWTH * spent, reach)
    present = dict(zip(fit.quantity.places, fit.quantity.errors, strict=True))
    errors = {
        places[index]: _combined(variance, present.get(places[index], math.inf))
        for index, variance in (stage.variances if stage else {}).items()
    }
    return Offer(errors, whole.seconds if whole else None)


def _combined(variance: float, error: float) -> float:
    return math.sqrt(variance / (1 + variance / error**2))


def _cheapest(
    best: Callable[[float], Design], share: float, least: float, most: float
) -> Design | None:
    """The design for the least budget between these that leaves this share of the error."""
    if most <= 0 or (found := best(most)).share > share:
        return None
    least = min(least, most)
    if (cheap := best(least)).share <= share:
        return cheap
    while most > 1.2 * least:
        middle = math.sqrt(least * most)
        if (design := best(middle)).share <= share:
            most, found = middle, design
        else:
            least = middle
    return found


def _choices(
    fit: LimitFit, members: Sequence[Member], solver: Solver
) -> tuple[list[Place], Choices]:
    route, quantity = fit.route, fit.quantity
    taken = [route.place_of(member.point) for member in members]
    costs = {}  # the setup and the noise, by place
    if len(members) < _MOST_MEMBERS:
        costs = {
            place: (seconds, 0.0) for place, seconds in candidates(route, solver, taken).items()
        }
    if not route.is_exact:
        known = dict(
            zip(quantity.places, zip(quantity.members, quantity.errors, strict=True), strict=True)
        )
        costs = {
            place: _sampling_costs(route, place, known, floor)
            for place, (floor, _) in costs.items()
        }
        for place, (member, _) in known.items():
            if OUT_OF_REACH not in member.result.warning_codes:
                costs[place] = 0.0, _sampling_costs(route, place, known, 0.0)[1]
    setups, noises = np.reshape(list(costs.values()), (-1, 2)).T
    return list(costs), Choices(fit.covariance(list(costs)), setups, noises)


def _sampling_costs(
    route: Route, place: Place, known: dict[Place, tuple[Member, float]], floor: float
) -> tuple[float, float]:
    """From the nearest member. Half of the least that any has cost is taken as their setup."""
    nearest = min(known, key=lambda other: distance(place, other))
    member, error = known[nearest]
    setup = min(own.seconds / relative_work(route, other) for other, (own, _) in known.items()) / 2
    noise = (member.seconds / relative_work(route, nearest) - setup) * error**2
    work = relative_work(route, place)
    return max(setup * work, floor), noise * work
