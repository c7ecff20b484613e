"""What each possible pilot would save of the answer's loss, and what it costs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ilmc_hpc.planning import pilots, state_selection
from ilmc_hpc.planning.evidence import ENERGY, Evidence
from ilmc_hpc.planning.forecast import FREE_WORK, Forecast, Production
from ilmc_hpc.planning.pilots import Pilot
from ilmc_hpc.planning.whole_error import penalty
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND
from ilmc_hpc.settings import SETTINGS


@dataclass(frozen=True)
class Offer:
    """Work for one candidate: these pilots or, without any, its setup and first pilots."""

    candidate: Evidence
    pilots: Sequence[Pilot]
    work: float
    loss_before: float
    loss_after: float

    @property
    def is_worth_its_cost(self) -> bool:
        return _repays(self.loss_before - self.loss_after, self.work)

    def gain_per_cost(self, spent: float) -> float:
        """With a share of the work so far in the cost, steps grow, and the rounds stay few."""
        return math.log(self.loss_before / self.loss_after) / (self.work + spent / SETTINGS.growth)


def offers_for_chosen(
    forecast: Forecast, answer: Production, others: Sequence[Evidence]
) -> list[Offer]:
    """Its pilots may allow a shorter path or a smaller bias, or tell it from a close sector."""
    chosen = answer.candidate
    if chosen.decay is None:
        return _offer_for_a_fit(answer, chosen, math.inf)

    def loss(pilot: Pilot | None) -> float:
        weights = {name: pilot.weights(name) for name in chosen.decays} if pilot else {}
        own = weights.get(ENERGY)
        doubt = max((state_selection.confusion(chosen, other, own) for other in others), default=0)
        return forecast.best(weights).loss * float(penalty(0.0, 1.0, doubt))

    return _offers(chosen, loss, forecast.least_loss)


def offers_for_competitor(
    other: Evidence, answer: Production, candidates: Sequence[Evidence]
) -> list[Offer]:
    """Its pilots may rule it out, or show that it is the lower one."""
    chosen = answer.candidate

    def loss(pilot: Pilot | None) -> float:
        energy, weights = chosen.limit, None
        if pilot and other.decay:
            weights = pilot.weights()
            # If the pilot ends below the chosen state, the other one takes its place.
            expected = other.decay.value(pilot.time_steps)
            energy = min(energy, expected + SETTINGS.significance * pilot.noise())
        undercut = state_selection.undercut(other, candidates, energy, weights)
        doubt = state_selection.confusion(chosen, other, other_weights=weights)
        added = math.sqrt(max(undercut**2 - answer.noise**2, 0.0))
        factor = penalty(added, answer.noise, max(undercut / answer.target, doubt))
        return (answer.work + FREE_WORK) * float(factor)

    if other.decay is None:
        return _offer_for_a_fit(answer, other, loss(None))
    return _offers(other, loss, answer.work + FREE_WORK)


def _offers(
    candidate: Evidence, loss: Callable[[Pilot | None], float], least_loss: float
) -> list[Offer]:
    """Without the pilots that cost more than any pilot could save."""
    before = loss(None)
    if not _repays(before - least_loss, 0.0):
        return []
    return [
        Offer(candidate, [pilot], pilot.work, before, loss(pilot))
        for pilot in pilots.possible_pilots(candidate)
        if _repays(before - least_loss, pilot.work)
    ]


def _repays(saving: float, work: float) -> bool:
    """A round has a cost of its own, about that of starting a chain."""
    return saving > work + SETTINGS.least_chain_seconds * OPERATIONS_PER_SECOND


def _offer_for_a_fit(answer: Production, candidate: Evidence, loss: float) -> list[Offer]:
    """Nothing is known of what a candidate's first fit will show. It is taken to end all doubt."""
    needed = pilots.pilots_for_a_fit(candidate) if candidate.series else []
    work = sum(pilot.work for pilot in needed)
    if not candidate.series:
        steps = SETTINGS.time_step_ratio * candidate.trial.first_time_steps
        like_the_first = Pilot(answer.candidate, round(steps), SETTINGS.pilot_sweeps, None)
        work = candidate.trial.setup_operations + like_the_first.work
    return [Offer(candidate, needed, work, loss, answer.work + FREE_WORK)]
