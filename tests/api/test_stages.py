"""A sampled limit takes several stages, and is as safe against stops as any point."""

import os
import signal

import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.parallel import driver
from ilmc_hpc.storage import read_output

TRIMER = {
    "lattice": {"dimensions": 1, "size": "infinite"},
    "bath.particles": 1,
    "impurities": {"count": 2, "bath_coupling": -0.3},
    "run": {"seed": 3, "chains": 8},
}


def numbers(results):
    return [(point.energy, point.error, point.total_sweeps) for point in results]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return ilmc.run(ilmc.make_job(TRIMER), tmp_path_factory.mktemp("whole") / "out.h5")


def test_stops_change_no_bit_of_a_limit(whole, tmp_path, monkeypatch):
    work, intervals = driver._Run._work, []

    def interrupted(run, *arguments):
        intervals.append(run)
        report = work(run, *arguments)
        if len(intervals) % 5 == 0:
            os.kill(os.getpid(), signal.SIGUSR1)
        return report

    monkeypatch.setattr(driver._Run, "_work", interrupted)
    job, stops = ilmc.make_job(TRIMER), 0
    while not (results := ilmc.run(job, tmp_path / "out.h5")).finished:
        assert results.signalled
        assert numbers(ilmc.load_results(tmp_path / "out.h5")) == numbers(results)
        stops += 1
    assert stops > 1
    assert numbers(results) == numbers(whole)


def test_a_finished_limit_is_neither_sampled_nor_written_again(whole):
    before = whole.path.read_bytes()
    assert numbers(ilmc.run(ilmc.make_job(TRIMER), whole.path)) == numbers(whole)
    assert whole.path.read_bytes() == before
    assert len(read_output(whole.path).runs) == 1


def test_a_box_of_the_scan_that_is_also_a_member_is_sampled_once(whole, tmp_path):
    output, member = tmp_path / "out.h5", whole[0].members[0]
    output.write_bytes(whole.path.read_bytes())
    sizes = [member.parameters["lattice.size"], "infinite"]
    box, limit = ilmc.run(ilmc.make_job(TRIMER, {"scan.lattice.size": sizes}), output)
    assert box.stored.place == limit.members[0].stored.place
    assert box.total_sweeps >= member.total_sweeps
    assert box.error <= 0.02


def test_a_resume_cannot_drop_a_limit(whole):
    size = whole[0].members[0].parameters["lattice.size"]
    with pytest.raises(ilmc.InputError, match=r'lattice\.size: "infinite" in the file'):
        ilmc.run(ilmc.make_job(TRIMER, {"lattice.size": size}), whole.path)
