"""NumPy's scalars and arrays, wherever a public function takes a number or a list."""

import numpy as np
import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.model.lattice import Lattice

# Every number is exact in single precision.
SETTINGS = {
    "lattice.size": 4,
    "bath": {"particles": [1, 1], "mass": 900.0},
    "impurities.mass": [900.0, 1000.0],
    "impurities.bath_coupling": [-0.25, {"dimer_energy": -2.5}],
    "state.momentum": [1, 0, 0],
    "run": {"seed": 5, "observables": True, "max_time": "5 s", "trial": "plane-wave"},
    "scan": {
        "impurities.mutual_coupling": [{"from": 0.0, "to": 0.5, "count": 3}, "hard-core"],
        "bath.particles": [[1, 1], [2, 1]],
        "run.time_steps": 40,
    },
}
DIMERS = {"bath.particles": 1, "impurities.count": 1, "scan": {"lattice.size": [3, 4]}}
SIZES, ENERGIES, ERRORS = [4, 6, 8, 10], [-4.0, -2.5, -2.125, -2.03125], [0.125] * 4


def converted(value, scalar, whole_lists):
    if isinstance(value, dict):
        return {key: converted(inner, scalar, whole_lists) for key, inner in value.items()}
    if isinstance(value, list):
        entries = [converted(entry, scalar, whole_lists) for entry in value]
        is_mixed = len({type(entry) for entry in value}) > 1
        return np.array(entries, object if is_mixed else None) if whole_lists else entries
    return value if value is None else scalar(value)


def narrow(value):
    return {int: np.uint8, float: np.float32, bool: np.bool_, str: np.str_}[type(value)](value)


@pytest.fixture(params=[(np.array, False), (np.array, True), (narrow, False), (narrow, True)])
def numpy(request):
    return lambda value: converted(value, *request.param)


def test_settings_and_overrides(numpy):
    expected = ilmc.make_job(SETTINGS)
    assert ilmc.make_job(numpy(SETTINGS)) == expected
    assert ilmc.make_job(None, numpy(SETTINGS)) == ilmc.make_job(None, SETTINGS)


@pytest.mark.parametrize("value", [np.array(np.nan), np.array(True), np.array(4j), np.array(4.5)])
def test_what_is_no_size_is_still_refused(value):
    with pytest.raises(ilmc.InputError, match=r"lattice\.size"):
        ilmc.make_job({"lattice.size": value})


def scattering(mass, energies, terms):
    pair = [ilmc.Cluster(mass), ilmc.Cluster(mass)]
    return ilmc.fit_scattering([8, 10, 12], energies, None, pair, 100.0, terms).parameters


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (ilmc.format_value, [-15.25, 0.125]),
        (ilmc.format_value, [1250.0, 128.0]),
        (ilmc.format_value, [200, 100]),
        (lambda *given: ilmc.extrapolate_time_step(*given).value, [SIZES, ENERGIES, ERRORS, 2]),
        (lambda *given: ilmc.extrapolate_powers(*given).value, [SIZES, ENERGIES, 0.125, [2, 3]]),
        (lambda *x: ilmc.extrapolate_bound_state(*x).value, [SIZES, ENERGIES, None, 0.5, 1.5]),
        (lambda *given: ilmc.kinetic_mass(Lattice(), *given), [-2.0, -1.25]),
        (lambda *given: list(scattering(*given)), [900.0, [-0.5, -0.25, -0.125], 2]),
        (lambda *given: list(scattering(*given)), [200, [-0.5, -0.25, -0.125], 1]),
        (lambda steps: ilmc.plane_wave_energies(ilmc.make_job(DIMERS), steps).tolist(), [[0, 4.0]]),
    ],
)
def test_functions_give_the_same_answer(numpy, function, arguments):
    assert function(*map(numpy, arguments)) == function(*arguments)


def test_a_point_is_chosen_by_a_numpy_index(numpy):
    results = ilmc.solve_exactly(ilmc.make_job(DIMERS))
    assert results[numpy(1)] is results[1]
    with pytest.raises(ilmc.InputError, match="no such point"):
        ilmc.draw(results, numpy(2))
