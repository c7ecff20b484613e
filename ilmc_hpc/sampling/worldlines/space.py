"""The variational space of a point: its basis and its costs."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.worldlines.basis import basis_tables, local_function_count
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.frame import Frame
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.shells import box_gap, rising_momenta, wave_pairs


@dataclass(frozen=True)
class Space:
    """A system and its basis, small enough to send with every task. A process caches the frame."""

    system: System
    last_shell: int  # of the waves in the basis

    @property
    def frame(self) -> Frame:
        return _frame(self.system, self.last_shell)

    @cached_property
    def gap(self) -> float:
        return box_gap(self.system)

    @cached_property
    def single_hops(self) -> bool:
        """Whether the search may leave out steps in which both impurities hop.

        They must be rare, and their removal must leave the same-site weight well above zero.
        """
        system = self.system
        if len(system.impurities) == 1:
            return False
        chance = math.prod(1 - each.stay for each in system.impurity_dispersions)
        is_near_pole = not system.has_hard_core and system.same_site_step()[0] < 5 * chance
        is_expensive = self.costs(True).iteration(False) > SETTINGS.worldlines.task_work / 100
        return chance < 0.025 and is_expensive and not is_near_pole

    @cached_property
    def is_small(self) -> bool:
        """Whether unlikely starts cost next to nothing."""
        return self.costs(True).iteration(self.single_hops) < SETTINGS.worldlines.spare_work / 200

    @cached_property
    def resolution(self) -> float:
        """In MeV: the difference in energy that the search tries to resolve."""
        fineness = self.costs(False).iteration(self.single_hops) / (
            SETTINGS.worldlines.task_work / 30
        )
        return SETTINGS.worldlines.resolution * self.gap * min(fineness, 1.0)

    @cached_property
    def degeneracy(self) -> float:
        """In MeV: levels closer than this count as one.

        The images of a state that has not fully converged split a level by less.
        """
        return self.resolution / (100 if self.is_small else 4)

    @cached_property
    def joint_tolerance(self) -> float:
        """In MeV: the least gain for which a sum of terms is optimised further.

        The splitting of levels and the noise scale with the heaviest impurity's recoil.
        A basis that lacks orbitals leaves a larger error anyway.
        """
        recoil = self.system.bath.mass / max(each.mass for each in self.system.impurities)
        return (
            SETTINGS.worldlines.joint_tolerance
            * self.gap
            * min(recoil, 1.0)
            * (1 if self.is_complete else 10)
        )

    @cached_property
    def is_complete(self) -> bool:
        """Whether the basis holds every orbital."""
        return self.last_shell == int(rising_momenta(self.system.lattice)[1][-1])

    @cached_property
    def _waves(self) -> int:
        return 2 * len(wave_pairs(self.system.lattice, self.last_shell))

    def costs(self, is_complex: bool) -> Costs:
        local = local_function_count(self.system.lattice)
        return Costs(self.system, is_complex, local, self._waves)

    def energy(self, step_factor: float) -> float | None:
        """In MeV. A sector with no state at all leaves only rounding, and has none."""
        return self.system.lattice.energy(step_factor) if step_factor > 1e-12 else None


@lru_cache(maxsize=2)
def _frame(system: System, last_shell: int) -> Frame:
    return Frame(system, basis_tables(system, last_shell))
