"""Fermion-dimer and dimer-dimer scattering lengths by Lüscher's formula, taken to zero range."""

import math

import numpy as np
from common import Study, panels, with_form_error

import ilmc_hpc as ilmc

MASS, INVERSE_SPACING, HBAR_C = 938.92, 100.0, 197.3269804
# The dimer's binding in MeV, and two boxes of about 5 and 6 times its size 1 / kappa.
BOXES = {8.0: [6, 7], 5.0: [8, 9], 3.0: [10, 12], 2.0: [12, 14]}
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


def main(study):
    boxes = QUICK_BOXES if study.quick else BOXES
    lengths = {
        name: np.array([scattering_length(study, name, *each) for each in boxes.items()]).T
        for name in COLLISIONS
    }
    momenta = np.sqrt(MASS * np.array(list(boxes))) / INVERSE_SPACING
    return ilmc.on_root(lambda: report(study, momenta, lengths))


def scattering_length(study, name, binding, sizes):
    """kappa a from the larger box, with an error that includes its distance from the smaller's."""
    settings = AT_REST | {"impurities.bath_coupling": {"dimer_energy": -binding}}
    settings["scan"] = {"lattice.size": sizes}
    # The energy above the threshold is in proportion to the binding, at a fixed kappa L.
    work = QUICK_WORK if study.quick else {"run.target_error": 2e-4 * binding}
    totals = study.run(f"{name}-{binding:g}", settings, COLLISIONS[name] | work)

    resting = ilmc.solve_exactly(ilmc.make_job(settings, DIMER))
    momenta = {"lattice.size": 30, "scan.state.momentum": [[0, 0, 0], [1, 0, 0]]}
    moving = ilmc.solve_exactly(ilmc.make_job(settings, DIMER | momenta))
    mass = ilmc.kinetic_mass(moving[0].system.lattice, *moving.energies)

    def in_box(size, total, at_rest):
        dimer = ilmc.Cluster(mass, energy=-binding, box_energies=[at_rest.energy])
        partners = [dimer, dimer if name == "dimer-dimer" else ilmc.Cluster(MASS)]
        return ilmc.fit_scattering(
            [size], [total.energy], [total.error], partners, INVERSE_SPACING, terms=1
        )

    smaller, larger = map(in_box, sizes, totals, resting)
    difference = larger.scattering_length - smaller.scattering_length
    kappa = math.sqrt(MASS * binding) / HBAR_C
    error = math.hypot(larger.scattering_length_error, difference)
    return kappa * larger.scattering_length, kappa * error


def report(study, momenta, lengths):
    figure, *every_axes = panels(2)
    lines, limits = [], {}
    for axes, (name, (values, errors)) in zip(every_axes, lengths.items(), strict=True):
        # The range enters as kappa, and the lattice's dispersion as its square.
        linear, square = (
            ilmc.extrapolate_powers(1 / momenta, values, errors, [power]) for power in (1, 2)
        )
        limits[name] = with_form_error(linear, square)
        smooth = np.linspace(1e-9, momenta.max(), 50)
        axes.errorbar(momenta, values, errors, fmt="o", label="worldlines")
        axes.plot(smooth, linear.curve(1 / smooth), "C0", lw=1, label="linear")
        axes.plot(smooth, square.curve(1 / smooth), "C0--", lw=1, label="square")
        axes.errorbar(0, *PUBLISHED[name], fmt="k*", ms=11, label="published")
        axes.set(xlabel=r"$\kappa \times$ lattice spacing", ylabel=r"$\kappa a$", title=name)
        axes.legend()
        each = ", ".join(map(ilmc.format_value, values, errors))
        lines += [
            f"{name}: kappa a = {ilmc.format_value(*limits[name])}; published "
            f"{ilmc.format_value(*PUBLISHED[name])}",
            f"  from {each}; linear {linear}; square {square}",
        ]
    study.save(figure, lines)
    return lengths, limits


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
