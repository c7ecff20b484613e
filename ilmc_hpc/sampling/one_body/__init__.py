"""Static impurities among free fermions of one species. A level is a filling of orbitals.

Nothing is sampled: every sweep gives the exact step factor and observables.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.method import Candidate, Search, SweepCost
from ilmc_hpc.sampling.observables import SLICES, list_observables
from ilmc_hpc.sampling.one_body.fillings import find_level
from ilmc_hpc.sampling.one_body.means import level_means, static_paths
from ilmc_hpc.sampling.plan import ChainState, Plan, Request
from ilmc_hpc.sampling.recorder import recording_bytes, recording_operations
from ilmc_hpc.symmetry.shells import box_gap
from ilmc_hpc.symmetry.static_orbitals import changed_orbitals
from ilmc_hpc.variational.tasks import Batch, Findings, Output, Task

NAME, REVISION = "one-body", 1

_SITE_BYTES = 1500  # momenta, their images under the rotations, and the orbitals of one shell
_MATRIX_COPIES = 5  # in the eigenproblem


def search(request: Request) -> Search:
    system, asked = request.system, request.sector
    operations = changed_orbitals(system) ** 3 + 1e3 * system.lattice.volume
    (found,) = yield Batch((Task("level", partial(_find, system, asked), (), operations),))
    measuring = recording_operations(system, request.observables, slices=1)
    return [
        Candidate(
            sector=Sector((0,) * system.lattice.dimensions, None, asked.irrep, asked.level),
            description="filled orbitals",
            setup=Task("setup.0", partial(_set_up, request, found["energy"]), (), measuring),
            variational_energy=found["energy"],
            gap=box_gap(system),
            first_time_steps=1,
            longest_time_steps=request.time_steps or 1000,
            irrep=found["irrep"],
        )
    ]


def _find(system: System, asked: Sector) -> Output:
    level = find_level(system, asked)
    return Output({"energy": level.energy, "irrep": level.irrep})


def _set_up(request: Request, energy: float) -> Output:
    system, values = request.system, [math.exp(-energy / request.system.lattice.inverse_time_step)]
    if observables := list_observables(system, request.observables):
        values += level_means(find_level(system, request.sector), observables).tolist()
    return Output({"start_energy": energy}, {"values": np.array(values)})


def measures_separation(request: Request) -> bool:
    return False


def sweep_cost(system: System, setup: Findings, time_steps: int, observables: bool) -> SweepCost:
    return SweepCost(1e4, 0)


def worldlines(system: System, time_steps: int, state: ChainState) -> NDArray[np.intc]:
    return static_paths(system, time_steps)


def memory_needed(request: Request) -> int:
    system = request.system
    needed = (
        _SITE_BYTES * system.lattice.volume + 16 * _MATRIX_COPIES * changed_orbitals(system) ** 2
    )
    if list_observables(system, request.observables):
        needed += 2 * recording_bytes(system, request.observables) // SLICES
    return needed


class _Eigenstate:
    def __init__(self, system: System, plan: Plan) -> None:
        values = plan.arrays["values"]
        self.row = np.column_stack([np.ones_like(values), values])

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        return np.zeros(1, np.uint8)

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, NDArray[np.float64]]:
        return state, np.tile(self.row, (sweeps, 1, 1))


make_sampler = _Eigenstate
