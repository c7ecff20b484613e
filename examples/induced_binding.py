"""The binding that a Fermi sea induces between two impurities, beside Born and Oppenheimer's."""

import numpy as np
from common import Study, panels

import ilmc_hpc as ilmc

MASS, INVERSE_SPACING, INVERSE_TIME_STEP = 938.92, 100.0, 150.0
ALPHA = INVERSE_SPACING / INVERSE_TIME_STEP


def main(study):
    size, ratios = (4, [1, 300]) if study.quick else (6, [1, 2, 4, 10, 30, 100, 300])
    settings = {
        "lattice": {"size": size, "inverse_time_step": INVERSE_TIME_STEP},
        "bath.particles": 7,
        "impurities.bath_coupling": {"inverse_kf_a": -1.0},
        "state.momentum": [0, 0, 0],
        "run": {"energy_unit": "E_F", "target_error": 0.0005},
        "scan": {"impurities.mass": [{"ratio": ratio} for ratio in ratios]},
    }
    singles = study.run("one-impurity", settings, {"impurities.count": 1})
    pairs = study.run("two-impurities", settings, {"state.exchange": 1})
    static = {"impurities": {"count": 1, "mass": "infinite"}}
    tuned = ilmc.solve_exactly(ilmc.make_job(settings, static))[0]
    coupling = tuned.couplings["impurities.bath_coupling"][0]
    return ilmc.on_root(lambda: report(study, np.array(ratios), singles, pairs, size, coupling))


def born_oppenheimer(size, fermions, coupling, ratios):
    """E(2) - 2 E(1) + E(0) in MeV, if the sea follows the impurities at once."""
    ring = 2 * np.eye(size) - np.roll(np.eye(size), 1, 0) - np.roll(np.eye(size), -1, 0)
    one = np.eye(size)
    laplacian = np.kron(np.kron(ring, one) + np.kron(one, ring), one)
    laplacian += np.kron(np.eye(size**2), ring)
    hopping = ALPHA * INVERSE_SPACING / (2 * MASS) * laplacian

    def sea_factor(*sites):
        step = np.diag(1 - ALPHA * coupling * np.bincount(sites, minlength=size**3)) - hopping
        return np.linalg.eigvalsh(step)[-fermions:].prod()

    factors = np.array([sea_factor(0, site) for site in range(size**3)])
    roots = np.sqrt(factors * sea_factor() / sea_factor(0) ** 2)
    for ratio in ratios:
        both_move = np.linalg.matrix_power(np.eye(size**3) - hopping / ratio, 2)
        yield -INVERSE_TIME_STEP * np.log(
            np.linalg.eigvalsh(np.outer(roots, roots) * both_move)[-1]
        )


def report(study, ratios, singles, pairs, size, coupling):
    sea, fermions = singles[0].polaron, singles[0].parameters["bath.particles"]
    binding = pairs.energies - 2 * singles.energies + sea.sea_energy
    errors = np.hypot(pairs.errors, 2 * singles.errors)
    smooth = np.geomspace(ratios[0], ratios[-1], 40)
    adiabatic = np.array([*born_oppenheimer(size, fermions, coupling, [*ratios, *smooth])])
    at_points, curve = np.split(adiabatic / singles[0].units.mev, [len(ratios)])

    figure, axes = panels(1)
    axes.plot(smooth, curve, "k", lw=1, label="Born-Oppenheimer")
    axes.errorbar(ratios, binding, errors, fmt="o", label="worldlines")
    axes.set(xscale="log", xlabel="Impurity mass over fermion mass")
    axes.set(ylabel="$[E(2) - 2 E(1) + E(0)] / E_F$")
    axes.legend()
    lines = ["M/m  [E(2) - 2 E(1) + E(0)]/E_F  Born-Oppenheimer  sign"]
    for ratio, point, reference, *value in zip(
        ratios, pairs, at_points, binding, errors, strict=True
    ):
        text = ilmc.format_value(*value)
        lines.append(f"{ratio:<4} {text:<27} {reference:<17.4f} {point.sign:.2f}")
    study.save(figure, lines)
    return binding, errors, at_points


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
