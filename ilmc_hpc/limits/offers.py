"""What more work on a limit would cost, and the design of its next stage."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ilmc_hpc.limits.design import Choices, Design
from ilmc_hpc.limits.fit import LimitFit
from ilmc_hpc.limits.members import Member, Solver
from ilmc_hpc.limits.places import candidates, distance, relative_work
from ilmc_hpc.limits.route import Place
from ilmc_hpc.planning.run_length import OUT_OF_REACH
from ilmc_hpc.settings import SETTINGS

_GROWTH = 3  # a stage costs up to so many times all earlier ones, unless that would gain nothing
_AIM = 0.92  # of the target, so that the last stage seldom just misses it
_LEAST_GAIN = 0.9  # a stage must lower the error to this share, or meet the target
_OPTIMISM = 3  # a forecast leaves out what is learnt about the form, so it may miss by this factor
_NO_NOISE = 1e-3  # of the goal; a member with a smaller error counts as exact
_MOST_MEMBERS = 24
_EXACT_SECONDS = 600  # without `run.max_time`. The exact solver keeps no checkpoints.
_HOPELESS_SECONDS = 3600  # spent on a sampled limit whose target is out of reach


@dataclass(frozen=True)
class Offer:
    """The next stage. Without `errors` there is none."""

    errors: dict[Place, float]  # of the further data at each place
    seconds: float | None  # that the target needs in all; None if it is out of reach


def next_offer(fit: LimitFit, goal: float, members: Sequence[Member], solver: Solver) -> Offer:
    route, spent = fit.route, sum(member.seconds for member in members)
    places, choices = _choices(fit, goal, members, solver)
    wanted, run = _AIM * goal / fit.error, route.point.run
    if route.is_exact:
        reach = (run.max_time or _EXACT_SECONDS) - spent
    else:
        reach = SETTINGS.reach_seconds * (run.chains or solver.ranks)
    if not places or reach <= 0:
        return Offer({}, None)

    stage = whole = _cheapest(choices.best, wanted, spent / 16, reach)
    if whole is None and not route.is_exact and choices.best(reach).share > _OPTIMISM * wanted:
        reach = _HOPELESS_SECONDS - spent
    if whole is None or whole.seconds > _GROWTH * spent:
        stage = _cheapest(choices.best, max(wanted, _LEAST_GAIN), _GROWTH * spent, reach)
    variances = stage.variances if stage else {}
    errors = {places[index]: math.sqrt(variance) for index, variance in variances.items()}
    if not errors and route.has_boxes and fit.systematic_error > goal:
        # A state may be so large that no box within sight tells its forms apart. Go further.
        affordable = np.flatnonzero(choices.setups < reach)
        largest = max((places[i] for i in affordable), key=_size_then_speed, default=None)
        if largest and largest.size > max(route.place_of(own.point).size for own in members):
            errors = {largest: fit.error}
    return Offer(errors, whole.seconds if whole else None)


def _size_then_speed(place: Place) -> tuple[float, float]:
    return place.size, -place.rate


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
    fit: LimitFit, goal: float, members: Sequence[Member], solver: Solver
) -> tuple[list[Place], Choices]:
    route, quantity = fit.route, fit.quantity
    taken = [route.place_of(member.point) for member in members]
    setups = candidates(route, solver, taken) if len(members) < _MOST_MEMBERS else {}
    noises = [0.0] * len(setups)
    if not route.is_exact:
        # Half of the least that any member has cost for its size is taken as their setup.
        works = np.array([relative_work(route, place) for place in quantity.places])
        rates = np.array([member.seconds for member in quantity.members]) / works
        setup = rates.min() / 2
        known = (rates - setup) * (quantity.errors**2 + (_NO_NOISE * goal) ** 2)
        setups = {
            place: max(floor, setup * relative_work(route, place))
            for place, floor in setups.items()
        }
        for place, member, error in zip(
            quantity.places, quantity.members, quantity.errors, strict=True
        ):
            if error > _NO_NOISE * goal and _can_go_on(member):
                setups[place] = 0.0
        noises = [
            known[np.argmin([distance(place, other) for other in quantity.places])]
            * relative_work(route, place)
            for place in setups
        ]
    choices = Choices(fit.covariance(list(setups)), np.array([*setups.values()]), np.array(noises))
    return list(setups), choices


def _can_go_on(member: Member) -> bool:
    """One that has ended short of its target would end short of a tighter one too."""
    result, target = member.result, member.point.run.target_error
    error = result.separation_energy.error if result.separation_energy else result.error
    is_short = bool(result.warnings and target and error and error > target)
    return not is_short and OUT_OF_REACH not in result.warning_codes
