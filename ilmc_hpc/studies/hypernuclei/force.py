"""The force, in lattice units at the default spacings, and the input that it gives a nucleus."""

from dataclasses import dataclass
from typing import Any

from ilmc_hpc.studies.hypernuclei.nuclei import SPIN_AVERAGE, Nucleus

NUCLEON_MASS = 938.92  # MeV
LAMBDA_MASS = 1115.683
INVERSE_SPACING = 100.0
SPACING = 197.3269804 / INVERSE_SPACING  # fm
CHARGES = (1, 1, 0, 0)
SMEARINGS = ("local_smearing", "nonlocal_smearing")
LAMBDA_COUPLINGS = ("singlet", "triplet", "three_body", "lambda_lambda")
PARAMETERS = (*SMEARINGS, *LAMBDA_COUPLINGS)  # C2 follows from the smearings


@dataclass(frozen=True)
class Force:
    """A Λ feels the nucleons' density with the smearing that they feel it with."""

    local_smearing: float
    nonlocal_smearing: float
    nucleon: float  # C2
    singlet: float  # ΛN
    triplet: float
    three_body: float  # ΛNN
    lambda_lambda: float

    def lambda_nucleon(self, singlet_weight: float) -> float:
        """C_IB = w C_singlet + (1 - w) C_triplet, in a spatially symmetric state."""
        return round(singlet_weight * self.singlet + (1 - singlet_weight) * self.triplet, 7)

    def settings(self, nucleus: Nucleus, size: int) -> dict[str, Any]:
        """Only the couplings that act in this nucleus, so that forces can share their runs."""
        settings = {
            "lattice.size": size,
            "bath.particles": nucleus.particles,
            "bath.mutual_coupling": self.nucleon,
            "bath.local_smearing": self.local_smearing,
            "bath.nonlocal_smearing": self.nonlocal_smearing,
            "impurities.count": nucleus.lambdas,
        }
        if nucleus.lambdas:
            settings |= {
                "state.momentum": [0, 0, 0],
                "impurities.mass": LAMBDA_MASS,
                "impurities.bath_coupling": self.lambda_nucleon(nucleus.singlet_weight),
                "impurities.three_body_coupling": self.three_body,
                "impurities.local_smearing": self.local_smearing,
                "impurities.nonlocal_smearing": self.nonlocal_smearing,
            }
        if nucleus.lambdas == 2:
            settings["impurities.mutual_coupling"] = self.lambda_lambda
            settings["state.exchange"] = 1  # the Λs have spin 0
        return settings

    def input_file(self, command: str) -> str:
        """For a core of spin 0. `command` is that which fitted the force."""
        return f"""\
# The energies B that it takes to remove one Lambda, and two, from a core of spin 0.
# `{command}` fitted this force. It is in lattice units, and holds for the default
# lattice spacing and time step only.

[lattice]
size = 8

[bath]
particles = [1, 1, 1, 1]    # helium-4; [2, 2, 2, 2] is beryllium-8, and [4, 4, 4, 4] oxygen-16
mutual_coupling = {self.nucleon}
local_smearing = {self.local_smearing}
nonlocal_smearing = {self.nonlocal_smearing}

[impurities]
mass = {LAMBDA_MASS}
# 1/4 of the singlet coupling {self.singlet}, and 3/4 of the triplet coupling {self.triplet}
bath_coupling = {self.lambda_nucleon(SPIN_AVERAGE)}
three_body_coupling = {self.three_body}
local_smearing = {self.local_smearing}
nonlocal_smearing = {self.nonlocal_smearing}
mutual_coupling = {self.lambda_lambda}

[run]
separation_energy = true
target_error = 0.2

[scan]
"impurities.count" = [1, 2]
"""
