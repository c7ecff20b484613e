"""What must be sampled for a separation energy, B = E(the bath alone) - E.

The bath alone, the core, is in its lowest state unless `state.core` names another. That lowest
energy is known if the bath has no forces. For a large bath with forces, the method may sample B
directly. In any other case the core is a second calculation, which a free bath solves exactly.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from ilmc_hpc.job.point import Point
from ilmc_hpc.job.settings import ImpuritySettings, StateSettings
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling import method as methods
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.settings import SETTINGS

Quantity = Literal["energy", "separation", "core"]  # E, E - E(the bath alone), or E(the bath alone)


@dataclass(frozen=True)
class Calculation:
    """One quantity to sample. The target error in `point` is this quantity's share of the whole."""

    point: Point
    system: System
    quantity: Quantity = "energy"
    core_energy: float | None = None  # in MeV, if it is wanted and known without sampling

    def request(self, seed: int) -> Request:
        request = self.point.request(self.system, seed)
        return replace(request, separation_energy=self.quantity == "separation")

    @property
    def memory_needed(self) -> int:
        return methods.method_for(self.system).memory_needed(self.request(seed=0))


def calculations_for(point: Point, system: System) -> tuple[Calculation, Calculation | None]:
    """The point's own calculation, and that of the bath alone if B needs a second one."""
    if not point.run.separation_energy:
        return Calculation(point, system), None
    is_lowest = system.bath.core == Sector()
    if is_lowest and (known := system.free_bath_energy) is not None:
        return Calculation(point, system, core_energy=known), None
    direct = Calculation(point, system, "separation")
    if methods.method_for(system).measures_separation(direct.request(seed=0)):
        return direct, None
    share = SETTINGS.core_error_share
    own = Calculation(_with_share(point, math.sqrt(1 - share**2)), system)
    return own, Calculation(_with_share(_core_point(point), share), bath_alone(system), "core")


def bath_alone(system: System) -> System:
    """The system without impurities. It has no charges, since E leaves out the Coulomb energy.

    It keeps `Bath.core`, so that the cores in different states are different systems.
    """
    return System(system.lattice, replace(system.bath, charges=None), ())


def _core_point(point: Point) -> Point:
    """The bath alone, which gets its own state and L_t, and no observables."""
    plain = {"time_steps": None, "trial": "auto", "separation_energy": False}
    run = point.run.model_copy(update=plain | {"observables": False, "observable_error": None})
    bath, core = point.bath.model_copy(update={"charges": None}), point.state.core
    state = StateSettings().model_copy(update={} if core == "lowest" else dict(core))
    return Point(point.lattice, bath, ImpuritySettings(count=0), state, run)


def _with_share(point: Point, share: float) -> Point:
    target = point.run.target_error
    if target is None:
        return point
    return replace(point, run=point.run.model_copy(update={"target_error": share * target}))
