"""Exact energies of the same transfer matrix that is sampled, for a few particles."""

from ilmc_hpc.exact.solver import ExactResult, Level, memory_needed, solve
from ilmc_hpc.exact.states import GroundState, ground_state, plane_wave_energies

__all__ = [
    "ExactResult",
    "GroundState",
    "Level",
    "ground_state",
    "memory_needed",
    "plane_wave_energies",
    "solve",
]
