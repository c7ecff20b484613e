"""The three forms of the study: their boxes, their errors, and what they fit."""

from dataclasses import dataclass
from typing import Any

from ilmc_hpc.studies.hypernuclei.nuclei import CORES, DEUTERON, FITS_LAMBDAS, HYPERNUCLEI, Nucleus

_DEUTERON_BOX = 32  # within 1 keV of infinite volume


@dataclass(frozen=True)
class Effort:
    """How large the boxes are, and how long each nucleus is sampled.

    The dicts that are named after shells hold the keys of [run] for that kind of nucleus.
    """

    command: str
    folder: str  # of its runs
    boxes: dict[int, int]  # L by the number of nucleons; a loose core needs a large box
    s_shell_core: dict[str, Any]
    s_shell: dict[str, Any]
    p_shell_core: dict[str, Any]
    p_shell: dict[str, Any]
    p_shell_double: dict[str, Any]
    # For the observables of the s shell's hypernuclei. To converge the radius of a loosely bound Λ,
    # the planner would choose three times the L_t that its energy needs.
    halo_observed: dict[str, Any]
    chains: int | None = None
    # Otherwise it keeps the nucleons' force, leaves the predictions without the fit's errors, takes
    # only the hypertriton to infinite volume, and repeats only ¹³ΛC.
    is_complete: bool = True

    @property
    def nuclei(self) -> list[Nucleus]:
        return [nucleus for nucleus in (*CORES, *HYPERNUCLEI) if nucleus.nucleons in self.boxes]

    @property
    def in_the_fit(self) -> list[Nucleus]:
        return self.nuclei if self.is_complete else list(FITS_LAMBDAS)

    def box(self, nucleus: Nucleus) -> int:
        return _DEUTERON_BOX if nucleus == DEUTERON else self.boxes[nucleus.nucleons]

    def run(self, nucleus: Nucleus) -> dict[str, Any]:
        if nucleus.is_s_shell:
            return self.s_shell if nucleus.lambdas else self.s_shell_core
        return (self.p_shell_core, self.p_shell, self.p_shell_double)[nucleus.lambdas]


QUICK = Effort(
    command="ilmc hypernuclei --quick",
    folder="quick-runs",
    boxes={2: 10, 3: 9, 4: 8, 8: 6, 12: 6, 16: 6},
    s_shell_core={"time_steps": 60, "sweeps_per_chain": 100},
    s_shell={"target_error": 0.06},
    p_shell_core={"time_steps": 60, "sweeps_per_chain": 250},
    p_shell={"time_steps": 60, "sweeps_per_chain": 200},
    p_shell_double={"time_steps": 60, "sweeps_per_chain": 200},
    halo_observed={"time_steps": 100, "target_error": 0.15},
    chains=2,
    is_complete=False,
)
# The errors of B_Λ and B_ΛΛ add up to 0.2 MeV in ΔB_ΛΛ = B_ΛΛ - 2 B_Λ.
DEFAULT = Effort(
    command="ilmc hypernuclei",
    folder="runs",
    boxes={2: 12, 3: 10, 4: 8, 8: 6, 12: 6, 16: 6},
    s_shell_core={"target_error": 0.015},
    s_shell={"target_error": 0.025},
    halo_observed={"time_steps": 250, "chains": 4, "sweeps_per_chain": 150},
    p_shell_core={"time_steps": 100, "target_error": 0.2},
    p_shell={"time_steps": 200, "target_error": 0.065},
    p_shell_double={"time_steps": 200, "target_error": 0.15},
)
CLUSTER = Effort(
    command="ilmc hypernuclei --cluster",
    folder="cluster-runs",
    boxes={2: 14, 3: 12, 4: 12, 8: 8, 12: 8, 16: 8, 40: 10},
    s_shell_core={"target_error": 0.005},
    s_shell={"target_error": 0.005},
    halo_observed={"time_steps": 1000, "chains": 48, "sweeps_per_chain": 500},
    p_shell_core={"time_steps": 300, "target_error": 0.05},
    p_shell={"time_steps": 300, "target_error": 0.03},
    p_shell_double={"time_steps": 300, "target_error": 0.07},
)
