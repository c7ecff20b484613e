"""The separation energies against the mass number, and the densities."""

from typing import TYPE_CHECKING

from ilmc_hpc.studies.hypernuclei import nuclei
from ilmc_hpc.studies.hypernuclei.findings import Findings
from ilmc_hpc.studies.hypernuclei.force import SPACING
from ilmc_hpc.studies.hypernuclei.nuclei import Nucleus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLUE, _RED = "#0072B2", "#D55E00"
_FARTHEST = 6.0  # fm; beyond half of the smallest box, periodic images add to a density


def separation_energies(findings: Findings) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.0, 3.7), layout="constrained")
    for lambdas, axes in enumerate(figure.subplots(1, 2), start=1):
        shown = {
            nucleus: found
            for nucleus, found in findings.results.items()
            if nucleus.lambdas == lambdas
        }
        for is_fitted, label, colour in ((True, "fitted", _BLUE), (False, "predicted", _RED)):
            group = [nucleus for nucleus in shown if (nucleus in nuclei.FITTED) == is_fitted]
            axes.errorbar(
                [_abscissa(nucleus) for nucleus in group],
                [shown[nucleus].found.value for nucleus in group],
                [shown[nucleus].found.error for nucleus in group],
                fmt="s" if is_fitted else "o",
                color=colour,
                markerfacecolor="white" if is_fitted else colour,
                capsize=2,
                label=label,
            )
        measured = {nucleus: nucleus.measured.value for nucleus in shown if nucleus.measured}
        axes.plot(
            [_abscissa(nucleus) for nucleus in measured],
            list(measured.values()),
            "kx",
            markersize=5,
            zorder=3,
            label="experiment",
        )
        for nucleus, result in shown.items():
            place = (_abscissa(nucleus), result.found.value)
            is_left = nucleus == nuclei.FOUR_EXCITED or (
                nucleus.nucleons == nuclei.OXYGEN.nucleons and lambdas == 1
            )
            axes.annotate(
                _label(nucleus),
                place,
                xytext=(-7, -3) if is_left else (6, 3),
                textcoords="offset points",
                horizontalalignment="right" if is_left else "left",
                fontsize=9,
            )
        axes.axhline(0, color="0.7", linewidth=0.6, zorder=0)
        axes.set(xlabel="$A^{-2/3}$", ylabel=f"$B_{{{'Λ' * lambdas}}}$ (MeV)", xlim=(0.05, 0.55))
        axes.margins(y=0.09)
        axes.legend(frameon=False)
    return figure


def densities(findings: Findings) -> "Figure":
    """A periodic box has no centre, so they are those at a distance from a nucleon."""
    from matplotlib.figure import Figure

    shown = {
        nucleus: scan[0].observables
        for nucleus, scan in findings.scans.items()
        if nucleus.lambdas == 2 and nucleus.nucleons >= nuclei.HELIUM.nucleons
    }
    figure = Figure(figsize=(8.0, 3.0), layout="constrained")
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, (nucleus, observables) in zip(panels, shown.items(), strict=True):
        # Each pair of a Λ and a nucleon counts once, whichever of them is at the origin.
        for name, factor, label, style, colour in (
            ("bath_pair_density", 1, "other nucleons", "o-", _BLUE),
            ("bath_density", nucleus.lambdas / nucleus.nucleons, "Λs", "s--", _RED),
        ):
            found, scale = observables[name], factor / SPACING**3
            assert found.positions is not None
            near = found.positions <= _FARTHEST
            axes.errorbar(
                found.positions[near],
                scale * found.values[near],
                scale * found.errors[near],
                fmt=style,
                color=colour,
                markersize=3.5,
                linewidth=1,
                label=label,
            )
        axes.set(title=_label(nucleus), yscale="log", xticks=[0, 2, 4, 6])
    panels[0].set_ylabel("density (fm$^{-3}$)")
    panels[-1].legend(frameon=False, loc="lower left", fontsize=9)
    figure.supxlabel("distance from a nucleon (fm)", fontsize="medium")
    return figure


def _abscissa(nucleus: Nucleus) -> float:
    return float((nucleus.nucleons + nucleus.lambdas) ** (-2 / 3))


def _label(nucleus: Nucleus) -> str:
    element = nucleus.name.split("Λ")[-1].replace("⁺", "$^+$")
    return f"$^{{{nucleus.nucleons + nucleus.lambdas}}}_{{{'Λ' * nucleus.lambdas}}}${element}"
