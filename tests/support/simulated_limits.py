"""The real planning of a limit, on exact members or on those with a sampler's noise and cost."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.limit import limit_result
from ilmc_hpc.analysis.results import Energy, PointResult
from ilmc_hpc.limits import Member, limit_of, next_points
from ilmc_hpc.limits.solvers import EXACT_SOLVER, SAMPLERS
from ilmc_hpc.model.system import Sector


def _has_bethe_energy(point):
    system = point.untuned()
    is_ring = system.lattice.dimensions == 1 and len(system.impurities) == 1
    return is_ring and system.lattice.alpha < 1e-4 and system.impurities[0].mass == system.bath.mass


def exact_numbers(point):
    """The energy, the separation energy or None, and the momentum."""
    if _has_bethe_energy(point):
        return point.units.total(ilmc.bethe_energy(point.tune())), None, [0]
    found = ilmc.solve_exactly(ilmc.Job((point,), ""))[0]
    separation = found.separation_energy and found.separation_energy.value
    return found.energy, separation, list(found.state.momentum)


@dataclass
class Simulation:
    """With `least_error` it stands for a sampler, whose shortest run has that error.

    Such a run takes one second for 1000 sites at 1/a_t = 300 MeV, and a smaller error more.
    """

    least_error: float | None = None
    seed: int = 0
    most_seconds: float = 2.0  # that the exact solver may estimate for a member
    numbers: object = exact_numbers
    ranks: int = 1
    noises: dict = field(default_factory=dict)  # the error and the miss, by member
    has_trial_states = False

    @property
    def is_exact(self):
        return self.least_error is None

    def seconds(self, point):
        if not self.is_exact and SAMPLERS.seconds(point) == math.inf:
            return math.inf
        seconds = EXACT_SOLVER.seconds(point)
        if _has_bethe_energy(point):
            seconds = 1e-5 * point.lattice.size * point.bath.particles
        if seconds > self.most_seconds:
            return math.inf
        return seconds if self.is_exact else 0.0

    def member(self, point):
        system, (energy, separation, momentum) = point.tune(), self.numbers(point)
        error, miss, seconds = 0.0, 0.0, self.seconds(point)
        if not self.is_exact:
            error, miss = self._noise(point)
            steps = min(system.lattice.inverse_time_step / 300, 1e2)
            seconds = (
                system.lattice.volume / 1000 * steps * (1 + (self.least_error / error) ** 2) / 2
            )
        result = PointResult(
            point.parameters, system, Sector(tuple(momentum)), energy + miss, error
        )
        separation = None if separation is None else Energy(separation - miss, error)
        return Member(
            point, replace(result, units=point.units, separation_energy=separation), seconds
        )

    def run(self, point, members=()):
        """The result, and the seconds of all members. It may resume from some."""
        while (wanted := next_points(point, members, self)) != [old.point for old in members]:
            members = list(map(self.member, wanted))
        record, results = limit_of(point, members, self), [member.result for member in members]
        result = limit_result(point.parameters, "", record, results, finished=True)
        return result, sum(member.seconds for member in members)

    def _noise(self, point):
        """A member that runs on keeps its samples."""
        key = repr(point.identity)
        old_error, old_miss = self.noises.get(key, (math.inf, 0.0))
        error = min(old_error, self.least_error, point.run.target_error)
        kept = (error / old_error) ** 2
        rng = np.random.default_rng([self.seed, *repr((key, error)).encode()])
        self.noises[key] = error, kept * old_miss + rng.normal() * error * math.sqrt(1 - kept)
        return self.noises[key]
