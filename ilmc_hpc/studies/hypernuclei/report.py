"""The study's tables, data, figures and input file."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.figure_settings import figure_settings
from ilmc_hpc.studies.hypernuclei import figures, nuclei
from ilmc_hpc.studies.hypernuclei.findings import Findings, Result, binding
from ilmc_hpc.studies.hypernuclei.force import PARAMETERS, Force
from ilmc_hpc.studies.hypernuclei.nuclei import Nucleus
from ilmc_hpc.studies.output import save
from ilmc_hpc.studies.tables import Value, csv_table, markdown_table

_CSV_HEADER = "nucleons lambdas size binding error fitted warnings name stretch fit_error total"
_HEADS = ("Nucleus", "", "L", "B", "Fit", "Experiment")
_QUICK_FORM = (
    "This is the quick form. It keeps the nucleons' force of `ilmc init hypernucleus`, and its "
    "predictions lack the errors of the fit. It fits the s shell in boxes, which bind by up to "
    "0.2 MeV more than an infinite one. No error includes that."
)


@figure_settings()
def write_report(findings: Findings, folder: Path) -> str:
    """Returns the text of report.md."""
    texts = {
        "report.md": _markdown(findings),
        "fitted.toml": Force.of(findings.fit).input_file(findings.effort.command),
        "bindings.csv": _csv(findings),
    }
    drawn = {
        "hypernuclei": figures.separation_energies(findings),
        "densities": figures.densities(findings),
    }
    save(folder, texts, drawn)
    return texts["report.md"]


def _csv(findings: Findings) -> str:
    """A row for each point of a scan, and one without a size for each result."""
    rows = []
    for nucleus, result in findings.results.items():
        scan, entries = (
            findings.scans[nucleus],
            list[tuple[object, Value, object, object, object]](),
        )
        for point in scan:
            stretch = (point.time_steps or 1) // (scan[0].time_steps or 1)
            entries.append((_size(point), binding(nucleus, point), stretch, "", ""))
        computed = replace(result.found, error=result.computing_error)
        entries.append(("", computed, "", result.fit_error, result.found.error))
        for size, found, *rest in entries:
            who = [nucleus.nucleons, nucleus.lambdas, size, found.value, found.error]
            flags = [nucleus in nuclei.FITTED, " ".join(found.warnings)]
            rows.append([*who, *flags, nucleus.name, *rest])
    return csv_table(_CSV_HEADER.split(), rows)


def _markdown(findings: Findings) -> str:
    fit = findings.fit
    parts = [
        "# Hypernuclei",
        f"From `{findings.effort.command}`. Energies are in MeV. An error in brackets includes "
        "sampling, the limit of an infinite box, and the part that comes from the fit, where the "
        'column "Fit" gives that; * marks a warning.',
        *[_QUICK_FORM] * (not findings.effort.is_complete),
        "## The force",
        _force(fit),
        f"It fits {len(fit.parameters) + fit.degrees_of_freedom} energies with "
        f"χ² = {fit.chi_squared:.1f} for one degree of freedom.",
        *(f"`{warning.code}`: {warning.message}" for warning in fit.warnings),
        "## Nuclei",
        "Binding energies, with the Coulomb energy, and point radii in fm.",
        _cores(findings),
        _mirror_difference(findings),
        "## Hypernuclei",
        "The energy that removes all Λs. The radius is a Λ's from the core's centre, in the box of "
        "the last table. ¹⁷ΛO and ⁴¹ΛCa are set beside the measured ¹⁶ΛO and ⁴⁰ΛCa.",
        _hypernuclei(findings),
        "ΔB_ΛΛ = B_ΛΛ − 2 B_Λ, with B_Λ averaged over spins:",
        _excesses(findings),
        _lightest_double(findings),
        "## Dependence on the box and on L_t",
        "Separate runs with the fitted force. Three baryons are solved exactly.",
        _variations(findings),
        *_warnings(findings),
    ]
    return "\n\n".join(parts) + "\n"


def _force(fit: ilmc.FitResult) -> str:
    force, errors = Force.of(fit), {name: one.error for name, one in fit.parameters.items()}
    rows = (
        [key, ilmc.format_value(getattr(force, key), errors[name])]
        if name in errors
        else [key, f"{getattr(force, key)}, kept fixed"]
        for key, name in PARAMETERS.items()
    )
    return markdown_table(["Parameter", "Lattice units"], rows)


def _cores(findings: Findings) -> str:
    rows = []
    for nucleus, result in findings.results.items():
        if not nucleus.lambdas:
            coulomb = _observable(findings, nucleus, "coulomb_energy")
            observed = [_text(coulomb) * nucleus.has_coulomb, _text(_radius(findings, nucleus))]
            rows.append([*_cells(nucleus, result), *observed])
    return markdown_table([*_HEADS, "Coulomb", "Radius"], rows)


def _mirror_difference(findings: Findings) -> str:
    found = _text(_observable(findings, nuclei.TRITON, "coulomb_energy"))
    return f"B(³H) − B(³He) is predicted as {found}, and measured as {nuclei.MIRROR_DIFFERENCE}."


def _hypernuclei(findings: Findings) -> str:
    rows = []
    for nucleus, result in findings.results.items():
        if nucleus.lambdas:
            measured = nucleus.measured
            miss = f"{result.found.value / measured.value - 1:+.0%}" if measured else ""
            rows.append([*_cells(nucleus, result), miss, _text(_radius(findings, nucleus))])
    return markdown_table([*_HEADS, "Miss", "Radius"], rows)


def _excesses(findings: Findings) -> str:
    rows = []
    for double in findings.scans:
        if double.lambdas == 2 and (singles := nuclei.single_lambda_states(double)):
            weights = {double: 1.0} | {single: -2 * weight for single, weight in singles.items()}
            rows.append([double.name, _text(findings.combined(weights))])
    return markdown_table(["Nucleus", "ΔB_ΛΛ"], rows)


def _lightest_double(findings: Findings) -> str:
    """Unless it is bound, the lowest energy of ⁴ΛΛH in infinite volume is that of ³ΛH + Λ."""
    if findings.results[nuclei.DOUBLE_HYDROGEN_4].size != "infinite":
        return "⁴ΛΛH is in a box here, which does not tell whether it is bound."
    margin = findings.combined({nuclei.DOUBLE_HYDROGEN_4: 1.0, nuclei.HYPERTRITON: -1.0})
    outcome = "is bound" if margin.sign > 0 else "shows no binding beyond three errors"
    return f"⁴ΛΛH {outcome}: it lies {_text(margin)} MeV below the threshold ³ΛH + Λ."


def _variations(findings: Findings) -> str:
    rows = (
        [nucleus.name, _size(point), point.time_steps or "", _text(binding(nucleus, point))]
        for nucleus, scan in findings.scans.items()
        for point in scan
    )
    return markdown_table(["Nucleus", "L", "L_t", "B"], rows)


def _warnings(findings: Findings) -> Iterable[str]:
    names: dict[str, list[str]] = {}
    for nucleus, result in findings.results.items():
        values: list[Value | None] = [binding(nucleus, point) for point in findings.scans[nucleus]]
        values += [result.found, _radius(findings, nucleus)]
        values.append(_observable(findings, nucleus, "coulomb_energy"))
        for code in dict.fromkeys(code for value in values if value for code in value.warnings):
            names.setdefault(code, []).append(nucleus.name)
    return (f"\\* `{code}`: {', '.join(listed)}" for code, listed in names.items())


def _cells(nucleus: Nucleus, result: Result) -> list[object]:
    """Those under `_HEADS`."""
    role = "fitted" if nucleus in nuclei.FITTED else "predicted"
    fit_error = "" if result.fit_error is None else f"{result.fit_error:.2f}"
    return [nucleus.name, role, result.size, _text(result.found), fit_error, _measured(nucleus)]


def _size(point: ilmc.PointResult) -> int:
    return int(point.parameters["lattice.size"])


def _measured(nucleus: Nucleus) -> str:
    measured = nucleus.measured
    if measured is None:
        return "not seen"
    return str(measured) if measured.error else f"{measured.value:g}"


def _radius(findings: Findings, nucleus: Nucleus) -> Value | None:
    name = "rms_radius.impurities" if nucleus.lambdas else "rms_radius.bath"
    return _observable(findings, nucleus, name)


def _observable(findings: Findings, nucleus: Nucleus, name: str) -> Value | None:
    found = findings.scans[nucleus][0].observables.get(name)
    if found is None:
        return None
    return Value(found.value, found.error, tuple(warning.code for warning in found.warnings))


def _text(found: Value | None) -> str:
    if found is None:
        return ""
    text = ilmc.format_value(found.value, found.error) if found.error else f"{found.value:.3f}"
    return text + "*" * bool(found.warnings)
