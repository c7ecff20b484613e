"""The sign at an L_t that was not sampled."""

import pytest
from support.systems import make_system

from ilmc_hpc.model.system import Sector
from ilmc_hpc.planning.evidence import Evidence
from ilmc_hpc.planning.state import Series, TrialState
from ilmc_hpc.sampling.plan import Plan, Request
from ilmc_hpc.statistics.summary import Summary


@pytest.mark.parametrize(
    ("signs", "at_300"),
    [({28: 0.5, 84: 0.55, 97: 0.57}, 0.56), ({50: 0.8, 100: 0.64}, 0.8**6)],
    ids=["a level sign below 1 stays", "a falling one falls on"],
)
def test_the_sign_is_continued(signs, at_300):
    series = [
        Series(
            Plan("", Sector(), "", steps, 0, 1.0, 0.0, 0.5, (), (), (), {}),
            "setup",
            "pilot",
            summary=Summary(error=0.1, sign=sign, total_sweeps=100),
        )
        for steps, sign in signs.items()
    ]
    trial = TrialState("setup", Sector(), "", 0.0, 1.0, 10, 1000)
    evidence = Evidence(Request(make_system(), Sector(), 1), trial, {}, series)
    assert evidence.sign(300) == pytest.approx(at_300)
