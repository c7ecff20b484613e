"""The chains of vertices, as byte strings, and what a sweep of them costs."""

import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from cython_kernels.continuous_time.chain import VertexChain
from cython_kernels.continuous_time.pairs import PairedEnd
from cython_kernels.continuous_time.species import Species
from ilmc_hpc.model.dispersion import Dispersion, axis_laplacian
from ilmc_hpc.model.system import System
from ilmc_hpc.model.vertices import Vertices
from ilmc_hpc.sampling.continuous_time.trial_state import Floats
from ilmc_hpc.sampling.plan import ChainState, Plan
from ilmc_hpc.sampling.recorder import Recorder, Slices
from ilmc_hpc.sampling.streams import STREAM_BYTES, new_stream, pack_stream, unpack_stream
from ilmc_hpc.sampling.wick import Determinant

CUTS = 2  # of a sweep, one in each direction


def offered_vertices(vertices: Vertices) -> list[float]:
    """The absent vertices of each kind that the update of a window draws, on average."""
    return [rate / vertices.window_rate for rate in (*vertices.largest_rates, 0.0)[:2]]


def most_vertices(mean: float) -> int:
    """A Poisson count exceeds this with a chance below 1e-20."""
    return math.ceil(mean + 10 * math.sqrt(mean) + 20)


def sweep_moves(windows: int, is_observing: bool = False) -> NDArray[np.intc]:
    """To the far end and back. At each end, visits alternate with excursions of 0, 1, 0, 3, ..."""
    moves = [1] * (windows - 1)
    for visit in range(1, 2 if is_observing else 1 + math.ceil(windows / 4)):
        depth = min(visit & -visit, windows) - 1
        moves += [-1] * depth + [1] * (depth + 1)
    return np.array(moves + [-move for move in moves], np.intc)


def sweep_operations(system: System, windows: int, is_observing: bool = False) -> float:
    """Each move updates a window and crosses it, with products of V or M by N or M numbers."""
    vertices, volume = Vertices(system), system.lattice.volume
    pairs, offered = vertices.pairs + 4, 1.7 * sum(offered_vertices(vertices)) + 4
    products = volume * (pairs + 8) * (4 * pairs + 3 * offered) + 6 * pairs**3 + offered**3
    for_impurity = volume * (600 + 60 * offered) + offered**3
    return len(sweep_moves(windows, is_observing)) * (
        0.08 * (products + len(system.impurities) * for_impurity)
    )


def chain_bytes(system: System, windows: int) -> int:
    vertices, volume = Vertices(system), system.lattice.volume
    capacity = most_vertices(sum(offered_vertices(vertices)))
    width = vertices.pairs + 4
    species = 1 + len(system.impurities)
    scratch = species * (4 * capacity * volume + 2 * (2 * capacity + width + 8) ** 2)
    # A state holds the vertices and both ends, and is copied.
    return 8 * (scratch + (windows + 16) * (volume * (width + 2) + 8 * capacity))


def standing_waves(kind: Dispersion) -> tuple[Floats, Floats]:
    """The waves [axis, x, mode] and their energies [axis, mode] in MeV, in the order of momenta.

    cos kx + sin kx is real and orthonormal, for periodic and for antiperiodic boundaries.
    """
    lattice = kind.lattice
    sites = np.arange(lattice.size)
    twists = np.array(kind.twist or (0.0,) * lattice.dimensions)
    momenta = (twists[:, None] + sites + lattice.size / 2) % lattice.size - lattice.size / 2
    momenta *= 2 * np.pi / lattice.size
    angles = sites[:, None] * momenta[:, None]
    scale = kind.deficit_scale * lattice.inverse_spacing
    waves = (np.cos(angles) + np.sin(angles)) / math.sqrt(lattice.size)
    return waves, scale * axis_laplacian(np.abs(momenta), kind.kinetic)


def make_chain(
    system: System, amplitudes: Floats, windows: int, jump_window: int = -1
) -> VertexChain:
    vertices, lattice = Vertices(system), system.lattice
    rate, offered = vertices.window_rate, offered_vertices(vertices)
    capacity = most_vertices(sum(offered))  # of a window, and of the absent vertices too
    most = 2 * capacity
    waves, energies = standing_waves(system.bath_dispersion)
    bath = Species(waves, energies / rate, vertices.pairs, vertices.shifts, most)
    end = PairedEnd(bath, amplitudes, system.bath_dispersion.energies.ravel(), -vertices.strength)
    common = end, windows, capacity, vertices.strength / rate, offered, jump_window
    if not system.impurities:
        return VertexChain(*common)
    (impurity,) = system.impurities
    waves, energies = standing_waves(*system.impurity_dispersions)
    at_origin = reduce(np.multiply.outer, waves[:, 0]).ravel()
    orbital = at_origin if impurity.is_static else np.eye(1, lattice.volume)[0]
    # The two kinds of vertices have the factors n_I - 1 and n_I.
    line = Species(waves, energies / rate, 1, (1.0, 0.0), most)
    return VertexChain(*common, line, orbital, impurity.bath_coupling * lattice.inverse_spacing)


class VertexSampler:
    """Observables have a second chain, whose jump in the middle would disturb the energy."""

    def __init__(self, system: System, plan: Plan) -> None:
        amplitudes, windows = plan.arrays["amplitudes"], plan.time_steps
        self._system, self._plan = system, plan
        self._chains = [make_chain(system, amplitudes, windows)]
        if plan.observables:
            self._chains.append(make_chain(system, amplitudes, windows, windows // 2))
            self._recorder = Recorder(system, plan.observables)
        self._moves = sweep_moves(windows), sweep_moves(windows, is_observing=True)
        self._filled = np.argsort(-amplitudes, kind="stable")[: Vertices(system).pairs]
        self._parts = [
            part.reshape(-1).view(np.uint8)
            for chain in self._chains
            for part in (chain.path[0], chain.path[-1], chain.vertices, chain.counts)
        ]

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        source = new_stream(stream)
        for chain in self._chains:
            chain.path[0] = 0
            chain.path[0, self._filled, np.arange(len(self._filled))] = 1
            chain.start(source)
        return np.concatenate([pack_stream(source), *self._parts])

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, NDArray[np.float64]]:
        source, start = unpack_stream(state[:STREAM_BYTES]), STREAM_BYTES
        for part in self._parts:
            part[:] = state[start : start + len(part)]
            start += len(part)
        energies, rows = np.zeros(sweeps), np.ones((sweeps, self._plan.channels, 2))
        if self._plan.observables:
            for sweep in range(sweeps):
                self._chains[0].advance(source, self._moves[0], energies[sweep : sweep + 1])
                self._chains[1].advance(source, self._moves[1], np.zeros(1))
                rows[sweep, 1:] = self._recorder.row(np.zeros((0, 2), np.intc), self._slices())
        else:
            self._chains[0].advance(source, self._moves[0], energies)
        rows[:, 0, 1] = energies
        return np.concatenate([pack_stream(source), *self._parts]), rows

    def _slices(self) -> Slices:
        """The cuts of the last sweep, with a twist moved from the boundary into the hops."""
        lattice, twist, chain = self._system.lattice, self._system.bath.twist, self._chains[1]
        right, left = chain.cuts[..., : len(self._filled)].transpose(1, 0, 3, 2)
        if twist:
            sites = np.indices(lattice.shape).reshape(lattice.dimensions, -1)
            wave = np.exp(2j * np.pi / lattice.size * (twist @ sites))
            right, left = right * wave.conj(), left * wave
        species = Determinant(lattice, right, right, left, twist=twist)
        # Over its value in the trial state, the jump's weight is about 1.
        shares = self._plan.arrays["jump_weight"] / chain.jump_weights
        return Slices(np.zeros(CUTS, np.int64), shares / CUTS, [species, species])
