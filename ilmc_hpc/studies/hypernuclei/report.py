"""The study's tables, data, figures and input file."""

from collections.abc import Iterable
from pathlib import Path

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.figure_settings import figure_settings
from ilmc_hpc.studies.hypernuclei import figures, nuclei
from ilmc_hpc.studies.hypernuclei.findings import Findings, Result
from ilmc_hpc.studies.hypernuclei.nuclei import Nucleus
from ilmc_hpc.studies.output import save
from ilmc_hpc.studies.tables import Value, csv_table, markdown_table

_CSV_HEADER = "nucleons lambdas size binding error fitted warnings name stretch fit_error box_error"


@figure_settings()
def write_report(findings: Findings, folder: Path) -> str:
    """Returns the text of report.md."""
    texts = {
        "report.md": _markdown(findings),
        "fitted.toml": findings.force.input_file(findings.effort.command),
        "bindings.csv": _csv(findings),
    }
    drawn = {
        "hypernuclei": figures.separation_energies(findings),
        "densities": figures.densities(findings),
    }
    save(folder, texts, drawn)
    return texts["report.md"]


def _csv(findings: Findings) -> str:
    """A row for each run, and one without a size for each result."""
    rows = []
    for nucleus, result in findings.results.items():
        size = findings.effort.box(nucleus)
        entries: list[tuple[object, object, Value, object, object]] = [
            (box, 1, found, "", "") for box, found in result.by_box.items()
        ]
        if result.longer:
            entries.append((size, 2, result.longer, "", ""))
        entries.append(("", "", result.found, result.fit_error, result.box_error))
        for box, stretch, found, *errors in entries:
            who = [nucleus.nucleons, nucleus.lambdas, box, found.value, found.error]
            flags = [nucleus in nuclei.FITTED, " ".join(found.warnings)]
            rows.append([*who, *flags, nucleus.name, stretch, *errors])
    return csv_table(_CSV_HEADER.split(), rows)


def _markdown(findings: Findings) -> str:
    parts = [
        "# Hypernuclei",
        f"From `{findings.effort.command}`, whose sampling took {findings.cpu_seconds / 60:.0f} "
        "CPU minutes. Energies are in MeV. Errors in brackets are those of sampling; "
        "* marks a warning.",
        "## The force",
        _force(findings),
        f"The Λs' couplings fit five energies with χ² = {findings.chi_squared:.1f} for one degree "
        "of freedom. A χ² above 1 multiplies their covariance. The errors of the smearings "
        f"{'are' if findings.effort.varies_smearings else 'are not'} carried into the hypernuclei.",
        "## Nuclei",
        "Binding energies, with the Coulomb energy, and point radii in fm.",
        _cores(findings),
        _mirror_difference(findings),
        "## Hypernuclei",
        "The energy that removes all Λs. The s shell is taken to infinite volume, where 0 is not "
        "bound, and the others are in the box of their core. The radius is a Λ's from the core's "
        "centre, in the box. ¹⁷ΛO and ⁴¹ΛCa are set beside the measured ¹⁶ΛO and ⁴⁰ΛCa.",
        _hypernuclei(findings),
        "ΔB_ΛΛ = B_ΛΛ − 2 B_Λ, with B_Λ averaged over spins:",
        markdown_table(
            ["Nucleus", "ΔB_ΛΛ", "Fit", "Box"],
            ([nucleus.name, *_with_errors(found)] for nucleus, found in findings.excesses.items()),
        ),
        _lightest_double(findings),
        "## Dependence on the box and on L_t",
        "The fitted hypernuclei are shown with the couplings of their last run, which the fit "
        "then moved by one small step. Where L_t is fixed, the run is repeated at twice L_t. "
        "Elsewhere the program has chosen and checked L_t. Three baryons are solved exactly.",
        _variations(findings),
        "In the s shell, each box gives a Λ's binding momentum in infinite volume, in MeV. "
        "It is negative if the Λ is not bound.",
        _limits(findings),
        *_warnings(findings),
    ]
    return "\n\n".join(parts) + "\n"


def _force(findings: Findings) -> str:
    force = findings.force
    rows = [
        [key, ilmc.format_value(getattr(force, key), error)]
        for key, error in findings.force_errors.items()
    ]
    rows.insert(2, ["nucleon", f"{force.nucleon}, exact at this smearing"])
    return markdown_table(["Parameter", "Lattice units"], rows)


def _cores(findings: Findings) -> str:
    rows = []
    for nucleus, result in findings.results.items():
        if not nucleus.lambdas:
            has_coulomb = nucleus.nucleons >= nuclei.HELIUM.nucleons
            coulomb = _text(_observable(result, "coulomb_energy")) if has_coulomb else ""
            found = [*_with_errors(result)[:2], _measured(nucleus), coulomb]
            size, radius = findings.effort.box(nucleus), _text(_radius(nucleus, result))
            rows.append([nucleus.name, _role(nucleus), size, *found, radius])
    heads = ["Nucleus", "", "L", "Binding", "Fit", "Experiment", "Coulomb", "Radius"]
    return markdown_table(heads, rows)


def _mirror_difference(findings: Findings) -> str:
    found = _text(_observable(findings.results[nuclei.TRITON], "coulomb_energy"))
    return f"B(³H) − B(³He) is predicted as {found}, and measured as {nuclei.MIRROR_DIFFERENCE}."


def _hypernuclei(findings: Findings) -> str:
    rows = []
    for nucleus, result in findings.results.items():
        if nucleus.lambdas:
            measured = nucleus.measured
            miss = f"{result.found.value / measured.value - 1:+.0%}" if measured else ""
            found = [*_with_errors(result), _measured(nucleus), miss]
            radius = _text(_radius(nucleus, result))
            rows.append([nucleus.name, _role(nucleus), *found, radius])
    return markdown_table(["Nucleus", "", "B", "Fit", "Box", "Experiment", "Miss", "Radius"], rows)


def _lightest_double(findings: Findings) -> str:
    """The verdict on ⁴ΛΛH needs a margin of three errors, on either side of the threshold."""
    margin = findings.lightest_double_margin
    outcome = {1: "is bound", -1: "is not bound", 0: "is not resolved from the threshold"}
    double, single = (
        findings.results[nucleus].found.value
        for nucleus in (nuclei.DOUBLE_HYDROGEN_4, nuclei.HYPERTRITON)
    )
    return (
        f"⁴ΛΛH {outcome[margin.sign]}. Its energy is {abs(single - double):.2f} MeV "
        f"{'above' if single > double else 'below'} the threshold ³ΛH + Λ. The verdict compares "
        "binding momenta κ, which stay meaningful for an unbound state: κ(⁴ΛΛH) − κ(³ΛH)/√2 is "
        f"zero at that threshold, and here {margin} MeV, with the errors of the fit and the box."
    )


def _variations(findings: Findings) -> str:
    effort, rows = findings.effort, []
    for nucleus, result in findings.results.items():
        size, other = effort.box(nucleus), effort.other_box(nucleus)
        repeat = [other, _text(result.by_box[other])] if other in result.by_box else ["", ""]
        steps, found = result.time_steps, _text(result.by_box[size])
        rows.append([nucleus.name, size, steps or "", found, _text(result.longer), *repeat])
    return markdown_table(["Nucleus", "L", "L_t", "B", "At twice L_t", "Other L", "B there"], rows)


def _limits(findings: Findings) -> str:
    limits = {nucleus.name: found.limit_by_box for nucleus, found in findings.results.items()}
    sizes = sorted({size for found in limits.values() for size in found})
    rows = (
        [name, *(_text(found.get(size)) for size in sizes)]
        for name, found in limits.items()
        if found
    )
    return markdown_table(["Nucleus", *(f"L = {size}" for size in sizes)], rows)


def _warnings(findings: Findings) -> Iterable[str]:
    names: dict[str, list[str]] = {}
    for nucleus, result in findings.results.items():
        values = [result.found, *result.by_box.values(), result.longer]
        values += [_radius(nucleus, result), _observable(result, "coulomb_energy")]
        for code in dict.fromkeys(code for value in values if value for code in value.warnings):
            names.setdefault(code, []).append(nucleus.name)
    return (f"\\* `{code}`: {', '.join(listed)}" for code, listed in names.items())


def _role(nucleus: Nucleus) -> str:
    return "fitted" if nucleus in nuclei.FITTED else "predicted"


def _with_errors(result: Result) -> list[str]:
    errors = (result.fit_error, result.box_error)
    return [_text(result.found), *(f"{error:.2f}" if error else "" for error in errors)]


def _measured(nucleus: Nucleus) -> str:
    measured = nucleus.measured
    if measured is None:
        return "not seen"
    return str(measured) if measured.error else f"{measured.value:g}"


def _radius(nucleus: Nucleus, result: Result) -> Value | None:
    return _observable(result, "rms_radius.impurities" if nucleus.lambdas else "rms_radius.bath")


def _observable(result: Result, name: str) -> Value | None:
    found = result.point.observables.get(name) if result.point else None
    if found is None:
        return None
    return Value(found.value, found.error, tuple(warning.code for warning in found.warnings))


def _text(found: Value | None) -> str:
    if found is None:
        return ""
    text = ilmc.format_value(found.value, found.error) if found.error else f"{found.value:.3f}"
    return text + "*" * bool(found.warnings)
