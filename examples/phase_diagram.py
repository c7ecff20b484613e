"""Which state is lowest for N = 3 and 4, in the plane of C_II and 1/a_s, in infinite volume.

The boundaries follow from exact dimers and trimers. They hold for N = 4 if four bodies bind no
further, which sampled points check in one box.
"""

import csv
from functools import cache

import numpy as np
from common import Study
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy.optimize import brentq

import ilmc_hpc as ilmc

MASS, INVERSE_SPACING = 938.92, 100.0  # MeV, the defaults
# Below -0.406 the impurities bind each other, and at 2.395 the same-site weight has its pole.
WEAKEST, STRONGEST = -0.4, 2.3
COLOURS = {"trimer": "#A6CEE3", "dimers": "#FDD9A0", "atoms": "#E6E6E6"}
UNRESOLVED = {"facecolor": "white", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}

FULL = {
    "inverse_lengths": [
        *(-0.4, -0.3, -0.2, -0.1, -0.05, 0),
        *(0.1, 0.15, 0.2, 0.25, 0.3, 1 / 3, 0.35, 0.375, 0.4, 0.45, 0.5),
    ],
    "boxes": (12, 16, 20),
    "sampled": {"size": 10, "inverse_lengths": [0.2, 0.45], "couplings": [-0.1, 0.08, 0.25]},
}
QUICK = {
    "inverse_lengths": [-0.3, 0.45],
    "boxes": (5, 7, 9),
    "sampled": {"size": 3, "inverse_lengths": [0.45], "couplings": [1.0]},
}


def bath_coupling(inverse_length):
    return {"scattering_length": 1 / inverse_length} if inverse_length else "unitary"


def solve(inverse_length, size, settings):
    common = {"impurities.bath_coupling": bath_coupling(inverse_length), "lattice.size": size}
    return ilmc.solve_exactly(ilmc.make_job(common | {"bath.particles": 1} | settings))[0]


@cache
def dimer(inverse_length, size, momentum=0):
    return solve(inverse_length, size, {"impurities.count": 1, "state.momentum": [momentum, 0, 0]})


@cache
def trimer(inverse_length, size, coupling):
    return solve(inverse_length, size, {"impurities.mutual_coupling": coupling}).energy


def trimer_binds(inverse_length, coupling, boxes):
    """Positive if the trimer is bound, and zero at the boundary."""
    if inverse_length <= 0:
        # Towards three free atoms L^2 |E| falls, and towards a bound state it grows.
        small, large = (size**2 * trimer(inverse_length, size, coupling) for size in boxes[:2])
        return np.log(large / small)
    # With a dimer, the trimer is bound where their scattering length is positive.
    energies = [trimer(inverse_length, size, coupling) for size in boxes]
    at_rest, moving = (dimer(inverse_length, 64, momentum) for momentum in (0, 1))
    mass = ilmc.kinetic_mass(at_rest.system.lattice, at_rest.energy, moving.energy)
    in_boxes = [dimer(inverse_length, size).energy for size in boxes]
    partners = ilmc.Cluster(MASS), ilmc.Cluster(mass, at_rest.energy, in_boxes)
    try:
        return -ilmc.fit_scattering(boxes, energies, None, partners, INVERSE_SPACING).parameters[0]
    except ilmc.InputError:  # so deeply bound that all boxes give the same momentum
        return 1.0


def squeezed(coupling):
    """Maps C_II onto (-1, 1), for the figure's axis and for the searches of a boundary."""
    return coupling / (np.abs(coupling) + 0.5)


def zero_of(function):
    """The C_II at which a falling function passes zero; infinity if it stays positive."""

    def stretched(place):
        return 0.5 * place / (1 - abs(place))

    low, high = squeezed(WEAKEST), squeezed(STRONGEST)
    if function(stretched(high)) > 0:
        return np.inf
    return stretched(brentq(lambda place: function(stretched(place)), low, high, xtol=1e-3))


def boundaries(inverse_length, boxes):
    """The C_II at which the trimer unbinds, and at which two dimers replace trimer plus atom."""
    unbinding = zero_of(lambda coupling: trimer_binds(inverse_length, coupling, boxes))
    if inverse_length <= 0:
        return unbinding, unbinding
    two_dimers = 2 * dimer(inverse_length, boxes[-1]).energy
    return unbinding, zero_of(lambda c: two_dimers - trimer(inverse_length, boxes[-1], c))


def sample_four_bodies(study, size, inverse_lengths, couplings):
    """Rows of 1/a_s, C_II, the parity, and the height over the lower threshold with its error."""
    scan = {
        "impurities.bath_coupling": [bath_coupling(inverse) for inverse in inverse_lengths],
        "impurities.mutual_coupling": couplings,
    }
    results = study.run(
        "four-bodies", {"lattice.size": size, "run.time_steps": 30 * size, "scan": scan}
    )
    places = [(x, coupling) for x in inverse_lengths for coupling in couplings]
    rows = []
    for (x, coupling), point in zip(places, results, strict=True):
        threshold = min(trimer(x, size, coupling), 2 * dimer(x, size).energy)
        warnings = " ".join(warning.code for warning in point.warnings)
        height = point.energy - threshold
        rows.append((x, coupling, point.state.exchange, height, point.error, warnings))
    return rows


def draw(edges, sampled, size):
    figure = Figure(figsize=(9.5, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    x, *lines = np.array(edges).T
    bottom, top = squeezed(WEAKEST), squeezed(STRONGEST)
    names = [("trimer", "3 atoms", "dimer + atom"), ("trimer + atom", "4 atoms", "two dimers")]
    for bodies, axes, line, (bound, free, paired) in zip((3, 4), panels, lines, names, strict=True):
        y = squeezed(np.minimum(line, 1e3))
        axes.axvspan(x[0], 0, color=COLOURS["atoms"], linewidth=0)
        axes.axvspan(0, x[-1], color=COLOURS["dimers"], linewidth=0)
        axes.fill_between(x, bottom, y, color=COLOURS["trimer"], linewidth=0)
        for side in (x < 0, x > 0):
            axes.plot(x[side], y[side], "k.-", linewidth=1, markersize=4)
        for nearest in (np.flatnonzero(x < 0)[-1], np.flatnonzero(x > 0)[0]):
            axes.fill_between([x[nearest], 0], y[nearest], 1, **UNRESOLVED)
        axes.axvline(0, color="0.4", linewidth=0.6)
        axes.axvline(1 / 3, color="0.4", linewidth=0.6, linestyle="--")
        axes.text(1 / 3 - 0.005, bottom + 0.03, "$a_s = 3$ fm", rotation=90, ha="right", size=8)
        for text, place in ((bound, (0.62, 0.1)), (free, (0.2, 0.8)), (paired, (0.68, 0.95))):
            axes.text(*place, text, transform=axes.transAxes, ha="center", va="center")
        axes.set(xlim=(x[0], x[-1]), ylim=(bottom, top), xlabel="$1/a_s$ (fm$^{-1}$)")
        axes.set_title(f"$N = {bodies}$", fontsize="medium")
    pointer = {"arrowstyle": "->", "linewidth": 0.8}
    panels[0].annotate("", (0.94, 0.95), (0.8, 0.95), "axes fraction", arrowprops=pointer)
    for parity, face, name in ((1, "black", "+1"), (-1, "white", "−1")):
        points = np.array([row[:2] for row in sampled if row[2] == parity]).reshape(-1, 2)
        label = f"sampled: parity {name} is lowest at $L = {size}$"
        panels[1].plot(points[:, 0], squeezed(points[:, 1]), "ks", mfc=face, ms=5, label=label)
    panels[1].fill_between(
        [], [], label="not resolved: $|a_s|$ is too large for the boxes", **UNRESOLVED
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    ticks = np.array([-0.4, -0.2, -0.1, 0, 0.1, 0.2, 0.5, 1, 2])
    panels[0].set_yticks(squeezed(ticks), [f"{tick:g}".replace("-", "−") for tick in ticks])
    panels[0].set_ylabel("$C_{II}$ (lattice units)")
    return figure


def save(study, edges, sampled, size):
    four_body_columns = "inverse_length coupling exchange above_threshold error warnings"
    tables = {
        "boundaries.csv": [("inverse_length", "trimer_unbinds", "four_bodies_switch"), *edges],
        "four-bodies.csv": [four_body_columns.split(), *sampled],
    }
    for name, rows in tables.items():
        with (study.folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    figure = draw(edges, sampled, size)
    with rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(study.folder / "figure.pdf")
    lines = ["1/a_s (1/fm)   C_II: trimer unbinds   N = 4 switches"]
    lines += ["{:12.3f} {:22.3f} {:16.3f}".format(*row) for row in edges]
    lines += [
        f"N = 4 at L = {size}, 1/a_s = {x:g}, C_II = {coupling:g}: parity {parity:+d}, "
        f"{ilmc.format_value(height, error)} MeV above the box's threshold"
        for x, coupling, parity, height, error, _ in sampled
    ]
    study.save(figure, lines)


def main(study):
    setup = QUICK if study.quick else FULL
    sampled = sample_four_bodies(study, **setup["sampled"])
    edges = [(x, *boundaries(x, setup["boxes"])) for x in setup["inverse_lengths"]]
    ilmc.on_root(lambda: save(study, edges, sampled, setup["sampled"]["size"]))
    return edges, sampled


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
