"""A cheap sampling method with known answers: autoregressive processes about a known E(L_t)."""

import math
import os
import signal
import time
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.signal import lfilter

from ilmc_hpc.job import make_job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.method import Candidate, SweepCost
from ilmc_hpc.variational.tasks import Batch, Output, SectorEnergy, Task

COUPLING = "impurities.mutual_coupling"
CORE_ENERGY = -2.0  # the limit of any system without impurities


def true_energy(coupling):
    """The limit of a level of height 0."""
    return -5.0 + 10 * min(coupling, 1.0)


def observed_means(plan):
    """The limit of each component of the observables: 1, 2, 3 and so on."""
    return 1.0 + np.arange(sum(each.components for each in plan.observables))


def toy_job(couplings=None, **run):
    settings = {"lattice.size": 4, "impurities.bath_coupling": -0.5, "run": {"seed": 7} | run}
    return make_job(settings | ({"scan": {COUPLING: list(couplings)}} if couplings else {}))


def toy_system():
    return toy_job().points[0].tune()


@dataclass(frozen=True)
class Level:
    """A candidate. Energies are in MeV; candidate n has the momentum (n, 0, 0) by default."""

    height: float = 0.0  # of its limit, above `true_energy`
    decay: tuple[tuple[float, float], ...] = ()  # (amplitude, excitation energy) of each admixture
    sign_steps: float = math.inf  # the L_t in which the sign falls by e
    gap: float = 10.0  # as the planner is told
    close_levels: tuple[float, ...] = ()
    knows_start: bool = True  # whether E(0) is known
    upper_bound: float = math.inf  # above `true_energy`
    momentum: int | None = None
    noise: float = 1.0  # times the method's scatter
    observable_shift: float = 0.0  # of every component, from `observed_means`
    frozen_steps: float = math.inf  # from this L_t on, each chain keeps one sign, of mean 1/2

    def excess(self, time_steps, inverse_time_step):
        """E(L_t) above `true_energy`."""
        time = time_steps / inverse_time_step
        return self.height + sum(size * math.exp(-gap * time) for size, gap in self.decay)


@dataclass
class ToyMethod:
    NAME = "toy"
    REVISION = 2

    levels: tuple[Level, ...] = (Level(),)  # or dictionaries of their fields
    scatter: float = 1.0  # MeV, of one sweep
    memory: float = 0.6  # the correlation of successive sweeps
    slow_share: float = 0.0  # of the variance of a sweep, in a second mode
    slow_memory: float = 0.95
    sign: float = 1.0  # at L_t = 0
    observable_excess: float = 0.0  # at L_t = 0; it decays with half of the gap
    observable_scale: float = 1.0  # of `observed_means`
    core_excess: float = 0.0  # the same for the bath alone, beside a direct separation energy
    setup_findings: dict = field(default_factory=dict)
    warm_up: int = 30
    pilot_steps: int = 2  # batches of the search
    batch_tasks: int = 3
    task_operations: float = 1e8
    operations: float = 1e6  # of a sweep at L_t = 100; half of them grow with L_t
    first_time_steps: int = 15
    longest_time_steps: int = 5000
    plan_bytes: int = 800
    step_delay: float = 0.0  # seconds, of a task
    sweep_delay: float = 0.0
    refused_coupling: float | None = None  # raises InputError in a task of the search
    is_direct: bool = False  # whether it measures a separation energy itself
    log: str | None = None  # a file that gets one line for each event

    @property
    def autocorrelation(self):
        return 0.5 * (1 + self.memory) / (1 - self.memory)

    @property
    def variance_per_sweep(self):
        return 2 * self.autocorrelation * self.scatter**2

    def level(self, number):
        found = self.levels[number]
        return found if isinstance(found, Level) else Level(**found)

    def energy(self, system, time_steps, number=0):
        excess = self.level(number).excess(time_steps, system.lattice.inverse_time_step)
        return (true_energy(system.mutual_coupling) if system.impurities else CORE_ENERGY) + excess

    def measures_separation(self, request):
        return self.is_direct

    def note(self, event, system):
        if self.log:
            with open(self.log, "a") as log:
                log.write(f"{event} {system.mutual_coupling} {os.getpid()}\n")

    def search(self, request):
        """Each task needs the one of its number in the batch before, and a setup the last batch."""
        names, preliminary, system = (), None, request.system
        for batch in range(self.pilot_steps):
            tasks = tuple(
                Task(
                    name := f"search-{batch}-{number}",
                    partial(self._search_step, request, name, (batch, number)),
                    names[number : number + 1],
                    self.task_operations,
                )
                for number in range(self.batch_tasks)
            )
            findings = yield Batch(tasks, preliminary=preliminary)
            names = tuple(each.name for each in tasks)
            excess = findings[0]["excess"]
            if not request.separation_energy:
                preliminary = SectorEnergy(
                    Sector((0, 0, 0), 1), self.energy(system, 0) + excess, 1.0
                )
        return [self._candidate(request, number, names) for number in range(len(self.levels))]

    def _search_step(self, request, name, place, *earlier):
        if request.system.mutual_coupling == self.refused_coupling:
            raise InputError("state.momentum: no state has it.")
        time.sleep(self.step_delay)
        self.note(name, request.system)
        values = np.random.default_rng([request.seed, *place]).random(2)
        values += sum(each["values"] for each in earlier) / 2
        return Output({"excess": float(values[0])}, {"values": values})

    def _candidate(self, request, number, needs):
        level, system = self.level(number), request.system
        setup = partial(self._setup, request, number)
        knows_start = level.knows_start and not request.separation_energy
        return Candidate(
            sector=Sector((number if level.momentum is None else level.momentum, 0, 0), 1),
            description=f"toy {number}",
            setup=Task(f"setup-{number}", setup, needs, self.task_operations),
            variational_energy=self.energy(system, 0, number) if knows_start else math.inf,
            gap=level.gap,
            first_time_steps=self.first_time_steps,
            longest_time_steps=self.longest_time_steps,
            close_levels=tuple(level.close_levels),
            upper_bound=true_energy(system.mutual_coupling) + level.upper_bound,
        )

    def _setup(self, request, number, *searched):
        time.sleep(self.step_delay)
        self.note(f"setup-{number}", request.system)
        found = np.array([each["values"] for each in searched]).reshape(-1, 2)
        arrays = {
            "level": np.int64(number),
            "start": np.float64(20 + found.sum()),  # far off, so that warm-up matters
            "searched": found.T,
            "ballast": np.arange(self.plan_bytes // 8),
            "nothing": np.zeros((0, 3), complex),
        }
        start = {"start_energy": self.energy(request.system, 0, number)}
        knows_start = self.level(number).knows_start and not request.separation_energy
        return Output((start if knows_start else {}) | self.setup_findings, arrays)

    def sweep_cost(self, system, setup, time_steps, observables):
        operations = self.operations * (0.5 + time_steps / 200)
        return SweepCost(operations, self.warm_up)

    def make_sampler(self, system, plan):
        assert np.array_equal(plan.arrays["ballast"], np.arange(self.plan_bytes // 8))
        self.note("sampler", system)
        return ToySampler(self, system, plan)

    def memory_needed(self, request):
        return self.plan_bytes


class ToySampler:
    """A state is the stream's key, the sweeps made, and the fast and the slow process."""

    def __init__(self, method, system, plan):
        self.method, self.system, self.plan = method, system, plan

    def start(self, stream):
        slow = np.random.default_rng(stream).normal()
        values = np.array([float(self.plan.arrays["start"]), slow])
        words = [stream.generate_state(2, np.uint64), np.zeros(1, "u8"), values.view("u8")]
        return np.concatenate(words).view(np.uint8)

    def advance(self, state, sweeps):
        method, plan, words = self.method, self.plan, state.view(np.uint64).copy()
        if method.sweep_delay:
            time.sleep(method.sweep_delay * sweeps)
        # Philox gives four numbers a count, so a sweep's noise is the same in any split.
        generator = np.random.Generator(np.random.Philox(key=words[:2], counter=int(words[2])))
        uniform = generator.random((sweeps, 4))
        last = words[3:].view(float)
        fast = _process(uniform[:, 0], method.memory, last[0])
        slow = _process(uniform[:, 1], method.slow_memory, last[1])
        words[2] += np.uint64(sweeps)
        last[:] = fast[-1], slow[-1]
        noise = math.sqrt(1 - method.slow_share) * fast + math.sqrt(method.slow_share) * slow

        number, rate = int(plan.arrays["level"]), self.system.lattice.inverse_time_step
        level, time_steps = method.level(number), plan.time_steps
        average = method.sign * math.exp(-time_steps / level.sign_steps)
        signs = np.where(uniform[:, 2] < (1 + average) / 2, 1.0, -1.0)
        if time_steps >= level.frozen_steps:
            signs[:] = 1.0 if words[0] % 4 else -1.0
        mean = math.exp(-method.energy(self.system, time_steps, number) / rate)
        columns = [[signs, signs * mean * (1 + level.noise * method.scatter * noise / rate)]]
        faded = math.exp(-level.gap / 2 * plan.time_steps / rate)
        if plan.separation_energy:  # the bath alone is far noisier, and correlated
            core = math.exp(-CORE_ENERGY / rate)
            bath_noise = method.scatter * (3 * _process(uniform[:, 3], 0.0, 0.0) + 2 * noise)
            bath_noise -= method.core_excess * faded
            columns.append([signs, signs * core * (1 + bath_noise / rate)])
            columns[0][1] = columns[0][1] / core
        excess = method.observable_excess * faded
        for mean in method.observable_scale * observed_means(plan):
            columns.append([signs, signs * (mean + level.observable_shift + excess + noise)])
        return words.view(np.uint8), np.ascontiguousarray(np.transpose(columns, (2, 0, 1)))


def _process(uniform, memory, last):
    """AR(1) of unit variance."""
    kicks = (uniform - 0.5) * math.sqrt(12 * (1 - memory**2))
    return lfilter([1.0], [1.0, -memory], kicks, zi=[memory * last])[0]


def use_toy(monkeypatch, **fields):
    """Makes the toy the method of every system, and returns it to be adjusted."""
    method = ToyMethod(**fields)
    monkeypatch.setattr("ilmc_hpc.sampling.method.method_for", lambda system: method)
    return method


def run_with_signal(job, output, when, comm=None):
    """Sends rank 0 SIGUSR1 once a snapshot satisfies `when`."""
    from ilmc_hpc.parallel import run_job  # the serial runner does without MPI

    def watch(progress):
        if when(progress):
            signal.raise_signal(signal.SIGUSR1)

    return run_job(job, output, comm, progress=watch)
