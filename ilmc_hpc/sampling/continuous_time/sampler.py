"""The chains of a plan as byte strings, and their measurements."""

import math

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.model.vertices import Vertices
from ilmc_hpc.sampling.continuous_time.chain import make_chain, pass_moves, passes, start_chain
from ilmc_hpc.sampling.plan import ChainState, Plan
from ilmc_hpc.sampling.recorder import Recorder, Slices
from ilmc_hpc.sampling.streams import STREAM_BYTES, new_stream, pack_stream, unpack_stream
from ilmc_hpc.sampling.wick import Determinant

CUTS = 2  # of a round, one in each direction
_OBSERVED_PAIRS = 16  # in a sweep. Fewer have so skewed a distribution that a short run misses it.


def observing_rounds(system: System) -> int:
    vertices = Vertices(system)
    minority = min(vertices.pairs, system.lattice.volume - vertices.pairs)
    return math.ceil(_OBSERVED_PAIRS / minority)


class VertexSampler:
    """Observables have a second chain, whose jump in the middle would disturb the energy."""

    def __init__(self, system: System, plan: Plan) -> None:
        arrays, windows = plan.arrays, plan.time_steps
        self._system, self._plan = system, plan
        self._chains = [make_chain(system, arrays, windows)]
        if plan.observables:
            self._chains.append(make_chain(system, arrays, windows, windows // 2))
            self._recorder = Recorder(system, plan.observables)
        self._moves = [np.tile(pass_moves(windows, kind), passes(system)) for kind in (False, True)]
        self._parts = [
            part.reshape(-1).view(np.uint8)
            for chain in self._chains
            for part in (
                chain.path[0],
                chain.path[-1],
                chain.vertices,
                chain.counts,
                chain.end_sites,
            )
        ]

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        source = new_stream(stream)
        for chain in self._chains:
            start_chain(self._system, chain, source)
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
                rounds = range(observing_rounds(self._system))
                rows[sweep, 1:] = np.mean([self._observe(source) for _ in rounds], axis=0)
        else:
            self._chains[0].advance(source, self._moves[0], energies)
        rows[:, 0, 1] = energies
        return np.concatenate([pack_stream(source), *self._parts]), rows

    def _observe(self, source: np.random.BitGenerator) -> NDArray[np.float64]:
        self._chains[1].advance(source, self._moves[1], np.zeros(1))
        return self._recorder.row(np.zeros((0, 2), np.intc), self._slices())

    def _slices(self) -> Slices:
        """The cuts of the last sweep, with a twist moved from the boundary into the hops."""
        lattice, twist, chain = self._system.lattice, self._system.bath.twist, self._chains[1]
        right, left = chain.cuts[..., : Vertices(self._system).pairs].transpose(1, 0, 3, 2)
        if twist:
            sites = np.indices(lattice.shape).reshape(lattice.dimensions, -1)
            wave = np.exp(2j * np.pi / lattice.size * (twist @ sites))
            right, left = right * wave.conj(), left * wave
        species = Determinant(lattice, right, right, left, twist=twist)
        # Over its value in the trial state, the jump's weight is about 1.
        shares = self._plan.arrays["jump_weight"] / chain.jump_weights
        return Slices(np.zeros(CUTS, np.int64), shares / CUTS, [species, species])
