"""One or two worldlines in a bath of one free species, which is a single determinant."""

from ilmc_hpc.sampling.worldlines.chains import WorldlineSampler as make_sampler
from ilmc_hpc.sampling.worldlines.memory import memory_needed
from ilmc_hpc.sampling.worldlines.preparation import prepare

__all__ = ["make_sampler", "memory_needed", "prepare"]
