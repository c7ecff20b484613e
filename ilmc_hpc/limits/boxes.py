"""The forms of a quantity against the size of the box, on the way to an infinite volume.

The energy's forms share one structure. The nearest break-up gives a tail, which is Lüscher's for
two clusters in an s wave, and else powers of 1/L that end at the binding momentum. The clusters'
own sizes add faster exponentials. Where a threshold is known, the binding momentum also says how
far the limit lies below it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ilmc_hpc.analysis.fit_data import Vector
from ilmc_hpc.limits.draws import Draws
from ilmc_hpc.limits.series import Forms
from ilmc_hpc.limits.zero_range import box_shift

_SHALLOW, _DEEPEST = 0.02, 4.0  # binding momenta, in lattice units
_FASTER = 1.2 ** np.array([0, 1, 2, 3, 4, 5.5, 7])  # rates of exponentials, over the slowest
_ROUGHNESS = (2e-4, 2e-2)  # the scatter about a form, over its distance from the limit
_NEGLIGIBLE_DECAY = 30  # kappa L


@dataclass(frozen=True)
class Boxes:
    """The data, as far as the priors use them."""

    dimensions: int
    sizes: Vector
    last: float  # the value nearest to the limit
    change: float  # how much the values differ between boxes
    spread: float  # and between all members


@dataclass(frozen=True)
class Threshold:
    """A `BreakUp` in the unit of the values."""

    energy: float
    scale: float  # 1 / 2 mu
    bodies: int
    is_nearest: bool
    can_bind: bool
    is_difference: bool  # from the core's energy, whose own shift may be the slower one


def energy_forms(
    draws: Draws, sizes: Vector, steps: Vector, boxes: Boxes, threshold: Threshold
) -> Forms:
    """`steps` are the time steps over their scale, or zero."""
    is_bound = draws.is_chosen(0.65 * threshold.can_bind)
    # In fewer than three dimensions any attraction binds.
    is_s_wave = draws.is_chosen(0.6) & (is_bound | (boxes.dimensions == 3))
    # The prior of a momentum is even in its logarithm, and below this floor in itself. Shallow
    # states are mostly s waves.
    floor = np.where(is_s_wave, _SHALLOW, 10 * _SHALLOW)
    momentum = floor * ((1 + _DEEPEST / floor) ** draws.uniform() - 1)
    binding = is_bound * momentum
    # Whether the known threshold is the nearest. A little doubt guards against a wrong tail.
    doubt = 0.02 * threshold.can_bind if threshold.is_nearest else 0.5
    is_tied = draws.is_chosen(1 - doubt) & (threshold.energy < math.inf)

    inverse_length = np.where(is_bound, momentum, -momentum * draws.log_uniform(1, 10))
    pair = _s_wave(draws, sizes, steps, inverse_length, boxes.dimensions)
    powers = _powers(draws, sizes, binding, threshold.bodies)
    means = threshold.scale * np.where(is_s_wave, pair[0], powers[0])
    terms = [
        threshold.scale * np.where(is_s_wave, of_pair, of_powers)
        for of_pair, of_powers in zip(pair[1:], _padded(powers[1:], len(pair) - 1), strict=True)
    ]
    of_clusters = np.maximum(draws.log_uniform(0.1, 3), binding * (not threshold.is_difference))
    slowest = np.where(is_bound & draws.is_chosen(0.5), binding, of_clusters)
    shapes = [
        box_shift(rate, sizes, boxes.dimensions)
        / box_shift(rate, boxes.sizes.min(keepdims=True), boxes.dimensions)
        for rate in _rates(slowest, boxes)
    ]
    terms += _weighted(draws, shapes, boxes.change)

    known = threshold.energy if threshold.energy < math.inf else boxes.last
    box_energy = threshold.scale * (2 * math.pi / boxes.sizes.max()) ** 2
    width = 3 * math.hypot(boxes.spread, boxes.last - known, box_energy)
    means = np.where(is_tied, known + means, boxes.last + means - means[:, -1:])
    terms.append(~is_tied * np.full(len(sizes), width))
    return _with_roughness(draws, Forms(means, terms, np.zeros_like(means), binding))


def observable_forms(draws: Draws, sizes: Vector, boxes: Boxes, bindings: Vector) -> Forms:
    """Exponentials times a power of L, no slower than one of the energy's `bindings`."""
    binding = bindings[(draws.uniform() * len(bindings)).astype(int)]
    slowest = np.maximum(binding, draws.log_uniform(0.1, 3) * draws.is_chosen(0.5))
    slowest = np.maximum(slowest, _SHALLOW)
    power, smallest = draws.uniform(-1.5, 2), boxes.sizes.min()

    def shape(rate: Vector, at: Vector) -> Vector:
        finite = np.where(np.isfinite(at), at, smallest)
        return np.asarray(np.exp(-rate * (at - smallest)) * (finite / smallest) ** power)

    seen = np.ptp(shape(_rates(slowest, boxes)[0], boxes.sizes), axis=1, keepdims=True)
    shapes = [shape(rate, sizes) / seen for rate in _rates(slowest, boxes)]
    means = np.full((len(draws), len(sizes)), boxes.last)
    terms = [*_weighted(draws, shapes, boxes.change), np.full((1, len(sizes)), 1e3 * boxes.spread)]
    return _with_roughness(draws, Forms(means, terms, np.zeros_like(means), binding))


def _s_wave(
    draws: Draws, sizes: Vector, steps: Vector, inverse_length: Vector, dimensions: int
) -> list[Vector]:
    """The mean of p^2, and then its terms."""

    def at(inverse: Vector) -> Vector:
        return np.asarray(box_shift(inverse, sizes, dimensions) - np.maximum(inverse, 0) ** 2)

    def varied(change: Vector) -> list[Vector]:
        more, less = at(inverse_length + change), at(inverse_length - change)
        return [(more - less) / 2, (more + less) / 2 - mean]

    mean = at(inverse_length)
    tail, depth = mean - mean[:, -1:], mean[:, -1:]
    # The effective range, times the momenta of the bound state and of the box.
    reach = draws.log_uniform(0.3, 4)
    of_state, of_box = reach * np.maximum(inverse_length, 0), 2 * reach / sizes
    terms = [tail * np.hypot(0.15, of_state), tail * of_box * (1 + of_state), tail * of_box**2]
    # A lattice changes a cluster's mass, and the energy of a given binding momentum.
    terms.append(depth * np.hypot(0.15, 0.3 * inverse_length) + 0 * tail)
    terms += varied(0.1 * np.abs(inverse_length) + _SHALLOW / 4)
    drift = draws.log_normal(0.1, 1.0) * steps
    return [mean, *terms, *(varied(drift) if steps.any() else [])]


def _powers(draws: Draws, sizes: Vector, binding: Vector, bodies: int) -> list[Vector]:
    """The mean of p^2, and then its terms. Clusters that repel in an s wave have no 1/L^2."""
    decay = np.minimum(binding * np.where(np.isfinite(sizes), sizes, 0.0), 10 * _NEGLIGIBLE_DECAY)
    tail = draws.log_normal(bodies / 2, 1.5) * (2 * math.pi / sizes) ** 2
    tail = tail * np.exp(-decay) * (1 + decay)
    ratio = draws.log_uniform(0.3, 8) / sizes
    depth = -(binding**2) * draws.log_normal(1.0, 0.5) + 0 * tail
    return [depth, 0.3 * depth, tail * draws.is_chosen(0.7), *(tail * ratio**n for n in (1, 2, 3))]


def _padded(terms: list[Vector], count: int) -> list[Vector]:
    return terms + [np.zeros((1, 1))] * (count - len(terms))


def _rates(slowest: Vector, boxes: Boxes) -> list[Vector]:
    fastest = _NEGLIGIBLE_DECAY / boxes.sizes.min()
    return [np.minimum(slowest * factor, fastest) for factor in _FASTER]


def _weighted(draws: Draws, shapes: list[Vector], change: float) -> list[Vector]:
    """Together they are about as large as the change that the data show."""
    weights = draws.log_normal(0.8, 0.5) ** np.arange(len(shapes))
    weights *= change * draws.amplitude() / np.linalg.norm(weights, axis=1, keepdims=True)
    return [weights[:, [n]] * shape for n, shape in enumerate(shapes)]


def _with_roughness(draws: Draws, forms: Forms) -> Forms:
    distances = np.sqrt(sum(np.square(term) for term in forms.departures()))
    forms.scatter = draws.log_uniform(*_ROUGHNESS) * distances
    return forms
