"""The section [fit] is read as written, or refused with the cause."""

import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.cli.arguments import TEMPLATES
from ilmc_hpc.fits.plan import Plan

BATH, MUTUAL = "impurities.bath_coupling", "impurities.mutual_coupling"
ONE = {"value": -1.0, "set": {"impurities.count": 1}}
BASE = {"lattice.size": 3, "bath.particles": 1, BATH: -0.3, "fit.vary": [BATH], "fit.data": [ONE]}


def with_datum(**keys):
    return {"fit.data": [ONE | keys]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit.vary": []}, "nothing is varied"),
        ({"fit.vari": [BATH]}, "Did you mean vary"),
        ({"fit.vary": ["lattice.size"]}, "lattice.size cannot be fitted"),
        ({"fit.vary": ["impurities.bath_cupling"]}, f"Did you mean {BATH}"),
        ({"fit.vary": [f"{BATH}[1]"]}, "for the second impurity alone"),
        ({"fit.vary": [BATH, f"{BATH}.1"]}, "comes twice"),
        ({BATH: [-0.3, -0.2]}, "a value for each impurity"),
        ({"fit.vary": [MUTUAL], MUTUAL: "hard-core"}, "no number to vary"),
        ({"fit.vary": [BATH, MUTUAL]}, f"do not fix {MUTUAL}: no datum with a value depends"),
        ({"fit.vary": [BATH, "impurities.mass"]}, f"do not fix {BATH} and impurities.mass: there"),
        ({"fit.vary": [BATH, "bath.mass"], "fit.data": [ONE, ONE]}, "too few different data"),
        ({"fit.parameters": {"singlet": -0.1}}, "singlet acts on no datum"),
        ({"fit.tie": {MUTUAL: "singlet"}}, '"singlet" is not varied'),
        ({"fit.tie": {BATH: BATH}}, "also in fit.vary"),
        ({"fit.data": ONE}, r"\[\[fit.data\]\]"),
        ({"fit.data": [{}]}, "no datum has a value"),
        ({"scan": {"lattice.size": [3, 4]}}, "a fit cannot be scanned"),
        (with_datum(name="He", eror=0.1), 'fit.data "He": .*Did you mean error'),
        (with_datum(error=-0.1), "must be positive"),
        (with_datum(value=None, error=0.1), "go with a value"),
        (with_datum(value="3 fm"), "not a unit"),
        (with_datum(quantity="seperation_energy"), "Did you mean separation_energy"),
        (with_datum(quantity="bath_density"), "no number called"),
        (with_datum(quantity="coulomb_energy"), "needs bath.charges"),
        (with_datum(quantity="polaron_shift", set={}), "needs one impurity"),
        (with_datum(set={"run.seed": 1}), "holds for the whole fit"),
        (with_datum(set={BATH: -0.2}), f"do not fix {BATH}"),
        (with_datum(set={"bath.particles": 99}), 'fit.data "datum 1": bath.particles'),
        (with_datum(set={"bath.particles": 20, "lattice.size": 9}, method="exact"), "too large"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ilmc.InputError, match=message):
        Plan(ilmc.make_job(BASE | changes).fit)


def test_a_message_has_the_line_of_its_datum(tmp_path):
    path = tmp_path / "fit.toml"
    lines = ["[fit]", f'vary = "{BATH}"', "[[fit.data]]", "value = 1", "[[fit.data]]", "eror = 1"]
    path.write_text("\n".join(lines))
    with pytest.raises(ilmc.InputError, match=r"line 6: fit\.data 2"):
        ilmc.read_job(path)


def test_the_text_of_a_job_gives_it_again(tmp_path):
    job = ilmc.read_job(TEMPLATES / "fit.toml", {"run.target_error": "30 keV"})
    (tmp_path / "again.toml").write_text(job.text)
    assert ilmc.read_job(tmp_path / "again.toml").fit.data == job.fit.data
    assert job.run.target_error == 0.03


def test_run_and_fit_refuse_each_other_s_jobs(tmp_path):
    with pytest.raises(ilmc.InputError, match=r"ilmc\.fit"):
        ilmc.run(ilmc.make_job(BASE), tmp_path / "out.h5")
    with pytest.raises(ilmc.InputError, match=r"no \[fit\] section"):
        ilmc.fit(ilmc.make_job(), tmp_path / "out.h5")
