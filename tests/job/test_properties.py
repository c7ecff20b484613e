"""Seeded property tests of the reader."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from ilmc_hpc.job import make_job
from ilmc_hpc.job.settings import KEYS
from ilmc_hpc.job.text import decode, parse_document
from ilmc_hpc.model.problems import InputError

masses = st.floats(500, 5000)
couplings = st.one_of(
    st.floats(-2, 2),
    st.just("unitary"),
    st.floats(-1e-3, 1e-3).map(lambda value: f"{value} MeV^-2"),
    st.fixed_dictionaries({"scattering_length": st.floats(-50, 50)}),
    st.fixed_dictionaries({"trimer_energy": st.floats(-50, 0), "size": st.integers(3, 40)}),
)
valid_settings = st.fixed_dictionaries(
    {},
    optional={
        "lattice.size": st.integers(3, 32),
        "bath.particles": st.integers(0, 9) | st.lists(st.integers(0, 4), min_size=1, max_size=4),
        "bath.mass": masses,
        "impurities.mass": masses | st.tuples(masses, masses),
        "impurities.bath_coupling": couplings | st.tuples(couplings, couplings),
        "bath.twist": st.floats(-2, 2) | st.tuples(*[st.floats(-2, 2)] * 3),
        "state.momentum": st.tuples(*[st.integers(-2, 2)] * 3),
        "run.seed": st.integers(0, 2**128 - 1),
        "run.sweeps_per_chain": st.integers(1, 10**9),
        "run.max_time": st.floats(1e-6, 1e5).map(lambda seconds: f"{seconds} s"),
        "scan.impurities.mutual_coupling": st.tuples(couplings, st.just("hard-core")),
    },
)
words = st.sampled_from(["from", "to", "step", "count", "size", "dimer_energy", "lowest", "1 h"])
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | words,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=3),
    max_leaves=6,
)
fragments = st.sampled_from(
    [*"[]{}=,.\"'#\n\\ -", "[scan]\n", "[bath]\n", "mass", "bath.mass", " = ", "1", "1d3", '"""']
)


def job_of(text):
    return make_job(parse_document(text).content)


@given(valid_settings)
def test_the_resolved_input_gives_the_same_job(given_settings):
    job = make_job(given_settings)
    assert job_of(job.text) == job


@given(valid_settings)
def test_parameters_are_strict_json_and_give_the_same_point(given_settings):
    for point in make_job(given_settings).points:
        parameters = json.loads(json.dumps(point.parameters, allow_nan=False))
        assert make_job(parameters).points[0].parameters == point.parameters


@given(
    valid_settings,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    st.sampled_from(["\n", "\r\n", "  # ¿é?\r\n"]),
    st.sampled_from([str.upper, str.lower, str.title]),
    st.sampled_from("-−–"),
)
def test_saving_and_typing_do_not_change_the_job(given_settings, encoding, newline, case, minus):
    job = make_job(given_settings)
    text = case(job.text).replace("\n", newline).replace("-", minus)
    assert job_of(decode(text.encode(encoding))) == job


@given(st.floats(-1e6, 1e6), st.sampled_from(["e", "E", "d", "D", "×10^"]))
def test_numbers_are_read_to_the_last_bit(number, exponent):
    mantissa, power = f"{number:.17e}".split("e")
    job = job_of(f"impurities.mutual_coupling = {mantissa}{exponent}{power}")
    assert job.points[0].impurities.mutual_coupling == number


@settings(max_examples=400)
@given(st.sampled_from(["", "scan."]), st.sampled_from(KEYS), anything)
def test_any_value_is_read_or_refused_by_name(prefix, key, value):
    try:
        outcome = make_job({prefix + key: value}).text
    except InputError as refusal:
        outcome = str(refusal)
    assert value is None or key.partition(".")[2] in outcome


@settings(max_examples=400)
@given(st.lists(fragments, max_size=14).map("".join).map(str.encode) | st.binary(max_size=30))
def test_any_file_is_read_or_refused_in_printable_words(data):
    try:
        outcome = job_of(decode(data)).text
    except InputError as refusal:
        outcome = str(refusal)
    assert outcome.replace("\n", "").isprintable()
