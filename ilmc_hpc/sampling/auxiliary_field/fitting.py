"""Fits the bound shapes by making the local energy as constant as possible.

For an eigenstate psi, <psi|M|Phi> / <psi|Phi> is the same for every propagated state Phi. So a few
hundred stored Phi fix the parameters well, and they need not follow any particular distribution.
The fit minimises sum_Phi w (<psi|M|Phi> - lambda <psi|Phi>)^2, with a weight w for each normalised
sample and the step factor lambda that fits best.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field import shapes
from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
from ilmc_hpc.sampling.auxiliary_field.costs import MOST_FIT_SAMPLES, hop_times
from ilmc_hpc.sampling.auxiliary_field.estimators import make_end
from ilmc_hpc.sampling.auxiliary_field.trial_state import Trial, Values, held_exchange, make_trial
from ilmc_hpc.sampling.streams import new_stream
from ilmc_hpc.variational.optimisers import least_squares_fit
from ilmc_hpc.variational.race import Steps
from ilmc_hpc.variational.tasks import Batch, Output, Task

_STREAM = 2**32  # apart from every other stream of the point
_SAMPLES = (MOST_FIT_SAMPLES // 4, MOST_FIT_SAMPLES // 2, MOST_FIT_SAMPLES)
_BATCH = 4
_THINNING = 3  # an impurity takes several crossings to enter or leave the cluster
_MOST_EVALUATIONS = 10  # beside those for the slopes
_LEAST_GAIN = 0.08  # of the variance, for another iteration to pay
# An impurity seldom strays from the cluster, and a fit that never sees it there leaves heavy
# tails. So it is moved in some samples: by these many hops, which then have these weights.
_DISPLACEMENTS = np.array([0, 0, 0, 0, 1, 1, 2, 4])
_DISPLACED_WEIGHTS = np.array([1, 1, 1, 1, 0.2, 0.2, 0.06, 0.03])
_MEETING_PERIOD = 13  # in one sample of so many, it is put on the other impurity's site


def fit_shapes(system: System, seed: int) -> Steps[Values]:
    """For the core of the system: its impurities, and one particle of each species.

    The shapes are those of a bound state, so they are fitted without the twist.
    """
    ones = (1,) * len(system.bath.occupied_species)
    core = replace(system, bath=replace(system.bath, particles=ones, twist=()))
    parameters = shapes.first_parameters()
    for count in _SAMPLES if len(ones) + len(system.impurities) > 1 else ():
        stream = np.random.SeedSequence((seed, _STREAM, count))
        run = partial(_improve, core, parameters, count, stream)
        operations = 4e3 * count * int(shapes.free_parameters(core).sum()) * system.lattice.volume
        (found,) = yield Batch((Task(f"shapes.{count}", run, (), operations),))
        parameters = np.array(found["parameters"])
    return parameters


def _cluster(core: System, parameters: Values) -> Trial:
    functions = shapes.shapes_of(core, parameters)
    impurities = list(functions.impurities[: len(core.impurities)])
    species = [functions.bath[None]] * core.bath.total
    exchange = 1 if core.has_like_impurities else held_exchange(core)
    trial = make_trial(species, impurities, functions.pair, exchange, is_bound=True)
    assert trial is not None
    return trial


def _improve(core: System, parameters: Values, count: int, seed: np.random.SeedSequence) -> Output:
    at_rest = [(0,) * core.lattice.dimensions]
    workspace = Workspace(core, _cluster(core, parameters), at_rest, hop_times(core, 1.5))
    time_steps, stream = hop_times(core, 3.5), new_stream(seed).jumped()
    workspace.warmed_up(time_steps, seed)
    chain = workspace.chain(time_steps)
    orbitals = np.empty((count, *workspace.trial.orbitals.shape))
    sites = np.empty((count, 2), np.intc)
    for first in range(0, count, _BATCH):
        arrived, ends = chain.arrivals(_BATCH * _THINNING, stream)
        orbitals[first : first + _BATCH] = arrived[::_THINNING]
        sites[first : first + _BATCH] = ends[::_THINNING]
    weights = _displace(core, sites, workspace.bath.geometry.steps, np.random.Generator(stream))

    def measured(system: System, trying: Values) -> Values:
        costs = replace(workspace.costs, system=system)
        end = make_end(costs, workspace.bath, [_cluster(core, trying)], at_rest)
        return end.measured(orbitals, sites, stream)[:, 0].T

    # Blocks of three and four are sampled, and their noise would swamp a finite difference.
    # So they keep the values that they have at the start.
    pairs = replace(core, bath=replace(core.bath, three_body_coupling=0.0, four_body_coupling=0.0))
    crowded = measured(core, parameters) - measured(pairs, parameters) if pairs != core else 0.0

    def residuals(trying: Values) -> Values:
        signs, factors = measured(pairs, trying) + crowded
        # Repulsion can make an overlap vanish, and such a sample must not decide the fit.
        mean = np.sum(weights * signs * factors) / np.sum(weights * signs**2)
        scale = core.lattice.inverse_time_step / np.sum(weights * np.abs(signs) * abs(mean))
        return np.asarray(scale * np.sqrt(weights) * (factors - mean * signs))

    is_free, (least, most) = shapes.free_parameters(core), shapes.bounds()

    def with_free(values: Values) -> Values:
        changed = parameters.copy()
        changed[is_free] = values
        return changed

    fitted = least_squares_fit(
        lambda values: residuals(with_free(values)),
        parameters[is_free],
        (least[is_free], most[is_free]),
        _MOST_EVALUATIONS,
        _LEAST_GAIN,
    )
    return Output({"parameters": with_free(fitted).tolist()})


def _displace(
    core: System, sites: NDArray[np.intc], steps: NDArray[np.intc], random: np.random.Generator
) -> Values:
    """Moves an impurity in some of the samples, and returns every sample's weight."""
    weights, may_meet = np.ones(len(sites)), len(core.impurities) == 2 and not core.has_hard_core
    for sample, pair in enumerate(sites if core.impurities and not core.separation else ()):
        kind, who = sample % len(_DISPLACEMENTS), random.integers(len(core.impurities))
        weights[sample] = _DISPLACED_WEIGHTS[kind]
        if sample % _MEETING_PERIOD == _MEETING_PERIOD - 1 and may_meet:
            pair[who] = pair[1 - who]
            continue
        for _ in range(_DISPLACEMENTS[kind]):
            target = steps[pair[who], random.integers(1, steps.shape[1])]
            if not (core.has_hard_core and target == pair[1 - who]):
                pair[who] = target
    return np.asarray(weights / weights.sum())
