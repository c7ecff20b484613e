"""The force, the nuclei, and their energies in a box. Energies are in MeV."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import ilmc_hpc as ilmc
from ilmc_hpc.studies.output import run_to_end
from ilmc_hpc.studies.tables import Value

LAMBDA_MASS = 1115.683
TRITON_ENERGY = -8.482
_MOST_EXACT_BODIES = 3


@dataclass(frozen=True)
class Force:
    """The couplings are in lattice units."""

    smearing: float  # s_NL
    nucleon: float
    lambda_nucleon: float = 0.0
    lambda_lambda: float = 0.0


class Nucleus(NamedTuple):
    """Up to four nucleons, each of another species."""

    nucleons: int
    lambdas: int = 0


@dataclass(frozen=True)
class Binding:
    """The energy that it takes to remove the Lambdas, or else to part all nucleons."""

    name: str
    nucleus: Nucleus
    experiment: Value | None
    is_fitted: bool = False


HELIUM = Binding("⁴He", Nucleus(4), Value(28.296), is_fitted=True)
LAMBDA_HELIUM = Binding("⁵ΛHe", Nucleus(4, 1), Value(3.12, 0.02), is_fitted=True)
DOUBLE_LAMBDA_HELIUM = Binding("⁶ΛΛHe", Nucleus(4, 2), Value(6.91, 0.16), is_fitted=True)
BINDINGS = (
    Binding("²H", Nucleus(2), Value(2.225)),
    Binding("³H", Nucleus(3), Value(-TRITON_ENERGY), is_fitted=True),
    HELIUM,
    Binding("³ΛH", Nucleus(2, 1), Value(0.102, 0.092)),
    # The force knows neither spin nor charge: ⁴ΛH (0+) is 2.24, and ⁴ΛHe is 2.39 (0+), 0.98 (1+).
    Binding("⁴ΛH/He", Nucleus(3, 1), Value(2.24, 0.045)),
    LAMBDA_HELIUM,
    Binding("⁵ΛΛH/He", Nucleus(3, 2), None),
    DOUBLE_LAMBDA_HELIUM,
)


def nucleon_force(smearing: float, triton_box: int) -> Force:
    """With the coupling that binds the triton at this smearing."""
    settings = _settings(Force(smearing, 0.0), Nucleus(2), size=4)
    settings["bath.mutual_coupling"] = {"trimer_energy": TRITON_ENERGY, "size": triton_box}
    coupling = ilmc.solve_exactly(ilmc.make_job(settings))[0].couplings["bath.mutual_coupling"]
    return Force(smearing, round(coupling, 7))


@dataclass(frozen=True)
class Laboratory:
    """Computes energies, each once. Every sampled one has a file in the folder."""

    folder: Path
    _exact: dict[str, Value] = field(default_factory=dict)

    def binding(self, force: Force, nucleus: Nucleus, size: int, error: float) -> Value:
        if not nucleus.lambdas:
            # The core enters every separation energy, and costs least.
            return -self._energy(force, nucleus, size, error / 4)
        core = self.binding(force, Nucleus(nucleus.nucleons), size, error)
        return -self._energy(force, nucleus, size, error) - core

    def _energy(self, force: Force, nucleus: Nucleus, size: int, error: float) -> Value:
        settings = _settings(force, nucleus, size)
        # Only the couplings that act in this nucleus name its file, so fits share their cores.
        couplings = (force.smearing, force.lambda_nucleon, force.lambda_lambda)
        name = f"N{nucleus.nucleons}-Lambda{nucleus.lambdas}-L{size}"
        name += "".join(f"_{each:+.5f}" for each in couplings[: nucleus.lambdas + 1])
        if sum(nucleus) <= _MOST_EXACT_BODIES:
            if name not in self._exact:
                self._exact[name] = Value(ilmc.solve_exactly(ilmc.make_job(settings)).energies[0])
            return self._exact[name]
        job = ilmc.make_job(settings | {"run.target_error": error, "run.seed": 1})
        found = run_to_end(job, self.folder / f"{name}.h5")
        codes = tuple(each.code for each in found[0].warnings)
        return Value(float(found.energies[0]), float(found.errors[0]), codes)


def _settings(force: Force, nucleus: Nucleus, size: int) -> dict[str, Any]:
    return {
        "lattice.size": size,
        "bath.particles": [1] * nucleus.nucleons,
        "bath.mutual_coupling": force.nucleon,
        "bath.nonlocal_smearing": force.smearing,
        "impurities.count": nucleus.lambdas,
        "impurities.mass": LAMBDA_MASS,
        "impurities.bath_coupling": force.lambda_nucleon if nucleus.lambdas else 0.0,
        "impurities.mutual_coupling": force.lambda_lambda if nucleus.lambdas == 2 else 0.0,
    }
