"""A bath that interacts through a Hubbard-Stratonovich field, with no, one or two impurities."""

from ilmc_hpc.sampling.auxiliary_field.sampler import make_sampler, sweep_cost
from ilmc_hpc.sampling.auxiliary_field.searching import memory_needed, search

NAME = "fields"
REVISION = 2

__all__ = ["NAME", "REVISION", "make_sampler", "memory_needed", "search", "sweep_cost"]
