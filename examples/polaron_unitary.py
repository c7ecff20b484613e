"""The unitary Fermi polaron, taken to the continuum and to an infinite sea."""

import math

import numpy as np
from common import Study, panels, with_form_error
from particle_hole import particle_hole_shift

import ilmc_hpc as ilmc

PUBLISHED = -0.6157  # E / E_F by diagrammatic Monte Carlo, arXiv:1911.01345
CHEVY = -0.6066  # the particle-hole ansatz in the continuum, for an infinite sea
MASS, INVERSE_SPACING, INVERSE_TIME_STEP = 938.92, 100.0, 150.0
FERMI_TIMES = 4  # the length of the path in units of 1 / E_F

SIZES = {
    7: [6, 7, 8, 10, 12, 14],
    10: [6, 7, 8, 10, 12],
    19: [7, 8, 10, 12, 14],
    27: [7, 8, 10, 12, 14],
    33: [7, 8, 10, 12, 14],
}
QUICK_SIZES = {7: [5, 6, 7]}
SPACING_LABEL = r"$k_F \times$ lattice spacing"
OPEN_SHELLS = {10: [1, 1, 0]}  # and the momentum of their lowest state


def main(study):
    def run(fermions, size):
        fermi_momentum = (6 * math.pi**2 * fermions) ** (1 / 3) * INVERSE_SPACING / size
        time_steps = FERMI_TIMES * INVERSE_TIME_STEP * 2 * MASS / fermi_momentum**2
        settings = {
            "lattice": {"size": size, "inverse_time_step": INVERSE_TIME_STEP},
            "bath.particles": fermions,
            "impurities": {"count": 1, "bath_coupling": "unitary"},
            "state.momentum": OPEN_SHELLS.get(fermions, [0, 0, 0]),
            "run": {"time_steps": round(time_steps), "target_error": 0.005},
        }
        return study.run(f"{fermions}-fermions-{size}", settings)[0]

    boxes = QUICK_SIZES if study.quick else SIZES
    seas = {fermions: [run(fermions, size) for size in sizes] for fermions, sizes in boxes.items()}
    return ilmc.on_root(lambda: report(study, seas))


def continuum(sizes, values, errors):
    """At a fixed number of fermions k_F times the spacing is proportional to 1 / L."""
    fit = ilmc.extrapolate_powers(sizes, values, errors, [1, 2])
    line = ilmc.extrapolate_powers(sizes[-3:], values[-3:], errors[-3:], [1])
    return fit, with_form_error(fit, line)


def infinite_sea(limits):
    """The mean over closed shells. Their scatter is systematic, so all of it enters the error."""
    values, errors = np.array(limits).T
    return values.mean(), math.hypot(errors.mean(), values.std(ddof=1) if len(values) > 1 else 0)


def report(study, seas):
    figure, left, right = panels(2)
    lines, raw, gains = ["Fermions  E/E_F in the continuum  less the particle-hole energy"], [], []
    for index, (fermions, points) in enumerate(seas.items()):
        sizes = np.array([point.parameters["lattice.size"] for point in points])
        shifts = np.array([point.polaron.shift_over_fermi_energy for point in points])
        errors = np.array([point.polaron.error_over_fermi_energy for point in points])
        ansatz = [particle_hole_shift(point) / point.polaron.fermi_energy for point in points]
        limits, scale = [], (6 * math.pi**2 * fermions) ** (1 / 3)
        for axes, values in (left, shifts), (right, shifts - ansatz):
            fit, limit = continuum(sizes, values, errors)
            limits.append(limit)
            momenta, colour = np.linspace(1e-9, scale / sizes[0], 50), f"C{index}"
            axes.errorbar(scale / sizes, values, errors, fmt="o", c=colour, label=f"{fermions}")
            axes.plot(momenta, fit.curve(scale / momenta), c=colour, lw=1)
        lines.append("{:<9} {:<23} {}".format(fermions, *(ilmc.format_value(*x) for x in limits)))
        if fermions not in OPEN_SHELLS:
            raw.append(limits[0])
            gains.append(limits[1])

    # The ansatz has nearly the same shell effects, so the difference from it has far less of them.
    gain, error = infinite_sea(gains)
    lines += [
        f"Mean of the closed shells: {ilmc.format_value(*infinite_sea(raw))}",
        f"E/E_F = {ilmc.format_value(CHEVY + gain, error)} from the ansatz's {CHEVY} and the "
        f"mean difference; published {PUBLISHED}",
    ]
    left.plot(0, PUBLISHED, "k*", ms=11)
    right.plot(0, PUBLISHED - CHEVY, "k*", ms=11, label="published")
    left.set(xlabel=SPACING_LABEL, ylabel="$E / E_F$")
    right.set(xlabel=SPACING_LABEL, ylabel="$E / E_F$ less the particle-hole value")
    figure.legend(*right.get_legend_handles_labels(), title="Fermions", loc="outside right")
    study.save(figure, lines)
    return CHEVY + gain, error


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
