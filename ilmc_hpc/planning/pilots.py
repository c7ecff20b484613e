"""The pilots that a candidate could get, what each costs, and what it would show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ilmc_hpc.planning.evidence import ENERGY, Evidence
from ilmc_hpc.planning.state import Series
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.convergence import Floats

_SIZES = 3  # of each pilot on offer, `SETTINGS.growth` apart


@dataclass(frozen=True)
class Pilot:
    """A new series, or more sweeps of `series`. It has `sweeps` in the end."""

    candidate: Evidence
    time_steps: int
    sweeps: float
    series: Series | None

    @classmethod
    def near(cls, candidate: Evidence, time_steps: float, sweeps: float = 0.0) -> "Pilot":
        """It goes on with a series at about this L_t, if the candidate has one."""
        steps = min(max(round(time_steps), 1), candidate.trial.longest_time_steps)

        def ratio(series: Series) -> float:
            return max(series.time_steps / steps, steps / series.time_steps)

        series = min(candidate.pilots, key=ratio, default=None)
        if series and ratio(series) >= SETTINGS.distinct_ratio:
            series = None
        steps = series.time_steps if series else steps
        return cls(candidate, steps, max(sweeps, SETTINGS.pilot_sweeps), series)

    @property
    def done(self) -> int:
        return self.series.sweeps if self.series else 0

    @cached_property
    def work(self) -> float:
        cost = self.candidate.sweep_cost(self.time_steps)
        warm_up = 0 if self.series else SETTINGS.pilot_chains * cost.least_warm_up_sweeps
        return (max(self.sweeps - self.done, 0) + warm_up) * cost.operations

    def noise(self, name: str = ENERGY) -> float:
        """Of the sweeps that it adds; infinite if they will not tell the sign from zero."""
        candidate, sign = self.candidate, self.candidate.sign(self.time_steps)
        sign_noise = math.sqrt(2 * candidate.autocorrelation * (1 - sign**2) / self.sweeps)
        if sign < SETTINGS.sign_sigmas_for_result * sign_noise:
            return math.inf
        return math.sqrt(candidate.variance(self.time_steps, name) / (self.sweeps - self.done))

    def weights(self, name: str = ENERGY) -> Floats:
        """Of the draws of a quantity's fit, if the pilot finds the value that is expected."""
        decay = self.candidate.decay if name == ENERGY else self.candidate.decays[name]
        assert decay is not None
        return decay.weights_after(self.time_steps, self.noise(name))


def first_pilots(candidate: Evidence, is_likeliest: bool) -> list[Pilot]:
    """With E(0), the likeliest gets three energies, which show a rate. The others get two."""
    ratio, fixed = SETTINGS.time_step_ratio, candidate.request.time_steps
    longest = ratio * candidate.trial.first_time_steps
    if is_likeliest and fixed:
        longest = max(fixed / 2, 2)
    count = 1 + is_likeliest + (candidate.start_energy is None)
    pilots = (Pilot.near(candidate, longest / ratio**power) for power in reversed(range(count)))
    return list({pilot.time_steps: pilot for pilot in pilots}.values())


def pilots_for_a_fit(candidate: Evidence) -> list[Pilot]:
    """A shorter path and more sweeps, where a small sign has left fewer than two energies."""
    shorter = Pilot.near(candidate, candidate.series[0].time_steps / SETTINGS.time_step_ratio)
    return [shorter] * (shorter.series is None) + [
        Pilot(candidate, series.time_steps, SETTINGS.growth * series.sweeps, series)
        for series in candidate.pilots[:2]
    ]


def control_pilot(candidate: Evidence, time_steps: int, noise: float, work: float) -> Pilot:
    """The series at about half of a production's L_t, with up to this much work.

    The fit of E(L_t) trusts the gap that the search has estimated. Only two energies at long L_t
    can show a slower level, and only from half the way can the sign be extrapolated.
    """
    suitable = [
        series.time_steps
        for series in candidate.pilots
        if SETTINGS.distinct_ratio <= time_steps / series.time_steps <= SETTINGS.time_step_ratio
    ]
    steps = max(suitable, default=max(min(time_steps // 2, _furthest(candidate)), 1))
    sweeps = work / candidate.sweep_cost(steps).operations
    if candidate.decay and candidate.decays.keys() == {ENERGY}:
        # The fit has no use for a more precise energy.
        useful = max(noise, SETTINGS.shape_tolerance * candidate.decay.fall(steps))
        sweeps = min(sweeps, candidate.variance(steps) / useful**2)
    return Pilot.near(candidate, steps, sweeps)


def possible_pilots(candidate: Evidence) -> Iterator[Pilot]:
    """Of a candidate that has a fit: new ones, and more sweeps of those that it has."""
    assert candidate.decay is not None
    ratio, furthest = SETTINGS.time_step_ratio, _furthest(candidate)
    shortest = max(candidate.series[0].time_steps / ratio, candidate.decay.shortest)
    count = 1 + round(2 * math.log(furthest / shortest, ratio))
    wanted = [*np.geomspace(furthest, shortest, count), *(s.time_steps for s in candidate.pilots)]
    pilots = (Pilot.near(candidate, time_steps) for time_steps in wanted)
    for pilot in {pilot.time_steps: pilot for pilot in pilots}.values():
        for size in range(_SIZES):
            sweeps = max(2 * pilot.done, pilot.sweeps) * SETTINGS.growth**size
            yield Pilot(candidate, pilot.time_steps, sweeps, pilot.series)


def _furthest(candidate: Evidence) -> int:
    """How far the pilots' sign and noise can be extrapolated."""
    return math.ceil(SETTINGS.time_step_ratio * candidate.longest_known)
