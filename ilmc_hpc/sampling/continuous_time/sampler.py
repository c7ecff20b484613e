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
from ilmc_hpc.sampling.streams import STREAM_BYTES, new_stream, pack_stream, unpack_stream


def offered_vertices(vertices: Vertices) -> list[float]:
    """The absent vertices of each kind that the update of a window draws, on average."""
    return [rate / vertices.window_rate for rate in (*vertices.largest_rates, 0.0)[:2]]


def most_vertices(mean: float) -> int:
    """A Poisson count exceeds this with a chance below 1e-20."""
    return math.ceil(mean + 10 * math.sqrt(mean) + 20)


def sweep_moves(windows: int) -> NDArray[np.intc]:
    """To the far end and back. At each end, visits alternate with excursions of 0, 1, 0, 3, ..."""
    moves = [1] * (windows - 1)
    for visit in range(1, 1 + math.ceil(windows / 4)):
        depth = min(visit & -visit, windows) - 1
        moves += [-1] * depth + [1] * (depth + 1)
    return np.array(moves + [-move for move in moves], np.intc)


def sweep_operations(system: System, windows: int) -> float:
    """Each move updates a window and crosses it, with products of V or M by N or M numbers."""
    vertices, volume = Vertices(system), system.lattice.volume
    pairs, offered = vertices.pairs + 4, 1.7 * sum(offered_vertices(vertices)) + 4
    products = volume * (pairs + 8) * (4 * pairs + 3 * offered) + 6 * pairs**3 + offered**3
    for_impurity = volume * (600 + 60 * offered) + offered**3
    return len(sweep_moves(windows)) * (0.08 * (products + len(system.impurities) * for_impurity))


def chain_bytes(system: System, windows: int) -> int:
    vertices, volume = Vertices(system), system.lattice.volume
    capacity, width = most_vertices(sum(offered_vertices(vertices))), vertices.pairs + 4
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


def make_chain(system: System, amplitudes: Floats, windows: int) -> VertexChain:
    vertices, lattice = Vertices(system), system.lattice
    rate, offered = vertices.window_rate, offered_vertices(vertices)
    capacity = most_vertices(sum(offered))  # of a window, and of the absent vertices too
    most = 2 * capacity
    waves, energies = standing_waves(system.bath_dispersion)
    bath = Species(waves, energies / rate, vertices.pairs, vertices.shifts, most)
    end = PairedEnd(bath, amplitudes, system.bath_dispersion.energies.ravel(), -vertices.strength)
    common = end, windows, capacity, vertices.strength / rate, offered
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
    def __init__(self, system: System, plan: Plan) -> None:
        amplitudes = plan.arrays["amplitudes"]
        self._chain = chain = make_chain(system, amplitudes, plan.time_steps)
        self._moves = sweep_moves(plan.time_steps)
        self._filled = np.argsort(-amplitudes, kind="stable")[: Vertices(system).pairs]
        parts = (chain.path[0], chain.path[-1], chain.vertices, chain.counts)
        self._parts = [part.reshape(-1).view(np.uint8) for part in parts]

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        source, sea = new_stream(stream), self._chain.path[0]
        sea[:] = 0
        sea[self._filled, np.arange(len(self._filled))] = 1
        self._chain.start(source)
        return np.concatenate([pack_stream(source), *self._parts])

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, NDArray[np.float64]]:
        source, start = unpack_stream(state[:STREAM_BYTES]), STREAM_BYTES
        for part in self._parts:
            part[:] = state[start : start + len(part)]
            start += len(part)
        energies, rows = np.zeros(sweeps), np.ones((sweeps, 1, 2))
        self._chain.advance(source, self._moves, energies)
        rows[:, 0, 1] = energies
        return np.concatenate([pack_stream(source), *self._parts]), rows
