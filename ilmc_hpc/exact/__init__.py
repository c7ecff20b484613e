"""Exact energies of a few particles, for the transfer matrix that is sampled or its Hamiltonian."""

from ilmc_hpc.exact.bethe import bethe_energy
from ilmc_hpc.exact.sectors import Level
from ilmc_hpc.exact.solver import (
    ExactResult,
    memory_needed,
    observables,
    seconds_needed,
    solve,
)
from ilmc_hpc.exact.states import GroundState, ground_state, plane_wave_energies
from ilmc_hpc.exact.structure import Observables

__all__ = [
    "ExactResult",
    "GroundState",
    "Level",
    "Observables",
    "bethe_energy",
    "ground_state",
    "memory_needed",
    "observables",
    "plane_wave_energies",
    "seconds_needed",
    "solve",
]
