"""Fits the bound shapes by making the local energy as constant as possible.

For an eigenstate it is the same whatever has arrived at the path's end. So a few hundred stored
ends fix the parameters well, and they need not follow any particular distribution.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field import shapes
from ilmc_hpc.sampling.auxiliary_field.costs import MOST_FIT_SAMPLES, hop_times
from ilmc_hpc.sampling.auxiliary_field.trial import Trial, Values, make_trial
from ilmc_hpc.sampling.auxiliary_field.workspace import Workspace, make_end
from ilmc_hpc.sampling.plan import Arrays, Request
from ilmc_hpc.sampling.streams import new_stream

_STREAM = 2**32  # apart from the pilots' numbers
_SAMPLES = (MOST_FIT_SAMPLES // 4, MOST_FIT_SAMPLES // 2, MOST_FIT_SAMPLES)
_WARM_UP_SWEEPS = 12
_BATCH = 4
_THINNING = 3  # an impurity takes several crossings to enter or leave the cluster
_MOST_ITERATIONS = 6
_LEAST_GAIN = 0.08  # of the variance, for another iteration to pay
_NUDGE = 1e-4
# An impurity seldom strays from the cluster, and a fit that never sees it there leaves heavy
# tails. So it is moved in some samples: by these many hops, which then have these weights.
_STRAY_HOPS = np.array([0, 0, 0, 0, 1, 1, 2, 4])
_STRAY_WEIGHTS = np.array([1, 1, 1, 1, 0.2, 0.2, 0.06, 0.03])
_MEETING_PERIOD = 13  # likewise, it is now and then put on the other impurity's site


@dataclass(frozen=True)
class Fit:
    parameters: Values
    spread: float  # of the local energy, in MeV


def fit_shapes(request: Request, notes: Arrays) -> Generator[None, None, Fit]:
    """For the core of the system: its impurities, and one particle of each species."""
    system = request.system
    ones = (1,) * len(system.bath.occupied_species)
    core = replace(system, bath=replace(system.bath, particles=ones))
    fit = Fit(shapes.first_parameters(), 0.0)
    if len(ones) + len(system.impurities) < 2:
        return fit
    # Plane waves take only a bound on the energy from it.
    for count in _SAMPLES[:1] if request.trial == "plane-wave" else _SAMPLES:
        name = f"fit.{count}"
        if name not in notes:
            seed = np.random.SeedSequence((request.seed, _STREAM, count))
            fit = yield from _improve(core, fit.parameters, count, seed)
            notes[name] = np.append(fit.parameters, fit.spread)
        fit = Fit(notes[name][:-1].reshape(fit.parameters.shape), float(notes[name][-1]))
    return fit


def _cluster(core: System, parameters: Values) -> Trial:
    functions = shapes.shapes_of(core, parameters)
    impurities = list(functions.impurities[: len(core.impurities)])
    species = [functions.bath[None]] * core.bath.total
    exchange = 1 if core.has_like_impurities else None
    trial = make_trial(species, impurities, functions.pair, exchange, is_bound=True)
    assert trial is not None
    return trial


def _improve(
    core: System, parameters: Values, count: int, seed: np.random.SeedSequence
) -> Generator[None, None, Fit]:
    at_rest = [(0,) * core.lattice.dimensions]
    workspace = Workspace(core, _cluster(core, parameters), at_rest, hop_times(core, 1.5))
    time_steps, stream = hop_times(core, 3.5), new_stream(seed.spawn(1)[0])
    workspace.advance(time_steps, workspace.start(time_steps, seed), _WARM_UP_SWEEPS)
    chain = workspace.chain(time_steps)
    orbitals = np.empty((count, *workspace.trial.orbitals.shape))
    sites = np.empty((count, 2), np.intc)
    for first in range(0, count, _BATCH):
        arrived, ends = chain.arrivals(_BATCH * _THINNING, stream)
        orbitals[first : first + _BATCH] = arrived[::_THINNING]
        sites[first : first + _BATCH] = ends[::_THINNING]
        yield
    weights = _stray(core, sites, workspace.bath.geometry.steps, np.random.Generator(stream))

    def residuals(trying: Values) -> Values:
        end = make_end(core, workspace.bath, _cluster(core, trying), at_rest)
        signs, factors = end.measured(orbitals, sites, stream)[:, 0].T
        # Repulsion can make an overlap vanish, and such a sample must not decide the fit.
        mean = np.sum(weights * signs * factors) / np.sum(weights * signs**2)
        scale = core.lattice.inverse_time_step / np.sum(weights * np.abs(signs) * abs(mean))
        return np.asarray(scale * np.sqrt(weights) * (factors - mean * signs))

    return (yield from _least_squares(residuals, parameters, shapes.free_directions(core)))


def _stray(
    core: System, sites: NDArray[np.intc], steps: NDArray[np.intc], random: np.random.Generator
) -> Values:
    """Moves an impurity in some of the samples, and returns every sample's weight."""
    weights, may_meet = np.ones(len(sites)), len(core.impurities) == 2 and not core.has_hard_core
    for sample, pair in enumerate(sites if core.impurities else ()):
        kind, who = sample % len(_STRAY_HOPS), random.integers(len(core.impurities))
        weights[sample] = _STRAY_WEIGHTS[kind]
        if sample % _MEETING_PERIOD == _MEETING_PERIOD - 1 and may_meet:
            pair[who] = pair[1 - who]
            continue
        for _ in range(_STRAY_HOPS[kind]):
            target = steps[pair[who], random.integers(1, steps.shape[1])]
            if not (core.has_hard_core and target == pair[1 - who]):
                pair[who] = target
    return np.asarray(weights / weights.sum())


def _least_squares(
    residuals: Callable[[Values], Values], parameters: Values, directions: Values
) -> Generator[None, None, Fit]:
    """Levenberg-Marquardt, written out so that it can yield."""
    present, damping = residuals(parameters), 0.05
    for _ in range(_MOST_ITERATIONS):
        variance = present @ present
        if not variance > 1e-16:
            break
        slopes = np.empty((len(directions), len(present)))
        for slope, direction in zip(slopes, directions, strict=True):
            slope[:] = (residuals(parameters + _NUDGE * direction) - present) / _NUDGE
            yield
        for _attempt in range(6):
            curvature = slopes @ slopes.T + damping * variance * np.eye(len(slopes))
            step = np.linalg.solve(curvature, -slopes @ present)
            moved = shapes.bounded(parameters + np.tensordot(step, directions, 1))
            if (found := residuals(moved)) @ found < variance:
                parameters, present, damping = moved, found, damping / 3
                break
            damping *= 5
        if present @ present > (1 - _LEAST_GAIN) * variance:
            break
    return Fit(parameters, float(np.linalg.norm(present)))
