"""The energy of a production, with what L_t and the competing states add to its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.planning.evidence import Evidence
from ilmc_hpc.planning.projection_time import systematic_error
from ilmc_hpc.planning.state import Effort
from ilmc_hpc.planning.state_selection import undercut
from ilmc_hpc.sampling.observables import MARGIN
from ilmc_hpc.sampling.plan import CLOSE_STATE
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.convergence import NOT_CONVERGED
from ilmc_hpc.statistics.summary import Summary

PRELIMINARY = "preliminary"
SHORT_PATH = "short-path"
INDUCED_FORCE = "induced-force"

PRELIMINARY_WARNING = ResultWarning(
    PRELIMINARY,
    "The state and L_t are still being chosen, so this energy is only an upper bound. Run on.",
)


@dataclass(frozen=True)
class Assessment:
    """Energies are in MeV."""

    # The errors that stand for the remaining fall and for a lower state, unless they are warned of.
    bias: float = 0.0
    undercut: float = 0.0
    remaining_fall: float | None = None
    warnings: tuple[ResultWarning, ...] = ()
    scalar_biases: dict[str, float] = field(default_factory=dict)  # those that are allowed

    def applied_to(self, summary: Summary) -> Summary:
        codes = {each.code for each in summary.warnings}
        warnings = summary.warnings + tuple(w for w in self.warnings if w.code not in codes)
        scalars = tuple(
            replace(
                x, systematic_error=systematic_error(x.error, self.scalar_biases.get(x.name, 0))
            )
            for x in summary.scalars
        )
        summary = replace(
            summary, warnings=warnings, remaining_fall=self.remaining_fall, scalars=scalars
        )
        if (noise := summary.error) is None:
            return summary
        # The lowest level is this one or another, so the larger of the two errors covers it.
        error = max(math.hypot(noise, systematic_error(noise, self.bias)), self.undercut)
        return replace(summary, error=error, systematic_error=math.sqrt(error**2 - noise**2))


def with_pooled_error(chosen: Evidence, summary: Summary) -> Summary:
    """A short production may have missed rare large values that the state's pilots have met."""
    if not summary.error or summary.total_sweeps >= SETTINGS.sweeps_to_explore_tails:
        return summary
    pooled = math.sqrt(chosen.variance(summary.ladder[0].time_steps) / summary.total_sweeps)
    if pooled**2 < SETTINGS.harmless_excess * summary.error**2:
        return summary
    return replace(summary, error=pooled)


def assess(
    chosen: Evidence,
    candidates: Sequence[Evidence],
    summary: Summary,
    effort: Effort,
    is_fixed: bool,
) -> Assessment:
    """With `is_fixed` the result is E(L_t) itself, and its error takes in none of its fall."""
    if summary.energy is None or summary.error is None:
        return Assessment(warnings=chosen.trial.warnings)
    time_steps, error, decay = summary.ladder[0].time_steps, summary.error, chosen.decay
    room = max(effort.target_error or 0.0, error)
    warnings, bias = list(chosen.trial.warnings), 0.0

    fall = decay.fall(time_steps) if decay else None
    own = decay.bias(time_steps) if decay else math.inf
    if summary.energy - SETTINGS.sign_sigmas_for_result * error > chosen.trial.upper_bound:
        warnings.append(_above_bound(time_steps, chosen.trial.upper_bound))
    elif own > (error if is_fixed else SETTINGS.largest_bias * room):
        warnings.append(_not_converged(chosen, time_steps, error, is_fixed))
    elif not is_fixed:
        bias = own

    others = [undercut(each, candidates, chosen.limit) for each in candidates if each is not chosen]
    # Without a target the error itself is all the room there is, and it is noisy.
    room *= 1 if effort.target_error else SETTINGS.significance
    covered = max((each for each in others if each <= room), default=0.0)
    if max(others, default=0.0) > room:
        warnings.append(_close_state(max(others)))

    biases = {name: each.bias(time_steps) for name, each in chosen.scalar_decays.items()}
    allowed = {x: b for x, b in biases.items() if b <= effort.allowed_bias(x) and not is_fixed}
    beyond = [x.name for x in summary.scalars if biases.get(x.name, 0.0) > x.error > 0]
    if unsettled := [name for name in beyond if name not in allowed]:
        warnings.append(_short_path(time_steps, unsettled))
    induced = (chosen.setup or {}).get("induced_energy", 0.0)
    if abs(induced) > SETTINGS.planned_bias * error:
        warnings.append(_induced_force(induced))
    return Assessment(bias, covered, fall, tuple(warnings), allowed)


def _not_converged(
    chosen: Evidence, time_steps: int, error: float, is_fixed: bool
) -> ResultWarning:
    decay, longest = chosen.decay, chosen.trial.longest_time_steps
    if decay is None:
        return ResultWarning(
            NOT_CONVERGED,
            f"No shorter L_t shows whether the energy still falls at L_t = {time_steps}. Treat it "
            "as an upper bound, or compare it with a run at a larger run.time_steps.",
        )
    needed = 2 * time_steps
    while decay.bias(needed) > SETTINGS.negligible_bias * error and needed < longest:
        needed = math.ceil(SETTINGS.distinct_time_steps * needed)
    advice = f"run again with run.time_steps = {10 * math.ceil(needed / 10)} or more"
    if not is_fixed:
        is_sign = chosen.sign(needed) < chosen.sign(time_steps) / 2
        advice = f"{advice}, which the {'sign' if is_sign else 'length'} makes costly"
    return ResultWarning(
        NOT_CONVERGED,
        f"The energy may still fall beyond L_t = {time_steps}, by roughly "
        f"{decay.bias(time_steps):.2g} MeV, against an error of {error:.2g} MeV. Treat it as an "
        f"upper bound, or {advice}.",
    )


def _above_bound(time_steps: int, bound: float) -> ResultWarning:
    return ResultWarning(
        NOT_CONVERGED,
        f"The energy at L_t = {time_steps} has not come down to {bound:.3f} MeV, which another "
        "trial state proves that this sector reaches. Raise run.time_steps, or use "
        'run.trial = "auto".',
    )


def _close_state(size: float) -> ResultWarning:
    amount = f", by roughly {size:.2g} MeV" if math.isfinite(size) else ""
    return ResultWarning(
        CLOSE_STATE,
        f"Another state may be the lower one{amount}. Treat the energy as an upper bound, or run "
        "each sector of other_states in turn, named by state.momentum and state.exchange.",
    )


def _short_path(time_steps: int, names: Sequence[str]) -> ResultWarning:
    return ResultWarning(
        SHORT_PATH,
        f"The observables are measured only {math.floor(MARGIN * time_steps)} time steps from the "
        f"ends of the path, and {', '.join(names)} may still depend on the trial state by more "
        "than the error. Compare with a run at a larger run.time_steps.",
    )


def _induced_force(energy: float) -> ResultWarning:
    return ResultWarning(
        INDUCED_FORCE,
        "With local smearing, no field of positive weight has these three- and four-body contacts "
        "exactly. The one that was sampled adds forces among five or more fermions, which shift "
        f"the energy by roughly {energy:+.2g} MeV. Count that as an error, or use a weaker "
        "bath.three_body_coupling or a more attractive bath.four_body_coupling.",
    )
