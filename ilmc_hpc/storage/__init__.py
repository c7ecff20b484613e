"""The HDF5 file that is both output and checkpoint. The manual gives its layout."""

from ilmc_hpc.storage.atomic import OutputError
from ilmc_hpc.storage.stored import StoredJob, StoredPoint, read_output
from ilmc_hpc.storage.writing import has_parallel_hdf5

__all__ = ["OutputError", "StoredJob", "StoredPoint", "has_parallel_hdf5", "read_output"]
