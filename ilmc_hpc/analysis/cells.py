"""A point's cells in the table of results."""

from typing import TYPE_CHECKING

from ilmc_hpc.analysis.formatting import UNKNOWN, brief_sector_text, format_number, format_value
from ilmc_hpc.analysis.overview import PointText
from ilmc_hpc.model.system import Sector

if TYPE_CHECKING:
    from ilmc_hpc.analysis.results import PointResult

_MOST_NEXT_STATES = 3


def point_text(point: "PointResult") -> PointText:
    """Its row in the table of results."""
    state, coulomb, others = point.state, point.coulomb_energy, other_state_texts(point)
    cells = {
        **energy_cells(point),
        "Coulomb (MeV)": coulomb.text if coulomb else "",
        "P": brief_sector_text(Sector(state.momentum)),
        "exchange": f"{state.exchange:+d}" if state.exchange else "",
        "irrep": point.irrep or "",
        "sign": format_number(point.sign, ".3f") if point.stored else "",
        "L_t": format_number(point.time_steps, "d") if point.stored else "",
        "next state": f"{others[0][0]} at {brief_sector_text(others[0][1])}" if others else "",
        "warnings": " ".join(["unfinished"] * (not point.finished) + point.warning_codes),
    }
    return PointText(point.parameters, cells, point.label, point.details(), point.warnings)


def energy_cells(point: "PointResult") -> dict[str, str]:
    missing = UNKNOWN if point.parameters.get("run.separation_energy") else ""
    separation = point.separation_energy.text if point.separation_energy else missing
    return {"energy (MeV)": point.energy_text, "separation (MeV)": separation}


def other_state_texts(point: "PointResult") -> list[tuple[str, Sector]]:
    """The next states. A sampled point knows them from short pilots, which give upper bounds."""
    bound = "<= " if point.stored else ""
    lowest = sorted(point.other_states, key=lambda other: other.energy)[:_MOST_NEXT_STATES]
    return [(bound + format_value(other.energy, other.error), other.state) for other in lowest]
