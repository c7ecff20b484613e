"""The energy, the sign and the variance of one candidate against L_t, from all of its series."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.planning.state import PlanningState, Series, TrialState
from ilmc_hpc.sampling.observables import MARGIN
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.sampling.tasks import Findings
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.convergence import Decay, ProjectedEnergy, Spectrum, fit_decay
from ilmc_hpc.statistics.diagnostics import NOT_FINITE
from ilmc_hpc.statistics.summary import Scalar, Summary


class Evidence:
    """Energies are in MeV. `setup` is None until the candidate's setup has run."""

    def __init__(
        self, request: Request, trial: TrialState, setup: Findings | None, series: Sequence[Series]
    ) -> None:
        self.request, self.trial, self.setup = request, trial, setup
        own = (each for each in series if each.source == trial.source)
        self.series = sorted(own, key=lambda each: each.time_steps)
        self._summaries = [(each.time_steps, each.summary) for each in self.series if each.summary]
        # The series that have an energy, by rising L_t.
        self.measured = [(steps, each) for steps, each in self._summaries if each.error]
        self.start_energy: float | None = (setup or {}).get("start_energy")
        self.induced_error: float = abs((setup or {}).get("induced_energy", 0.0))
        self._inverse_time_step = request.system.lattice.inverse_time_step

    @property
    def production(self) -> Series | None:
        return next((each for each in self.series if each.role == "production"), None)

    @property
    def is_sampled(self) -> bool:
        return any(each.sweeps for each in self.series)

    @property
    def is_broken(self) -> bool:
        return any(w.code == NOT_FINITE for _, each in self._summaries for w in each.warnings)

    @cached_property
    def points(self) -> tuple[ProjectedEnergy, ...]:
        """E(L_t). The errors of short series are widened, since they tend to be too small."""
        rounding = SETTINGS.rounding_error * self._inverse_time_step
        found = (
            [] if self.start_energy is None else [ProjectedEnergy(0, self.start_energy, rounding)]
        )
        for _, summary in self.measured:
            first, *others = summary.ladder
            found += [replace(first, error=first.error * self._widening(summary)), *others]
        return tuple(replace(each, error=max(each.error, rounding)) for each in found)

    @cached_property
    def lowest(self) -> ProjectedEnergy | None:
        """The point that is the best upper bound on the limit."""
        return min(self.points, key=upper_bound, default=None)

    @cached_property
    def decay(self) -> Decay | None:
        """None until there are energies at two L_t."""
        if self._is_eigenstate():
            return Decay.constant(self.points[-1].energy)
        if self.lowest is None or len({each.time_steps for each in self.points}) < 2:
            return None
        first = min(self.points, key=lambda each: each.time_steps)
        late = min((each for each in self.points if each is not first), key=upper_bound)
        seen = max(first.energy - late.energy, 0) + math.hypot(first.error, late.error)
        spectrum = replace(
            self._spectrum(1.0),
            close_levels=tuple(each / self._inverse_time_step for each in self.trial.close_levels),
            # Without E(0), as much again is taken to fall before the first L_t.
            whole_fall=seen / self._inverse_time_step * (2 if first.time_steps else 1),
        )
        return fit_decay(self.points, spectrum)

    @property
    def limit(self) -> float:
        """The best guess at E(infinity); infinite if there is no energy at all."""
        if self.decay:
            return self.decay.limit
        return self.lowest.energy if self.lowest else math.inf

    @property
    def limit_error(self) -> float:
        return self.decay.limit_error if self.decay else math.inf

    def core_bias(self, time_steps: int) -> float:
        """The error for what the bath's own energy may still change, beside a separation energy.

        That energy is measured at the ends of the path, L_t / 2 steps and a margin away from the
        impurities. Their disturbance shifts it either way, and fades with that distance.
        """
        setup, points = self.setup or {}, []
        margin, gap = setup.get("core_margin", 0), setup.get("core_gap", self.trial.gap)
        for steps, own in self.measured:
            total = own.total_energy
            if total and total.energy is not None and own.energy is not None:
                error = math.hypot(total.error or 0.0, own.error or 0.0)
                points.append(
                    ProjectedEnergy(margin + steps // 2, total.energy - own.energy, error)
                )
        if len({point.time_steps for point in points}) < 2:
            return 0.0
        spectrum = replace(self._spectrum(1.0), gap=gap / self._inverse_time_step)
        return fit_decay(tuple(points), spectrum, falls_only=False).bias(margin + time_steps // 2)

    def watched(self, summary: Summary) -> list[Scalar]:
        """The observables that are numbers, and of each function the distance that moves most."""
        distances = self._least_settled_distances
        return [*summary.scalars] + [
            Scalar(profile.name, profile.values[index], profile.errors[index])
            for profile in summary.profiles
            if (index := distances.get(profile.name)) is not None
        ]

    @cached_property
    def _least_settled_distances(self) -> dict[str, int]:
        """Where each function changes most from the shortest L_t to the longest run, in errors."""
        if not self.longest_run:
            return {}
        shortest, found = {one.name: one for one in self.measured[0][1].profiles}, {}
        for profile in self.longest_run.profiles:
            if (first := shortest.get(profile.name)) and max(profile.errors) > 0:
                noise = np.hypot(profile.errors, first.errors)
                change = np.abs(np.subtract(profile.values, first.values)) + noise
                found[profile.name] = int(np.argmax(change / np.where(noise, noise, np.inf)))
        return found

    @cached_property
    def observable_decays(self) -> dict[str, Decay]:
        """Of each `watched` number that varies, once it is known at two L_t.

        It is measured between MARGIN L_t and L_t / 2 from the nearer end, where a level has
        decayed in amplitude. So its rates are those of the energy times that fraction.
        """
        points: dict[str, list[ProjectedEnergy]] = {}
        for steps, summary in self.measured:
            for number in self.watched(summary):
                if number.error > 0:
                    point = ProjectedEnergy(steps, number.value, number.error)
                    points.setdefault(number.name, []).append(point)
        spectrum = self._spectrum((MARGIN + 0.5) / 2)
        return {
            name: fit_decay(tuple(found), spectrum, falls_only=False)
            for name, found in points.items()
            if found[0].time_steps < found[-1].time_steps
        }

    def sign(self, time_steps: int) -> float:
        """Interpolated, and continued as an exponential."""
        steps, logs = self._log_signs
        if time_steps <= steps[-1]:
            return math.exp(np.interp(time_steps, steps, logs))
        earlier = min(steps[-1] / 2, steps[-2])
        slope = (logs[-1] - np.interp(earlier, steps, logs)) / (steps[-1] - earlier)
        return math.exp(max(logs[-1] + slope * (time_steps - steps[-1]), -50.0))

    def variance(self, time_steps: int) -> float:
        """The squared error times the sweeps. It grows as 1 / sign^2."""
        if not self.measured:
            return 0.0
        # A series counts by its length, and less the further its L_t is from this one.
        weights = [
            each.total_sweeps * min(steps / time_steps, time_steps / steps) ** 2
            for steps, each in self.measured
        ]
        unsigned = [_variance(each) * self.sign(steps) ** 2 for steps, each in self.measured]
        return float(np.average(unsigned, weights=weights)) / self.sign(time_steps) ** 2

    def with_pooled_error(self, summary: Summary) -> Summary:
        """With the statistical error that is reported, and that decides the length of a run.

        A short production may have missed rare large values that the state's pilots have met.
        """
        if not summary.error or summary.total_sweeps >= SETTINGS.sweeps_to_explore_tails:
            return summary
        pooled = math.sqrt(self.variance(summary.ladder[0].time_steps) / summary.total_sweeps)
        if pooled**2 < SETTINGS.harmless_excess * summary.error**2:
            return summary
        spread = max((summary.error_of_error or 0.0) / summary.error, SETTINGS.tolerated_tails)
        return replace(summary, error=pooled, error_of_error=spread * pooled)

    @cached_property
    def autocorrelation(self) -> float:
        """Of the slowest quantity, in sweeps. Bins longer than that give only an upper bound."""
        found = [(each.slowest_autocorrelation, each) for _, each in self.measured]
        seen = [(tau, each) for tau, each in found if each.resolves(tau)]
        if not seen:
            return min((tau for tau, _ in found), default=0.5)
        weights = [each.total_sweeps for _, each in seen]
        # Of logarithms, since a short series errs by a factor.
        return math.exp(np.average([math.log(tau) for tau, _ in seen], weights=weights))

    @cached_property
    def longest_run(self) -> Summary | None:
        return max((each for _, each in self.measured), key=_sweeps, default=None)

    def _spectrum(self, fraction: float) -> Spectrum:
        gap = max(self.trial.gap / self._inverse_time_step, 1 / self.trial.longest_time_steps)
        gap *= 1.0 if self.trial.is_optimised else SETTINGS.unfitted_gap
        fastest = SETTINGS.fastest_level / (2 * self.trial.first_time_steps)
        return Spectrum(fraction * gap, fraction * fastest)

    def _is_eigenstate(self) -> bool:
        found = [each for _, each in self.measured]
        if not any(each.is_exact for each in found) or any(each.error_of_error for each in found):
            return False
        spread = np.ptp([each.energy for each in self.points])
        return bool(spread <= SETTINGS.rounding_scatter * self._inverse_time_step)

    def _widening(self, summary: Summary) -> float:
        """A short series misses slow modes and rare values, which a longer one has seen."""
        if not summary.error or summary.is_exact or not self.longest_run:
            return 1.0
        widening = 1 + (summary.error_of_error or 0.0) / summary.error
        if summary.total_sweeps >= SETTINGS.least_taus * self.autocorrelation:
            return widening
        longest = self.longest_run
        # The part of the longest run's variance that is due to a smaller sign does not carry over.
        signs = min(abs((longest.sign or 1.0) / (summary.sign or 1.0)), 1.0)
        return max(widening, signs * math.sqrt(_variance(longest) / _variance(summary)))

    @cached_property
    def _log_signs(self) -> tuple[list[float], list[float]]:
        """From 1 at L_t = 0, never rising. A sign lost in its noise is put at that noise."""
        # Neighbours that rise are pooled: isotonic regression. A pool is (L_t, sign, 1) x sweeps.
        pools: list[NDArray[np.float64]] = []
        spans: list[tuple[int, int]] = []  # the first and the last L_t of each
        for steps, each in self._summaries:
            if each.sign is not None:
                noise = 0.0 if each.error else each.total_sweeps**-0.5
                pool = each.total_sweeps * np.array([steps, max(abs(each.sign), noise), 1.0])
                first = steps
                while pools and (
                    pools[-1][1] / pools[-1][2] <= pool[1] / pool[2]
                    or pools[-1][0] / pools[-1][2] * SETTINGS.distinct_time_steps > steps
                ):
                    pool, first = pool + pools.pop(), spans.pop()[0]
                pools.append(pool)
                spans.append((first, steps))
        points = [(0.0, 0.0)]
        for (timed, signed, sweeps), (first, last) in zip(pools, spans, strict=True):
            # Across distinct L_t a pool is level: the sign of a sum of terms starts below 1.
            is_wide = last > SETTINGS.distinct_time_steps * first
            level = math.log(min(signed / sweeps, 1.0))
            points += [(t, level) for t in ((first, last) if is_wide else (timed / sweeps,))]
        if not pools:  # no measurement was a number
            points.append((1.0, 0.0))
        return [t for t, _ in points], [log for _, log in points]


def evidence_of(request: Request, state: PlanningState) -> list[Evidence]:
    """For each candidate."""
    findings, series = state.findings, state.series
    return [Evidence(request, each, findings.get(each.source), series) for each in state.candidates]


def upper_bound(point: ProjectedEnergy) -> float:
    return point.energy + SETTINGS.significance * point.error


def _sweeps(summary: Summary) -> int:
    return summary.total_sweeps


def _variance(summary: Summary) -> float:
    return 0.0 if summary.is_exact else (summary.error or 0.0) ** 2 * summary.total_sweeps
