"""The kernels' objects for one system, trial state and set of moves."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cython_kernels.moves import Mover
from cython_kernels.sweeps import Sweeper
from cython_kernels.trial_end import TrialEnd
from cython_kernels.window import InnerClosure, Window
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.momenta import total_phases
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.rules import geometry_of, sampled_system, step_rules
from ilmc_hpc.sampling.worldlines.trial import Scalars, TrialState

Paths = NDArray[np.intc]  # [impurity, time]: sites
EndTerms = NDArray[np.intc]  # the term of the trial state at each end of the paths

_BOTH_SHARE = 0.25
_TAIL_SHARE = 0.7
_GUIDE_FLOOR = 0.25


@dataclass(frozen=True)
class Moves:
    """Lengths are in time steps."""

    window: int
    shifts: int  # of a whole worldline, in a sweep
    passes: int  # in a sweep
    inner_moves: int  # in each window but the last
    measurements: int  # in the last window
    moves_per_measurement: int
    bridge: int
    both_bridges: int
    tail: int
    both_tails: int

    @property
    def lengths(self) -> tuple[int, ...]:
        return self.bridge, self.both_bridges, self.tail, self.both_tails

    def with_lengths(self, lengths: Sequence[int]) -> "Moves":
        bridge, both_bridges, tail, both_tails = lengths
        return replace(
            self, bridge=bridge, both_bridges=both_bridges, tail=tail, both_tails=both_tails
        )

    def to_array(self) -> NDArray[np.int64]:
        return np.array(astuple(self))


class Workspace:
    """Sweeps paths of any length."""

    def __init__(self, system: System, sector: Sector, trial: TrialState, window: int) -> None:
        assert sector.momentum is not None
        system = sampled_system(system, sector)
        self.rules, terms = step_rules(system), trial.kernel_terms(system)
        self.window = Window(self.rules, terms.algebra, window, _orbital_growth(system))
        self.inner = InnerClosure(self.window)
        self.end = TrialEnd(
            self.window,
            trial.basis.build(system),
            terms,
            np.array([_guide(system, each) for each in trial.term_amplitudes(system)]),
            total_phases(system.lattice, sector.momentum),
        )
        self.mover = Mover(self.rules, window, _BOTH_SHARE)
        self.sweepers: dict[int, Sweeper] = {}

    def sweeper(self, paths: Paths) -> Sweeper:
        time_steps = paths.shape[1] - 1
        if time_steps not in self.sweepers:
            self.sweepers = dict(list(self.sweepers.items())[-1:])  # a plan has two lengths
            self.sweepers[time_steps] = Sweeper(self.mover, self.inner, self.end, time_steps)
        return self.sweepers[time_steps]

    def run(
        self,
        paths: Paths,
        terms: EndTerms,
        stream: np.random.BitGenerator,
        sweeps: int,
        moves: Moves,
    ) -> NDArray[np.float64]:
        """Updates `paths` and `terms` in place. Returns [sweep, (sign, signed step factor)]."""
        self.mover.set_lengths(moves.lengths)
        schedule = {**asdict(moves), "tail_share": _TAIL_SHARE}
        return self.sweeper(paths).run(paths, terms, stream, sweeps, schedule)

    def acceptances(
        self, paths: Paths, stream: np.random.BitGenerator, sweeps: int, moves: Moves
    ) -> NDArray[np.float64]:
        """Runs, and returns the accepted share of each kind of move and then of the shifts."""
        counts, shifts = np.array(self.mover.counts), self.sweeper(paths).shifts_accepted
        self.run(paths, first_terms(), stream, sweeps, moves)
        tried, accepted = (np.asarray(self.mover.counts) - counts).T
        shifts = self.sweeper(paths).shifts_accepted - shifts
        return np.append((accepted + 1) / (tried + 1), shifts / sweeps)


def costs_of(system: System, trial: TrialState) -> Costs:
    is_complex, tables = np.iscomplexobj(trial.coefficients), trial.basis
    return Costs(
        system, is_complex, len(tables.shapes), 2 * len(tables.wave_pairs), len(trial.terms)
    )


def first_terms() -> EndTerms:
    return np.zeros(2, np.intc)


def stretched(paths: Paths, time_steps: int) -> Paths:
    """Allowed worldlines of any length: these, retraced back and forth or cut short."""
    longer = np.pad(paths, ((0, 0), (0, max(time_steps + 1 - paths.shape[1], 0))), "reflect")
    return longer[:, : time_steps + 1].copy()


def resting_paths(system: System, trial: TrialState, time_steps: int) -> Paths:
    """Impurities that sit at their likeliest separation."""
    sites = [0, int(np.argmax(np.abs(trial.term_amplitudes(system)[0])))][: len(system.impurities)]
    return np.repeat(np.array(sites, np.intc)[:, None], time_steps + 1, axis=1)


def _guide(system: System, amplitudes: Scalars) -> NDArray[np.float64]:
    """|f(s)|, with its nodes filled in.

    The local energy divides by what is sampled. A node that M does not share would give it heavy
    tails, and an exact zero would leave a term out of Z(L_t + 1).
    """
    sizes = np.abs(amplitudes)
    if len(system.impurities) == 1:
        return sizes
    around = np.sqrt(np.mean(sizes[geometry_of(system.lattice).steps[:, 1:]] ** 2, axis=1))
    guide = np.maximum(sizes, _GUIDE_FLOOR * np.maximum(around, 1e-6 * sizes.max()))
    if system.has_hard_core:
        guide[0] = 0
    return np.asarray(guide)


def _orbital_growth(system: System) -> float:
    """The geometric mean of the Fermi sea's free factors, which keeps determinants near 1."""
    factors = np.sort(system.lattice.free_factors(system.bath.mass), axis=None)[::-1]
    filled = np.maximum(np.abs(factors[: max(system.bath.total, 1)]), 1e-3)
    return float(np.exp(np.log(filled).mean()))
