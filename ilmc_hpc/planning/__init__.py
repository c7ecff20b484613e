"""Decides, for any method, which state to sample, at which L_t, and for how long."""

from ilmc_hpc.planning.planner import Planner, Report
from ilmc_hpc.planning.run_length import Sweeps
from ilmc_hpc.planning.state import Effort, PlanningState, Series
from ilmc_hpc.planning.summarizing import summarize_series

__all__ = [
    "Effort",
    "Planner",
    "PlanningState",
    "Report",
    "Series",
    "Sweeps",
    "summarize_series",
]
