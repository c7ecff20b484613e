"""The settings of one point, and their translation into the model's units and forms."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from ilmc_hpc.job.relative import RelativeEnergy, Scales
from ilmc_hpc.job.settings import (
    BathSettings,
    CoreSettings,
    ImpuritySettings,
    LatticeSettings,
    RunSettings,
    StateSettings,
)
from ilmc_hpc.job.units import Units, hopping, units_of
from ilmc_hpc.model.couplings import Coupling, PhysicalCoupling
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.smearing import Smearing
from ilmc_hpc.model.system import Bath, Impurity, Sector, System
from ilmc_hpc.symmetry.vectors import as_momentum


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


@dataclass(frozen=True)
class PointSettings:
    """What `Point` checks and tunes."""

    lattice: LatticeSettings
    bath: BathSettings
    impurities: ImpuritySettings
    state: StateSettings
    run: RunSettings
    scan_keys: tuple[str, ...] = ()

    def value_of(self, key: str) -> Any:
        section, name = key.split(".")
        return getattr(getattr(self, section), name)

    @property
    def target_in_mev(self) -> float | None:
        target = self.run.target_error
        return None if target is None else target * self.mev_per(self.run.energy_unit)

    @property
    def units(self) -> Units:
        """Of a finite box."""
        return units_of(self._uncoupled_system(), {"run.energy_unit": self.run.energy_unit})

    def mev_per(self, unit: str) -> float:
        """The size of "MeV", "E_F" or "t" at this point."""
        if unit == "MeV":
            return 1.0
        if unit == "t":
            return hopping(self.lattice.inverse_spacing, self._bath_mass)
        if self.lattice.size == "infinite":
            raise InputError(
                'with lattice.size = "infinite", E_F differs from box to box, so it cannot be '
                "converted. Give a bare number, in run.energy_unit."
            )
        return self._scales.mev(RelativeEnergy(1.0, unit))

    @property
    def _scales(self) -> Scales:
        """Its lattice has no time step yet, since that may be relative too."""
        given = self.lattice
        assert given.size != "infinite"
        box = Lattice(given.dimensions, given.size, given.inverse_spacing, math.nan)
        return Scales(box, self._particles, self.bath.mass)

    def _absolute(self, key: str) -> Any:
        """A coupling or a mass, in a form that does not refer to the bath."""
        with prefixed(f"{key}: "):
            return self._scales.absolute(self.value_of(key))

    @property
    def _lattice(self) -> Lattice:
        scales, given = self._scales, self.lattice.inverse_time_step
        with prefixed("lattice.inverse_time_step: "):
            rate = math.inf if given == "infinite" else scales.mev(given)
        return replace(scales.lattice, inverse_time_step=rate)

    @property
    def _bath_mass(self) -> float:
        return self.bath.mass / self.lattice.inverse_spacing

    @property
    def _particles(self) -> tuple[int, ...]:
        particles = self.bath.particles
        assert particles != "infinite"
        return particles if isinstance(particles, tuple) else (particles,)

    @property
    def _bath_couplings(self) -> tuple[Coupling, ...]:
        if not any(self._particles):  # there is nothing to couple to, so nothing to tune or refuse
            return (0.0,) * self.impurities.count
        key = "impurities.bath_coupling"
        return self._per_impurity(key, self._absolute(key))

    @property
    def _three_body_couplings(self) -> tuple[float | PhysicalCoupling, ...]:
        if sum(self._particles) < 2:  # they have no effect, and must not make the impurities unlike
            return (0.0,) * self.impurities.count
        key = "impurities.three_body_coupling"
        return self._per_impurity(key, self._absolute(key))

    @property
    def _charges(self) -> tuple[float, ...] | None:
        """A scan over the particles takes as many entries as each point has species."""
        if self.bath.charges and "bath.particles" in self.scan_keys:
            return self.bath.charges[: len(self._particles)]
        return self.bath.charges

    @property
    def _twist(self) -> tuple[float, ...]:
        """Empty where it has no effect. A list of the wrong length stays, to be refused."""
        twist, dimensions = self.bath.twist, self.lattice.dimensions
        twist = twist if isinstance(twist, tuple) else (twist,) * dimensions
        acts = any(twist) and any(self._particles)
        return twist if acts or len(twist) != dimensions else ()

    @property
    def _separation(self) -> tuple[int, ...]:
        """A scan over the count uses it only where there are two."""
        steps, lattice = self.impurities.separation, self._lattice
        if steps is None or (self.impurities.count < 2 and "impurities.count" in self.scan_keys):
            return ()
        steps = steps if isinstance(steps, tuple) else (steps, 0, 0)[: lattice.dimensions]
        return as_momentum(steps, lattice.size) if len(steps) == lattice.dimensions else steps

    def _sector_of(self, state: StateSettings | CoreSettings) -> Sector:
        irrep = None if state.irrep == "lowest" else state.irrep
        unnamed = (0,) * self.lattice.dimensions if irrep else None
        momentum = unnamed if state.momentum == "lowest" else state.momentum
        return Sector(momentum, None, irrep, state.level)

    def _per_impurity(self, key: str, value: Any) -> tuple[Any, ...]:
        count = self.impurities.count
        if not isinstance(value, tuple):
            return (value,) * count
        # A scan over the count takes as many entries as each point needs.
        may_be_longer = count == 0 or "impurities.count" in self.scan_keys
        if len(value) < count or (len(value) > count and not may_be_longer):
            raise InputError(
                f"{key}: the list has {len(value)} entries, but impurities.count is {count}. "
                "Give one entry for each impurity, or a single value for all."
            )
        return value[:count]

    def _uncoupled_system(self) -> System:
        lattice = self._lattice
        bath = Bath(
            self._particles,
            self._bath_mass,
            local_smearing=self.bath.local_smearing,
            nonlocal_smearing=self.bath.nonlocal_smearing,
            kinetic=self.bath.kinetic,
            charges=self._charges,
            twist=self._twist,
            core=Sector() if self.state.core == "lowest" else self._sector_of(self.state.core),
        )
        masses = self._per_impurity("impurities.mass", self._absolute("impurities.mass"))
        impurities = tuple(
            Impurity(math.inf if mass == "infinite" else mass / lattice.inverse_spacing, 0.0)
            for mass in masses
        )
        felt = Smearing(self.impurities.local_smearing, self.impurities.nonlocal_smearing)
        return System(
            lattice, bath, impurities, 0.0, self.impurities.same_site, felt, self._separation
        )
