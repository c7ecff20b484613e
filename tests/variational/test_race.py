"""The race, on states whose energies in each round are given."""

import math

import numpy as np
import pytest

from ilmc_hpc.model.system import Sector
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.variational.race import Course, Entrant, race
from ilmc_hpc.variational.tasks import Output

TASK = SETTINGS.search.task_operations


class Scripted(Course):
    """A start is a list of energies: the first, and then one for each round."""

    name, rounds = "scripted", 3

    def __init__(self, work=TASK, size=0.0, round_operations=math.inf):
        self.work, self.size, self.round_operations = work, size, round_operations

    def operations(self, entrant):
        return self.work

    def stored_bytes(self, entrant):
        return self.size

    def most_pieces(self, entrant):
        return 4

    def is_converged(self, entrant, lowest):
        return entrant.rounds > 0 and entrant.gain < 0.01

    def advance(self, entrant, piece, pieces, own):
        energy = entrant.start[entrant.rounds + 1]
        found = {"first_energy": entrant.start[0], "energies": [] if energy is None else [energy]}
        return Output(found, {"pieces": own.get("pieces", np.array(0)) + 1})


def run(course, scripts, momenta=None):
    """The entrants in their first order, the batches, and the arrays that are left."""
    sectors = [Sector((p,)) for p in momenta or [0] * len(scripts)]
    steps = race(course, list(map(Entrant, range(len(scripts)), sectors, scripts)))
    batches, arrays, findings = [], {}, None
    try:
        while True:
            batches.append(steps.send(findings))
            arrays = {name: arrays[name] for name in batches[-1].keep}
            tasks = batches[-1].tasks
            outputs = [task.run(*(arrays[name] for name in task.needs)) for task in tasks]
            arrays |= {task.name: x.arrays for task, x in zip(tasks, outputs, strict=True)}
            findings = [output.findings for output in outputs]
    except StopIteration as end:
        return sorted(end.value, key=lambda entrant: entrant.number), batches, arrays


def test_a_state_goes_on_while_it_gains_and_may_become_the_lowest():
    converged, slow, hopeless, none = [1, 0, 0], [9, 4, 1, -1], [9, 8], [0, None]
    entrants = run(Scripted(), [converged, slow, hopeless, none])[0]
    assert [entrant.rounds for entrant in entrants] == [2, 3, 1, 1]
    assert [entrant.energy for entrant in entrants] == [0, -1, 8, math.inf]
    assert [bool(entrant.stored) for entrant in entrants] == [True, True, True, False]


@pytest.mark.parametrize(("work", "tasks", "pieces"), [(TASK / 100, 1, 1), (5 * TASK, 3, 3)])
def test_short_steps_share_a_task_and_long_ones_are_cut(work, tasks, pieces):
    entrants, batches, arrays = run(Scripted(work), [[3, 2, 1, 0]] * 3)
    assert [len(batch.tasks) for batch in batches] == [tasks] * 3 * pieces
    assert sum(task.operations for batch in batches for task in batch.tasks) == pytest.approx(
        9 * work
    )
    for entrant in entrants:
        assert (entrant.energy, entrant.gain) == (0, 1)
        assert entrant.stored.read(arrays[entrant.stored.task]) == {"pieces": 3 * pieces}


def test_a_round_that_cannot_afford_all_gives_each_sector_its_turn():
    scripts = [[9, n / 10, n / 10, n / 10] for n in range(4)]
    course = Scripted(round_operations=2.5 * TASK)
    course.rounds = 2
    assert [entrant.rounds for entrant in run(course, scripts, [0, 0, 0, 1])[0]] == [2, 1, 1, 2]


def test_the_highest_states_are_given_up_when_the_memory_is_full():
    size = SETTINGS.search.kept_bytes / 3.5
    entrants = run(Scripted(size=size), [[energy, energy] for energy in (4, 0, 3, 1, 2)])[0]
    assert [bool(entrant.stored) for entrant in entrants] == [False, True, False, True, True]
