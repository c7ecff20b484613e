"""How many sweeps a work interval outlasts its work, on ranks that are simulated in one process."""

from collections import Counter
from types import SimpleNamespace

import pytest

from ilmc_hpc.parallel.interval_end import IntervalEnd
from ilmc_hpc.parallel.stopping import StopFlag


class Ranks:
    """Each looks once a sweep, and sees only what was sent before that sweep ended."""

    def __init__(self, size):
        self.sent, self.arrived = Counter(), Counter()  # by receiver and tag
        self.stops = [StopFlag() for _ in range(size)]
        self.ends = [IntervalEnd(self._comm(rank, size), self.stops[rank]) for rank in range(size)]

    def _comm(self, rank, size):
        return SimpleNamespace(
            rank=rank,
            size=size,
            Isend=lambda _, receiver, tag: self.sent.update([(receiver, tag)]),
            Iprobe=lambda _, tag, status: self.arrived[rank, tag] > 0,
            Recv=lambda _, source, tag: self.arrived.subtract([(rank, tag)]),
        )

    def sweep(self, working=()):
        """Returns how many ranks go on. All but the `working` ones have done their own work."""
        self.arrived += self.sent
        self.sent.clear()
        return sum(
            not end.is_reached() if rank in working else end.awaits_others()
            for rank, end in enumerate(self.ends)
        )


@pytest.mark.parametrize("size", [3, 4, 512])
def test_the_interval_ends_two_sweeps_after_the_last_task_on_any_number_of_ranks(size):
    ranks = Ranks(size)
    assert [ranks.sweep(working=[size - 1]) for _ in range(5)] == [size] * 5
    assert [ranks.sweep() for _ in range(3)] == [size, size - 1, 0]


@pytest.mark.parametrize("is_working", [True, False])
def test_a_signal_to_one_of_512_ranks_stops_all_within_two_sweeps(is_working):
    ranks, working = Ranks(512), range(512 if is_working else 2)
    assert ranks.sweep(working) == 512
    ranks.stops[300].raised_at = 0.0
    assert [ranks.sweep(working) for _ in range(3)] == [511, 510, 0]
