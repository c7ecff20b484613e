"""The polaron in two dimensions from weak to strong binding, beside the particle-hole ansatz."""

import numpy as np
from common import Study, panels
from particle_hole import particle_hole_shift

import ilmc_hpc as ilmc

SETTINGS = {
    "lattice": {"dimensions": 2, "inverse_time_step": 100.0},
    "impurities.count": 1,
    "run.energy_unit": "E_F",
}
BINDINGS = [0.125, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0]  # of the dimer, in E_F


def main(study):
    size, fermions, bindings = (6, 5, [0.5, 4.0]) if study.quick else (16, 9, BINDINGS)

    def run(name, bindings, changes):
        couplings = [{"dimer_energy": f"{-binding} E_F"} for binding in bindings]
        box = {"lattice.size": size, "bath.particles": fermions}
        return study.run(
            name, SETTINGS | box, changes | {"scan.impurities.bath_coupling": couplings}
        )

    work = {"observables": True, "time_steps": 3 * size**2, "chains": 2, "sweeps_per_chain": 200}
    at_rest = run("at-rest", bindings, {"state.momentum": [0, 0], "run": work})
    # A molecule at rest leaves a hole in the last shell, whose momentum the whole system has.
    hole = {"state.momentum": [1, 0] if study.quick else [1, 1], "run.target_error": 0.004}
    molecules = run("molecule", bindings[-1:] if study.quick else bindings[-2:], hole)
    return ilmc.on_root(lambda: report(study, np.array(bindings), at_rest, molecules))


def report(study, bindings, at_rest, molecules):
    def without_dimer(results):
        """(shift + B) / E_F, and its error."""
        shifts = [point.polaron.shift for point in results]
        return shifts + bindings[-len(results) :], results.errors

    couplings = np.log(2 / bindings) / 2
    sampled, bound = without_dimer(at_rest), without_dimer(molecules)
    ansatz = np.array([particle_hole_shift(point) for point in at_rest]) + bindings

    figure, left, right = panels(2)
    left.plot(couplings, ansatz, "k.-", lw=1, label="one particle-hole pair")
    left.errorbar(couplings, *sampled, fmt="o", label="worldlines, $P = 0$")
    left.errorbar(couplings[-len(molecules) :], *bound, fmt="s", label="molecule and hole")
    left.set(xlabel=r"$\ln(k_F a) = \ln(2 E_F / B) / 2$", ylabel="(shift + $B$) / $E_F$")
    lines = ["B/E_F  (shift + B)/E_F  particle-hole  sign  n(0) over the mean density"]
    for index, point in enumerate(at_rest):
        density = point.observables["bath_density"]
        mean = point.parameters["bath.particles"] / point.parameters["lattice.size"] ** 2
        values, errors = density.values / mean, density.errors / mean
        if index % 2 == 0 or study.quick:
            label = f"$B$ = {bindings[index]:g} $E_F$"
            right.errorbar(density.positions, values, errors, fmt=".-", lw=1, label=label)
        energy = ilmc.format_value(sampled[0][index], sampled[1][index])
        lines.append(
            f"{bindings[index]:<6g} {energy:<16} {ansatz[index]:<14.4f} {point.sign:.2f}  "
            + ilmc.format_value(values[0], errors[0])
        )
    for binding, point, *energy in zip(bindings[-len(molecules) :], molecules, *bound, strict=True):
        text = ilmc.format_value(*energy)
        lines.append(f"{binding:<6g} {text:<16} {'molecule':<14} {point.sign:.2f}")
    right.set(xlabel="$k_F r$", ylabel="Bath density over its mean", yscale="log", xlim=(-0.1, 5))
    left.legend()
    right.legend()
    study.save(figure, lines)
    return sampled, ansatz


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
