"""What a planner remembers."""

import copy

import pytest
from support.planning import run_point, start_point
from support.toy import Level, toy_system

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.planning import Planner

SYSTEM = toy_system()
DECAY = ((0.5, 12.0), (1.0, 50.0))


def test_a_new_planner_in_every_round_makes_the_same_choices(toy):
    toy.levels = (Level(0.1, DECAY), Level(0.0, DECAY, sign_steps=200))
    run = start_point(SYSTEM, target_error=0.02)
    while run.advance():
        run.state = copy.deepcopy(run.state)
        run.planner = Planner(run.request, run.effort, 1, run.state)
    assert run.state == run_point(SYSTEM, target_error=0.02).state


def test_a_finished_point_does_not_search_again(toy, monkeypatch):
    run = run_point(SYSTEM)
    monkeypatch.setattr(toy, "search", None)
    planner = Planner(run.request, run.effort, 1, run.state)
    assert planner.tasks() == []
    assert planner.decide(run.made) is None
    assert planner.report() == run.report


def test_bad_input_from_the_search_is_raised_each_time(toy, monkeypatch):
    def search(request):
        raise InputError("state.momentum: no state has it.")
        yield

    monkeypatch.setattr(toy, "search", search)
    run = start_point(SYSTEM)
    for _ in range(2):
        with pytest.raises(InputError, match="no state"):
            run.advance()
