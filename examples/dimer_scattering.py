"""Fermion-dimer and dimer-dimer scattering lengths by Lüscher's formula, taken to zero range."""

import math

import numpy as np
from common import Study, fit_text, panels, with_form_error

import ilmc_hpc as ilmc

MASS, INVERSE_SPACING, HBAR_C = 938.92, 100.0, 197.3269804
# The dimer's binding in MeV, and two boxes of about 5.5 and 7 times its size 1 / kappa.
BOXES = {8.0: [6, 8], 5.0: [8, 10], 3.0: [10, 13], 2.0: [12, 16]}
QUICK_BOXES = {20.0: [4, 5], 12.0: [4, 5]}
QUICK_WORK = {"run.time_steps": 40, "run.target_error": 0.05}

AT_REST = {"lattice.inverse_time_step": 150.0, "state.momentum": [0, 0, 0]}
DIMER = {"impurities.count": 1, "bath.particles": 1}
COLLISIONS = {
    "fermion-dimer": {"impurities.count": 1},
    "dimer-dimer": {"state.exchange": -1},  # which makes the impurities like fermions
}
PUBLISHED = {  # kappa a
    "fermion-dimer": (1.17907, 0.00001),  # arXiv:1206.1765
    "dimer-dimer": (0.618, 0.030),  # arXiv:1610.09095
}
SERIES = ("two boxes, to p = 0", "larger box alone")
# Two dimers have so short an effective range that a second term would only add noise.
MAIN_SERIES = {"fermion-dimer": 0, "dimer-dimer": 1}
# The range enters as kappa, and the lattice's dispersion as its square.
FORMS = {"linear": ([1], "--"), "both powers": ([1, 2], "-"), "square": ([2], ":")}
POOR_FIT = 0.05


def main(study):
    boxes = QUICK_BOXES if study.quick else BOXES
    kappas = np.sqrt(MASS * np.array(list(boxes))) / INVERSE_SPACING
    lengths = {
        name: np.transpose([scattering_length(study, name, *box) for box in boxes.items()])
        for name in COLLISIONS
    }
    return ilmc.on_root(lambda: report(study, kappas, lengths))


def scattering_length(study, name, binding, sizes):
    """kappa a and its error: from both boxes with an effective range, then from the larger."""
    settings = AT_REST | {"impurities.bath_coupling": {"dimer_energy": -binding}}
    settings["scan"] = {"lattice.size": sizes}
    # The energy above the threshold is in proportion to the binding, at a fixed kappa L.
    work = QUICK_WORK if study.quick else {"run.target_error": 1.4e-4 * binding}
    totals = study.run(f"{name}-{binding:g}", settings, COLLISIONS[name] | work)

    resting = ilmc.solve_exactly(ilmc.make_job(settings, DIMER))
    momenta = {"lattice.size": 30, "scan.state.momentum": [[0, 0, 0], [1, 0, 0]]}
    moving = ilmc.solve_exactly(ilmc.make_job(settings, DIMER | momenta))
    mass = ilmc.kinetic_mass(moving[0].system.lattice, *moving.energies)

    def fitted(boxes):
        dimer = ilmc.Cluster(mass, energy=-binding, box_energies=resting.energies[-boxes:])
        partners = [dimer, dimer if name == "dimer-dimer" else ilmc.Cluster(MASS)]
        data = (column[-boxes:] for column in (sizes, totals.energies, totals.errors))
        fit = ilmc.fit_scattering(*data, partners, INVERSE_SPACING, terms=boxes)
        # The error is the statistical one, since the two series show what a further term does.
        length = fit.scattering_length
        return length, length**2 * math.sqrt(fit.statistical_covariance[0, 0])

    return math.sqrt(MASS * binding) / HBAR_C * np.array([*fitted(2), *fitted(1)])


def fit_limits(kappas, series, main):
    """By series and form. First comes the main series: linear, or if that is poor, both powers."""

    def fitted(index, form):
        return ilmc.extrapolate_powers(1 / kappas, *series[index], FORMS[form][0])

    is_curved = len(kappas) > 3 and fitted(main, "linear").p_value < POOR_FIT
    forms = ["both powers"] * is_curved + ["linear", "square"]
    return {
        variant: fitted(*variant) for variant in [*((main, f) for f in forms), (1 - main, forms[0])]
    }


def report(study, kappas, lengths):
    figure, *every_axes = panels(2)
    lines, limits = [], {}
    for axes, name in zip(every_axes, COLLISIONS, strict=True):
        series = lengths[name][:2], lengths[name][2:]
        fits = fit_limits(kappas, series, MAIN_SERIES[name])
        limits[name] = with_form_error(*fits.values())
        lines.append(
            f"{name}: kappa a = {ilmc.format_value(*limits[name])}; published "
            f"{ilmc.format_value(*PUBLISHED[name])}"
        )
        for label, points, marker in zip(SERIES, series, "os", strict=True):
            axes.errorbar(kappas, *points, fmt=marker, mfc="none", label=label)
            lines.append(f"  {label}: {', '.join(map(ilmc.format_value, *points))}")
        smooth = np.linspace(1e-9, kappas.max(), 50)
        for (index, form), fit in fits.items():
            axes.plot(smooth, fit.curve(1 / smooth), f"C{index}{FORMS[form][1]}", lw=1)
            lines.append(f"  {SERIES[index]}, {form}: {fit_text(fit)}")
        axes.errorbar(0, *PUBLISHED[name], fmt="k*", ms=11, label="published")
        axes.set(xlabel=r"$\kappa \times$ lattice spacing", ylabel=r"$\kappa a$", title=name)
    for form, (_, style) in FORMS.items():
        every_axes[0].plot([], style, color="0.4", lw=1, label=form)
    figure.legend(*every_axes[0].get_legend_handles_labels(), loc="outside right")
    study.save(figure, lines)
    return lengths, limits


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
