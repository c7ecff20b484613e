"""The worldline method's search and plans, without the planner."""

import json
import pickle
from dataclasses import dataclass, replace
from functools import cache

from ilmc_hpc.sampling import worldlines
from ilmc_hpc.sampling.method import unsampled_plan
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.sampling.worldlines.space import Space
from ilmc_hpc.sampling.worldlines.trial_state import TrialState


@dataclass
class Found:
    candidates: list
    batches: list
    findings: list  # of each batch
    arrays: dict  # by task

    @property
    def lowest(self):
        return self.candidates[0]

    def set_up(self, index=0):
        task = self.candidates[index].setup
        return task.run(*(self.arrays[name] for name in task.needs))


def run_search(request):
    """As strictly as the ranks do: tasks are pickled, findings are JSON, and arrays read-only."""
    steps, found = worldlines.search(request), Found([], [], [], {})
    try:
        batch = next(steps)
        while True:
            found.arrays = {name: found.arrays[name] for name in batch.keep}
            outputs = [
                pickle.loads(pickle.dumps(task.run))(*(found.arrays[name] for name in task.needs))
                for task in batch.tasks
            ]
            for task, output in zip(batch.tasks, outputs, strict=True):
                found.arrays[task.name] = {k: v.copy() for k, v in output.arrays.items()}
                for each in found.arrays[task.name].values():
                    each.setflags(write=False)
            found.batches.append(batch)
            found.findings.append([json.dumps(each.findings, allow_nan=False) for each in outputs])
            batch = steps.send([json.loads(each) for each in found.findings[-1]])
    except StopIteration as end:
        found.candidates = end.value
    return found


@cache
def searched(system, sector, trial="auto"):
    return run_search(Request(system, sector, 1, trial))


def lowest_trial(system, sector):
    """The lowest state at L_t = 0, its energy, and its frame."""
    found = searched(system, sector)
    setup, space = found.set_up(), Space(system, json.loads(found.findings[0][0])["last_shell"])
    return TrialState.from_arrays(setup.arrays), setup.findings["start_energy"], space.frame


def fixed_plan(system, sector, time_steps, trial="auto", observables=False):
    """The lowest candidate, at this L_t."""
    found = searched(system, sector, trial)
    setup = found.set_up()
    sector, description = found.lowest.sector, found.lowest.description
    plan = unsampled_plan(system, sector, description, setup.findings, time_steps, observables)
    return replace(plan, arrays=setup.arrays)
