"""The estimates from the bins of a series."""

from collections.abc import Sequence
from dataclasses import dataclass

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.convergence import ProjectedEnergy
from ilmc_hpc.statistics.energy import Estimate, ensemble_energy
from ilmc_hpc.statistics.ensemble import Ensemble


@dataclass(frozen=True)
class Scalar:
    """An observable that is one number."""

    name: str
    value: float
    error: float  # statistical
    systematic_error: float = 0.0  # for what may still change with L_t; it adds in quadrature
    autocorrelation: float = 0.5  # integrated, in sweeps


@dataclass(frozen=True)
class Profile:
    """An observable that is a function of the distance."""

    name: str
    values: tuple[float, ...]
    errors: tuple[float, ...]  # statistical
    relative_bias: float = 0.0  # what may still change with L_t, over each distance's error


@dataclass(frozen=True)
class Summary(Estimate):
    """The estimate at the reported L_t. That of a point has every warning that applies to it."""

    total_sweeps: int = 0
    remaining_fall: float | None = None  # MeV, beyond the reported L_t
    # At each L_t that these chains measure, the reported one first.
    ladder: tuple[ProjectedEnergy, ...] = ()
    bin_sweeps: int = 1
    scalars: tuple[Scalar, ...] = ()
    profiles: tuple[Profile, ...] = ()
    # With the name of every observable, also of one that has no finite error and so no entry above.
    observable_warnings: tuple[tuple[str, tuple[ResultWarning, ...]], ...] = ()
    # The part of `error`, in quadrature, that stands for the remaining fall or a close state.
    systematic_error: float = 0.0
    total_energy: Estimate | None = None  # if the other energies are those above the bath alone

    @property
    def is_exact(self) -> bool:
        """Whether the measurements do not vary, as for an eigenstate."""
        return self.settled and self.error_of_error == 0

    @property
    def slowest_autocorrelation(self) -> float:
        """Of the energy and the observables. A good trial state hides slow modes from the first."""
        return max([self.autocorrelation or 0.5, *(one.autocorrelation for one in self.scalars)])

    def resolves(self, tau: float) -> bool:
        """Whether this autocorrelation time is measured. Long bins give only an upper bound."""
        return self.bin_sweeps == 1 or tau > SETTINGS.resolved_tau * self.bin_sweeps

    def meets(self, target_error: float) -> bool:
        """Whether the error is small enough, and rests on enough samples."""
        return self.settled and self.error is not None and self.error <= target_error


def summarize(
    chains: Sequence[Bins], inverse_time_step: float, time_steps: Sequence[int]
) -> Summary:
    """The first channels of the rows are the step factors at these L_t."""
    ensemble = Ensemble.from_bins(chains)
    if not ensemble.bins:
        return Summary(warnings=ensemble_energy(ensemble, inverse_time_step).warnings)
    estimates = [
        ensemble_energy(ensemble.column(index), inverse_time_step)
        for index in range(len(time_steps))
    ]
    ladder = tuple(
        ProjectedEnergy(steps, each.energy, each.error)
        for steps, each in zip(time_steps, estimates, strict=True)
        if each.energy is not None and each.error is not None
    )
    return Summary(
        **vars(estimates[0]),
        total_sweeps=ensemble.sweeps,
        ladder=ladder,
        bin_sweeps=ensemble.bin_sweeps,
    )
