"""Files as people save and type them give the clean file's job, or a refusal with the line."""

import pytest

from ilmc_hpc.job import read_job
from ilmc_hpc.model.problems import InputError

CLEAN = """\
# Größe des Gitters, à peu près
[lattice]
size = 5

[bath]
particles = [1, 1]
mass = 938.92
mutual_coupling = -0.01

[impurities]
mass = [1115.68, 700.0]
bath_coupling = { scattering_length = 3.0 }
mutual_coupling = "hard-core"

[run]
max_time = "90 min"
target_error = 0.02

[scan]
"bath.local_smearing" = [-0.5, 0.0, 0.5]
"""


@pytest.fixture
def read(tmp_path):
    def read_content(content, *overrides):
        path = tmp_path / "mon étude 1.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_job(path, overrides)

    return read_content


def test_the_clean_file_has_its_values(read):
    points = read(CLEAN).points
    assert [point.bath.local_smearing for point in points] == [-0.5, 0.0, 0.5]
    assert points[0].run.max_time == 5400
    expected = {
        "lattice.size": 5,
        "bath.particles": [1, 1],
        "bath.mass": 938.92,
        "bath.mutual_coupling": -0.01,
        "impurities.mass": [1115.68, 700.0],
        "impurities.bath_coupling": {"scattering_length": 3.0},
        "impurities.mutual_coupling": "hard-core",
    }
    assert {key: points[0].parameters[key] for key in expected} == expected


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings_and_line_ends(read, encoding, newline):
    assert read(CLEAN.replace("\n", newline).encode(encoding)) == read(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("minus", "−–")
def test_a_short_file_with_a_pasted_minus_sign(read, encoding, minus):
    """By the statistics of its letters alone, such UTF-8 passes for a code page."""
    text = f"[bath]\nmutual_coupling = {'–' if encoding == 'cp1252' else minus}1e-2\n"
    assert read(text.encode(encoding)).points[0].bath.mutual_coupling == -0.01


@pytest.mark.parametrize(
    ("clean", "written"),
    [
        ("[lattice]\nsize", "[Lattice]\nSIZE"),
        ("[lattice]\nsize", "lattice.size"),
        ("scattering_length", "Scattering-Length"),
        ("[lattice]", "```toml\n[lattice]"),
        ("size = 5", "size = 5.0"),
        ("size = 5", "size\u00a0=\u00a005."),
        ("size = 5", 'size = "5"'),
        ("-0.01", "-1.0d-2"),
        ("-0.01", "-1.D-02  # Fortran"),
        ("-0.01", "−0.01"),
        ("-0.01", "– .01"),
        ("-0.01", "−1×10⁻²"),
        ("= 3.0", '= "3 fm"'),
        ("= 3.0", "= 3fm"),
        ("{ scattering_length = 3.0 }", "{scattering_length=3}"),
        ("bath_coupling = { scattering_length = 3.0 }", "bath_coupling.scattering_length = 3"),
        ("938.92", '"938.92 MeV"'),
        ("938.92", "0.93892 GeV/c²"),
        ("[1115.68, 700.0]", "[\n  1115.68 MeV,  # a Lambda\n  7d2,\n]"),
        ("[1, 1]", "[1,1]"),
        ("0.02", '"20 keV"'),
        ("[run]", "[run]\nobservables = .FALSE."),
        ("[run]", '[run]\nobservables = "no"'),
        ("[run]", "[run]\nobservables = .F."),
        ("[impurities]", '[ Impurities ]  # "two" = [Lambda\'s], 1,05'),
        ('"hard-core"', "“Hard core”"),
        ('"hard-core"', "hard_core"),
        ('"hard-core"', '"ｈａｒｄ-ｃｏｒｅ"'),
        ('"90 min"', '"01:30:00"'),
        ('"90 min"', "01:30:00"),
        ('"90 min"', '"0-01:30:00"'),
        ('"90 min"', "1h30m"),
        ('"90 min"', '"1.5 Hours"'),
        ('"bath.local_smearing"', "Bath.Local_Smearing"),
        ("[-0.5, 0.0, 0.5]", "[-0.5,-0.0,0.5]"),
        ("[-0.5, 0.0, 0.5]", "{ from = -0.5, to = 0.5, step = 0.5 }"),
        ("[-0.5, 0.0, 0.5]", "[{ from = -0.5, to = 0, count = 2 }, 0.5]"),
    ],
)
def test_other_spellings(read, clean, written):
    assert clean in CLEAN
    job = read(CLEAN.replace(clean, written))
    assert job == read(CLEAN)
    assert job.text == read(CLEAN).text


@pytest.mark.parametrize(
    ("clean", "written", "message"),
    [
        ("938.92", "938,92", 'line 7: "mass = 938,92": .*decimal comma'),
        ("[1, 1]", "1, 1", r"line 6: .*lists as \[1, 2, 3\]"),
        ("[-0.5, 0.0, 0.5]", "[\n  0,1,\n  0,5,\n]", "line 20: .*decimal comma"),
        ("= 3.0 }", "= 3.0\n}", "line 12: .*does not close on the line where it opens"),
        ("size = 5", "size = 5\nsize = 6", "line 4: .*given twice"),
        ("size = 5", "size = 2", "line 3: lattice.size: 2 is out of range. Give 3 or more"),
        ("938.92", '"938,92 MeV"', "line 7: bath.mass: .*decimal comma"),
        ("= 3.0", "= 3,5", "line 12: .*decimal comma"),
        ("[-0.5, 0.0, 0.5]", "[0,1, 0,5]", "line 20: .*decimal comma"),
        ("[-0.5, 0.0, 0.5]", "[0,1; 0,5]", "line 20: .*decimal comma"),
        ("{ scattering_length = 3.0 }", "[-0,2]", "line 12: .*decimal comma"),
        ("[-0.5, 0.0, 0.5]", "[0,05]", "line 20: .*decimal comma"),
        ("size = 5", "size = 5 ! Fortran", "line 3: .*Comments start with #"),
        ("target_error = 0.02", 'time_steps = "auto"', "line 17: .*Leave the key out"),
        ("target_error = 0.02", "observables = 2", "line 17: .*neither true nor false"),
        ("size = 5", "size = 5\nSize = 6", "line 4: lattice.size: .*twice, first in line 3"),
        ("[run]", "[bath]", "line 15: .*opened twice"),
        ("size = 5", "size: 5", 'line 3: .*not "key = value"'),
        ("size = 5", "size =", "line 3: .*value is missing"),
        ("size = 5", "size = 5.5", "line 3: lattice.size: 5.5 is not a whole number"),
        ("size = 5", "size = true", "line 3: lattice.size: true is not a number"),
        ("size = 5", "size = [4, 5]", r"line 3: lattice.size: .*\[scan\]"),
        ("size = 5", "szie = 5", "line 3: lattice.szie: .*Did you mean lattice.size"),
        ("size = 5", "L = 5", "line 3: .*Did you mean lattice.size"),
        ("size = 5", "seed = 5", "line 3: .*Did you mean run.seed"),
        ("[lattice]", "[latice]", "line 3: .*Did you mean lattice.size"),
        ("[lattice]", "", "line 3: size: .*Did you mean lattice.size"),
        ("[1, 1]", "[1 1]", "line 6: bath.particles: .*not a number"),
        ("938.92", "938.92 fm", 'line 7: bath.mass: "fm" is not a unit'),
        ("938.92", "nan", "line 7: bath.mass: .*not a number"),
        ("938.92", "-938.92", "line 7: bath.mass: .*not positive"),
        ('"hard-core"', '"hard-cor"', 'line 13: .*Did you mean "hard-core"'),
        ('"hard-core"', "inf", 'line 13: .*"hard-core"'),
        ('"hard-core"', '"hard-core', "line 13: .*quotation mark"),
        ("-0.01", '"hard-core"', "line 8: .*only impurities.mutual_coupling"),
        ("scattering_length", "scatering_length", "line 12: .*Did you mean scattering_length"),
        ("{ scattering_length = 3.0 }", '"3 fm"', "line 12: .*Did you mean { scattering_length"),
        ("= 3.0", "= 3.0, dimer_energy = -2", "line 12: .*not exactly one form"),
        ('"90 min"', "90", 'line 16: run.max_time: .*"10 min"'),
        ('"90 min"', '"01:30"', "line 16: run.max_time: .*clear unit"),
        ("target_error = 0.02", 'trial = "plain-wave"', 'line 17: .*Did you mean "plane-wave"'),
        ("bath.local_smearing", "bath.local_smering", "line 20: .*mean bath.local_smearing"),
    ],
)
def test_refusals_name_line_and_cause(read, clean, written, message):
    assert clean in CLEAN
    with pytest.raises(InputError, match=f"étude 1.toml: {message}"):
        read(CLEAN.replace(clean, written))


def test_every_bad_key_is_told_at_once(read):
    with pytest.raises(InputError) as refusal:
        read("[lattice]\nsize = 0\n[bath]\nmas = 1")
    assert [line.split(": ")[1] for line in str(refusal.value).splitlines()] == ["line 2", "line 4"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"#" * (2**20 + 1), "larger than the limit"),
        ("size = " + "[" * 100_000, "nested more than"),
        ("a." * 100_000 + "a = 1", "more than 8 parts"),
        ("[lattice]\nsize = " + "9" * 100_000, "not a number"),
        ("[lattice]\ndimensions = 1e999", "out of range"),
        (b"\x89HDF\r\n\x1a\n", "HDF5 file"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=["size", "nesting", "dots", "digits", "exponent", "output", "binary"],
)
def test_limits_of_the_file(read, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content)
    assert len(str(refusal.value)) < 400


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("content", ["", " \t\r\n", "# size = 4\n", "[lattice]\n[scan]\n"])
def test_a_file_that_sets_no_key_is_refused(read, content, encoding):
    with pytest.raises(InputError, match=r"1\.toml is empty, or sets no key"):
        read(content.encode(encoding), "run.seed=1")


def test_a_missing_file_or_a_folder_is_bad_input(tmp_path):
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_job(path)


def test_overrides_replace_the_file(read):
    job = read(
        CLEAN,
        "Lattice.Size=6",
        "bath.local_smearing=0.1",
        "impurities.bath_coupling.dimer_energy=-2.2",
        "impurities.mutual_coupling=-5e-5 MeV^-2",
        "run.sweeps_per_chain=100",
        'scan."run.time_steps"=[10, 20]',
    )
    assert job.scan_keys == ("run.time_steps",)
    last = job.points[-1].parameters
    assert last["lattice.size"] == 6
    assert last["bath.local_smearing"] == 0.1
    assert last["impurities.bath_coupling"] == {"dimer_energy": -2.2}
    assert last["impurities.mutual_coupling"] == "-5e-05 MeV^-2"
    assert (last["run.target_error"], last["run.sweeps_per_chain"]) == (None, 100)
    assert (last["run.time_steps"], job.notes) == (20, ())


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("lattice.size", "not KEY=VALUE"),
        ("lattice.size=4,5", "^lattice.size: .*comma"),
        ("bath.mas=1", "^bath.mas: .*Did you mean bath.mass"),
    ],
)
def test_bad_overrides_are_not_blamed_on_the_file(read, override, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, override)
