"""Measures the observables on a configuration of fields and worldlines."""

import math

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.chain import FieldChain
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.sampling.observables import Recorder, Slices, slice_times

_NUDGE = 1e-5  # of the field's strength, for a central difference


class Observer:
    """A step's weight is taken with the species that each impurity meets summed over.

    That sum is linear in each coupling of the impurities, whichever way the chain splits it up.
    """

    def __init__(self, system: System) -> None:
        self.system, self.recorder = system, Recorder(system)

    def measure(self, chain: FieldChain) -> Values:
        """[component, (sign, sign x value)]. It leaves the configuration as it is."""
        paths = np.asarray(chain.paths)[: len(self.system.impurities)]
        times = slice_times(paths.shape[1] - 1)
        sign, (before, free, in_field, after, left) = chain.cut_open(times.tolist())
        stays = np.zeros((2, len(times)), bool)
        stays[: len(paths)] = paths[:, times] == paths[:, times + 1]
        sites = np.asarray(chain.paths)[:, times]

        def weigh(change: float) -> tuple[Values, Values, Values]:
            stepped = in_field + change * (in_field - free)
            return self._step_weight(before, stepped, left, sites, stays)

        weight, by_impurity, by_mutual = weigh(0.0)
        by_bath = np.zeros_like(weight)
        if coupling := self.system.bath.mutual_coupling:  # the strength is the root of it
            by_bath = (weigh(_NUDGE)[0] - weigh(-_NUDGE)[0]) / (4 * _NUDGE * coupling)
        inverse = np.divide(1, weight, out=np.zeros_like(weight), where=weight != 0)
        density = sum(
            np.einsum("tri,tir->tr", right, _duals(closing, right, closing)[1])
            for right, closing in zip(self._species(after), self._species(left), strict=True)
        )
        slopes = inverse * by_impurity[: len(paths)], inverse * by_mutual, inverse * by_bath
        return self.recorder.row(paths, Slices(sign, np.asarray(density), *slopes))

    def _species(self, orbitals: Values) -> list[Values]:
        """Each one's [slice, site, orbital]."""
        counts = self.system.bath.occupied_species
        return [orbitals[:, :, :count, lane] for lane, count in enumerate(counts)]

    def _step_weight(
        self,
        before: Values,
        stepped: Values,
        left: Values,
        sites: NDArray[np.intc],
        stays: NDArray[np.bool_],
    ) -> tuple[Values, Values, Values]:
        """For each slice the weight, and its derivatives by each C_IB and by C_II."""
        system, at_sites = self.system, (np.arange(len(before))[:, None], sites.T)
        overlap, met, exchanged = np.ones(len(before)), np.zeros(stays.shape), np.zeros(len(before))
        for old, new, closing in zip(*map(self._species, (before, stepped, left)), strict=True):
            determinant, duals = _duals(closing, new, closing[at_sites])
            between = old[at_sites] @ duals  # [slice, impurity, impurity]
            overlap *= determinant
            met += np.diagonal(between, axis1=1, axis2=2).T
            exchanged += between[:, 0, 1] * between[:, 1, 0]
        # Where both stay, each meets a different fermion.
        alone, both = stays * met, stays.all(axis=0) * (met[0] * met[1] - exchanged)

        potentials, slopes = np.zeros((2, 2, 1))
        free_weights = [system.lattice.stay_weight(each.mass) for each in system.impurities]
        for line, impurity in enumerate(system.impurities):
            potentials[line] = system.stay_potential(impurity)
            slopes[line] = -system.lattice.alpha / free_weights[line]
        weight = 1 + (potentials * alone).sum(axis=0) + potentials.prod() * both
        together = stays.all(axis=0) & (sites[0] == sites[1])
        by_mutual = -system.lattice.alpha / math.prod(free_weights) * together
        if system.same_site == "exponential":
            by_mutual = by_mutual * weight  # its own factor drops out of every ratio
        elif not system.has_hard_core:
            weight += system.mutual_coupling * by_mutual
        by_impurity = slopes * (alone + potentials[::-1] * both)
        return overlap * weight, overlap * by_impurity, overlap * by_mutual


def _duals(left: Values, right: Values, rows: Values) -> tuple[Values, Values]:
    """det(O) and O^-1 rows^T of each slice, with O = left^T right; or 0 if O is singular."""
    overlaps = left.transpose(0, 2, 1) @ right
    determinants = np.linalg.det(overlaps)
    is_regular = (determinants != 0)[:, None, None]
    overlaps = np.where(is_regular, overlaps, np.eye(overlaps.shape[1]))
    return determinants, is_regular * np.linalg.solve(overlaps, rows.transpose(0, 2, 1))
