"""Short ways to write down a system, and the reference values."""

import json
from pathlib import Path

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.smearing import Smearing
from ilmc_hpc.model.system import Bath, Impurity, System

NUCLEON = 9.3892  # in lattice units, at the default spacing
REFERENCES = json.loads((Path(__file__).parents[1] / "data" / "references.json").read_text())


def make_system(
    dimensions=3,
    size=4,
    particles=(1,),
    impurities=((NUCLEON, -0.5), (NUCLEON, -0.5)),
    mutual=0.0,
    *,
    same_site="exact",
    inverse_time_step=300.0,
    bath_mass=NUCLEON,
    bath_coupling=0.0,
    smearing=(0.0, 0.0),
    impurity_smearing=(0.0, 0.0),
    separation=(),
    **bath,
):
    """In lattice units. A smearing is (local, non-local), and other keywords are Bath's.

    An impurity is (mass, C_IB) or (mass, C_IB, C_IBB).
    """
    return System(
        Lattice(dimensions, size, 100.0, inverse_time_step),
        Bath(tuple(particles), bath_mass, bath_coupling, *smearing, **bath),
        tuple(Impurity(*each) for each in impurities),
        mutual,
        same_site,
        Smearing(*impurity_smearing),
        separation,
    )
