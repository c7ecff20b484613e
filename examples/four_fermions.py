"""Two and two fermions at unitarity in a periodic cube: their energy over that of free ones."""

import math

import numpy as np
from common import Study, fit_text, panels, with_form_error

import ilmc_hpc as ilmc

PUBLISHED = 0.211, 0.002  # arXiv:1104.2102
MASS, INVERSE_SPACING = 938.92, 100.0
SETTINGS = {
    "lattice.inverse_time_step": 150.0,
    "impurities.bath_coupling": "unitary",
    "state": {"momentum": [0, 0, 0], "exchange": -1},  # which makes the impurities like fermions
}


def free_energy(size):
    """In MeV, in the continuum: of each kind one fermion rests and one has the least momentum."""
    return (2 * math.pi * INVERSE_SPACING / size) ** 2 / MASS


def main(study):
    sizes, error = ([4, 5, 6], 2e-3) if study.quick else ([4, 5, 6, 7, 8], 3e-4)

    def run(size):
        box = {"lattice.size": size, "run.target_error": float(f"{error * free_energy(size):.2g}")}
        # Longer paths lose the sign, and lower the energy no further.
        box["run.time_steps"] = 2 * size**2
        return study.run(f"size-{size}", SETTINGS, box)[0]

    points = [run(size) for size in sizes]
    return ilmc.on_root(lambda: report(study, np.array(sizes), points))


def report(study, sizes, points):
    ratios, errors = np.array([(point.energy, point.error) for point in points]).T / free_energy(
        sizes
    )
    fit = ilmc.extrapolate_powers(sizes, ratios, errors, [1, 2])
    line = ilmc.extrapolate_powers(sizes[-4:], ratios[-4:], errors[-4:], [1])
    limit = with_form_error(fit, line)

    figure, axes = panels(1)
    smooth = np.linspace(1e-9, 1 / sizes[0], 50)
    axes.errorbar(1 / sizes, ratios, errors, fmt="o", label="worldlines")
    axes.plot(smooth, fit.curve(1 / smooth), "C0", lw=1, label="quadratic")
    axes.plot(smooth, line.curve(1 / smooth), "C0--", lw=1, label="linear, largest boxes")
    axes.errorbar(0, *PUBLISHED, fmt="k*", ms=11, label="published")
    axes.set(xlabel="$1 / L$", ylabel=r"$E / E_\mathrm{free}$")
    axes.legend()
    lines = [
        f"E / E_free = {ilmc.format_value(*limit)}; published {ilmc.format_value(*PUBLISHED)}",
        f"  from {', '.join(map(ilmc.format_value, ratios, errors))}",
        f"  quadratic {fit_text(fit)}; linear {fit_text(line)}",
    ]
    study.save(figure, lines)
    return ratios, errors, limit


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
