"""The three forms of the study. They differ in boxes and errors, and in nothing that is fitted."""

from dataclasses import dataclass
from typing import Any

from ilmc_hpc.studies.hypernuclei.nuclei import CALCIUM, Nucleus


@dataclass(frozen=True)
class Level:
    """Each dict holds the keys of [run] for one kind of nucleus."""

    command: str
    folder: str  # of its runs
    triton_box: int
    s_shell_box: int
    p_shell_box: int
    s_shell_core: dict[str, Any]
    s_shell: dict[str, Any]
    p_shell_core: dict[str, Any]  # beyond the s shell, the trial state needs only a short path
    p_shell: dict[str, Any]
    # The nuclei that are repeated in a larger box, and at twice a fixed L_t. None means all.
    varied: tuple[str, ...] | None
    most_nucleons: int = 16

    def box(self, nucleus: Nucleus) -> int:
        if nucleus.is_s_shell:
            return self.s_shell_box
        return self.p_shell_box + 2 * (nucleus.core == CALCIUM)

    def run(self, nucleus: Nucleus) -> dict[str, Any]:
        if nucleus.is_s_shell:
            return self.s_shell if nucleus.lambdas else self.s_shell_core
        return self.p_shell if nucleus.lambdas else self.p_shell_core


QUICK = Level(
    command="ilmc hypernuclei --quick",
    folder="quick-runs",
    triton_box=12,
    s_shell_box=7,
    p_shell_box=6,
    s_shell_core={"time_steps": 60, "chains": 2, "sweeps_per_chain": 100},
    s_shell={"time_steps": 100, "chains": 2, "sweeps_per_chain": 200},
    p_shell_core={"time_steps": 60, "chains": 2, "sweeps_per_chain": 250},
    p_shell={"time_steps": 60, "chains": 2, "sweeps_per_chain": 200},
    varied=("⁴ΛH/He 1⁺", "¹³ΛC"),
)
DEFAULT = Level(
    command="ilmc hypernuclei",
    folder="runs",
    triton_box=16,
    s_shell_box=8,
    p_shell_box=6,
    s_shell_core={"target_error": 0.02},
    s_shell={"target_error": 0.06},
    p_shell_core={"time_steps": 80, "target_error": 0.2},
    p_shell={"time_steps": 80, "target_error": 0.2},
    varied=None,
)
CLUSTER = Level(
    command="ilmc hypernuclei --cluster",
    folder="cluster-runs",
    triton_box=20,
    s_shell_box=12,
    p_shell_box=8,
    s_shell_core={"target_error": 0.005},
    s_shell={"target_error": 0.015},
    p_shell_core={"time_steps": 120, "target_error": 0.05},
    p_shell={"time_steps": 120, "target_error": 0.05},
    varied=None,
    most_nucleons=40,
)
