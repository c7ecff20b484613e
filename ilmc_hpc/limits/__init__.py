"""Which finite points a limit needs, and its value from them. Nothing here computes a point."""

from ilmc_hpc.limits.members import Member, Solver
from ilmc_hpc.limits.record import limit_of
from ilmc_hpc.limits.stages import next_points

__all__ = ["Member", "Solver", "limit_of", "next_points"]
