"""Measures the observables on a configuration of fields and worldlines, or on free fermions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.bath import FieldBath
from cython_kernels.auxiliary_field.chain import FieldChain
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.boundary import plane_wave
from ilmc_hpc.sampling.auxiliary_field.trial_state import SPECIES_LANES, Values
from ilmc_hpc.sampling.observables import SLICES, list_observables, slice_times
from ilmc_hpc.sampling.plan import Observable
from ilmc_hpc.sampling.recorder import Recorder, Slices, recording_bytes, recording_operations
from ilmc_hpc.sampling.wick import Determinant
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.vectors import site_coordinates

_CUT_COPIES = 4  # of the orbitals, that `FieldChain.cut_open` returns for each slice
_DRAW_OPERATIONS = 1e4  # what one more slice costs in the smallest box


def measuring_operations(
    system: System, time_steps: int, everything: bool, is_sum: bool = False
) -> float:
    """Of one measurement. It propagates from both ends, and the next sweep starts anew."""
    slices = _slices(system, time_steps)
    steps = 2.6 * time_steps + 8 * slices * _translations(system)
    operations = steps * _step_operations(system) + recording_operations(system, everything, slices)
    return (1 + is_sum) * operations  # see `end_draws`


def end_draws(system: System, time_steps: int, everything: bool) -> int:
    """The indices that a sum of terms is measured with. They cost as much as the rest does."""
    one = recording_operations(system, everything, 1) - recording_operations(system, everything, 0)
    one += time_steps / 2 * _step_operations(system) + _DRAW_OPERATIONS
    return max(round(measuring_operations(system, time_steps, everything) / one), SLICES)


def _step_operations(system: System) -> int:
    return 6 * max(system.bath.particles) * system.lattice.volume


def measuring_bytes(system: System, everything: bool) -> int:
    if not list_observables(system, everything):
        return 0
    orbitals = 8 * SPECIES_LANES * max(system.bath.particles) * system.lattice.volume
    copies = _translations(system)
    cut = SLICES * (_CUT_COPIES + 6 * copies) * orbitals
    is_real = not system.bath.twist  # which halves the numbers
    return cut + copies * recording_bytes(system, everything) // (1 + is_real)


def _slices(system: System, time_steps: int) -> int:
    """With one orbital a species, further slices cost next to nothing."""
    if max(system.bath.particles) < 2:
        return SLICES
    return min(max(time_steps // SETTINGS.fields.steps_per_slice, 2), SLICES)


def _translations(system: System) -> int:
    """The order of the smallest group of translations that has enough members."""
    if max(system.bath.particles) < 2 or not system.has_bath_forces:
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
        time_steps = paths.shape[1] - 1
        times = slice_times(time_steps, _slices(self.system, time_steps))
        sign, (before, in_field, after, left) = chain.cut_open(times.tolist())
        if not sign:
            return np.zeros((self.recorder.components, 2))
        slices, shares, steps = [], [], []
        for index, time in enumerate(times):
            field = np.asarray(chain.fields)[chain.margin + time]
            moved = [self._bath.stepped(before[index], field[sites]) for sites in self._translated]
            contacts = after[index] - in_field[index]
            images = [after[index], *(image + contacts for image in moved)]
            found = self._shares(images, left[index]), images, [in_field[index], *moved]
            for share, image, unmet in zip(*found, strict=False):
                slices.append(index)
                shares.append(share)
                steps.append((before[index], image, left[index], unmet))
        phases = sign / len(times) * np.array(shares)
        return self.recorder.row(paths, Slices(times[slices], phases, self._species(steps)))

    def _shares(self, images: Sequence[Values], left: Values) -> Sequence[float]:
        """Near a node w(s_k) / sum |w|, with w(s_0) positive; else s_0 counts alone.

        That choice does not depend on which of the translations the chain holds.
        """
        if len(images) == 1:
            return [1.0]
        products = np.array([np.tensordot(left, image, (0, 0)) for image in images])
        counts = enumerate(self.system.bath.occupied_species)
        overlaps = [products[:, :count, lane, :count, lane] for lane, count in counts]
        least = np.array(
            [np.linalg.svd(matrices, compute_uv=False)[:, -1] for matrices in overlaps]
        )
        if all(least.max(axis=1) <= SETTINGS.fields.ratio_near_node * least.min(axis=1)):
            return [1.0]
        signs, logs = np.transpose(
            [np.linalg.slogdet(matrices) for matrices in overlaps], (1, 0, 2)
        )
        signs, logs = signs.prod(axis=0), logs.sum(axis=0)
        if not signs[0]:  # only before the warm-up
            return [0.0]
        weights = np.exp(logs - logs.max())
        return list(signs[0] * signs * weights / weights.sum())

    def _species(self, steps: Sequence[Sequence[Values]]) -> list[Determinant]:
        """From the arguments of `Determinant` for each step. Equal species are found once."""
        # [species, kind, slice, orbital, site]
        lanes = np.empty((SPECIES_LANES, len(steps[0]), len(steps), *steps[0][0].shape[1::-1]))
        for index, kinds in enumerate(steps):
            for kind, orbitals in enumerate(kinds):
                lanes[:, kind, index] = orbitals.T
        found: list[tuple[Values, Determinant]] = []
        for lane, count in zip(lanes, self.system.bath.occupied_species, strict=False):
            orbitals = lane[:, :, :count]
            same = next((made for own, made in found if np.array_equal(own, orbitals)), None)
            found.append((orbitals, same or determinant_of(self.system, *orbitals)))
        return [made for _, made in found]


def determinant_of(system: System, *orbitals: Values) -> Determinant:
    """From the arguments of `Determinant`, with a twist moved from the boundary into the hops."""
    lattice, twist = system.lattice, system.bath.twist
    if not twist:
        return Determinant(lattice, *orbitals)
    wave = plane_wave(lattice, twist)
    waves = wave.conj(), wave.conj(), wave, wave.conj()  # the third set is that on the left
    return Determinant(lattice, *map(np.multiply, orbitals, waves), twist=twist)


def measure_filling(
    system: System,
    observables: Sequence[Observable],
    momenta: NDArray[np.int64],
    added: NDArray[np.int64] | None = None,
) -> Values:
    """The row of free fermions in the plane waves of `momenta` [fermion, axis].

    In the ket, each orbital is the sum of that wave and the one of `added`.
    """
    lattice, twist, species = system.lattice, system.bath.twist, []
    both = np.array([momenta, momenta if added is None else added])
    for own in np.split(both, np.cumsum(system.bath.occupied_species)[:-1], axis=1):
        waves = np.exp(2j * np.pi / lattice.size * own @ site_coordinates(lattice).T)
        ket = waves.mean(axis=0, keepdims=True)
        stepped = system.bath_dispersion.factors_at(own[0])[:, None] * ket
        species.append(Determinant(lattice, ket, stepped, waves[:1].conj(), twist=twist))
    slices = Slices(np.zeros(1, np.int64), np.ones(1), species)
    return Recorder(system, observables).row(np.zeros((0, 2), np.intc), slices)
