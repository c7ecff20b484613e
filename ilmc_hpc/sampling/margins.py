"""Lengthens the path for observables, until either margin is as long as the energy needs."""

import math
from collections.abc import Generator

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.sampling.ladder import LEAST_SIGN, Ladder, expected_error
from ilmc_hpc.sampling.observables import MARGIN
from ilmc_hpc.sampling.pilots import Pilots
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND
from ilmc_hpc.statistics.convergence import remaining_fall

SHORT_PATH = "short-path"

_PILOT_OPERATIONS = 3 * OPERATIONS_PER_SECOND


def with_margins(pilots: Pilots, ladder: Ladder, longest: int) -> Generator[None, None, Ladder]:
    """The energy's ladder with one more rung, unless the request names L_t or the sign forbids."""
    request, chosen, rungs = pilots.request, ladder.chosen, ladder.rungs
    wanted = math.ceil(chosen.time_steps / MARGIN)
    # A ladder with a warning has already met the limit of the sign or the cost.
    if request.time_steps is None and not ladder.warnings:
        for time_steps in (wanted, (wanted + chosen.time_steps) // 2):
            if time_steps <= longest:
                error = 2 * max(chosen.error, expected_error(request, chosen))
                pilot = yield from pilots.run(time_steps, error, _PILOT_OPERATIONS, chosen)
                if pilot.sign >= LEAST_SIGN and math.isfinite(pilot.energy):
                    chosen, rungs = pilot, (*rungs, pilot.rung)
                    break
    margin = math.floor(MARGIN * chosen.time_steps)
    if request.time_steps is None:
        is_short = chosen.time_steps < wanted
    else:
        fall = remaining_fall(rungs, margin).at_least if len(rungs) > 1 else 0.0
        is_short = fall > expected_error(request, chosen)
    message = (
        f"The observables are measured only {margin} time steps from the ends of the path, so they "
        "may still depend on the trial state. Compare them with a run at a larger run.time_steps."
    )
    warnings = (ResultWarning(SHORT_PATH, message),) * is_short
    return Ladder(chosen, rungs, ladder.warnings + warnings)
