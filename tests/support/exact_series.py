"""Exact energies of random systems against the box or the time step, with their known limits."""

import math
from dataclasses import dataclass, field

import numpy as np
from support.exact_scans import PAIR, exact_energies

import ilmc_hpc as ilmc

MASS, INVERSE_SPACING = 938.92, 100.0
UNITARY_ETA = -0.0959007  # (p L / 2 pi)^2 at the lowest zero of Lüscher's zeta function


@dataclass
class Series:
    positions: np.ndarray
    values: np.ndarray
    limit: float
    limit_error: float = 1e-7  # the solver's tolerance, unless the limit is known less well
    facts: dict = field(default_factory=dict)


def _log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _pair(rng, coupling, dimensions=3):
    """The settings of two particles, and their reduced mass."""
    mass = _log_uniform(rng, 500, 3000)
    settings = PAIR | {"impurities.mass": mass, "impurities.bath_coupling": coupling}
    settings |= {"lattice.dimensions": dimensions, "state.momentum": [0] * dimensions}
    return settings, 1 / (1 / mass + 1 / MASS)


def _sizes(rng, smallest):
    return smallest + max(1, round(smallest * rng.uniform(0.1, 0.3))) * np.arange(7)


def dimer(rng):
    binding, dimensions = _log_uniform(rng, 0.5, 15), int(rng.integers(1, 4))
    settings, reduced_mass = _pair(rng, {"dimer_energy": -binding}, dimensions)
    kappa = math.sqrt(2 * reduced_mass * binding) / INVERSE_SPACING
    sizes = _sizes(rng, max(4, round(rng.uniform(2, 6) / kappa)))
    facts = {"power": (dimensions - 1) / 2, "kappa": kappa}
    return Series(sizes, exact_energies(settings, "lattice.size", sizes), -binding, facts=facts)


def trimer(rng):
    """From deeply bound to larger than the boxes. Its limit is from boxes of 18, 22 and 26."""
    settings = {
        "bath.particles": 1,
        "impurities.mass": _log_uniform(rng, 700, 2000),
        "impurities.bath_coupling": {"dimer_energy": -_log_uniform(rng, 0.7, 6)},
        "impurities.mutual_coupling": rng.uniform(-0.25, 0.35),
        "state.exchange": 1,
    }
    sizes = rng.integers(4, 8) + np.arange(7)
    *values, first, second, third = exact_energies(settings, "lattice.size", [*sizes, 18, 22, 26])
    ratio = np.clip((third - second) / (second - first + 1e-12), 0, 0.7)
    rest = (third - second) * ratio / (1 - ratio)  # of a geometric series
    return Series(sizes, np.array(values), third + rest, abs(rest) / 2 + 1e-7, {"power": 1.0})


def unbound_pair(rng):
    """Its limit is the threshold."""
    length = -_log_uniform(rng, 0.5, 8)
    settings, _ = _pair(rng, {"scattering_length": length})
    sizes = _sizes(rng, int(rng.integers(6, 16)))
    facts = {"leading": 3, "length": length, "mass": settings["impurities.mass"]}
    return Series(sizes, exact_energies(settings, "lattice.size", sizes), 0.0, facts=facts)


def unitary_pair(rng):
    """The energy in units of the box, which tends to its continuum value."""
    settings, reduced_mass = _pair(rng, "unitary")
    settings["bath.kinetic"] = rng.choice(["nearest", "improved"])
    sizes = _sizes(rng, int(rng.integers(4, 10)))
    units = (2 * np.pi * INVERSE_SPACING / sizes) ** 2 / (2 * reduced_mass)
    values = exact_energies(settings, "lattice.size", sizes) / units
    return Series(sizes, values, UNITARY_ETA, facts={"leading": 1})


def time_steps(rng):
    """Two or three particles. The limit is from a cubic through steps 16 to 128 times shorter."""
    coupling = rng.choice([rng.uniform(-0.6, -0.1), "unitary", {"dimer_energy": -3.0}])
    dimensions = 3 if coupling == "unitary" else int(rng.integers(1, 4))
    settings, _ = _pair(rng, coupling, dimensions)
    settings["lattice.size"] = int(rng.integers(3, 7))
    if rng.random() < 0.6:
        settings |= {"impurities.count": 2, "state.exchange": 1}
        settings["impurities.mutual_coupling"] = rng.uniform(-0.3, 0.3)
    lowest = _log_uniform(rng, 150, 600)
    rates, short = lowest * rng.uniform(1.2, 1.7) ** np.arange(7), lowest * 2.0 ** np.arange(4, 8)
    energies = exact_energies(settings, "lattice.inverse_time_step", [*rates, *short])
    limit = np.polyfit(lowest / short, energies[7:], 3)[-1]
    return Series(rates, energies[:7], limit, 1e-6, {"leading": 1})


def drawn_data(series, rng, parameters, is_noisy):
    """Neighbouring points, up to three more than the parameters, with errors if they are noisy."""
    count = parameters + int(rng.integers(0, 4))
    first = int(rng.integers(0, min(2, 7 - count) + 1))
    positions, values = (one[first : first + count] for one in (series.positions, series.values))
    if not is_noisy:
        return positions, values, None
    errors = (
        abs(values[0] - series.limit) * _log_uniform(rng, 1e-4, 3e-2) * rng.uniform(1, 2, count)
    )
    return positions, rng.normal(values, errors), errors


def fit_bound_state(series, rng, is_noisy):
    """Returns the fit, its miss and the error of that, as do the fits below."""
    kappa = series.facts.get("kappa") if rng.random() < 0.5 else None
    data = drawn_data(series, rng, 2 if kappa else 3, is_noisy)
    fit = ilmc.extrapolate_bound_state(*data, kappa, series.facts["power"])
    return fit, fit.value - series.limit, math.hypot(fit.error, series.limit_error)


def fit_powers(series, rng, is_noisy):
    powers = series.facts["leading"] + np.arange(rng.integers(1, 4))
    fit = ilmc.extrapolate_powers(*drawn_data(series, rng, 1 + len(powers), is_noisy), powers)
    return fit, fit.value - series.limit, math.hypot(fit.error, series.limit_error)


def fit_scattering_length(series, rng, is_noisy):
    terms, partners = int(rng.integers(1, 4)), (MASS, series.facts["mass"])
    data = drawn_data(series, rng, terms, is_noisy)
    fit = ilmc.fit_scattering(*data, list(map(ilmc.Cluster, partners)), INVERSE_SPACING, terms)
    return fit, fit.scattering_length - series.facts["length"], fit.scattering_length_error
