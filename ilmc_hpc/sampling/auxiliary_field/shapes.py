"""The bound shapes of a trial state, as functions of a few parameters.

A shape is the Fourier transform of (kappa^2 + k^2)^-p, whose tail is that of a bound state, with
free factors at the origin and on its nearest sites. A small kappa makes it flat.
Along an antiperiodic axis the bath's shape vanishes half a box away.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.boundary import boundary_of
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.symmetry.shells import laplacian
from ilmc_hpc.symmetry.vectors import site_coordinates

# The rows are a and b from the centre, b from a, and the bath from the centre. The columns are
# the logarithms of kappa^2, of p, and of the factors at the squared distances 0, 1 and 2.
_PAIR, _BATH = 2, 3
_FIRST_GUESS = np.zeros((4, 5))
# Like impurities start apart, so that one may end up inside the cluster and the other outside.
_FIRST_GUESS[:, 0] = 0, -1.5, -5, 0
_LEAST, _MOST = np.array([-12, -2.5, -5, -3, -2]), np.array([6, 1.5, 5, 3, 2])
_TAIL = 1e-9  # hides the transform's rounding errors


@dataclass(frozen=True)
class Shapes:
    """Functions of the displacement, which are positive but for a hard core."""

    impurities: Values  # [2, site], from the centre
    pair: Values  # of b from a
    bath: Values  # from the centre


def first_parameters() -> Values:
    return _FIRST_GUESS.copy()


def bounds() -> tuple[Values, Values]:
    """The least and the largest value of each parameter."""
    return np.broadcast_to(_LEAST, _FIRST_GUESS.shape), np.broadcast_to(_MOST, _FIRST_GUESS.shape)


def shapes_of(system: System, parameters: Values | None) -> Shapes:
    """Without parameters every shape is flat."""
    lattice = system.lattice
    functions = np.ones((4, lattice.volume))
    if parameters is not None:
        squared_momenta, squared_distances = _squares(lattice)
        boundary, squared_momenta = boundary_of(system), np.tile(squared_momenta, (4, 1))
        if boundary.twist:
            squared_momenta[_BATH] = boundary.laplacian().ravel()
        modes = (1 + squared_momenta * np.exp(-parameters[:, :1])) ** -np.exp(parameters[:, 1:2])
        axes = range(1, lattice.dimensions + 1)
        functions = np.fft.ifftn(modes.reshape(4, *lattice.shape), axes=axes).real.reshape(4, -1)
        if boundary.twist:
            functions[_BATH] = boundary.functions(modes[_BATH].reshape(lattice.shape))
        functions = np.abs(functions) / functions[:, :1] + _TAIL
        for distance, logarithms in enumerate(parameters[:, 2:].T):
            functions[:, squared_distances == distance] *= np.exp(logarithms)[:, None]
    if system.has_hard_core:
        functions[_PAIR, 0] = 0
    return Shapes(functions[:_PAIR], functions[_PAIR], functions[_BATH])


def free_parameters(system: System) -> NDArray[np.bool_]:
    """Which of them change the state."""
    count, is_free = len(system.impurities), np.zeros(_FIRST_GUESS.shape, bool)
    is_free[:count, :4] = is_free[_BATH] = True
    is_free[_PAIR, [0, 3] if system.has_hard_core else [0, 2, 3]] = (
        count == 2 and not system.separation
    )
    return is_free


@lru_cache(maxsize=1)
def _squares(lattice: Lattice) -> tuple[Values, NDArray[np.int64]]:
    points = site_coordinates(lattice)
    return laplacian(points, lattice.size), np.square(points).sum(axis=1)
