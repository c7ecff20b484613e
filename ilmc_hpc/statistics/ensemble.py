"""The bins of all chains of a point, side by side at one bin length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.statistics.bins import Bins


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Short chains are padded with bins of no sweeps, so that every sweep counts exactly once."""

    sums: NDArray[np.float64]  # (chains, bins, *row shape)
    counts: NDArray[np.float64]  # (chains, bins): the sweeps in each bin
    bin_sweeps: int

    @classmethod
    def from_bins(cls, chains: Sequence[Bins]) -> "Ensemble":
        """Chains without a sweep are left out."""
        started = [chain for chain in chains if chain.sweeps]
        if not started:
            return cls(np.zeros((0, 0, *(chains[0].sums.shape[1:] if chains else ()))), _NO_BINS, 1)
        length = max(chain.bin_sweeps for chain in started)
        sweeps = np.array([chain.sweeps for chain in started])
        starts = np.arange(0, sweeps.max(), length)
        sums = np.zeros((len(started), len(starts), *started[0].sums.shape[1:]))
        for row, chain in zip(sums, started, strict=True):
            if length % chain.bin_sweeps:
                raise ValueError(f"bins of {chain.bin_sweeps} and {length} sweeps do not nest")
            merged = _merged(chain.sums, length // chain.bin_sweeps, axis=0)
            row[: len(merged)] = merged
        counts = np.clip(sweeps[:, None] - starts, 0, length).astype(np.float64)
        return cls(sums, counts, length)

    @property
    def sweeps(self) -> int:
        return int(self.counts.sum())

    @property
    def bins(self) -> int:
        return int(np.count_nonzero(self.counts))

    def column(self, index: int | list[int]) -> "Ensemble":
        """The measurements at these indices of the rows' first axis, such as one L_t."""
        return Ensemble(self.sums[:, :, index], self.counts, self.bin_sweeps)

    def coarsened(self, factor: int) -> "Ensemble":
        """The same sweeps in bins that are `factor` times as long."""
        sums, counts = _merged(self.sums, factor, axis=1), _merged(self.counts, factor, axis=1)
        return Ensemble(sums, counts, self.bin_sweeps * factor)


_NO_BINS = np.zeros((0, 0))


def _merged(sums: NDArray[np.float64], factor: int, axis: int) -> NDArray[np.float64]:
    if factor == 1:
        return sums
    return np.add.reduceat(sums, np.arange(0, sums.shape[axis], factor), axis=axis)
