import csv

import pytest
from support.systems import REFERENCES

from ilmc_hpc.studies import triton

LANCZOS = {case["name"]: case["energy"] for case in REFERENCES["lowest_energies"]}


def assert_agrees(benchmark):
    for sample in benchmark.samples:
        assert sample.lanczos == pytest.approx(LANCZOS[f"triton L={sample.size}"], abs=1e-5)
        assert sample.error <= 0.01 * -sample.exact
        assert abs(sample.energy - sample.exact) < min(4 * sample.error, 0.04 * -sample.exact)


def test_three_samplers_follow_one_exact_curve(tmp_path, monkeypatch):
    monkeypatch.setattr(triton, "_TIME_STEPS", {4: (12,), 5: (8,)})
    benchmark = triton.triton_benchmark(tmp_path)
    assert_agrees(benchmark)
    rows = list(csv.DictReader(benchmark.to_csv().splitlines()))
    assert len({row["route"] for row in rows}) == len(benchmark.summary().splitlines()) == 3
    assert [len(axes.containers) for axes in benchmark.figure().axes] == [3, 3, 0, 0]


@pytest.mark.long
def test_the_benchmark_at_every_length(tmp_path):
    assert_agrees(triton.triton_benchmark(tmp_path))
