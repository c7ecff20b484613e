"""The kernels' objects for one trial state, and a chain's configuration as bytes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cython_kernels.field_bath import FieldBath
from cython_kernels.field_centres import SummedEnd
from cython_kernels.field_chain import FieldChain
from cython_kernels.field_cube import CubeEnd
from cython_kernels.field_cut import MiddleCut
from cython_kernels.field_ends import PathEnd
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field import costs
from ilmc_hpc.sampling.auxiliary_field.shapes import first_parameters, shapes_of
from ilmc_hpc.sampling.auxiliary_field.steps import bath_contact, impurity_steps, make_bath
from ilmc_hpc.sampling.auxiliary_field.trial import Trial, Values, phases
from ilmc_hpc.sampling.momenta import (
    Momentum,
)
from ilmc_hpc.sampling.plan import ChainState
from ilmc_hpc.sampling.streams import STREAM_BYTES, new_stream, pack_stream, unpack_stream


class Workspace:
    """Sweeps paths of any length, and measures at several total momenta at once.

    `window` is the longest piece of a worldline, in steps, that is redrawn at once.
    """

    def __init__(
        self, system: System, trial: Trial, momenta: Sequence[Momentum], window: int
    ) -> None:
        self.system, self.trial, self.window = system, trial, window
        self.bath = make_bath(system)
        self.end = make_end(system, self.bath, trial, momenta)
        self._chains: dict[int, FieldChain] = {}
        self._field_bits = 1 << np.arange((self.bath.values - 1).bit_length(), dtype=np.uint8)

    def chain(self, time_steps: int) -> FieldChain:
        if time_steps not in self._chains:
            self._chains = dict(list(self._chains.items())[-1:])  # a plan has two lengths
            schedule = costs.schedule(self.system, self.trial, time_steps)
            self._chains[time_steps] = FieldChain(self.end, time_steps, self.window, *schedule)
        return self._chains[time_steps]

    def operations_per_sweep(self, time_steps: int) -> float:
        return costs.operations_per_sweep(self.system, self.trial, time_steps)

    def start(self, time_steps: int, seed: np.random.SeedSequence) -> ChainState:
        """A bound configuration: it melts at once if it should, but would take long to form."""
        chain, stream = self.chain(time_steps), new_stream(seed)
        orbitals = self.trial.orbitals.copy()
        if not self.trial.is_bound:
            orbitals *= shapes_of(self.system, first_parameters()).bath[:, None, None]
        chain.start(orbitals, stream)
        return self._packed(chain, stream)

    def advance(self, time_steps: int, state: ChainState, sweeps: int) -> tuple[ChainState, Values]:
        """The new state, and [sweep, momentum, (sign, signed step factor)]."""
        chain = self.chain(time_steps)
        stream = self._unpack(state, chain)
        rows = chain.run(sweeps, stream)
        return self._packed(chain, stream), rows

    def _packed(self, chain: FieldChain, stream: np.random.PCG64DXSM) -> ChainState:
        fields = np.asarray(chain.fields).ravel()
        planes = [np.packbits(fields & bit) for bit in self._field_bits]
        return np.concatenate([pack_stream(stream), *_all_but_fields(chain), *planes])

    def _unpack(self, state: ChainState, chain: FieldChain) -> np.random.PCG64DXSM:
        first = STREAM_BYTES
        for array in _all_but_fields(chain):
            array[:] = state[first : first + len(array)]
            first += len(array)
        fields = np.asarray(chain.fields).ravel()
        fields[:] = 0
        length = (len(fields) + 7) // 8
        for bit in self._field_bits:
            fields |= bit * np.unpackbits(state[first : first + length], count=len(fields))
            first += length
        return unpack_stream(state[:STREAM_BYTES])


def make_end(system: System, bath: FieldBath, trial: Trial, momenta: Sequence[Momentum]) -> PathEnd:
    steps, cosines = impurity_steps(system), phases(system.lattice, momenta)
    if trial.sums_all_centres:
        return SummedEnd(bath, steps, trial, cosines, bath_contact(system))
    if costs.cuts_middle(system, trial):
        return MiddleCut(bath, steps, trial, cosines)
    return CubeEnd(bath, steps, trial, cosines)


def _all_but_fields(chain: FieldChain) -> list[NDArray[np.uint8]]:
    """Writable views of the rest of a configuration."""
    arrays = (chain.centres, chain.paths, chain.labels)
    return [np.asarray(array).ravel().view(np.uint8) for array in arrays]
