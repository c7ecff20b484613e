"""The state of free particles that best overlaps a correlated one.

Not every free state of a sector reaches its lowest level, so the correlated state is projected
onto a level of the free system. All fermions but one get definite momenta; the last and the
impurities keep whichever combination of equal energy the projection gives them. That is still
of the form f(s) det, and has the correlated state's momentum and exchange parity.
"""

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.worldlines.basis import waves_only
from ilmc_hpc.sampling.worldlines.frame import Frame
from ilmc_hpc.sampling.worldlines.trial_state import Scalars, SlaterState
from ilmc_hpc.symmetry.vectors import site_coordinates

_NEGLIGIBLE = 1e-9


def nearest_free_state(frame: Frame, sector: Sector, correlated: SlaterState) -> SlaterState:
    system, count = frame.system, frame.system.bath.total
    momenta, waves = _unit_waves(frame)
    every = np.arange(frame.separation_count, dtype=np.intc)
    with_basis = frame.apply_overlap(correlated.coefficients, every)[:, frame.basis.first_wave :]
    overlaps = waves.conj().T @ with_basis  # [s, momentum, orbital]

    fixed = _likeliest_momenta(overlaps, correlated.amplitudes, count - 1)
    if count:
        last = [k for k in range(len(momenta)) if k not in fixed]
        parts = np.array([np.linalg.det(overlaps[:, [*fixed, k]]) for k in last])
    else:
        last, parts = [0], np.ones((1, len(every)))  # no wave at all has the first's momentum, 0
    recoils = np.subtract(sector.momentum or 0, momenta[fixed].sum(axis=0) + momenta[last])
    parts = _project(system, parts * correlated.amplitudes, momenta[last], recoils)

    amplitudes = np.linalg.norm(parts, axis=0)
    coefficients = np.zeros((len(every), len(waves), count), complex)
    if count:
        # Where the amplitude vanishes, any orbital outside the fixed ones will do.
        vanishes = amplitudes < _NEGLIGIBLE * amplitudes.max()
        parts[:, vanishes] = np.eye(len(last))[:, [np.argmax(np.linalg.norm(parts, axis=1))]]
        coefficients[:, :, :-1] = waves[:, fixed]
        coefficients[:, :, -1] = (waves[:, last] @ (parts / np.linalg.norm(parts, axis=0))).T
        amplitudes[vanishes] = 0
    else:
        amplitudes = parts[0]
    if system.has_hard_core:
        amplitudes[0] = 0

    used = np.any(np.abs(coefficients) > _NEGLIGIBLE, axis=(0, 2))
    used = used.reshape(len(frame.tables.wave_pairs), -1).any(axis=1)
    used[0] = True  # a basis is never empty
    coefficients = coefficients[:, np.repeat(used, len(waves) // len(used))]
    tables = waves_only(frame.tables, frame.tables.wave_pairs[used])
    if not np.iscomplexobj(correlated.coefficients) and (real := _real_form(coefficients)):
        coefficients, phases = real
        amplitudes = amplitudes * phases
    return SlaterState(tables, coefficients, amplitudes / np.linalg.norm(amplitudes))


def _unit_waves(frame: Frame) -> tuple[NDArray[np.int64], Scalars]:
    """Each momentum k of the basis, and [wave, k]: the normalised exp(ik(r - a))."""
    lattice, pairs = frame.system.lattice, frame.tables.wave_pairs
    if frame.tables.is_twisted:
        return pairs, np.eye(len(pairs), dtype=complex) / np.sqrt(lattice.volume)
    momenta, columns = [], []
    for pair, k in enumerate(pairs):
        for sign in (1, -1) if np.any(2 * k % lattice.size) else (0,):
            momenta.append((sign or 1) * k)
            columns.append(np.zeros(2 * len(pairs), complex))
            columns[-1][2 * pair : 2 * pair + 2] = 1, sign * 1j
    return np.array(momenta), np.array(columns).T / np.sqrt(lattice.volume)


def _likeliest_momenta(overlaps: Scalars, amplitudes: Scalars, count: int) -> list[int]:
    """One by one, the momentum that is likeliest to be filled together with the earlier ones."""
    chosen: list[int] = []
    weights, rest = np.abs(amplitudes) ** 2, overlaps.copy()
    for _ in range(count):
        norms = np.linalg.norm(rest, axis=2)
        chances = weights @ norms**2
        chances[chosen] = -1
        chosen.append(int(np.argmax(np.round(chances / chances.max(), 6))))
        weights = weights * norms[:, chosen[-1]] ** 2 / chances.max()
        along = rest[:, chosen[-1]] / np.maximum(norms[:, chosen[-1], None], 1e-300)
        rest -= (rest @ along.conj()[:, :, None]) * along[:, None, :]
    return chosen


def _project(
    system: System, parts: Scalars, momenta: NDArray[np.int64], recoils: NDArray[np.int64]
) -> Scalars:
    """Keeps of parts[k, s] the free level that holds the largest single component."""
    lattice, lines = system.lattice, system.impurity_dispersions
    shape = lattice.shape if len(lines) == 2 else (1,) * lattice.dimensions
    axes = range(1, len(shape) + 1)
    spectra = np.fft.fftn(parts.reshape(-1, *shape), axes=axes).reshape(parts.shape)

    of_b = site_coordinates(lattice)[: parts.shape[1]]
    factors = lines[0].factors_at(recoils[:, None] - of_b) * lines[-1].factors_at(of_b)
    factors *= system.bath_dispersion.factors_at(momenta)[:, None]
    level = factors.flat[np.argmax(np.abs(spectra))]
    spectra[np.abs(factors - level) > 1e-11] = 0
    return np.asarray(np.fft.ifftn(spectra.reshape(-1, *shape), axes=axes).reshape(parts.shape))


def _real_form(coefficients: Scalars) -> tuple[Scalars, Scalars] | None:
    """Real orbitals with the same span at every s, and the phase that their determinant lacks."""
    count = coefficients.shape[2]
    if not count:
        return coefficients.real, np.ones(len(coefficients))
    # A real span has a real projector, whose eigenvectors then replace the orbitals.
    lengths = np.linalg.norm(coefficients, axis=1, keepdims=True)
    both = np.concatenate([coefficients.real, coefficients.imag], axis=2)
    vectors, values, _ = np.linalg.svd(both, full_matrices=False)
    if np.any(values[:, count:] > _NEGLIGIBLE * lengths.max()):
        return None
    real = vectors[:, :, :count]
    sizes = np.linalg.det(real.transpose(0, 2, 1) @ coefficients)
    return real * np.abs(sizes)[:, None, None] ** (1 / count), sizes / np.abs(sizes)
