"""Fermion-dimer and dimer-dimer scattering lengths by Lüscher's formula, taken to zero range."""

import math
from typing import NamedTuple

import numpy as np
from common import Study, panels

import ilmc_hpc as ilmc

MASS, INVERSE_SPACING, HBAR_C = 938.92, 100.0, 197.3269804
# The dimer's binding in MeV, and two boxes of about 5.5 and 7 times its size 1 / kappa.
BOXES = {8.0: [6, 8], 5.0: [8, 10], 3.0: [10, 13], 2.0: [12, 16]}
QUICK_BOXES = {20.0: [4, 5], 12.0: [4, 5]}
QUICK_WORK = {"run.time_steps": 40, "run.target_error": 0.05}

AT_REST = {"lattice.inverse_time_step": 150.0, "state.momentum": [0, 0, 0]}
DIMER = {"impurities.count": 1, "bath.particles": 1}


class Collision(NamedTuple):
    settings: dict
    terms: int  # of p cot(delta)
    powers: list  # of kappa. The range enters as kappa, and the lattice's dispersion as its square
    published: tuple  # kappa a, from arXiv:1206.1765 and arXiv:1610.09095


COLLISIONS = {
    "fermion-dimer": Collision({"impurities.count": 1}, 2, [1, 2], (1.17907, 0.00001)),
    # The parity makes the impurities like fermions. Two dimers have so short an effective range,
    # and so much noise, that further terms would not be resolved.
    "dimer-dimer": Collision({"state.exchange": -1}, 1, [1], (0.618, 0.030)),
}


def main(study):
    boxes = QUICK_BOXES if study.quick else BOXES
    kappas = np.sqrt(MASS * np.array(list(boxes))) / INVERSE_SPACING
    lengths = {
        name: np.transpose([scattering_length(study, name, *box) for box in boxes.items()])
        for name in COLLISIONS
    }
    return ilmc.on_root(lambda: report(study, kappas, lengths))


def scattering_length(study, name, binding, sizes):
    """kappa a from the largest boxes, with its errors from the noise and from omitted terms."""
    collision = COLLISIONS[name]
    sizes = sizes[-collision.terms :]
    settings = AT_REST | {"impurities.bath_coupling": {"dimer_energy": -binding}}
    settings["scan"] = {"lattice.size": sizes}
    # The energy above the threshold is in proportion to the binding, at a fixed kappa L.
    work = QUICK_WORK if study.quick else {"run.target_error": 1.4e-4 * binding}
    totals = study.run(f"{name}-{binding:g}", settings, collision.settings | work)

    resting = ilmc.solve_exactly(ilmc.make_job(settings, DIMER))
    momenta = {"lattice.size": 30, "scan.state.momentum": [[0, 0, 0], [1, 0, 0]]}
    moving = ilmc.solve_exactly(ilmc.make_job(settings, DIMER | momenta))
    mass = ilmc.kinetic_mass(moving[0].system.lattice, *moving.energies)
    dimer = ilmc.Cluster(mass, energy=-binding, box_energies=resting.energies)
    partners = [dimer, dimer if name == "dimer-dimer" else ilmc.Cluster(MASS)]
    data = sizes, totals.energies, totals.errors
    fit = ilmc.fit_scattering(*data, partners, INVERSE_SPACING, collision.terms)
    kappa = math.sqrt(MASS * binding) / HBAR_C
    errors = np.sqrt([fit.statistical_covariance[0, 0], fit.systematic_covariance[0, 0]])
    return kappa * fit.scattering_length, *kappa * fit.scattering_length**2 * errors


def report(study, kappas, lengths):
    figure, *every_axes = panels(2)
    lines, limits, smooth = [], {}, np.linspace(1e-9, kappas.max(), 50)
    for axes, (name, collision) in zip(every_axes, COLLISIONS.items(), strict=True):
        powers = collision.powers[: len(kappas) - 1]
        values, errors, omitted = lengths[name]
        fit = ilmc.extrapolate_powers(1 / kappas, values, errors, powers)
        # All points have about the same kappa L, and so share the error of the omitted terms.
        limits[name] = limit = fit.value, math.hypot(fit.error, omitted[-1])
        lines += [
            f"{name}: kappa a = {ilmc.format_value(*limit)}; "
            f"published {ilmc.format_value(*collision.published)}",
            f"  from {', '.join(map(ilmc.format_value, values, errors))}",
        ]
        axes.errorbar(kappas, values, errors, fmt="oC0", label="worldlines")
        axes.plot(smooth, fit.curve(1 / smooth), "C0", lw=1)
        axes.errorbar(0, *limit, fmt="xC0", label="limit")
        axes.errorbar(0, *collision.published, fmt="k*", ms=11, label="published")
        axes.set(xlabel=r"$\kappa \times$ lattice spacing", ylabel=r"$\kappa a$", title=name)
    every_axes[0].legend()
    study.save(figure, lines)
    return lengths, limits


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
