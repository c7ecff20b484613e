# The public interface. lazy_loader reads it from here, and so do type checkers.
from .analysis.export import to_pyerrors as to_pyerrors
from .analysis.extrapolation import extrapolate_bound_state as extrapolate_bound_state
from .analysis.extrapolation import extrapolate_powers as extrapolate_powers
from .analysis.extrapolation import extrapolate_time_step as extrapolate_time_step
from .analysis.figures import draw as draw
from .analysis.formatting import format_value as format_value
from .analysis.loading import load_results as load_results
from .analysis.results import PointResult as PointResult
from .analysis.results import Results as Results
from .analysis.scattering import Cluster as Cluster
from .analysis.scattering import fit_scattering as fit_scattering
from .analysis.scattering import kinetic_mass as kinetic_mass
from .api.exact import plane_wave_energies as plane_wave_energies
from .api.exact import solve_exactly as solve_exactly
from .api.fitting import fit as fit
from .api.running import on_root as on_root
from .api.running import run as run
from .exact import bethe_energy as bethe_energy
from .fits.result import FitResult as FitResult
from .fits.result import load_fit as load_fit
from .job import Job as Job
from .job import make_job as make_job
from .job import read_job as read_job
from .model.problems import InputError as InputError
from .storage import OutputError as OutputError

__version__: str
