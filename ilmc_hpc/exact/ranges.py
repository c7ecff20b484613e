"""What local smearing does to a vertex: a weight P(r_1, ..., r_m) on the separations of its legs.

Between plane waves that is the sum of P(r) exp(i (k - k') r) over the few separations in range.
It is applied in the real waves h = cos kr + sin kr, with one transform for each leg.
"""

from functools import lru_cache, reduce

import numpy as np
from scipy.sparse import csr_array, diags_array, kron

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.smearing import Smearing
from ilmc_hpc.symmetry.vectors import Floats, Integers, site_coordinates


class Range:
    """The weight P of `legs` fermions' separations from an impurity, or from another fermion."""

    def __init__(
        self, lattice: Lattice, smearing: Smearing, legs: int, from_impurity: bool
    ) -> None:
        separations, self._kernel = _kernel(lattice.dimensions, smearing, legs, from_impurity)
        angles = 2 * np.pi / lattice.size * site_coordinates(lattice) @ separations.T
        self._waves, self.legs = np.cos(angles) + np.sin(angles), legs
        self.size: int = len(separations) ** legs
        self._is_diagonal = legs == 1 or from_impurity

    def weigh(self, amplitudes: Floats, inner: int) -> Floats:
        """The flat array's index runs over the momenta of the legs, and then `inner` values.

        In the result, the `size` products of real waves take the place of those momenta.
        """
        waves, reach = self._waves, self._waves.shape[1]
        for done in range(self.legs):
            amplitudes = _contract(amplitudes, waves, inner * reach**done)
        amplitudes = amplitudes.reshape(-1, reach**self.legs, inner)
        if self._is_diagonal:  # P is even in each separation, so it does not mix the real waves
            amplitudes *= self._kernel.diagonal()[:, None]
        else:
            by_separations = amplitudes.swapaxes(0, 1)
            weighted = self._kernel @ by_separations.reshape(reach**self.legs, -1)
            amplitudes = weighted.reshape(by_separations.shape).swapaxes(0, 1)
        return amplitudes

    def to_momenta(self, amplitudes: Floats, inner: int) -> Floats:
        """Takes a result of `weigh` back to the momenta of the legs."""
        waves, reach = self._waves, self._waves.shape[1]
        for done in reversed(range(self.legs)):
            amplitudes = _contract(amplitudes, waves.T, inner * reach**done)
        return amplitudes


def _contract(amplitudes: Floats, matrix: Floats, inner: int) -> Floats:
    if inner == 1:  # one large product, in place of many small ones
        return amplitudes.reshape(-1, len(matrix)) @ matrix
    return matrix.T @ amplitudes.reshape(-1, len(matrix), inner)


@lru_cache(maxsize=16)
def _kernel(
    dimensions: int, smearing: Smearing, legs: int, from_impurity: bool
) -> tuple[Integers, csr_array]:
    """The separations in range, and P between products of their real waves.

    P(r) = sum_n F0(n) F(r_1 - n) ... F(r_m - n), where F0 is a point for an impurity, or else F.
    """
    steps, values = smearing.stencil(dimensions)
    separations = steps if from_impurity else smearing.profile(dimensions)[0]
    index = {tuple(separation): place for place, separation in enumerate(separations)}
    weights = np.zeros((len(separations),) * legs)
    centres = zip(steps[:1] if from_impurity else steps, values, strict=False)
    for centre, value in centres:
        around = np.zeros(len(separations))
        around[[index[tuple(separation)] for separation in centre + steps]] = values
        weights += value * reduce(np.multiply.outer, [around] * legs)
    # exp(ikr) = [(1 + i) h(r) + (1 - i) h(-r)] / 2
    same = np.eye(len(separations))
    mirrored = same[[index[tuple(separation)] for separation in -separations]]
    one_leg = csr_array(((1 + 1j) * same + (1 - 1j) * mirrored) / 2)
    change = reduce(lambda outer, inner: csr_array(kron(outer, inner)), [one_leg] * legs)
    kernel = csr_array((change.conj().T @ diags_array(weights.ravel()) @ change).real)
    kernel.eliminate_zeros()
    return separations, kernel
