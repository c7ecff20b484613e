"""Measures the observables on a configuration of fields and worldlines, or on free fermions."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.bath import FieldBath
from cython_kernels.auxiliary_field.chain import FieldChain
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.trial_state import SPECIES_LANES, Values
from ilmc_hpc.sampling.momenta import site_coordinates
from ilmc_hpc.sampling.observables import (
    SLICES,
    Recorder,
    Slices,
    list_observables,
    recording_bytes,
    recording_operations,
    slice_times,
)
from ilmc_hpc.sampling.plan import Observable
from ilmc_hpc.sampling.wick import Determinant
from ilmc_hpc.settings import SETTINGS

_CUT_COPIES = 5  # of the orbitals, that `FieldChain.cut_open` returns for each slice


def measuring_operations(system: System, time_steps: int, everything: bool) -> float:
    """For each sweep. The path is propagated anew to be cut open, and again to go on."""
    if not list_observables(system, everything):
        return 0.0
    steps = 2.6 * time_steps + 4 * SLICES * _translations(system)
    step = 6 * max(system.bath.particles) * system.lattice.volume
    return steps * step + recording_operations(system, everything)


def measuring_bytes(system: System, everything: bool) -> int:
    if not list_observables(system, everything):
        return 0
    orbitals = 8 * SPECIES_LANES * max(system.bath.particles) * system.lattice.volume
    copies = _translations(system)
    cut = SLICES * (_CUT_COPIES + 4 * copies) * orbitals
    return cut + copies * recording_bytes(system, everything) // 2  # the orbitals are real


def _translations(system: System) -> int:
    """The order of the smallest group of translations that has enough members."""
    if max(system.bath.particles) < 2 or not any(not c.impurities for c in system.contacts):
        return 1
    size, least = system.lattice.size, SETTINGS.fields.least_translations
    return next((order for order in range(least, size) if size % order == 0), size)


class Observer:
    """Measures a configuration, and leaves it as it is.

    Near a node of the weight w, a ratio N / w from Wick's theorem has an infinite variance. But a
    step's field is as likely as its translations s_k. So near a node the step contributes
    sum N(s_k) / sum |w(s_k)| instead, which has the same mean and stays finite.
    """

    def __init__(self, system: System, observables: Sequence[Observable], bath: FieldBath) -> None:
        self.system, self.recorder, self._bath = system, Recorder(system, observables), bath
        lattice, count = system.lattice, _translations(system)
        sites = np.arange(lattice.volume).reshape(lattice.shape)
        shifts = range(0, lattice.size, lattice.size // count)[1:]
        self._translated = [np.roll(sites, by, range(sites.ndim)).ravel() for by in shifts]

    def measure(self, chain: FieldChain) -> Values:
        """[component, (sign, sign x value)]."""
        paths = np.asarray(chain.paths)[: len(self.system.impurities)]
        times = slice_times(paths.shape[1] - 1)
        sign, (before, _, in_field, after, left) = chain.cut_open(times.tolist())
        phases = np.full(len(times), sign / len(times))
        if self._translated:
            images = np.stack([after] * (1 + len(self._translated)), axis=1)
            for image, old, own, time in zip(images, before, in_field, times, strict=True):
                field = np.asarray(chain.fields[time])
                for each, sites in zip(image[1:], self._translated, strict=True):
                    each += self._bath.stepped(old, field[sites]) - own
            shares = self._shares(images, left)
            kept = np.nonzero(shares)
            before, left, times, phases = (x[kept[0]] for x in (before, left, times, phases))
            after, phases = images[kept], phases * shares[kept]
        return self.recorder.row(paths, Slices(times, phases, self._species(before, after, left)))

    def _shares(self, images: Values, left: Values) -> Values:
        """[slice, translation]: w(s_k) / sum |w|, with w(s_0) positive; or s_0 alone.

        Which of the two must not depend on which translation the chain holds.
        """
        signs, logs = np.ones(images.shape[:2]), np.zeros(images.shape[:2])
        for lane, count in enumerate(self.system.bath.occupied_species):
            closing, arrived = (np.ascontiguousarray(x[..., :count, lane]) for x in (left, images))
            sign, log = np.linalg.slogdet(closing.swapaxes(-1, -2)[:, None] @ arrived)
            signs, logs = signs * sign, logs + log
        shares = np.zeros_like(signs)
        shares[:, 0] = 1
        for share, sign, log in zip(shares, signs, logs, strict=True):
            if sign[0] and np.ptp(log) > math.log(SETTINGS.fields.weight_ratio_near_node):
                weights = np.exp(log - log.max())
                share[:] = sign[0] * sign * weights / weights.sum()
        return shares

    def _species(self, *kinds: Values) -> list[Determinant]:
        found: list[tuple[Values, Determinant]] = []
        for lane, count in enumerate(self.system.bath.occupied_species):
            orbitals = np.array(
                [each[:, :, :count, lane].swapaxes(-1, -2) for each in kinds], order="C"
            )
            same = next((each for own, each in found if np.array_equal(own, orbitals)), None)
            found.append((orbitals, same or Determinant(self.system.lattice, *orbitals)))
        return [each for _, each in found]


def measure_filling(
    system: System, observables: Sequence[Observable], momenta: NDArray[np.int64]
) -> Values:
    """The row of free fermions in the plane waves of `momenta` [fermion, axis]."""
    lattice, species = system.lattice, []
    for own in np.split(momenta, np.cumsum(system.bath.occupied_species)[:-1]):
        waves = np.exp(2j * np.pi / lattice.size * own @ site_coordinates(lattice).T)[None]
        stepped = system.bath_dispersion.factors_at(own)[:, None] * waves
        species.append(Determinant(lattice, waves, stepped, waves.conj()))
    slices = Slices(np.zeros(1, np.int64), np.ones(1), species)
    return Recorder(system, observables).row(np.zeros((0, 2), np.intc), slices)
