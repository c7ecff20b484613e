"""Resolves the close levels of one sector by diagonalising M among optimised states.

In an open shell, seas of equal energy mix by too little for any practical L_t to sort them out.
The generalised eigenproblem at L_t = 0,

    sum_l <k|M|l> w_l = lambda sum_l <k|l> w_l,

does it beforehand. Its terms k are the sector's states and their images under the rotations that
keep the momentum, so its solutions also have a definite cubic symmetry.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cython_kernels.worldlines.variational import between_terms
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.plan import Arrays, SectorEnergy
from ilmc_hpc.sampling.tasks import Batch, Findings, Output, Task
from ilmc_hpc.sampling.worldlines.frame import Frame
from ilmc_hpc.sampling.worldlines.optimisation import Progress, StoredState
from ilmc_hpc.sampling.worldlines.space import Space
from ilmc_hpc.sampling.worldlines.starts import Start
from ilmc_hpc.sampling.worldlines.trial_state import Scalars, SlaterState, TrialState
from ilmc_hpc.sampling.worldlines.variational import adjoint
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.irreps import little_group
from ilmc_hpc.symmetry.vectors import total_phases

_PROBES = 48  # the likeliest separations, at which images are told apart
_TOLERATED_SHARE = 0.05  # of the error that one term alone would leave


@dataclass(frozen=True)
class Level:
    """An approximate eigenstate. Energies are in MeV."""

    start: Start  # of its heaviest term
    energy: float  # at L_t = 0
    reach: float  # how much further than the lowest level it may fall in the projection
    neighbours: tuple[float, ...]  # the heights of the sector's next levels above it
    source: str  # the task whose arrays hold its trial state
    prefix: str  # of their names
    terms: int
    gain: float = math.inf  # in its last joint optimisation

    @property
    def sector(self) -> Sector:
        return self.start.sector

    def trial_state(self, arrays: Arrays) -> TrialState:
        return TrialState.from_arrays(arrays, self.prefix)


@dataclass(frozen=True)
class Subspace:
    """The overlaps of some terms, and M between them."""

    overlaps: Scalars
    elements: Scalars

    @classmethod
    def of(
        cls,
        frame: Frame,
        sector: Sector,
        trial: TrialState,
        single_hops: bool = False,
        rows: slice = slice(None),
    ) -> "Subspace":
        """Between the weighted terms of `trial`, summed over these `rows` of `frame.kept`."""
        assert sector.momentum is not None
        lower = between_terms(
            frame.rules,
            frame.free_step,
            frame.overlap,
            trial.kernel_terms(frame.system),
            np.ascontiguousarray(frame.kept[rows]),
            np.ascontiguousarray(frame.multiplicity[rows]),
            total_phases(frame.system.lattice, sector.momentum),
            single_hops,
        )
        return cls(*((each + each.conj().T - np.diag(each.diagonal().real)) for each in lower))

    def levels(self, among: Sequence[int] | None = None) -> tuple[NDArray[np.float64], Scalars]:
        """The step factors in falling order, and [term, level], using only these terms.

        A sum of chosen terms is to be sampled, so it leaves out combinations that nearly cancel.
        """
        least_norm = SETTINGS.worldlines.least_norm ** (2 if among is None else 1)
        among = range(len(self.overlaps)) if among is None else among
        norms, axes = np.linalg.eigh(self.overlaps[np.ix_(among, among)])
        used = norms > least_norm
        unit = np.zeros((len(self.overlaps), np.count_nonzero(used)), complex)
        unit[among] = axes[:, used] / np.sqrt(norms[used])
        factors, vectors = np.linalg.eigh(unit.conj().T @ self.elements @ unit)
        return factors[::-1], unit @ vectors[:, ::-1]

    def step_factor(self, weights: Scalars) -> float:
        images = self.elements @ weights, self.overlaps @ weights
        return float(np.vdot(weights, images[0]).real / np.vdot(weights, images[1]).real)


def diagonalise(
    space: Space, states: list[Progress], reach: float, preliminary: SectorEnergy | None
) -> Generator[Batch, list[Findings], list[Level]]:
    """The lowest level of each sector, and the others within `reach`, in rising order."""
    sectors: dict[Sector, list[Progress]] = {}
    for each in states:
        sectors.setdefault(each.start.sector, []).append(each)
    tasks = []
    for index, own in enumerate(sectors.values()):
        stored = tuple((each.stored, each.energy, each.first_energy) for each in own)
        needs = tuple(dict.fromkeys(each.source for each in own))
        run = partial(_collect_terms, space, stored, needs)
        tasks.append(Task(f"terms.{index}", run, needs, SETTINGS.worldlines.task_work / 10))
    collected = yield Batch(tuple(tasks), frozenset(each.source for each in states), preliminary)
    names = [each.name for each in tasks]

    parts: list[list[Task]] = []
    for name, sector, found in zip(names, sectors, collected, strict=True):
        count = math.ceil(found["work"] / SETTINGS.worldlines.task_work)
        runs = [partial(_matrix_part, space, sector, part, count) for part in range(count)]
        work = found["work"] / count
        parts.append([Task(f"{name}.{k}", run, (name,), work) for k, run in enumerate(runs)])
    yield Batch(tuple(task for own in parts for task in own), frozenset(names), preliminary)

    tasks = []
    for index, (name, found, pieces) in enumerate(zip(names, collected, parts, strict=True)):
        ceiling = states[0].energy + reach
        run = partial(_solve, space, found["energy"], ceiling)
        tasks.append(Task(f"levels.{index}", run, (name, *(each.name for each in pieces))))
    solved = yield Batch(tuple(tasks), frozenset(n for t in tasks for n in t.needs), preliminary)

    levels = []
    for task, own, terms, found in zip(tasks, sectors.values(), collected, solved, strict=True):
        for index, each in enumerate(found["levels"]):
            state, origin = (own[k] for k in terms["states"][each["state"]])
            neighbours = tuple(sorted([*each["neighbours"], *state.jastrow_levels]))
            stored_as = task.name, f"{index}.", each["terms"]
            levels.append(Level(origin.start, each["energy"], reach, neighbours, *stored_as))
    return rising(levels)


def rising(levels: list[Level]) -> list[Level]:
    """Among degenerate levels the first wins, whatever the rounding."""
    return sorted(levels, key=lambda each: round(each.energy, 9))


def _collect_terms(
    space: Space,
    stored: tuple[tuple[StoredState, float, float], ...],
    needs: tuple[str, ...],
    *inputs: Arrays,
) -> Output:
    """The distinct ones among a sector's states, given with their last and first energies."""
    outputs, sector = dict(zip(needs, inputs, strict=True)), stored[0][0].start.sector
    costs = space.costs(any(state.start.is_complex for state, *_ in stored))
    most = max(
        count
        for count in range(1, SETTINGS.worldlines.most_images + 1)
        if count <= 4
        or costs.between_terms(count, space.single_hops) < 3 * SETTINGS.worldlines.task_work
    )
    most_states = int(
        np.clip(
            SETTINGS.worldlines.kept_bytes / 2 / costs.trial_bytes,
            1,
            SETTINGS.worldlines.most_states,
        )
    )

    def ranking_energy(k: int) -> float:
        # Real orbitals are sampled twice as fast, so they are preferred in a near tie.
        return stored[k][1] + space.resolution * stored[k][0].start.is_complex

    images, states = Images(space.frame, sector), list[SlaterState]()
    terms: list[tuple[int, int]] = []
    members: list[list[int]] = []  # [state, (index in `stored`, index of the naming start)]
    for k in sorted(range(len(stored)), key=ranking_energy):
        state = stored[k][0].slater_state(space, outputs)
        if (known := images.find(state)) is not None:
            # It is named after the start that began lowest, which changed least on the way.
            own = members[terms[known][0]]
            own[1] = min(own[1], k, key=lambda each: stored[each][2])
        elif len(states) < most_states and len(terms) < most:
            terms += [(len(states), each) for each in images.add(state, most - len(terms))]
            states.append(state)
            members.append([k, k])
    work = costs.between_terms(len(terms), space.single_hops)
    findings = {"states": members, "energy": stored[members[0][0]][1], "work": work}
    return Output(findings, TrialState.of(states, terms).to_arrays())


class Images:
    """Tells states and their images apart, by their overlaps at the likeliest separations."""

    def __init__(self, frame: Frame, sector: Sector) -> None:
        assert sector.momentum is not None
        self.frame = frame
        self.rotations = little_group(frame.system.lattice, sector.momentum).rotations
        self.known: list[tuple[NDArray[np.intc], Scalars, Scalars]] = []

    def find(self, state: SlaterState) -> int | None:
        """The index of the known term that equals this state, if there is one."""
        for index, (probes, amplitudes, dual) in enumerate(self.known):
            own = state.amplitudes[probes]
            overlap = np.vdot(amplitudes, own * np.linalg.det(dual @ state.coefficients[probes]))
            norm = max(np.vdot(amplitudes, amplitudes).real, np.vdot(own, own).real)
            if abs(overlap) ** 2 > SETTINGS.worldlines.same_state * norm**2:
                return index
        return None

    def add(self, state: SlaterState, most: int) -> list[int]:
        """Adds up to `most` new images of a state, and returns their rotations."""
        system, added = self.frame.system, list[int]()
        for rotation in self.rotations:
            if len(added) < most and self.find(image := state.image(system, rotation)) is None:
                order = np.argsort(-np.abs(image.amplitudes), kind="stable")
                probes = order[:_PROBES].astype(np.intc)
                dual = adjoint(self.frame.apply_overlap(image.coefficients[probes], probes))
                self.known.append((probes, image.amplitudes[probes], dual))
                added.append(rotation)
        return added


def _matrix_part(space: Space, sector: Sector, part: int, parts: int, terms: Arrays) -> Output:
    trial, rows = TrialState.from_arrays(terms), slice(part, None, parts)
    return Output({}, vars(Subspace.of(space.frame, sector, trial, space.single_hops, rows)))


def _solve(space: Space, energy: float, ceiling: float, terms: Arrays, *parts: Arrays) -> Output:
    """The lowest level, and the others below `ceiling`. `energy` is that of the first term."""
    lattice, pool = space.system.lattice, TrialState.from_arrays(terms)
    subspace = Subspace(
        **{name: np.sum([each[name] for each in parts], axis=0) for name in parts[0]}
    )
    # The offset restores the energy of the double hops, if the matrix leaves them out.
    offset = energy - lattice.energy(subspace.step_factor(np.eye(len(pool.terms))[0]))
    energies = [lattice.energy(each) + offset for each in subspace.levels()[0] if each > 0]
    steps = np.diff(energies, prepend=-np.inf)
    distinct = np.flatnonzero(steps > space.degeneracy).tolist()
    levels, arrays = list[Findings](), Arrays()
    for k in distinct[: SETTINGS.worldlines.most_states]:
        if k and energies[k] > ceiling:
            break
        chosen, weights = _few_terms(space, subspace, k)
        trial = replace(pool, weights=weights).with_terms(chosen)
        own = lattice.energy(subspace.step_factor(weights)) + offset
        if any(abs(own - each["energy"]) < space.degeneracy for each in levels):
            continue
        arrays |= trial.to_arrays(f"{len(levels)}.")
        heights = [energies[other] - energies[k] for other in distinct if other > k]
        state = int(pool.terms[chosen[0], 0])
        levels.append({"energy": own, "neighbours": heights, "state": state, "terms": len(chosen)})
    return Output({"levels": levels}, arrays)


def _few_terms(space: Space, subspace: Subspace, level: int) -> tuple[list[int], Scalars]:
    """Few terms, heaviest first, and their weights, whose sum is nearly this level.

    Its error is sum_n p_n |E_n - E| exp(-(E_n - E) t), with p_n the share of level n, after the
    time t in which the box's first excitation decays.
    """
    factors, vectors = subspace.levels()
    rate = space.system.lattice.inverse_time_step
    heights = rate * (1 - factors / factors[level])
    penalties = np.abs(heights) * np.exp(-np.maximum(heights, 0) / space.gap)
    projection = vectors.conj().T @ subspace.overlaps

    def best(among: list[int]) -> tuple[float, Scalars]:
        sums = subspace.levels(among)[1]
        shares = np.abs(projection @ sums) ** 2
        column = int(np.argmax(shares[np.abs(heights) < space.degeneracy].sum(axis=0)))
        return float(penalties @ shares[:, column]), sums[:, column]

    order, errors = list[int](), list[float]()
    rest = list(range(len(subspace.overlaps)))
    while rest and len(order) < SETTINGS.worldlines.most_terms:
        order.append(min(rest, key=lambda k: round(best([*order, k])[0] / space.degeneracy, 2)))
        rest.remove(order[-1])
        errors.append(best(order)[0])
        if errors[0] < space.resolution and not space.is_small:
            break
    enough = min(errors) + max(space.resolution / 2, _TOLERATED_SHARE * errors[0])
    needed = order[: 1 + next(k for k, each in enumerate(errors) if each <= enough)]
    weights = best(needed)[1]
    return sorted(needed, key=lambda term: -round(float(abs(weights[term])), 6)), weights
