"""One impurity on a ring of fermions, taken to a_t = 0 and compared with the Bethe ansatz."""

import numpy as np
from common import Study, panels, with_form_error

import ilmc_hpc as ilmc

SETTINGS = {
    "lattice": {"dimensions": 1, "size": 40},
    "bath.particles": 15,
    "impurities": {"count": 1, "bath_coupling": 0.213011},  # the Hubbard model at U = 4t
    "state.momentum": [0],
    "run.target_error": 0.001,
    "scan": {"lattice.inverse_time_step": [75.0, 100.0, 150.0, 200.0, 300.0]},
}
QUICK = {"lattice.size": 8, "bath.particles": 3}


def main(study):
    results = study.run("ring", SETTINGS, QUICK if study.quick else {})
    return ilmc.on_root(lambda: report(study, results))


def report(study, results):
    rates = results.parameter("lattice.inverse_time_step")
    fit, lower_order = (
        ilmc.extrapolate_time_step(rates, results.energies, results.errors, order)
        for order in (3, 2)
    )
    limit, bethe = with_form_error(fit, lower_order), ilmc.bethe_energy(results[0].system)

    figure, axes = panels(1)
    steps = np.linspace(1e-9, 1 / rates.min(), 50)
    axes.plot(1000 * steps, fit.curve(1 / steps), color="C0", lw=1, label="cubic fit")
    axes.errorbar(1000 / rates, results.energies, results.errors, fmt="o", label="worldlines")
    axes.plot(0, bethe, "k*", ms=11, label="Bethe ansatz")
    axes.set(xlabel="$a_t$ (1/GeV)", ylabel="Total energy (MeV)")
    axes.legend()
    study.save(figure, [f"E = {ilmc.format_value(*limit)} MeV; Bethe ansatz {bethe:.4f} MeV"])
    return limit, bethe


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
