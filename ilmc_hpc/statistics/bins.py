"""One chain's measurements, summed into a bounded number of bins."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

DEFAULT_CAPACITY = 256
_LEAST_CAPACITY = 16
_BINS_PER_POINT = 16384


def bin_capacity(chains: int) -> int:
    """The bins that each of a point's chains should keep. Many chains need few bins each."""
    capacity = DEFAULT_CAPACITY
    while capacity > _LEAST_CAPACITY and capacity * chains > _BINS_PER_POINT:
        capacity //= 2
    return capacity


@dataclass(frozen=True, eq=False)
class Bins:
    """Sums over `bin_sweeps` consecutive sweeps. The last bin may hold fewer.

    The three fields are the whole state, and depend only on the rows added and the capacity,
    not on how the rows were split between calls.
    """

    sums: NDArray[np.float64]  # (bins, *row shape)
    sweeps: int = 0
    bin_sweeps: int = 1  # a power of two

    @classmethod
    def empty(cls, row_shape: tuple[int, ...]) -> "Bins":
        return cls(np.zeros((0, *row_shape)))

    @classmethod
    def from_padded(cls, padded: NDArray[np.float64], sweeps: int) -> "Bins":
        """The inverse of `padded`; the capacity is the array's length."""
        length = 1
        while length * len(padded) < sweeps:
            length *= 2
        return cls(padded[: -(-sweeps // length)], sweeps, length)

    def padded(self, capacity: int) -> NDArray[np.float64]:
        """The sums followed by zeros, for storage in an array of fixed size."""
        padding = np.zeros((capacity - len(self.sums), *self.sums.shape[1:]))
        return np.concatenate([self.sums, padding])

    @property
    def counts(self) -> NDArray[np.int64]:
        """The sweeps in each bin."""
        starts = self.bin_sweeps * np.arange(len(self.sums), dtype=np.int64)
        return np.minimum(self.bin_sweeps, self.sweeps - starts)

    def coarsened(self, capacity: int) -> "Bins":
        """With neighbours merged until they fit a capacity that has been lowered."""
        bins = self
        while len(bins.sums) > capacity:
            sums = bins.padded(len(bins.sums) + len(bins.sums) % 2)
            bins = Bins(sums[::2] + sums[1::2], bins.sweeps, 2 * bins.bin_sweeps)
        return bins

    def extended(self, rows: NDArray[np.float64], capacity: int = DEFAULT_CAPACITY) -> "Bins":
        """These bins with one more row a sweep. When `capacity` bins are full, pairs merge."""
        if capacity < 2 or capacity % 2:
            raise ValueError(f"capacity must be even, not {capacity}")
        bins = self.coarsened(capacity)
        while len(rows):
            if bins.sweeps == capacity * bins.bin_sweeps:
                bins = Bins(bins.sums[::2] + bins.sums[1::2], bins.sweeps, 2 * bins.bin_sweeps)
            room = capacity * bins.bin_sweeps - bins.sweeps
            bins, rows = bins._filled(rows[:room]), rows[room:]
        return bins

    def _filled(self, rows: NDArray[np.float64]) -> "Bins":
        # cumsum adds strictly in order. sum adds pairwise, so its bits would depend on the split.
        length = self.bin_sweeps
        missing = -self.sweeps % length
        head, rest = rows[:missing], rows[missing:]
        parts = [self.sums]
        if missing:
            parts = [self.sums[:-1], np.cumsum(np.concatenate([self.sums[-1:], head]), axis=0)[-1:]]
        full = len(rest) // length
        whole_bins = rest[: full * length].reshape(full, length, *rows.shape[1:])
        parts.append(np.cumsum(whole_bins, axis=1)[:, -1])
        parts.append(np.cumsum(rest[full * length :], axis=0)[-1:])
        return Bins(np.concatenate(parts), self.sweeps + len(rows), length)
