"""The choice of L_t, from pilots whose results are given."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from support.planning import finish
from support.systems import make_system

from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.ladder import Foreknowledge, climb
from ilmc_hpc.sampling.pilots import Pilot
from ilmc_hpc.sampling.plan import Request

REQUEST = Request(make_system(1, 6, (1,)), Sector(), seed=1, sweeps_per_chain=300)


@dataclass
class GivenPilots:
    """At any L_t without a result, the sign leaves no energy."""

    results: dict
    request: Request = REQUEST

    def run(self, time_steps, error, operations, warm=None):
        energy, error = self.results.get(time_steps, (math.inf, math.inf))
        sign = 0.3 if math.isfinite(energy) else 0.0
        yield
        return Pilot(time_steps, energy, error, sign, 1.0, True, 600, np.zeros(0, np.uint8))


@pytest.mark.parametrize(("longest", "reason"), [(20_000, "the sign"), (250, "the cost")])
def test_a_ladder_cut_short_warns_unless_its_fall_is_shown_to_be_small(longest, reason):
    # The likeliest fit of these leaves no fall, but the true one is 0.04 MeV or more.
    results = {105: (-4.374, 0.015), 210: (-4.408, 0.018)}
    ladder = finish(climb(GivenPilots(results), Foreknowledge(105, -4.268, longest=longest)))
    assert ladder.chosen.time_steps == 210
    (warning,) = ladder.warnings
    assert warning.code == "not-converged"
    assert reason in warning.message


def test_a_ladder_that_is_level_when_the_sign_ends_it_has_no_warning():
    results = {105: (-4.400, 0.015), 210: (-4.398, 0.018)}
    known = Foreknowledge(105, -4.0, hidden_height=0.1, hidden_gap=1.0)
    ladder = finish(climb(GivenPilots(results), known))
    assert ladder.chosen.time_steps == 210
    assert not ladder.warnings
