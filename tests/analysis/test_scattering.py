import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support.exact_scans import PAIR, exact_energies
from support.systems import NUCLEON, REFERENCES

from ilmc_hpc import InputError
from ilmc_hpc.analysis.scattering import Cluster, fit_scattering, kinetic_mass, topological_factor
from ilmc_hpc.model.couplings import DimerEnergy, ScatteringLength
from ilmc_hpc.model.lattice import HBAR_C, Lattice
from ilmc_hpc.model.system import Bath
from ilmc_hpc.model.tuning import tune

MASS = 938.92
FERMION = Cluster(MASS)
SIZES = [16, 20, 24, 30]


def pair_energies(coupling, sizes=SIZES, **settings):
    settings = PAIR | {"impurities.bath_coupling": coupling} | settings
    return exact_energies(settings, "lattice.size", sizes)


@pytest.mark.parametrize(("length", "mass"), [(-2.0, MASS), (-10.0, 2000.0), (40.0, 500.0)])
def test_the_tuned_scattering_length_comes_back(length, mass):
    energies = pair_energies({"scattering_length": length}, **{"impurities.mass": mass})
    fit = fit_scattering(SIZES, energies, None, [FERMION, Cluster(mass)], 100.0, terms=3)
    assert fit.scattering_length == pytest.approx(length, rel=1e-3)


def test_the_effective_range_is_that_of_a_shallow_dimer_in_infinite_volume():
    def coupling(form):
        return tune(form, Lattice(), (NUCLEON, NUCLEON), Bath((1,), NUCLEON))

    binding = 1e-5
    target, momentum = coupling(DimerEnergy(-binding)), math.sqrt(MASS * binding) / HBAR_C
    length = brentq(lambda fm: coupling(ScatteringLength(fm)) - target, 1000, 4000)
    expected = 2 * (momentum - 1 / length) / momentum**2
    small, large = (
        fit_scattering(sizes, pair_energies(target, sizes), None, [FERMION] * 2, 100.0, terms=3)
        for sizes in ([24, 30, 40, 50], [48, 60, 80, 100])
    )
    # The lattice's dispersion leaves an error in the range that falls as 1 / L.
    assert 2 * large.effective_range - small.effective_range == pytest.approx(expected, rel=0.003)


def test_fermion_dimer_scattering_is_near_its_zero_range_value():
    """The lattice spacing is 0.6 of the dimer's size here, so a few percent must remain."""
    binding, sizes = 4.0, [7, 8, 9, 10]
    coupling = {"impurities.bath_coupling": {"dimer_energy": -binding}}
    moving = PAIR | coupling | {"lattice.size": 30}
    levels = exact_energies(moving, "state.momentum", [[0, 0, 0], [1, 0, 0]])
    in_boxes = exact_energies(PAIR | coupling, "lattice.size", sizes)
    dimer = Cluster(kinetic_mass(Lattice(size=30), *levels), -binding, in_boxes)
    totals = exact_energies(PAIR | coupling | {"bath.particles": 2}, "lattice.size", sizes)
    fit = fit_scattering(sizes, totals, None, [FERMION, dimer], 100.0)
    momentum = math.sqrt(MASS * binding) / HBAR_C
    assert fit.scattering_length * momentum == pytest.approx(
        REFERENCES["published"][1]["value"], rel=0.03
    )
    # The continuum has -0.04. Without the dimer's shift by the box, this fit gives -0.75.
    assert abs(fit.effective_range * momentum) < 0.3


def test_the_kinetic_mass_of_an_elementary_particle_is_its_mass():
    alone = {"impurities.count": 0, "bath.particles": 1, "lattice.size": 6}
    levels = exact_energies(alone, "state.momentum", [[0, 0, 0], [1, 0, 0]])
    assert kinetic_mass(Lattice(size=6), *levels) == pytest.approx(MASS)


def test_the_topological_factor_is_one_at_rest_and_a_phase_at_the_first_level():
    assert topological_factor(0.0, 0.5) == 1
    for fraction in (0.5, 0.25):  # two of the six momenta lie along the axis
        expected = (4 + 2 * math.cos(2 * math.pi * fraction)) / 6
        assert topological_factor(1 - 1e-5, fraction) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("alike", [True, False])
def test_errors_are_the_response_to_each_input(alike):
    sizes, errors = [8, 10, 12], np.array([0.01, 0.004, 0.003, 0.002, 0.003, 0.001, 0.002])

    def fitted(inputs):
        totals, in_boxes, energy = inputs[:3] + (0 if alike else 4), inputs[3:6], inputs[6]
        dimer = Cluster(2 * MASS, energy, in_boxes, 0.5, errors[6], errors[3:6])
        return fit_scattering(
            sizes, totals, errors[:3], [dimer, dimer if alike else FERMION], 100.0
        )

    inputs = np.array([-7.94, -7.935, -7.953, -4.08, -4.02, -4.005, -4.0])
    fit = fitted(inputs)
    shifts = [
        (fitted(inputs + step).parameters - fit.parameters) / 1e-3
        for step in 1e-3 * np.diag(errors)
    ]
    assert np.diag(fit.statistical_covariance) == pytest.approx(
        np.square(shifts).sum(axis=0), rel=0.05
    )


def test_errors_and_p_values_are_calibrated():
    sizes, rng = [8, 10, 12, 16], np.random.default_rng(6)
    exact = pair_energies({"scattering_length": -3.0}, sizes)
    errors = 0.01 * np.abs(exact)
    fits = [
        fit_scattering(sizes, rng.normal(exact, errors), errors, [FERMION] * 2, 100.0)
        for _ in range(100)
    ]
    pulls = np.array(
        [(fit.parameters[0] - 1 / 3) / fit.statistical_covariance[0, 0] ** 0.5 for fit in fits]
    )
    assert abs(pulls.mean()) < 4 / math.sqrt(100)
    assert pulls.std() == pytest.approx(1, abs=4 / math.sqrt(200))
    assert np.mean([fit.p_value for fit in fits]) == pytest.approx(0.5, abs=4 / math.sqrt(1200))


@pytest.mark.parametrize("ignored", ["energy", "box energy", "rough"])
def test_a_masked_or_a_rough_box_changes_nothing(ignored):
    sizes, errors = np.array([6, 8, 10, 12]), np.array([1e3, 1e-6, 1e-6, 1e-6])
    totals, in_boxes = (
        np.array([-3.5, -3.94, -3.935, -3.953]),
        np.array([-4.3, -4.08, -4.02, -4.005]),
    )

    def fitted(boxes):
        dimer = Cluster(2 * MASS, -4.0, in_boxes[boxes])
        return fit_scattering(sizes[boxes], totals[boxes], errors[boxes], [dimer, FERMION], 100.0)

    expected = fitted(slice(1, None))
    if ignored == "energy":
        totals = np.ma.array([99, *totals[1:]], mask=sizes == 6)
    if ignored == "box energy":
        in_boxes = np.ma.array([99, *in_boxes[1:]], mask=sizes == 6)
    fit = fitted(slice(None))
    assert fit.parameters == pytest.approx(expected.parameters, rel=1e-5)
    assert fit.covariance == pytest.approx(expected.covariance, rel=0.02)


def test_energies_that_say_nothing_of_the_threshold_are_refused():
    with pytest.raises(InputError, match="same momentum"):
        fit_scattering(SIZES, pair_energies({"scattering_length": 3.0}), None, [FERMION] * 2, 100.0)
    with pytest.raises(InputError, match="not the lowest"):
        fit_scattering([8, 10], [9.0, 8.0], None, [FERMION] * 2, 100.0)
    with pytest.raises(InputError, match="each of 2 boxes"):
        fit_scattering([8, 10], [0.2, 0.1], None, [FERMION, Cluster(MASS, -1, [-1.1])], 100.0)
