"""The orbitals of one fermion beside static impurities.

Each impurity adds v |u><u| to the fermion's step K, where u is the orbital that it feels. Of each
shell of K, only the one or two combinations that overlap the orbitals u are changed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.dispersion import laplacian
from ilmc_hpc.model.system import System
from ilmc_hpc.symmetry.shells import bath_momenta
from ilmc_hpc.symmetry.vectors import site_index

_ROUNDING = 1e-13  # of a squared overlap, over that of a whole shell with one site


def is_one_body(system: System) -> bool:
    """Whether M is the determinant of one fermion's step, with every impurity static.

    An impurity meets one fermion in a step. If several can reach it, that correlates them.
    """
    return (
        system.has_static_impurity
        and all(impurity.is_static for impurity in system.impurities)
        and not system.has_bath_forces
        and system.most_sharing(system.impurity_smearing) <= 1
        and (system.bath.total == 0 or not system.impurity_smearing.local)
    )


def changed_orbitals(system: System) -> int:
    """At most so many, which is the size of `StaticStep.changed`."""
    return int(np.minimum(np.bincount(bath_momenta(system)[1]), len(system.impurities)).sum())


class StaticStep:
    """One fermion's step, as its excess over 1. Momenta are in the order of `bath_momenta`.

    `changed` is its matrix among the combinations that the impurities feel. Each shell keeps
    `unchanged` further orbitals, with the excess `free`.
    """

    def __init__(self, system: System) -> None:
        lattice, (momenta, self._shells) = system.lattice, bath_momenta(system)
        self.impurity_energy, wells = _wells(system)
        order, sizes = site_index(lattice, momenta), np.bincount(self._shells)
        firsts = np.cumsum(sizes) - sizes
        self.free = -system.bath_dispersion.deficits.ravel()[order][firsts]

        squares = laplacian(lattice, twist=system.bath.twist).ravel()[order]
        legs = system.impurity_smearing.leg_factor(squares, lattice.dimensions)
        sites = np.array([(0,) * lattice.dimensions, system.separation][: len(wells)])
        twisted = momenta + np.fmod(system.bath.twist or 0, lattice.size)
        waves = np.exp(-2j * np.pi / lattice.size * twisted @ sites.T)
        waves *= legs[:, None] / np.sqrt(lattice.volume)  # [momentum, impurity]: <k|u>
        overlaps = np.add.reduceat(waves.conj()[:, :, None] * waves[:, None], firsts)
        norms, combinations = np.linalg.eigh(np.real_if_close(overlaps))

        self._exists = norms > _ROUNDING * sizes[:, None] / lattice.volume  # [shell, combination]
        roots = np.sqrt(np.where(self._exists, norms, 1))[:, None]
        scaled = combinations * self._exists[:, None] / roots
        self._combinations = np.einsum("ki,kic->kc", waves, scaled[self._shells])
        felt = (roots * combinations).conj().swapaxes(1, 2)[self._exists]
        counts = self._exists.sum(axis=1)
        self.changed, self.unchanged = (felt * wells) @ felt.conj().T, sizes - counts
        self.changed[np.diag_indices_from(self.changed)] += np.repeat(self.free, counts)

    def changed_in_waves(self, vector: NDArray[Any]) -> NDArray[np.complex128]:
        """[momentum]: the orbital for which a vector of `changed` stands."""
        by_shell = np.zeros(self._exists.shape, complex)
        by_shell[self._exists] = vector
        return np.asarray(np.einsum("kc,kc->k", self._combinations, by_shell[self._shells]))

    def unchanged_in_waves(self, shell: int) -> NDArray[np.complex128]:
        """[momentum, orbital], orthonormal."""
        rows, count = np.flatnonzero(self._shells == shell), self.unchanged[shell]
        orbitals = np.zeros((len(self._shells), count), complex)
        orbitals[rows] = np.linalg.svd(self._combinations[rows])[0][:, len(rows) - count :]
        return orbitals


def _wells(system: System) -> tuple[float, list[float]]:
    """The energy of the impurities alone in MeV, and v / epsilon on each site that holds any."""
    lattice, mutual = system.lattice, system.mutual_coupling
    wells = [-lattice.tau * impurity.bath_coupling for impurity in system.impurities]
    if not system.separation or any(system.separation):
        return 0.0, wells
    if system.has_exponential_step:
        return lattice.inverse_spacing * mutual, [sum(wells)]
    deficit = lattice.tau * mutual
    return lattice.energy_of_excess(-deficit), [sum(wells) / lattice.factor(deficit)]
