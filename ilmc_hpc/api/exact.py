"""The exact solution of the points of a job."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc import exact
from ilmc_hpc.analysis.observables import exact_observables
from ilmc_hpc.analysis.results import PointResult, Results, exact_result
from ilmc_hpc.api.arguments import require_job
from ilmc_hpc.exact.cost import Cost, require_reach
from ilmc_hpc.job import Job, Point, limits, values
from ilmc_hpc.job.memory import PROGRAM_BYTES
from ilmc_hpc.job.separation import bath_alone
from ilmc_hpc.job.wording import shown
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.parallel import teams
from ilmc_hpc.parallel.world import Comm
from ilmc_hpc.storage.published import Core


def solve_exactly(job: Job, *, comm: Comm | None = None) -> Results:
    """The exact lowest energy of each point, with an error of 0. The ranks share the points.

    If any point is too large, InputError is raised before one is solved.
    """
    require_job(job)
    comm = teams.current(comm)
    tuned = teams.share(comm, _tuned_for_solver, job.points)
    largest = PROGRAM_BYTES + max(needed for _, needed in tuned)
    problems = [(point, system) for point, (system, _) in zip(job.points, tuned, strict=True)]
    points = teams.share(comm, lambda problem: _solved(*problem), problems, bytes_each=largest)
    return Results(tuple(points), job.scan_keys)


def plane_wave_energies(
    job: Job, time_steps: Sequence[int], *, comm: Comm | None = None
) -> NDArray[np.float64]:
    """The exact E(L_t) in MeV from all particles at rest: a row a point, a column an L_t."""

    def energies(point: Point) -> NDArray[np.float64]:
        system = point.tune()
        with point.named_in_errors():
            return exact.plane_wave_energies(system, steps)

    require_job(job)
    steps = _whole_time_steps(time_steps)
    return np.array(teams.share(teams.current(comm), energies, job.points))


def _whole_time_steps(time_steps: Sequence[int]) -> list[int]:
    given = values.plain(time_steps)
    try:
        # The solver explains a negative one.
        return [values.integer(each, -limits.SWEEPS, limits.SWEEPS) for each in given]
    except (InputError, TypeError):
        raise InputError(f"time_steps: {shown(given)} is not a list of whole numbers.") from None


def _tuned_for_solver(point: Point) -> tuple[System, int]:
    system = point.tune()
    with point.named_in_errors():
        needed = exact.memory_needed(system, point.sector)
        if point.run.separation_energy and system.bath.total:
            needed = max(needed, exact.memory_needed(bath_alone(system), Sector()))
        require_reach(Cost(needed))
    return system, needed


def _solved(point: Point, system: System) -> PointResult:
    with point.named_in_errors():
        solved = exact.solve(system, point.sector, point.run.observables)
        core = _solved_core(bath_alone(system)) if point.run.separation_energy else None
    observables = exact_observables(system, solved, point.run.observables)
    return exact_result(point.parameters, system, solved, point.scan_keys, core, observables)


def _solved_core(system: System) -> Core:
    if not system.bath.total:
        return Core(0.0, 0.0)
    solved = exact.solve(system, Sector())
    return Core(solved.energy, 0.0, solved.sector)
