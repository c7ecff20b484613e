"""One point of a job: its settings, and the physical system that they describe."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ilmc_hpc.job import limits
from ilmc_hpc.job.couplings import check_dimensions
from ilmc_hpc.job.infinite import first_finite_values
from ilmc_hpc.job.relative import RelativeEnergy, Scales
from ilmc_hpc.job.settings import (
    DEFINING_KEYS,
    LIMIT_KEYS,
    SECTIONS,
    BathSettings,
    CoreSettings,
    ImpuritySettings,
    LatticeSettings,
    RunSettings,
    StateSettings,
)
from ilmc_hpc.job.units import Units, hopping, units_of
from ilmc_hpc.job.wording import scan_label
from ilmc_hpc.model.couplings import Coupling, PhysicalCoupling
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.positive_field import check_positive_field
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.smearing import Smearing
from ilmc_hpc.model.system import Bath, Impurity, Sector, System
from ilmc_hpc.model.validity import check_sector, check_system
from ilmc_hpc.symmetry.sectors import check_irrep
from ilmc_hpc.symmetry.vectors import as_momentum

if TYPE_CHECKING:
    from ilmc_hpc.sampling.plan import Request


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


@dataclass(frozen=True)
class Point:
    """One combination of a job's scanned values, with all its other settings."""

    lattice: LatticeSettings
    bath: BathSettings
    impurities: ImpuritySettings
    state: StateSettings
    run: RunSettings
    scan_keys: tuple[str, ...] = ()

    @property
    def parameters(self) -> dict[str, Any]:
        """Every input key, defaults included, ready for JSON."""
        return {
            f"{section}.{key}": value
            for section in SECTIONS
            for key, value in getattr(self, section).model_dump(mode="json").items()
        }

    @property
    def identity(self) -> dict[str, Any]:
        """The keys that define the computed number, in one spelling: [2] as 2, and [m, m] as m."""
        parameters = self.parameters
        identity = {key: parameters[key] for key in DEFINING_KEYS}
        for key in (
            "impurities.mass",
            "impurities.bath_coupling",
            "impurities.three_body_coupling",
            "bath.twist",
        ):
            if isinstance(entries := identity[key], list) and entries[1:] == entries[:-1]:
                identity[key] = entries[0]
        if isinstance(steps := identity["impurities.separation"], list) and not any(steps[1:]):
            identity["impurities.separation"] = steps[0]
        if len(self._particles) == 1:
            identity["bath.particles"] = self._particles[0]
        return identity

    @property
    def label(self) -> str:
        """The scanned values, as in "bath.particles = 2"; empty without a scan."""
        return scan_label(self.parameters, self.scan_keys)

    @property
    def limit_keys(self) -> tuple[str, ...]:
        """The keys that are "infinite"."""
        return tuple(key for key in LIMIT_KEYS if self.value_of(key) == "infinite")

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

    def value_of(self, key: str) -> Any:
        section, name = key.split(".")
        return getattr(getattr(self, section), name)

    def with_values(self, values: Mapping[str, Any]) -> "Point":
        """A copy with other values of these keys, as they are after reading. It is not checked."""
        point = self
        for key, value in values.items():
            section, name = key.split(".")
            changed = getattr(point, section).model_copy(update={name: value})
            point = replace(point, **{section: changed})
        return point

    @property
    def sector(self) -> Sector:
        exchange = None if self.state.exchange == "lowest" else self.state.exchange
        return replace(self._sector_of(self.state), exchange=exchange)

    def request(self, system: System, seed: int) -> "Request":
        """What a sampling method is asked, given the tuned system and this point's own seed."""
        from ilmc_hpc.sampling.plan import Request  # it loads SciPy; see `tune`

        run = self.run
        return Request(
            system,
            self.sector,
            seed,
            trial=run.trial,
            time_steps=run.time_steps,
            target_error=self.target_in_mev,
            sweeps_per_chain=run.sweeps_per_chain,
            observables=run.observables,
        )

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Makes an InputError say which point of the scan it is about, in the user's units."""
        try:
            yield
        except InputError as error:
            message = str(error)
            if self.lattice.size != "infinite" and self.bath.particles != "infinite":
                with suppress(InputError):  # the error may be that there are no such units
                    message = self.units.text(message)
            place = f" (At the scan point {self.label}.)" if self.scan_keys else ""
            raise InputError(message + place) from None

    def check(self) -> None:
        """Refuses keys that contradict each other. It needs no tuning, so it answers at once."""
        if {"lattice.size", "bath.particles"} & set(self.limit_keys):
            with self.named_in_errors():
                finite = self.with_values(first_finite_values(self.parameters))
            return finite.check()
        with self.named_in_errors():
            self._check_volume()
            with prefixed("run.energy_unit: "):
                self.mev_per(self.run.energy_unit)
            free = self._uncoupled_system()
            check_system(free)
            check_sector(free, self.sector)
            check_irrep(free, self.sector)
            self._check_coupling_forms()
            if self.run.separation_energy and not self.impurities.count:
                raise InputError(
                    "run.separation_energy: impurities.count is 0, so there is nothing to "
                    "separate from the bath. Add an impurity, or remove this key."
                )

            if self.state.core != "lowest":
                with prefixed("state.core: "):
                    self._check_core(System(free.lattice, free.bath, ()))

    def untuned(self) -> System:
        """The system before tuning, which may take a second: its couplings are NaN."""
        free = self._uncoupled_system()
        return replace(
            free,
            bath=replace(free.bath, mutual_coupling=math.nan),
            impurities=tuple(Impurity(impurity.mass, math.nan) for impurity in free.impurities),
            mutual_coupling=math.nan,
        )

    def tune(self) -> System:
        """The system with every coupling in lattice units, checked. It may take a second."""
        # Imported here, since SciPy is slow to load and reading a job does not need it.
        from ilmc_hpc.model.tuning import in_lattice_units, tune, tune_bath, tune_impurity

        free = self._uncoupled_system()
        lattice, smearing = free.lattice, free.impurity_smearing
        masses = [impurity.mass for impurity in free.impurities]
        with self.named_in_errors():
            bath = replace(
                free.bath,
                three_body_coupling=in_lattice_units(
                    self._absolute("bath.three_body_coupling"), lattice
                ),
                four_body_coupling=in_lattice_units(
                    self._absolute("bath.four_body_coupling"), lattice
                ),
            )
            form = self._absolute("bath.mutual_coupling")
            with prefixed("bath.mutual_coupling: "):
                contact = tune_bath(form, lattice, bath)
            with prefixed("impurities.bath_coupling: "):
                impurities = tuple(
                    Impurity(
                        mass,
                        tune_impurity(form, lattice, mass, bath, smearing),
                        in_lattice_units(three_body, lattice),
                    )
                    for mass, form, three_body in zip(
                        masses, self._bath_couplings, self._three_body_couplings, strict=True
                    )
                )
            system = replace(
                free, bath=replace(bath, mutual_coupling=contact), impurities=impurities
            )
            if len(masses) == 2:
                form = self._absolute("impurities.mutual_coupling")
                with prefixed("impurities.mutual_coupling: "):
                    mutual = tune(
                        form, lattice, (masses[0], masses[1]), bath, free.same_site, smearing
                    )
                system = replace(system, mutual_coupling=mutual)
            check_system(system)
            check_sector(system, self.sector)
        return system

    def tune_for_sampling(self) -> System:
        """Like `tune`, but also refuses what only the exact solver can take."""
        system = self.tune()
        with self.named_in_errors():
            check_positive_field(system)
        return system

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

    def _check_core(self, alone: System) -> None:
        if not self.run.separation_energy:
            raise InputError(
                "the bath alone is solved only for a separation energy. Add "
                "run.separation_energy = true, or remove this key."
            )
        if not alone.bath.total:
            raise InputError("bath.particles is 0, so there is no bath. Remove this key.")
        check_sector(alone, alone.bath.core)
        check_irrep(alone, alone.bath.core)

    def _check_volume(self) -> None:
        size, dimensions = self._lattice.size, self.lattice.dimensions
        if size**dimensions > limits.LATTICE_SITES:
            raise InputError(
                f"lattice.size: {size}^{dimensions} sites are more than the limit of "
                f"{limits.LATTICE_SITES:,}. Give a smaller size."
            )

    def _check_coupling_forms(self) -> None:
        """Of the couplings that have something to act on."""
        keys = ["bath.mutual_coupling", "bath.three_body_coupling", "bath.four_body_coupling"]
        keys += ["impurities.three_body_coupling"] * (sum(self._particles) >= 2)
        keys += ["impurities.bath_coupling"] * any(self._particles)
        keys += ["impurities.mutual_coupling"] * (self.impurities.count == 2)
        for key in keys:
            given = self.value_of(key)
            is_per_impurity = key in ("impurities.bath_coupling", "impurities.three_body_coupling")
            for form in self._per_impurity(key, given) if is_per_impurity else (given,):
                is_default = form is ImpuritySettings().bath_coupling
                check_dimensions(
                    key, form, is_default, self.lattice.dimensions, self.run.energy_unit
                )
        for key in (*keys, *["impurities.bath_coupling"] * bool(self.impurities.count)):
            self._absolute(key)  # refuses E_F and k_F without a bath
