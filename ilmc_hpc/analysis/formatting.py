"""Numbers and states as physicists write them."""

import math

from ilmc_hpc.model.system import Sector

UNKNOWN = "-"
_EXACT_DECIMALS = 6


def format_value(value: float | None, error: float | None) -> str:
    """As in -15.266(12): the error has two digits, and the value ends where it does.

    A value whose error is 0, or too small to matter at six decimals, is written without one.
    """
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if error is None or not math.isfinite(error):
        return f"{value:z.6g}(?)"
    if error < 0.1 * 10**-_EXACT_DECIMALS:
        return f"{value:z.{_EXACT_DECIMALS}f}"
    error = float(f"{error:.1e}")  # first, since 0.0996 gains a digit by becoming 0.10
    decimals = 1 - math.floor(math.log10(error))
    if decimals <= 0:
        return f"{round(float(value), decimals):z.0f}({error:.0f})"
    in_brackets = f"{error:.1f}" if decimals == 1 else f"{error * 10**decimals:.0f}"
    return f"{value:z.{decimals}f}({in_brackets})"


def format_number(value: float | None, form: str) -> str:
    return UNKNOWN if value is None else format(value, form)


def sector_text(sector: Sector) -> str:
    """As in "P = (1, 0, 0), exchange -1"."""
    if sector.momentum is None:
        return UNKNOWN
    momentum = ", ".join(map(str, sector.momentum))
    return f"P = ({momentum})" + (f", exchange {sector.exchange:+d}" if sector.exchange else "")
