"""Measures the observables for a sum of terms, summed over the terms, images and centres of an end.

In a weak field two terms may hardly overlap although an operator connects them. The chain then
seldom holds that pair, and its N / w is a rare large value. So a measurement is sum N / sum |w|
over the last end's indices, which has the same mean. The denominator is exact, and the numerator
comes from indices that are drawn with a chance that does not vanish with w.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.chain import FieldChain
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.estimators import SumEstimator
from ilmc_hpc.sampling.auxiliary_field.observables import determinant_of, end_draws
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.sampling.observables import SLICES, slice_times, wants_everything
from ilmc_hpc.sampling.plan import Observable
from ilmc_hpc.sampling.recorder import Recorder, Slices
from ilmc_hpc.statistics.levels import as_channels, channels_of_a_matrix

_NEARLY_SINGULAR = (
    1e-3  # an overlap of normalised orbitals, below which Wick's theorem loses digits
)


class SumObserver:
    """Measures a configuration, and leaves it as it is."""

    def __init__(
        self, system: System, observables: Sequence[Observable], estimator: SumEstimator
    ) -> None:
        self._system, self._estimator = system, estimator
        self._recorder = Recorder(system, observables)

    def measure(self, chain: FieldChain, random: np.random.Generator) -> Values:
        """[channel, (sign, sign x value)]"""
        end, phases, recorder = self._estimator.end, self._estimator.phases, self._recorder
        paths = np.asarray(chain.paths)[: len(self._system.impurities)]
        first = int(np.asarray(chain.centres)[0])
        nothing = np.zeros((recorder.components * channels_of_a_matrix(len(phases)), 2))
        if first >= phases.shape[1]:  # the term that only guides the chain
            return nothing
        factors, overlaps, norms, log_scales = end.weighed(chain)
        if not (factors * overlaps).any():
            return nothing
        # Half of the draws go by the weight, and half by what it would be at full overlap.
        sizes = np.abs(factors) * np.array([overlaps, norms])
        chances = (sizes / sizes.sum(axis=1, keepdims=True)).mean(axis=0)
        time_steps = paths.shape[1] - 1
        draws = end_draws(self._system, time_steps, wants_everything(recorder.observables))
        cuts = slice_times(time_steps, SLICES)
        indices, slices = _drawn(chances, draws, len(cuts), random)
        times = cuts[slices]

        lefts, left_scales = end.closing(chain, indices.tolist(), times.tolist())
        kinds = chain.cut_open(cuts.tolist())[1][:3, slices]
        weights = factors[indices] / (draws * chances[indices])
        weights *= np.exp(left_scales + log_scales[times])
        species = []
        for lane, count in enumerate(self._system.bath.occupied_species):
            before, unmet, after = kinds[..., :count, lane].swapaxes(2, 3).copy()
            left = _regular(lefts[..., :count, lane].swapaxes(1, 2).copy(), after, random)
            weights *= np.linalg.det(left @ after.swapaxes(1, 2))
            species.append(determinant_of(self._system, before, after, left, unmet))
        by_level = phases[:, indices].conj() * weights
        parts = np.concatenate([by_level.real, by_level.imag])
        real, imaginary = np.split(recorder.row(paths, Slices(times, parts, species)), 2)
        rows = (real + 1j * imaginary).swapaxes(0, 1)  # [component, the last end's level, 2]
        return as_channels(rows[:, :, None] * phases[:, first, None])


def _drawn(
    chances: Values, draws: int, slices: int, random: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Indices by systematic sampling, and the slice at which each is measured, in rising order."""
    edges, numbers = chances.cumsum(), np.arange(draws)
    indices = np.searchsorted(edges, (numbers + 1 - random.random()) / draws * edges[-1])
    own = (numbers + int(random.random() * slices)) % slices
    order = np.argsort(own, kind="stable")
    return indices[order], own[order]


def _regular(left: Values, right: Values, random: np.random.Generator) -> Values:
    """The `left` orbitals [slice, orbital, site], with noise where they hardly overlap the `right`.

    N and w are linear in each orbital, so noise of zero mean leaves their means as they are.
    """
    norms = (np.linalg.norm(left, axis=2) * np.linalg.norm(right, axis=2)).prod(axis=1)
    singular = np.abs(np.linalg.det(left @ right.swapaxes(1, 2))) < _NEARLY_SINGULAR * norms
    left[singular] *= 1 + _NEARLY_SINGULAR**0.5 * (2 * random.random(left[singular].shape) - 1)
    return left
