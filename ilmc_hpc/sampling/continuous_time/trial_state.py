"""The number-projected BCS state: its exact energy, its fit, and the levels above it.

The state is (sum_k f_k a+_k b+_-k)^N |0>. Energies are in MeV.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, brentq, minimize
from scipy.special import expit

from ilmc_hpc.model.dispersion import axis_laplacian
from ilmc_hpc.model.system import System
from ilmc_hpc.model.vertices import Vertices

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Pairing:
    """The amplitudes f = v / u of BCS theory, with this chemical potential and pairing gap."""

    system: System
    potential: float
    gap: float

    @classmethod
    def fitted(cls, system: System) -> "Pairing":
        """With the lowest energy after the projection, which pairs a closed shell too."""
        vertices, levels = Vertices(system), np.sort(system.bath_dispersion.energies, axis=None)
        fermi, strength = levels[vertices.pairs - 1 : vertices.pairs + 1].mean(), vertices.strength

        def state(values: Floats) -> Pairing:
            return cls(system, fermi + strength * values[0], strength * math.exp(values[1]))

        def energy(values: Floats) -> float:
            return state(values).energy() / strength

        # No state has a gap below that of a single level, or above that of a single site.
        widest = levels[-1] / strength + 1
        bounds = Bounds([-widest, -math.log(2 * len(levels))], [widest, 0.0])
        start = np.array([-0.5, -1.0])
        return state(minimize(energy, start, method="Nelder-Mead", bounds=bounds, tol=1e-4).x)

    def log_amplitudes(self, energies: Floats) -> Floats:
        return np.asarray(-np.arcsinh((energies - self.potential) / self.gap))

    @cached_property
    def _shells(self) -> tuple[Floats, NDArray[np.int64]]:
        """The distinct energies of one fermion, and the modes that have each."""
        energies = self.system.bath_dispersion.energies.ravel()
        rounded = (energies / energies.max()).round(13)
        _, first, sizes = np.unique(rounded, return_index=True, return_counts=True)
        return energies[first], sizes

    def parts(self, pairs: int) -> tuple[float, float]:
        """The kinetic energy and the double occupancy of the bath, with this number of pairs.

        The projection is a sum over phases z, each with the weight z^-N prod_k (1 + z f_k^2).
        """
        (energies, sizes), volume = self._shells, self.system.lattice.volume
        if pairs in (0, volume):
            return 2 * float(energies @ sizes) * pairs / volume, pairs
        logs = 2 * self.log_amplitudes(energies)
        # The scale of f is free. With N pairs on average, the phases hardly cancel.
        reach = np.abs(logs).max() + math.log(2 * volume)
        logs = logs + brentq(lambda shift: expit(logs + shift) @ sizes - pairs, -reach, reach)
        filled, empty = expit(logs), expit(-logs)
        count = 2 * math.ceil(5 * math.sqrt(filled * empty @ sizes) + 12) + 1  # no N aliases
        phases = np.exp(2j * np.pi * np.arange(count) / count)[:, None]
        norms = empty + phases * filled
        weights = np.exp(np.log(norms) @ sizes - pairs * np.log(phases[:, 0]))
        kinetic = 2 * (phases * filled / norms) @ (energies * sizes)
        amplitudes = np.sqrt(filled * empty) / norms
        scattering = phases[:, 0] * ((amplitudes @ sizes) ** 2 - amplitudes**2 @ sizes)
        means = (np.array([kinetic, scattering]) @ weights / weights.sum()).real
        return float(means[0]), float(pairs**2 + means[1]) / volume

    def energy(self, added: int = 0) -> float:
        """With the impurity at rest, or in its place. It meets the mean density.

        The bath may have some `added` pairs.
        """
        system, pairs = self.system, Vertices(self.system).pairs + added
        kinetic, doubles = self.parts(pairs)
        contacts = sum(impurity.bath_coupling for impurity in system.impurities)
        felt = contacts * system.lattice.inverse_spacing * 2 * pairs / system.lattice.volume
        return kinetic - Vertices(system).strength * doubles + felt

    def jump_weight(self) -> float:
        """The mean of a+_y b+_y b_x a_x, summed over all sites x and y."""
        pairs = Vertices(self.system).pairs
        return self.system.lattice.volume * self.parts(pairs)[1] - pairs * (pairs - 1)

    def least_excitation(self) -> float:
        """An estimate for the levels that have the ground state's symmetry.

        A pair may break, or two collective modes of opposite momenta may be excited. Those are
        sound, and near half filling a density wave, whose energy follows from Yang's eta pairs.
        An impurity can take the momentum of one mode, and its cloud may make it heavy.
        """
        system, lattice, vertices = self.system, self.system.lattice, Vertices(self.system)
        bath, pairs = replace(self, system=replace(system, impurities=())), vertices.pairs
        fewer, own, more = (bath.energy(added) for added in (-1, 0, 1))
        energies, sizes = self._shells
        centre = float(energies @ sizes) / lattice.volume
        square = float(axis_laplacian(2 * np.pi / lattice.size))  # of the least momentum
        # By the f-sum rule, from the kinetic energy along one axis and the compressibility.
        strength = (2 * pairs * centre - self.parts(pairs)[0]) / lattice.dimensions * square
        recoil = strength / (8 * min(pairs, lattice.volume - pairs))  # of a single pair
        curvature = max(fewer - 2 * own + more, 0.0)
        sound = math.sqrt(recoil**2 + strength * curvature / 4)
        eta = 2 * centre - vertices.strength
        density_wave = max(abs(own - fewer - eta), abs(more - own - eta)) + curvature
        mode = min(sound, density_wave)
        quasiparticle = np.hypot(energies - self.potential, self.gap).min()
        return float(min(quasiparticle, mode * (1 if system.impurities else 2)))
