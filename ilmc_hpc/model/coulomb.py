"""The Coulomb potential of the bath. It is not part of M, and is taken to first order."""

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice

FINE_STRUCTURE = 1 / 137.035999
_ON_SITE_DISTANCE = 0.5  # in sites


def coulomb_potential(lattice: Lattice) -> NDArray[np.float64]:
    """alpha_EM / max(r, 1/2) in MeV, for two unit charges, by their displacement modulo L.

    r is the distance to the nearest periodic image. The Coulomb energy is the sum of q q' times
    this over all pairs of fermions.
    """
    displacements = np.indices(lattice.shape)
    nearest = np.minimum(displacements, lattice.size - displacements)
    distances = np.maximum(np.sqrt((nearest**2).sum(axis=0)), _ON_SITE_DISTANCE)
    return np.asarray(FINE_STRUCTURE * lattice.inverse_spacing / distances)
