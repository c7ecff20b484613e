"""The report in Markdown: the verdicts, their evidence, the energies and the checks on them."""

import math
from collections import Counter
from collections.abc import Sequence

from ilmc_hpc.studies.paper.claims import Claim
from ilmc_hpc.studies.paper.derived import energy_of, infinite_repulsion, mean_energy
from ilmc_hpc.studies.paper.findings import Findings
from ilmc_hpc.studies.paper.levels import Level, coupling_text, select
from ilmc_hpc.studies.tables import Value, markdown_table


def report_text(findings: Findings, claims: Sequence[Claim], triton_summary: str) -> str:
    setup = findings.setup
    quick = " This is the quick form, with fewer points and larger errors." * setup.quick
    sections = [
        "# Two impurity worldlines: arXiv:2206.09459 recomputed",
        f"L = {setup.size}, with the paper's spacings, mass and scattering length. "
        "Energies are in MeV and C_II is in lattice units. The comparison is with the paper's "
        f"text, not its figures.{quick}",
        markdown_table(
            ("Claim", "Verdict", "Because"), [(c.statement, c.verdict, c.reason) for c in claims]
        ),
        *(f"## {each.statement}\n\n{each.evidence}" for each in claims),
        "## The lowest states",
        "After each energy stand the total momentum, in units of 2π/L, and the parity under the "
        "exchange of the impurities. ≤ marks an upper bound.",
        _energies(findings),
        "## Checks",
        "\n".join(f"- {each}" for each in _checks(findings)),
        *_doubled(findings),
        "## The triton",
        "\n".join(f"- {each}" for each in triton_summary.splitlines()),
    ]
    return "\n\n".join(sections) + "\n"


def _energies(findings: Findings) -> str:
    levels = findings.lowest
    bodies = sorted({each.bodies for each in levels})
    cells = {(each.coupling, each.bodies): f"{each.text} {each.sector}" for each in levels}
    rows = [
        (
            coupling_text(coupling),
            findings.trimer(coupling).text,
            *(cells.get((coupling, each), "") for each in bodies),
        )
        for coupling in sorted({each.coupling for each in levels})
    ]
    limits = (str(infinite_repulsion(select(levels, bodies=each))[0]) for each in bodies)
    header = "C_II", "N = 3, exact", *(f"N = {each}" for each in bodies)
    return markdown_table(header, [*rows, ("extrapolated", "", *limits)])


def _checks(findings: Findings) -> list[str]:
    sampled = findings.sampled
    lines = []
    if trimers := select(sampled, bodies=3):
        exact = [findings.trimer(each.coupling, each.same_site).energy for each in trimers]
        misses = [energy_of(each) - value for each, value in zip(trimers, exact, strict=True)]
        lines.append(f"N = 3 against the exact energies: {_agreement(misses)}.")
    for bodies in sorted({each.bodies for each in sampled}):
        if len(alike := select(findings.lowest, bodies=bodies, exchange=-1)) > 1:
            mean, chi_squared = mean_energy(alike)
            lines.append(
                f"N = {bodies} at parity −1, where {len(alike)} independent points must agree: "
                f"chi^2 = {chi_squared:.1f} about {mean}."
            )
    for bodies in sorted({each.bodies for each in sampled}):
        own = select(findings.lowest, bodies=bodies)
        steps = [each.time_steps or 0 for each in own]
        falls = [each.remaining_fall for each in own if each.remaining_fall is not None]
        lines.append(
            f"N = {bodies}: L_t from {min(steps)} to {max(steps)}, "
            f"errors up to {1e3 * max(each.error for each in own):.1f} keV, "
            f"a fitted fall beyond L_t of up to "
            f"{1e3 * max(falls, default=math.nan):.1f} keV, and an average sign of "
            f"{min(each.sign or 0 for each in own):.2f} or more."
        )
    codes = Counter(code for each in sampled for code in each.warnings.split())
    warnings = ", ".join(f"{count} `{code}`" for code, count in sorted(codes.items())) or "none"
    minutes = (
        sum(each.cpu_seconds or 0 for each in sampled + findings.obvious_state + findings.doubled)
        / 60
    )
    return [
        *lines,
        f"Warnings among {len(sampled)} points: {warnings}.",
        f"Sampling took {minutes:.1f} CPU minutes, without the triton.",
    ]


def _doubled(findings: Findings) -> list[str]:
    def row(longer: Level) -> tuple[object, ...]:
        first = select(findings.lowest, bodies=longer.bodies, coupling=longer.coupling)[0]
        change = energy_of(longer) - energy_of(first)
        point = first.bodies, coupling_text(first.coupling), first.time_steps
        return *point, first.text, f"{longer.text} {longer.sector}", change, longer.warnings

    if not findings.doubled:
        return []
    header = "N", "C_II", "L_t", "Energy", "At 2 L_t", "Change", "Warnings at 2 L_t"
    return [
        "Some points again, at twice their L_t:",
        markdown_table(header, map(row, findings.doubled)),
    ]


def _agreement(misses: Sequence[Value]) -> str:
    pulls = [each.value / each.error for each in misses]
    return (
        f"chi^2 = {sum(each**2 for each in pulls):.1f} for {len(pulls)} points, at most "
        f"{max(map(abs, pulls)):.1f} sigma and "
        f"{1e3 * max(abs(each.value) for each in misses):.1f} keV off"
    )
