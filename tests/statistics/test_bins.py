import numpy as np
import pytest

from ilmc_hpc.statistics.bins import Bins, bin_capacity
from ilmc_hpc.statistics.ensemble import Ensemble


@pytest.mark.parametrize("row_shape", [(), (2,), (3, 2)])
@pytest.mark.parametrize("seed", range(5))
def test_bits_do_not_depend_on_how_sweeps_are_split_or_stored(row_shape, seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(1237, *row_shape))
    whole = Bins.empty(row_shape).extended(rows, 16)
    pieced = Bins.empty(row_shape)
    for piece in np.split(rows, np.sort(rng.integers(0, len(rows), 40))):
        pieced = Bins.from_padded(pieced.padded(16), pieced.sweeps).extended(piece, 16)
    assert (pieced.sweeps, pieced.bin_sweeps) == (whole.sweeps, whole.bin_sweeps) == (1237, 128)
    assert pieced.sums.tobytes() == whole.sums.tobytes()


@pytest.mark.parametrize("sweeps", [1, 7, 8, 9, 16, 17, 1000])
def test_bins_are_bounded_and_hold_consecutive_sweeps(sweeps):
    rows = np.arange(float(sweeps))
    bins = Bins.empty(()).extended(rows, 8)
    pieces = np.split(rows, np.arange(bins.bin_sweeps, sweeps, bins.bin_sweeps))
    assert min(sweeps, 5) <= len(bins.sums) <= 8
    assert bins.sums.tolist() == [piece.sum() for piece in pieces]
    assert bins.counts.tolist() == [len(piece) for piece in pieces]


@pytest.mark.parametrize("sweeps", [3, 17, 100, 257, 1000])
def test_a_lowered_capacity_gives_the_bins_that_it_would_have_had(sweeps):
    rows = np.arange(sweeps + 5.0) ** 2  # whole numbers, whose sums are exact
    fine = Bins.empty(()).extended(rows[:sweeps], 256)
    for bins in (fine.coarsened(16), fine.extended(rows[sweeps:], 16)):
        direct = Bins.empty(()).extended(rows[: bins.sweeps], 16)
        assert (bins.bin_sweeps, bins.sums.tolist()) == (direct.bin_sweeps, direct.sums.tolist())


def test_an_odd_capacity_is_refused():
    with pytest.raises(ValueError, match="even"):
        Bins.empty(()).extended(np.ones(9), 7)


def test_many_chains_keep_fewer_bins():
    assert [bin_capacity(chains) for chains in (2, 512, 49152)] == [256, 32, 16]


def test_an_ensemble_counts_every_sweep_of_unequal_chains_once():
    chains = [Bins.empty(()).extended(np.ones(sweeps), 4) for sweeps in (29, 0, 3, 11)]
    ensemble = Ensemble.from_bins(chains)
    assert ensemble.counts.tolist() == [[8, 8, 8, 5], [3, 0, 0, 0], [8, 3, 0, 0]]
    assert ensemble.sums.tolist() == ensemble.counts.tolist()
    assert ensemble.coarsened(3).counts.tolist() == [[24, 5], [3, 0], [11, 0]]
