"""The public functions that compute. Under MPI, every rank calls them and gets the same answer."""

from ilmc_hpc.api.exact import plane_wave_energies, solve_exactly
from ilmc_hpc.api.running import on_root, run

__all__ = ["on_root", "plane_wave_energies", "run", "solve_exactly"]
