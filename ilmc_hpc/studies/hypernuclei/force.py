"""The force, in lattice units at the default spacings, and the inputs that it gives."""

from dataclasses import dataclass, replace
from typing import Any

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei.nuclei import SPIN_AVERAGE

LAMBDA_MASS = 1115.683  # MeV
SPACING = 1.973269804  # fm
SMEARINGS = ("local_smearing", "nonlocal_smearing")
NUCLEON_KEYS = ("bath.mutual_coupling", "bath.local_smearing", "bath.nonlocal_smearing")
PARAMETERS = {  # the name of each in the fit
    "local_smearing": "bath.local_smearing",
    "nonlocal_smearing": "bath.nonlocal_smearing",
    "nucleon": "bath.mutual_coupling",
    "singlet": "singlet",
    "triplet": "triplet",
    "three_body": "impurities.three_body_coupling",
    "lambda_lambda": "impurities.mutual_coupling",
}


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

    @staticmethod
    def of(fit: ilmc.FitResult) -> "Force":
        """Rounded, so that a resumed study asks for the very same runs on any processor."""
        found = {key: fit.parameters.get(name) for key, name in PARAMETERS.items()}
        return replace(START, **{key: round(one.value, 6) for key, one in found.items() if one})

    def lambda_nucleon(self, singlet_weight: float) -> float:
        """C_IB = w C_singlet + (1 - w) C_triplet, in a spatially symmetric state."""
        return round(singlet_weight * self.singlet + (1 - singlet_weight) * self.triplet, 7)

    def settings(self, singlet_weight: float = SPIN_AVERAGE) -> dict[str, Any]:
        smearings = {key: getattr(self, key) for key in SMEARINGS}
        lambdas = {
            "mass": LAMBDA_MASS,
            "bath_coupling": self.lambda_nucleon(singlet_weight),
            "three_body_coupling": self.three_body,
            "mutual_coupling": self.lambda_lambda,
        }
        nucleons = {"mutual_coupling": self.nucleon}
        return {"bath": smearings | nucleons, "impurities": smearings | lambdas}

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


# The fit starts from the force of `ilmc init hypernucleus`, whose ΛΛ contact is consistent with 0.
START = Force(0.04617, 0.09022, -0.158599, -0.17061, -0.12951, 0.04955, 0.0)
