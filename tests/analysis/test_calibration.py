"""The errors of limits against their true misses, on random systems. `-s` prints the pulls."""

from contextlib import suppress

import numpy as np
import pytest
from support import exact_series as series

from ilmc_hpc import InputError

KINDS = {
    "dimers": (series.dimer, series.fit_bound_state),
    "trimers": (series.trimer, series.fit_bound_state),
    "unbound pairs": (series.unbound_pair, series.fit_powers),
    "unitary pairs": (series.unitary_pair, series.fit_powers),
    "time steps": (series.time_steps, series.fit_powers),
    "scattering lengths": (series.unbound_pair, series.fit_scattering_length),
}


def pulls_of(kind, systems, fits_each):
    """Of exact data and of noisy data. Each fit has its own form, points and noise."""
    (make, fit), rng = KINDS[kind], np.random.default_rng(22)
    pulls, blind = {False: [], True: []}, []
    for _ in range(systems):
        made = make(rng)
        for is_noisy in [False, True] * fits_each:
            with suppress(InputError):  # noise may hide an exponential
                found, miss, error = fit(made, rng, is_noisy)
                is_two_points = len(found.parameters) == 2 and not found.degrees_of_freedom
                # These series have a maximum, which a line through two points cannot detect.
                if kind == "unitary pairs" and is_two_points:
                    blind.append(round(abs(miss / error), 1))
                else:
                    pulls[is_noisy].append(miss / error)
    if blind:
        print(f"\n{kind}, lines through two points: pulls {sorted(blind)}", end="")
    assert len(pulls[False] + pulls[True] + blind) >= 0.9 * 2 * systems * fits_each
    return [np.abs(found) for found in pulls.values()]


def assert_calibrated(name, pulls):
    rms = np.sqrt(np.mean(pulls**2))
    print(f"\n{name}: {len(pulls)} fits, rms {rms:.2f}, largest {pulls.max():.1f}", end="")
    assert 0.5 < rms < 1.4
    assert pulls.max() < 5


def test_the_errors_of_a_few_limits():
    found = [pulls_of(kind, 4, 2) for kind in KINDS if kind != "trimers"]
    for name, pulls in zip(("exact", "noisy"), zip(*found, strict=True), strict=True):
        assert_calibrated(name, np.concatenate(pulls))


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_the_errors_of_each_kind_of_limit(kind):
    for name, pulls in zip(("exact", "noisy"), pulls_of(kind, 30, 3), strict=True):
        assert_calibrated(f"{kind}, {name}", pulls)
