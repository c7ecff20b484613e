"""The planner of one point. It works in rounds, and decides only when one is complete."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.planning.state import Effort, PlanningState, Series
from ilmc_hpc.sampling.plan import Plan, Request
from ilmc_hpc.sampling.tasks import Task
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.summary import Summary

Sweeps = NDArray[np.int64]  # of each chain of a series, warm-up included


@dataclass(frozen=True)
class Report:
    """What is published of a point at this moment."""

    plan: Plan | None  # with the sector, the other states and the energies at shorter L_t
    summary: Summary | None  # with every warning; "preliminary" until the choice is settled
    series: int | None  # whose bins are the point's, if the energy comes from any
    remaining_operations: float  # an estimate, until the point is finished
    useful_ranks: int  # that those would keep busy


class Planner:
    """A function of its arguments and of `state`, which it changes only in `decide`.

    The caller runs `tasks`, and enters their findings in `state.findings`. It brings every chain
    to its goal, and enters each `Series.summary`. When nothing is left to do it calls `decide`.
    """

    def __init__(self, request: Request, effort: Effort, points: int, state: PlanningState) -> None:
        raise NotImplementedError

    def tasks(self) -> list[Task]:
        """Those of the present round that have no findings yet."""
        raise NotImplementedError

    def kept(self) -> set[str]:
        """The outputs whose arrays may still be needed, also by a resume with a tighter target."""
        raise NotImplementedError

    def decide(self, made: Sequence[Sweeps]) -> list[Sweeps] | None:
        """Starts the next round, and returns the goals of every series; None if it is finished.

        It may append series and chains. It is also called in the middle of a round, with
        up-to-date summaries and no task pending, when a resume has changed the effort.
        """
        raise NotImplementedError

    def report(self) -> Report:
        """At any time. It is cheap."""
        raise NotImplementedError


def summarize_series(series: Series, system: System, chains: Sequence[Bins]) -> Summary:
    """Runs on any rank."""
    raise NotImplementedError


def adopted(plan: Plan, source: str, bin_capacity: int, summary: Summary | None) -> PlanningState:
    """The state of a point of format 1 that has a plan. It goes on with that plan and its bins."""
    raise NotImplementedError
