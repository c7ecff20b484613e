"""Attractive Hubbard models, with t = 1 MeV and the band's bottom at zero."""

import math

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import Bath, System


def hubbard(dimensions, size, pairs, coupling, impurities=(), **bath):
    lattice = Lattice(dimensions, size, 1.0, math.inf)
    return System(lattice, Bath((pairs, pairs), 0.5, coupling, **bath), impurities)
