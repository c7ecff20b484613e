"""A cheap sampling method with a known answer: an autoregressive process about a known energy."""

import itertools
import math
import os
import signal
import time
from dataclasses import dataclass

import numpy as np

from ilmc_hpc.job import make_job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector
from ilmc_hpc.parallel import run_job
from ilmc_hpc.sampling.plan import Observable, Plan, Rung
from ilmc_hpc.storage import read_output
from ilmc_hpc.storage.reading import Checkpoint

COUPLING = "impurities.mutual_coupling"
OBSERVABLES = (Observable("contact"), Observable("density", (0.0, 1.0, 2.5)))
OBSERVED_MEANS = (1.0, 2.0, 3.0, 4.0)


def true_energy(coupling):
    return -5.0 + 10 * min(coupling, 1.0)


def toy_job(couplings=None, **run):
    settings = {"lattice.size": 4, "impurities.bath_coupling": -0.5, "run": {"seed": 7} | run}
    return make_job(settings | ({"scan": {COUPLING: list(couplings)}} if couplings else {}))


def fingerprint(path):
    """Every bit of a file that should not depend on ranks, stops or clocks, by coupling."""
    found = {}
    with Checkpoint(path) as file:
        for index, point in enumerate(read_output(path).points):
            chains = file.chains(index, file.started_chains(index))
            found[point.parameters[COUPLING]] = (
                point.plan,
                point.summary,
                {name: array.tobytes() for name, array in file.arrays(index, "plan").items()},
                [(each.state.tobytes(), each.bins.sums.tobytes()) for each in chains.values()],
            )
    return found


@dataclass
class ToyMethod:
    scatter: float = 1.0  # MeV, of one sweep
    memory: float = 0.6  # the correlation of successive sweeps
    sign: float = 1.0
    excess: float = 0.0  # MeV above the true energy at L_t = 100; twice that at 50
    time_steps: tuple[int, ...] = (100, 50)
    pilot_ladder: tuple[Rung, ...] = ()
    warm_up: int = 30
    pilot_bias: float = 1.0  # the pilot's variance over the true one
    pilot_steps: int = 3
    operations: float = 1e6
    plan_bytes: int = 800
    observables: bool = False  # whether to measure them even unasked
    step_delay: float = 0.0  # seconds, of a step of the preparation
    sweep_delay: float = 0.0
    refused_coupling: float | None = None
    log: str | None = None  # a file that gets one line for each event

    @property
    def autocorrelation(self):
        return 0.5 * (1 + self.memory) / (1 - self.memory)

    @property
    def variance_per_sweep(self):
        return 2 * self.autocorrelation * self.scatter**2

    def note(self, event, system):
        if self.log:
            with open(self.log, "a") as log:
                log.write(f"{event} {system.mutual_coupling} {os.getpid()}\n")

    def prepare(self, request, notes):
        if request.system.mutual_coupling == self.refused_coupling:
            raise InputError("state.momentum: no state has it.")
        for step in range(self.pilot_steps):
            if f"step {step}" not in notes:
                time.sleep(self.step_delay)
                self.note(f"pilot-{step}", request.system)
                notes[f"step {step}"] = np.random.default_rng([request.seed, step]).random(2)
                yield
        pilots = np.array([notes[f"step {step}"] for step in range(self.pilot_steps)])
        return Plan(
            method="toy",
            sector=Sector((0, 0, 0), 1),
            description="toy",
            time_steps=self.time_steps,
            warm_up_sweeps=self.warm_up,
            operations_per_sweep=self.operations,
            variance_per_sweep=self.pilot_bias * self.variance_per_sweep,
            autocorrelation_sweeps=self.autocorrelation,
            pilot_ladder=self.pilot_ladder,
            rivals=(),
            warnings=(),
            arrays={
                "start": np.float64(20 + pilots.sum()),  # far off, so that warm-up matters
                "pilots": pilots.T,
                "ballast": np.arange(self.plan_bytes // 8),
                "nothing": np.zeros((0, 3), complex),
            },
            observables=OBSERVABLES if request.observables or self.observables else (),
        )

    def make_sampler(self, system, plan):
        assert np.array_equal(plan.arrays["ballast"], np.arange(self.plan_bytes // 8))
        self.note("sampler", system)
        return ToySampler(self, system, plan)

    def memory_needed(self, request):
        return self.plan_bytes


class ToySampler:
    """A state is the stream's key, the sweeps made, and the process at each L_t."""

    def __init__(self, method, system, plan):
        self.method, self.system, self.plan = method, system, plan

    def start(self, stream):
        values = np.full(2, float(self.plan.arrays["start"]))
        words = [stream.generate_state(2, np.uint64), np.zeros(1, "u8"), values.view("u8")]
        return np.concatenate(words).view(np.uint8)

    def advance(self, state, sweeps):
        method, words = self.method, state.view(np.uint64).copy()
        if method.sweep_delay:
            time.sleep(method.sweep_delay * sweeps)
        # Philox gives four numbers a count, so a sweep's noise is the same in any split.
        generator = np.random.Generator(np.random.Philox(key=words[:2], counter=int(words[2])))
        uniform = generator.random((sweeps, 4))
        kicks = (uniform[:, :2] - 0.5) * math.sqrt(12 * (1 - method.memory**2))
        values = np.array(
            [
                list(itertools.accumulate(column, self._step, initial=first))[1:]
                for column, first in zip(kicks.T.tolist(), words[3:].view(float), strict=True)
            ]
        ).T
        words[2] += np.uint64(sweeps)
        words[3:] = values[-1].copy().view(np.uint64)

        rate = self.system.lattice.inverse_time_step
        energies = true_energy(self.system.mutual_coupling) + method.excess * np.array([1, 2])
        mean = np.exp(-energies / rate)
        signs = np.where(uniform[:, 2:] < (1 + method.sign) / 2, 1.0, -1.0)
        factors = signs * mean * (1 + method.scatter * values / rate)
        rows = np.stack([signs, factors], axis=-1)[:, : len(self.plan.time_steps)]
        if self.plan.observables:
            observed = np.broadcast_arrays(1.0, values[:, :1] + OBSERVED_MEANS)
            rows = np.hstack([rows, signs[:, :1, None] * np.stack(observed, axis=-1)])
        return words.view(np.uint8), rows

    def _step(self, value, kick):
        return self.method.memory * value + kick


def use_toy(monkeypatch):
    """Makes the toy the method of every system, and returns it to be adjusted."""
    method = ToyMethod()
    monkeypatch.setattr("ilmc_hpc.sampling.method.method_for", lambda system: method)
    return method


def run_with_signal(job, output, when, comm=None):
    """Sends rank 0 SIGUSR1 once a snapshot satisfies `when`."""

    def watch(progress):
        if when(progress):
            signal.raise_signal(signal.SIGUSR1)

    return run_job(job, output, comm, progress=watch)
