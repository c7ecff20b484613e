"""The study's table, data, figure and input file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei.nuclei import LAMBDA_MASS, Binding, Force
from ilmc_hpc.studies.output import save
from ilmc_hpc.studies.tables import Value, csv_table, markdown_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Findings:
    force: Force
    fitted: dict[str, Value]  # the force's parameters, with the errors of their fits
    fit_box: int
    boxes: tuple[int, ...]
    bindings: dict[Binding, dict[int, Value]]


def write_report(findings: Findings, folder: Path) -> str:
    """Returns the text of report.md."""
    texts = {
        "report.md": _markdown(findings),
        "fitted.toml": _fitted_input(findings),
        "bindings.csv": _csv(findings),
    }
    save(folder, texts, {"hypernuclei": _figure(findings)})
    return texts["report.md"]


def _csv(findings: Findings) -> str:
    rows = (
        [*binding.nucleus, size, each.value, each.error, binding.is_fitted, " ".join(each.warnings)]
        for binding, by_box in findings.bindings.items()
        for size, each in by_box.items()
    )
    return csv_table(
        ["nucleons", "lambdas", "size", "binding", "error", "fitted", "warnings"], rows
    )


def _text(found: Value | None) -> str:
    if found is None:
        return "not seen"
    text = ilmc.format_value(found.value, found.error) if found.error else f"{found.value:.3f}"
    return text + "*" * bool(found.warnings)


def _markdown(findings: Findings) -> str:
    heads = ["Nucleus", "", *(f"L = {size}" for size in findings.boxes), "Experiment"]
    rows = []
    doubts = []
    for binding, by_box in findings.bindings.items():
        role = "fitted" if binding.is_fitted else "predicted"
        rows.append([binding.name, role, *map(_text, by_box.values()), _text(binding.experiment)])
        doubts += [
            f"\\* {binding.name}, L = {size}: {', '.join(each.warnings)}"
            for size, each in by_box.items()
            if each.warnings
        ]
    lines = [
        "# Light hypernuclei",
        "",
        f"The force, fitted at L = {findings.fit_box}, in lattice units:",
        "",
        f"- `bath.mutual_coupling` = {findings.force.nucleon}, exact at the fitted smearing",
        *(f"- `{key}` = {_text(each)}" for key, each in findings.fitted.items()),
        "",
        "The binding energy of each nucleus, and the separation energy of all Λs from each",
        "hypernucleus, in MeV. Errors are those of sampling at these couplings; a number without",
        "one is exact. The experiment for ⁴ΛH/He is the 0⁺ state of ⁴ΛH.",
        "",
        markdown_table(heads, rows),
        *(line for doubt in doubts for line in ("", doubt)),
    ]
    return "\n".join(lines) + "\n"


def _fitted_input(findings: Findings) -> str:
    force = findings.force
    return f"""\
# Helium-4 with no, one and two Lambdas. The differences are the separation energies.
# `ilmc hypernuclei` fitted these couplings, in lattice units, at L = {findings.fit_box}.
# They hold for the default lattice spacing and time step only.

[lattice]
size = {findings.fit_box}

[bath]
particles = [1, 1, 1, 1]
mutual_coupling = {force.nucleon}
nonlocal_smearing = {force.smearing}

[impurities]
mass = {LAMBDA_MASS}
bath_coupling = {force.lambda_nucleon}
mutual_coupling = {force.lambda_lambda}

[run]
target_error = 0.1

[scan]
"impurities.count" = [0, 1, 2]
"""


def _figure(findings: Findings) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 4.2), layout="constrained")
    axes = figure.subplots()
    beyond = 1.2 * findings.boxes[-1] - 0.2 * findings.boxes[0]
    hypernuclei = [each for each in findings.bindings if each.nucleus.lambdas]
    for index, binding in enumerate(reversed(hypernuclei)):
        found, colour = findings.bindings[binding].values(), f"C{index}"
        nucleons, lambdas = binding.nucleus
        element = binding.name.split("Λ")[-1]
        label = f"$^{{{nucleons + lambdas}}}_{{{'Λ' * lambdas}}}${element}"
        axes.errorbar(
            findings.boxes,
            [each.value for each in found],
            [each.error for each in found],
            marker="o",
            color=colour,
            fillstyle="none" if binding.is_fitted else "full",
            label=label + ", fitted" * binding.is_fitted,
        )
        if measured := binding.experiment:
            axes.errorbar(beyond, measured.value, measured.error, marker="D", color=colour)
    axes.set_xticks([*findings.boxes, beyond], [*map(str, findings.boxes), "experiment"])
    axes.set(xlabel="box size $L$", ylabel="separation energy of all Λs (MeV)", ylim=(0, None))
    axes.margins(x=0.12)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
