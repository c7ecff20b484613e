"""Impurity lattice Monte Carlo: one or two impurities among fermions.

    import ilmc_hpc as ilmc

    job = ilmc.make_job({"lattice.size": 6})
    print(ilmc.run(job, "six.h5"))

The names in `__all__` are the public interface; the subpackages may change between versions.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ilmc_hpc._version import __version__ as __version__

# Each name is imported on first use, so that reading results neither starts nor needs MPI.
_NAMES_BY_MODULE = {
    "job": ("Job", "make_job", "read_job"),
    "api": ("on_root", "plane_wave_energies", "run", "solve_exactly"),
    "analysis.results": ("PointResult", "Results", "load_results"),
    "analysis.export": ("to_pyerrors",),
    "analysis.figures": ("draw",),
    "analysis.formatting": ("format_value",),
    "analysis.extrapolation": (
        "extrapolate_bound_state",
        "extrapolate_powers",
        "extrapolate_time_step",
    ),
    "analysis.scattering": ("Cluster", "fit_scattering", "kinetic_mass"),
    "exact": ("bethe_energy",),
    "model.problems": ("InputError",),
    "storage": ("OutputError",),
}

if TYPE_CHECKING:
    from ilmc_hpc.analysis.export import to_pyerrors as to_pyerrors
    from ilmc_hpc.analysis.extrapolation import extrapolate_bound_state as extrapolate_bound_state
    from ilmc_hpc.analysis.extrapolation import extrapolate_powers as extrapolate_powers
    from ilmc_hpc.analysis.extrapolation import extrapolate_time_step as extrapolate_time_step
    from ilmc_hpc.analysis.figures import draw as draw
    from ilmc_hpc.analysis.formatting import format_value as format_value
    from ilmc_hpc.analysis.results import PointResult as PointResult
    from ilmc_hpc.analysis.results import Results as Results
    from ilmc_hpc.analysis.results import load_results as load_results
    from ilmc_hpc.analysis.scattering import Cluster as Cluster
    from ilmc_hpc.analysis.scattering import fit_scattering as fit_scattering
    from ilmc_hpc.analysis.scattering import kinetic_mass as kinetic_mass
    from ilmc_hpc.api import on_root as on_root
    from ilmc_hpc.api import plane_wave_energies as plane_wave_energies
    from ilmc_hpc.api import run as run
    from ilmc_hpc.api import solve_exactly as solve_exactly
    from ilmc_hpc.exact import bethe_energy as bethe_energy
    from ilmc_hpc.job import Job as Job
    from ilmc_hpc.job import make_job as make_job
    from ilmc_hpc.job import read_job as read_job
    from ilmc_hpc.model.problems import InputError as InputError
    from ilmc_hpc.storage import OutputError as OutputError
else:
    __all__ = sorted(name for names in _NAMES_BY_MODULE.values() for name in names)

    def __getattr__(name):
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return [*__all__, "__version__"]
