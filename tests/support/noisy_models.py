"""Known functions with known noise, in place of the samplers, for the search of a fit."""

import numpy as np

from ilmc_hpc.fits.problem import Row, Sample, Source


class NoisyModel:
    """A run reaches its target, or `shortest_run` if that is less. Longer runs extend it."""

    def __init__(self, seed=0, shortest_run=np.inf, is_valid=lambda position: True):
        self.random, self.shortest_run = np.random.default_rng(seed), shortest_run
        self.is_valid, self.functions, self.runs = is_valid, {}, {}

    def source(self, function, directions, error=0.0, finest=0.0):
        need = max(error / 2, finest) if finest else 1e-4 * error
        source = Source("", np.array(directions, dtype=float), need, finest)
        self.functions[source] = function
        return source

    def row(self, function, directions, value=None, error=0.0, finest=0.0):
        return Row("", {self.source(function, directions, error, finest): 1.0}, value, error)

    def refusal(self, source, position):
        return "" if self.is_valid(position) else "It is not valid."

    def evaluate(self, requests):
        return [self.refusal(*request[:2]) or self._sample(*request) for request in requests]

    def _sample(self, source, position, target):
        value = self.functions[source](position)
        if source.is_noiseless:
            self.runs[source, position.tobytes()] = 0.0, 0.0
            return Sample(position, target, value, 0.0)
        key = source, (source.directions @ position).tobytes()
        weight, total = self.runs.get(key, (0.0, 0.0))
        more = max(min(target, self.shortest_run) ** -2 - weight, 0.0)
        weight, total = weight + more, total + np.sqrt(more) * self.random.normal()
        self.runs[key] = weight, total
        return Sample(position, target, value + total / weight, weight**-0.5)


def halo(momentum, slopes, bend=0.0):
    """Like a separation energy in a box: a momentum squared, which levels off if it is negative."""

    def energy(position):
        kappa = momentum + np.dot(slopes, position) + bend * position[-1] ** 2
        return float((kappa + np.hypot(kappa, 0.5)) ** 2 / 4)

    return energy


def slopes_of(functions, position):
    steps = 1e-6 * np.eye(len(position))
    return np.array(
        [[(f(position + d) - f(position - d)) / 2e-6 for d in steps] for f in functions]
    )
