"""A bath that interacts through auxiliary fields, with no, one or two impurity worldlines."""

from ilmc_hpc.sampling.auxiliary_field.planning import memory_needed, prepare
from ilmc_hpc.sampling.auxiliary_field.sampler import make_sampler

__all__ = ["make_sampler", "memory_needed", "prepare"]
