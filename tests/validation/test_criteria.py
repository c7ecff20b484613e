"""`make validate` fails when it should, and keeps its lines across a kill."""

import tomllib

import pytest

import ilmc_hpc as ilmc
from benchmarks.whole_runs.criteria import Comparison, judge
from benchmarks.whole_runs.running import Lines
from benchmarks.whole_runs.systems import random_input


def run(pull, error=0.01, **fields):
    line = {"energy": pull * error, "error": error, "finished": True, "warnings": []}
    return Comparison(line | fields, {"energy": 0.0})


GOOD = [run(1), run(-1)] * 100


@pytest.mark.parametrize(
    ("comparisons", "failing"),
    [
        (GOOD, []),
        ([*GOOD, run(4.1)], [0]),
        ([*GOOD, run(4.1, finished=False)], [0]),
        ([*GOOD, run(30, warnings=["not-converged"])], []),
        ([*GOOD, run(1e6, error=1e-9)], [0]),
        (GOOD + [run(0, error=1e-9)] * 200, []),
        (GOOD + [run(0)] * 200, [1]),
        (GOOD + [run(2)] * 50, [1]),
        (GOOD + [run(1, finished=False)] * 12 + [run(1, warnings=["small-sign"])] * 12, [2]),
        ([*GOOD, Comparison({"crash": "MemoryError()"}, {})], [3]),
    ],
)
def test_each_criterion_fails_for_its_own_cause(comparisons, failing):
    assert [index for index, (is_met, _) in enumerate(judge(comparisons)) if not is_met] == failing


def test_the_input_of_a_miss_is_ready_to_run():
    for keys in map(random_input, range(12)):
        text = run(5, input=keys).input_text()
        assert ilmc.make_job(tomllib.loads(text)).text == ilmc.make_job(keys).text


def test_a_line_cut_short_costs_no_other(tmp_path):
    path = tmp_path / "runs.jsonl"
    Lines(path).add({"input": {"a": 1}, "energy": 1.0})
    path.write_text(path.read_text() + '{"input": {"a": 2}, "ene')
    Lines(path).add({"input": {"a": 3}, "energy": 3.0})
    assert [bool(Lines(path).get({"a": each})) for each in (1, 2, 3)] == [True, False, True]
