"""The reported result of a point, from the bins of all its chains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.convergence import (
    Rung,
    check_convergence,
    check_resolution,
    remaining_fall,
)
from ilmc_hpc.statistics.diagnostics import HEAVY_TAILS
from ilmc_hpc.statistics.energy import Estimate, ensemble_energy
from ilmc_hpc.statistics.ensemble import Ensemble


@dataclass(frozen=True)
class Summary(Estimate):
    """The estimate at the reported L_t, with every warning that applies to the point."""

    total_sweeps: int = 0
    remaining_fall: float | None = None  # MeV, beyond the reported L_t
    ladder: tuple[Rung, ...] = ()  # the chains' own energies, the reported one first

    def meets(self, target_error: float) -> bool:
        """Whether sampling may stop: the error is small enough, and rests on enough samples."""
        return self.settled and self.error is not None and self.error <= target_error


def summarize(
    chains: Sequence[Bins],
    inverse_time_step: float,
    time_steps: Sequence[int],
    pilot_ladder: Sequence[Rung] = (),
    warnings: Sequence[ResultWarning] = (),
) -> Summary:
    """The last three arguments are the plan's. Rows have the shape (len(time_steps), 2)."""
    ensemble = Ensemble.from_bins(chains)
    if not ensemble.bins:
        nothing = ensemble_energy(ensemble, inverse_time_step)
        return Summary(warnings=(*warnings, *nothing.warnings))
    estimates = [
        ensemble_energy(ensemble.column(index), inverse_time_step)
        for index in range(len(time_steps))
    ]
    reported = estimates[0]
    ladder = tuple(
        Rung(steps, each.energy, each.error)
        for steps, each in zip(time_steps, estimates, strict=True)
        if each.energy is not None and each.error is not None
    )
    found = [*warnings, *reported.warnings]
    fall = None
    if reported.settled or any(each.code == HEAVY_TAILS for each in reported.warnings):
        # A pilot at the same L_t helped to choose it, and so is a biased sample.
        sampled = {rung.time_steps for rung in ladder}
        others = [*ladder[1:], *(rung for rung in pilot_ladder if rung.time_steps not in sampled)]
        if others:
            fall = remaining_fall([ladder[0], *others], time_steps[0]).size
        if verdict := check_convergence(ladder[0], others):
            found = [each for each in found if each.code != verdict.code] + [verdict]
        doubt = check_resolution(ladder[0], others)
        if doubt and all(each.code != doubt.code for each in found):
            found.append(doubt)
    summary = Summary(
        **vars(reported), total_sweeps=ensemble.sweeps, remaining_fall=fall, ladder=ladder
    )
    return replace(summary, warnings=tuple(found))
