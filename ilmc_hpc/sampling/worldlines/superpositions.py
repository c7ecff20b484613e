"""Adds up close states of one sector, and their turned copies, where that lowers the energy.

In an open shell, seas of equal energy mix by too little for any practical L_t to sort them out.
The exact matrix of M between the states, at L_t = 0, does it beforehand.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cython_kernels.variational import between_terms
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.momenta import total_phases
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND, Arrays
from ilmc_hpc.sampling.worldlines.frame import Frame
from ilmc_hpc.sampling.worldlines.race import Entrant, Race
from ilmc_hpc.sampling.worldlines.trial import Scalars, TrialState
from ilmc_hpc.sampling.worldlines.turning import turned_basis, turned_separations, turns_that_keep

MOST_STATES, STATES_BYTES = 3, 16 * 2**20  # in one sum, before they are turned
_MOST_SECTORS = 4
_MOST_TRIED, _MOST_TERMS = 24, 12
_OPERATIONS = 2 * OPERATIONS_PER_SECOND  # for each sector
_REACH = 0.15  # of the box's gap: how far above the lowest a state may lie and still matter
_SAME_TERM = 0.9  # squared overlap
_PROBES = 48  # the likeliest separations, at which turned copies are told apart
_LEAST_NORM = 0.02  # of a combination that is used; closer cancellations would cost sign
_TOLERATED_SHARE = 0.05  # of the fall that one state alone would leave


@dataclass(frozen=True)
class _Subspace:
    """The overlaps of some terms, and M between them."""

    overlaps: Scalars
    elements: Scalars

    def levels(self, among: Sequence[int] | None = None) -> tuple[NDArray[np.float64], Scalars]:
        """The step factors in falling order, and [term, level], using only these terms."""
        among = range(len(self.overlaps)) if among is None else among
        norms, axes = np.linalg.eigh(self.overlaps[np.ix_(among, among)])
        unit = np.zeros((len(self.overlaps), np.count_nonzero(norms > _LEAST_NORM)), complex)
        unit[among] = axes[:, norms > _LEAST_NORM] / np.sqrt(norms[norms > _LEAST_NORM])
        factors, vectors = np.linalg.eigh(unit.conj().T @ self.elements @ unit)
        return factors[::-1], unit @ vectors[:, ::-1]


def superpose(
    race: Race, entrants: list[Entrant], notes: Arrays
) -> Generator[None, None, list[Entrant]]:
    """The entrants, lowest first, with a sum in place of those that are part of one."""
    alive, reach = [each for each in entrants if each.has_state], _REACH * race.gap
    close = [each.candidate.sector for each in alive if each.energy < alive[0].energy + reach]
    by_number = {each.number: each for each in entrants}
    for sector in list(dict.fromkeys(close))[:_MOST_SECTORS]:
        own = [each for each in alive if each.candidate.sector == sector]
        own = [each for each in own if each.energy < own[0].energy + reach]
        name = f"sum.{own[0].number}"
        if name not in notes:
            notes[name], notes[f"{name}.gain"] = _choose_terms(race, own)
            yield
        if len(terms := tuple(map(tuple, notes[name].tolist()))) > 1:
            heaviest, energy = by_number[terms[0][0]], own[0].energy - float(notes[f"{name}.gain"])
            for number, _ in terms:
                by_number.pop(number, None)
            by_number[heaviest.number] = replace(heaviest, energy=energy, terms=terms)
    return sorted(by_number.values(), key=Entrant.rank)


def final_state(
    race: Race, entrant: Entrant, notes: Arrays
) -> Generator[None, None, tuple[TrialState, float]]:
    """The state to sample for an entrant, and its exact energy in MeV."""
    if not entrant.terms:
        energy = yield from race.polish(entrant.number)
        return TrialState.of([race.state(entrant.number)]), energy
    numbers = list(dict.fromkeys(number for number, _ in entrant.terms))
    for number in numbers:
        yield from race.polish(number)
    terms = [(numbers.index(number), turn) for number, turn in entrant.terms]
    trial = TrialState.of([race.state(number) for number in numbers], terms)
    name = f"weights.{entrant.number}"
    if name not in notes:
        factors, weights = _subspace(race.frame, entrant.candidate.sector, trial, False).levels()
        notes[name], notes[f"{name}.factor"] = weights[:, 0], np.array(factors[0])
        yield
    energy = race.system.lattice.energy(float(notes[f"{name}.factor"]))
    return replace(trial, weights=notes[name]), energy


def _choose_terms(
    race: Race, entrants: list[Entrant]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """[term, (candidate, turn)], heaviest first, and their gain in MeV over the first entrant."""
    frame, sector, lattice = race.frame, entrants[0].candidate.sector, race.system.lattice
    costs = race.costs(is_complex=any(each.candidate.is_complex for each in entrants))
    entrants = entrants[: int(np.clip(STATES_BYTES // costs.trial_bytes, 1, MOST_STATES))]
    trial = TrialState.of([race.state(each.number) for each in entrants])
    most = max(
        count
        for count in range(1, _MOST_TRIED + 1)
        if count <= 4 or costs.between_terms(count, race.single_hops) < _OPERATIONS
    )
    terms = _distinct_terms(frame, sector, trial, most)
    chosen, gain = [0], 0.0
    if len(terms) > 1:
        trial = replace(trial, terms=np.array(terms), weights=np.ones(len(terms)))
        space = _subspace(frame, sector, trial, race.single_hops)
        time_steps = round(lattice.inverse_time_step / race.gap)
        chosen = _needed_terms(space, time_steps, race.resolution / lattice.inverse_time_step)
        gain = lattice.energy(space.elements[0, 0].real) - lattice.energy(
            space.levels(chosen)[0][0]
        )
    return np.array([(entrants[terms[k][0]].number, terms[k][1]) for k in chosen]), np.array(gain)


def _distinct_terms(
    frame: Frame, sector: Sector, trial: TrialState, most: int
) -> list[tuple[int, int]]:
    """(state, turn), leaving out the turns that only repeat an earlier term."""
    assert sector.momentum is not None
    system, tables = frame.system, frame.tables
    likelihood = np.sum(np.abs(trial.amplitudes) ** 2, axis=0)
    probes = np.argsort(-likelihood, kind="stable")[:_PROBES].astype(np.intc)
    terms: list[tuple[int, int]] = []
    duals: list[tuple[Scalars, Scalars]] = []
    for state in range(len(trial.amplitudes)):
        for turn in turns_that_keep(sector.momentum, system.lattice):
            rows, signs = turned_basis(system, len(tables.shapes), tables.wave_pairs, turn)
            turned = turned_separations(system, turn)[probes]
            orbitals = signs[:, None] * trial.coefficients[state, turned][:, rows]
            amplitudes = trial.amplitudes[state, turned]
            amplitudes = amplitudes / (np.linalg.norm(amplitudes) or 1)
            overlaps = (
                np.vdot(f, amplitudes * np.linalg.det(dual @ orbitals)) for f, dual in duals
            )
            if all(abs(each) ** 2 < _SAME_TERM for each in overlaps) and len(terms) < most:
                terms.append((state, turn))
                dual = frame.apply_overlap(orbitals, probes).conj().transpose(0, 2, 1)
                duals.append((amplitudes, dual))
    return terms


def _subspace(frame: Frame, sector: Sector, trial: TrialState, single_hops: bool) -> _Subspace:
    assert sector.momentum is not None
    lower = between_terms(
        frame.rules,
        frame.free_step,
        frame.overlap,
        trial.kernel_terms(frame.system),
        frame.kept,
        frame.multiplicity,
        total_phases(frame.system.lattice, sector.momentum),
        single_hops,
    )
    return _Subspace(*((each + each.conj().T - np.diag(each.diagonal().real)) for each in lower))


def _needed_terms(space: _Subspace, time_steps: int, resolution: float) -> list[int]:
    """Few terms, heaviest first, whose best sum has reached the lowest level after `time_steps`.

    `resolution` is the least fall that matters, in units of 1 / a_t.
    """
    factors, levels = space.levels()
    decays, projection = np.maximum(factors / factors[0], 0), levels.conj().T @ space.overlaps

    def fall(among: list[int]) -> float:
        shares = np.abs(projection @ space.levels(among)[1][:, 0]) ** 2 * decays**time_steps
        return math.log((shares.sum() + 1e-200) / (shares @ decays + 1e-300))

    if fall([0]) < resolution:
        return [0]
    tolerance = max(resolution / 2, _TOLERATED_SHARE * fall([0]))
    needed = list(range(len(space.overlaps)))
    while len(needed) > 1:
        fewer = min((needed[:k] + needed[k + 1 :] for k in reversed(range(len(needed)))), key=fall)
        if fall(fewer) > tolerance and len(needed) <= _MOST_TERMS:
            break
        needed = fewer
    weights = np.round(np.abs(space.levels(needed)[1][:, 0]), 6)
    return sorted(needed, key=lambda term: -weights[term])
