"""Chooses L_t from pilots at doubling lengths, for any method."""

import math
from collections.abc import Generator
from dataclasses import dataclass

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.sampling.pilots import Pilot, Pilots
from ilmc_hpc.sampling.plan import LEAST_TAUS, OPERATIONS_PER_SECOND, Request, Rung
from ilmc_hpc.statistics.convergence import NOT_CONVERGED, time_steps_needed

LEAST_SIGN = 0.15
_LEAST_RUNGS = 3  # for a fit
_RUNG_OPERATIONS = 6 * OPERATIONS_PER_SECOND  # one rank runs the pilots while others may wait
_RUNG_OVER_FINAL_ERROR = 3.0  # so that a rung costs a ninth of the run
_FALL_OVER_FINAL_ERROR = 0.25
_LEAST_ERROR = 1e-5  # MeV
_LIKELY_CHAINS = 4


@dataclass(frozen=True)
class Foreknowledge:
    """What a method knows of E(L_t) before it samples. Energies are in MeV."""

    first_steps: int  # about the time of the fastest decay that matters
    start: float | None = None  # E(0), if that is known exactly
    upper_bound: float = math.inf  # on the limit; a plateau above it is an excited state
    # A decay that may hide below the pilots' noise: its height at L_t = 0, and its gap.
    hidden_height: float = 0.0
    hidden_gap: float = 1.0
    longest: int = 20_000  # the L_t that the method's memory estimate allows for
    least_autocorrelation: float = 0.0  # in sweeps, whatever the pilots show


@dataclass(frozen=True)
class Ladder:
    chosen: Pilot  # at the L_t to sample
    rungs: tuple[Rung, ...]
    warnings: tuple[ResultWarning, ...]


def climb(pilots: Pilots, known: Foreknowledge) -> Generator[None, None, Ladder]:
    """The L_t that the request names, or else one at which the energy has stopped falling."""
    request, climbed = pilots.request, list[Pilot]()
    # With L_t given, the rungs only help to judge it afterwards.
    operations = _RUNG_OPERATIONS if request.time_steps is None else OPERATIONS_PER_SECOND

    def add_rung(time_steps: int) -> Generator[None, None, Pilot]:
        warm = climbed[-1] if climbed else None
        pilot = yield from pilots.run(time_steps, math.inf, operations, warm)
        wanted = _RUNG_OVER_FINAL_ERROR * expected_error(request, pilot)
        pilot = yield from pilots.run(time_steps, wanted, operations, warm)
        climbed.append(pilot)
        return pilot

    def rungs() -> tuple[Rung, ...]:
        start = [] if known.start is None else [Rung(0, known.start, 0.0)]
        return (*start, *(each.rung for each in climbed if math.isfinite(each.energy)))

    if request.time_steps is not None:
        for time_steps in sorted({request.time_steps // 8, request.time_steps // 4} - {0}):
            yield from add_rung(time_steps)
        chosen = yield from add_rung(request.time_steps)
        return Ladder(chosen, rungs(), _above_bound(chosen, known))

    chosen = yield from add_rung(max(known.first_steps, 2))
    while (needed := _steps_needed(request, known, rungs(), climbed)) > chosen.time_steps:
        # A last rung that is only a little longer would tell nothing new.
        time_steps = min(max(needed, math.ceil(1.4 * chosen.time_steps)), 2 * chosen.time_steps)
        if time_steps > known.longest:
            return Ladder(chosen, rungs(), _cut_short(request, known, rungs(), chosen, "the cost"))
        longer = yield from add_rung(time_steps)
        if longer.sign < LEAST_SIGN or not math.isfinite(longer.energy):
            return Ladder(chosen, rungs(), _cut_short(request, known, rungs(), chosen, "the sign"))
        chosen = longer
        if needed <= time_steps and _is_level(climbed[-2:]) and not _above_bound(chosen, known):
            break
    return Ladder(chosen, rungs(), ())


def expected_error(request: Request, pilot: Pilot, least_autocorrelation: float = 0.0) -> float:
    """The error in MeV that a run at the pilot's L_t will report."""
    if request.target_error is None:
        sweeps: float = _LIKELY_CHAINS * (request.sweeps_per_chain or 1)
        return max(math.sqrt(pilot.variance_per_sweep / sweeps), _LEAST_ERROR)
    sweeps = LEAST_TAUS * max(pilot.autocorrelation, least_autocorrelation)
    return max(
        min(request.target_error, math.sqrt(pilot.variance_per_sweep / sweeps)), _LEAST_ERROR
    )


def _steps_needed(
    request: Request, known: Foreknowledge, rungs: tuple[Rung, ...], climbed: list[Pilot]
) -> int:
    last = climbed[-1]
    if not math.isfinite(last.energy):
        return last.time_steps
    if len(rungs) < _LEAST_RUNGS or _above_bound(last, known):
        return 4 * last.time_steps  # unknown, so further than the next rung
    tolerance = _FALL_OVER_FINAL_ERROR * expected_error(request, last, known.least_autocorrelation)
    e_folds = math.log(max(known.hidden_height / tolerance, 1.0))
    hidden = e_folds * request.system.lattice.inverse_time_step / known.hidden_gap
    # The fit would take the noise of a level ladder for a slow decay, and never be satisfied.
    is_level = len(climbed) >= _LEAST_RUNGS and _is_level(climbed[-_LEAST_RUNGS:])
    return max(0 if is_level else time_steps_needed(rungs, tolerance), math.ceil(hidden))


def _is_level(climbed: list[Pilot]) -> bool:
    """Whether no rung lies significantly above the last."""
    last = climbed[-1]
    return all(
        each.energy - last.energy < 2 * math.hypot(each.error, last.error) + _LEAST_ERROR
        for each in climbed[:-1]
    )


def _above_bound(pilot: Pilot, known: Foreknowledge) -> tuple[ResultWarning, ...]:
    if not pilot.energy - 4 * pilot.error - _LEAST_ERROR > known.upper_bound:
        return ()
    message = (
        f"The energy at L_t = {pilot.time_steps} has not come down to {known.upper_bound:.3f} MeV, "
        "which another trial state proves that this sector reaches. Raise run.time_steps, or use "
        'run.trial = "auto".'
    )
    return (ResultWarning(NOT_CONVERGED, message),)


def _cut_short(
    request: Request, known: Foreknowledge, rungs: tuple[Rung, ...], chosen: Pilot, reason: str
) -> tuple[ResultWarning, ...]:
    if warnings := _above_bound(chosen, known):
        return warnings
    # No longer rung can clear the doubt, so the fall must be shown small, not just be likely so.
    error = expected_error(request, chosen, known.least_autocorrelation)
    tolerance = 2 * _FALL_OVER_FINAL_ERROR * error
    if len(rungs) > 1 and time_steps_needed(rungs, tolerance) <= chosen.time_steps:
        return ()
    message = (
        f"L_t stops at {chosen.time_steps} because of {reason}, and the energy may still be "
        "falling. Treat it as an upper bound, or set a larger run.time_steps."
    )
    return (ResultWarning(NOT_CONVERGED, message),)
