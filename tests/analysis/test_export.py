from dataclasses import replace

import pytest
from support.stored import synthetic_results

from ilmc_hpc import InputError
from ilmc_hpc.analysis.export import to_pyerrors

pytest.importorskip("pyerrors")


@pytest.mark.parametrize(
    ("chains", "sweeps", "tolerance"),
    # Joined chains leave pyerrors a sum over lags that is itself uncertain by several percent.
    [(1, 4096, 0.02), (4, 2048, 0.02), (512, 8, 0.1)],
)
def test_pyerrors_finds_our_energy_and_error_in_the_exported_bins(chains, sweeps, tolerance):
    point = synthetic_results(options=lambda _: {"chains": chains, "sweeps": sweeps})[0]
    energy = to_pyerrors(point)
    energy.gamma_method()
    assert energy.value == pytest.approx(point.energy, abs=1e-10)
    assert energy.dvalue == pytest.approx(point.error, rel=tolerance)


def test_points_are_independent_of_each_other_but_not_of_themselves():
    first, second = synthetic_results({"scan": {"lattice.size": [4, 6]}})
    apart, same = (to_pyerrors(first) - to_pyerrors(other) for other in (second, first))
    for difference in (apart, same):
        difference.gamma_method()
    assert apart.dvalue**2 == pytest.approx(first.error**2 + second.error**2, rel=0.1)
    assert same.dvalue == 0


def test_a_point_without_enough_bins_is_refused():
    point = synthetic_results(options=lambda _: {"chains": 1, "sweeps": 8})[0]
    with pytest.raises(InputError, match="too few bins"):
        to_pyerrors(point)
    with pytest.raises(InputError, match="no bins"):
        to_pyerrors(replace(point, stored=None))
