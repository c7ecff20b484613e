"""The nuclei of the study, their measured energies in MeV, and which of those are fitted."""

from dataclasses import dataclass
from typing import Any

from ilmc_hpc.studies.tables import Value

SPIN_AVERAGE = 1 / 4  # the ΛN singlet's weight for a core of spin 0, or two Λs of spin 0
_CHARGES = (1, 1, 0, 0)


@dataclass(frozen=True)
class Nucleus:
    """`measured` is the binding energy or, with Λs, the energy that it takes to remove them all."""

    name: str
    nucleons: int
    lambdas: int = 0
    measured: Value | None = None
    singlet_weight: float = SPIN_AVERAGE

    @property
    def particles(self) -> list[int]:
        """Of each species; the first two are protons."""
        return [count for species in range(4) if (count := (self.nucleons + 3 - species) // 4)]

    @property
    def is_s_shell(self) -> bool:
        return self.nucleons <= 4

    @property
    def is_halo(self) -> bool:
        """Whether its Λs reach far beyond the core, so that the box matters."""
        return self.is_s_shell and self.lambdas > 0

    @property
    def is_solvable(self) -> bool:
        return self.nucleons + self.lambdas <= 3

    @property
    def has_coulomb(self) -> bool:
        """Whether `measured` includes a Coulomb energy."""
        return self.nucleons >= 4 and not self.lambdas

    @property
    def sign(self) -> int:
        """Of `measured` in a fit, which takes a core's energy rather than its binding."""
        return 1 if self.lambdas else -1

    @property
    def settings(self) -> dict[str, Any]:
        """Three nucleons are charged as ³He, which gives the difference from ³H."""
        settings: dict[str, Any] = {"bath.particles": self.particles}
        settings["impurities.count"] = self.lambdas
        if self.lambdas:
            settings["state.momentum"] = [0, 0, 0]
        elif self.nucleons > 2:
            settings["bath.charges"] = list(_CHARGES[: self.nucleons])
        if self.lambdas == 2:
            settings["state.exchange"] = 1  # the Λs have spin 0
        return settings


MIRROR_DIFFERENCE = 0.764  # B(³H) - B(³He)

DEUTERON = Nucleus("²H", 2, measured=Value(2.225))
TRITON = Nucleus("³H", 3, measured=Value(8.482))
HELIUM = Nucleus("⁴He", 4, measured=Value(28.296))
BERYLLIUM = Nucleus("⁸Be", 8, measured=Value(56.5))
CARBON = Nucleus("¹²C", 12, measured=Value(92.16))
OXYGEN = Nucleus("¹⁶O", 16, measured=Value(127.62))
CALCIUM = Nucleus("⁴⁰Ca", 40, measured=Value(342.05))
CORES = (DEUTERON, TRITON, HELIUM, BERYLLIUM, CARBON, OXYGEN, CALCIUM)

HYPERTRITON = Nucleus("³ΛH", 2, 1, Value(0.102, 0.092), singlet_weight=3 / 4)
# The force cannot tell ⁴ΛH from ⁴ΛHe. These are their means, and half their differences.
FOUR_GROUND = Nucleus("⁴ΛH/He 0⁺", 3, 1, Value(2.315, 0.075), singlet_weight=1 / 2)
FOUR_EXCITED = Nucleus("⁴ΛH/He 1⁺", 3, 1, Value(1.067, 0.083), singlet_weight=1 / 6)
LAMBDA_HELIUM = Nucleus("⁵ΛHe", 4, 1, Value(3.12, 0.02))
LAMBDA_CARBON = Nucleus("¹³ΛC", 12, 1, Value(11.88))
DOUBLE_HYDROGEN_4 = Nucleus("⁴ΛΛH", 2, 2)
DOUBLE_HYDROGEN_5 = Nucleus("⁵ΛΛH", 3, 2)
DOUBLE_HELIUM = Nucleus("⁶ΛΛHe", 4, 2, Value(6.91, 0.16))
HYPERNUCLEI = (
    HYPERTRITON,
    FOUR_GROUND,
    FOUR_EXCITED,
    LAMBDA_HELIUM,
    Nucleus("⁹ΛBe", 8, 1, Value(6.61)),
    LAMBDA_CARBON,
    Nucleus("¹⁷ΛO", 16, 1, Value(13.0)),  # not measured: this is ¹⁶ΛO
    Nucleus("⁴¹ΛCa", 40, 1, Value(18.7)),  # likewise ⁴⁰ΛCa
    DOUBLE_HYDROGEN_4,
    DOUBLE_HYDROGEN_5,
    DOUBLE_HELIUM,
    Nucleus("¹⁰ΛΛBe", 8, 2, Value(14.7)),
    Nucleus("¹⁴ΛΛC", 12, 2),
    Nucleus("¹⁸ΛΛO", 16, 2),
    Nucleus("⁴²ΛΛCa", 40, 2),
)

# The data of the fit. All else is predicted.
FITS_LAMBDAS = (HYPERTRITON, FOUR_GROUND, FOUR_EXCITED, LAMBDA_HELIUM, DOUBLE_HELIUM)
FITTED = (TRITON, HELIUM, OXYGEN, *FITS_LAMBDAS)


def single_lambda_states(double: Nucleus) -> dict[Nucleus, float]:
    """Those whose mean B_Λ enters ΔB_ΛΛ = B_ΛΛ - 2 B_Λ, with their weights 2J + 1."""
    if double == DOUBLE_HYDROGEN_4:
        return {}  # the hypertriton's 3/2⁺ state is not bound
    if double == DOUBLE_HYDROGEN_5:
        return {FOUR_GROUND: 1 / 4, FOUR_EXCITED: 3 / 4}
    return {
        single: 1.0
        for single in HYPERNUCLEI
        if (single.nucleons, single.lambdas) == (double.nucleons, 1)
    }
