"""The irreps and levels of a scan share one search."""

import pytest
from support.planning import start_point
from support.systems import NUCLEON, make_system

from ilmc_hpc.exact import solve
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.method import method_for
from ilmc_hpc.sampling.plan import Request

ONE = ((NUCLEON, -0.25),)
RING = make_system(1, 7, (3,), ONE)
SCHEMES = {
    "levels": (make_system(1, 6, (2,), ONE), [Sector(level=n) for n in (2, 3, 4, 5)]),
    "both": (RING, [Sector((0,), None, irrep, n) for irrep in (None, "A+") for n in (2, 3)]),
    "fields": (
        make_system(1, 4, (1, 1), ONE * 2, bath_coupling=-0.15),
        [Sector((0,), 1, "A-"), Sector((0,), 1, "A-", 2), Sector((0,), 1, "A+", 2)],
    ),
}


def candidates(request, outputs):
    """Runs only the tasks whose shared text is new."""
    search, arrays, findings = method_for(request.system).search(request), {}, None
    while True:
        try:
            batch = search.send(findings)
        except StopIteration as end:
            return end.value
        for task in batch.tasks:
            assert task.shared
            if task.shared not in outputs:
                outputs[task.shared] = task.run(*(arrays[name] for name in task.needs))
            arrays[task.name] = outputs[task.shared].arrays
        findings = [outputs[task.shared].findings for task in batch.tasks]


def first_task(system, sector, companions, seed=1, search_seed=7):
    run = start_point(system, sector, seed, companions=companions, search_seed=search_seed)
    return next(method_for(system).search(run.request)).tasks[0]


@pytest.mark.parametrize("name", SCHEMES)
def test_one_search_gives_every_level(name):
    (system, sectors), outputs, counts = SCHEMES[name], {}, set()
    for seed, sector in enumerate(sectors):
        companions = (*sectors[seed:], *sectors[:seed])
        request = Request(system, sector, seed, companions=companions, search_seed=7)
        first, exact = candidates(request, outputs)[0], solve(system, sector).energy
        assert -1e-6 < first.variational_energy - exact < 0.02
        assert solve(system, first.sector).energy == pytest.approx(exact, abs=1e-6)
        counts.add(len(outputs))
    assert len(counts) == 1


def test_a_shared_task_has_one_output_whichever_point_runs_it():
    system, sectors = SCHEMES["levels"]
    one, other = (first_task(system, sectors[n], tuple(sectors), seed=n) for n in (0, 3))
    assert one.shared == other.shared
    assert one.run().findings == other.run().findings
    assert one.shared != first_task(system, sectors[0], tuple(sectors), search_seed=8).shared
    assert one.shared != first_task(system, sectors[0], tuple(sectors[:2])).shared


def test_other_momenta_and_nodeless_states_are_no_part_of_a_scheme():
    own = Sector((0,), None, "A+")
    assert not first_task(RING, own, (own, Sector((1,), level=2), Sector((0,), None, "A-"))).shared


@pytest.mark.parametrize(
    "system",
    [
        make_system(2, 3, (3,), (), bath_coupling=-0.06, smearing=(0.02, 0)),
        make_system(2, 4, (1, 1), ((NUCLEON, -0.03),), bath_coupling=-0.03),
        make_system(2, 4, (1, 1, 1), (), bath_coupling=-0.227),
    ],
    ids=["split by 6 eV", "split in second order", "doublets of three species"],
)
def test_nearly_and_exactly_degenerate_levels_are_told_apart(system):
    sectors, outputs = tuple(Sector((0, 0), level=n) for n in (2, 3, 4, 5)), {}
    for sector in sectors:
        first = candidates(Request(system, sector, 1, companions=sectors, search_seed=28), outputs)[
            0
        ]
        expected = solve(system, sector).energy
        assert solve(system, first.sector).energy == pytest.approx(expected, abs=2e-7)


def test_a_search_that_is_stopped_has_a_preliminary_energy_of_its_own_level():
    system, sectors = SCHEMES["levels"]
    run = start_point(system, sectors[1])
    for _ in range(2):
        run.advance()
    assert not run.state.candidates
    found = run.report.summary
    assert found.codes == ("preliminary",)
    assert 0 < found.energy - solve(system, sectors[1]).energy < min(3 * found.error, 1.0)
