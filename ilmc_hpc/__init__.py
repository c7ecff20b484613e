"""Impurity lattice Monte Carlo: one or two impurities among fermions.

    import ilmc_hpc as ilmc

    job = ilmc.make_job({"lattice.size": 6})
    print(ilmc.run(job, "six.h5"))

The names in `__all__` are the public interface; the subpackages may change between versions.
"""

import lazy_loader

from ilmc_hpc._version import __version__ as __version__

# Each name of __init__.pyi is imported on first use, so that reading results needs no MPI.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
