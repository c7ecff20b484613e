"""Which contacts of the bath come from a real auxiliary field with positive weights.

On each site <exp(phi rho)> = exp(sum_k kappa_k rho^k / k!), so the field needs the cumulants
kappa_k = -alpha C_k. A distribution has them only if kappa_2 > 0 and
kappa_3^2 <= kappa_2 (kappa_4 + 2 kappa_2^2). With three fermions or fewer, kappa_4 is free.
"""

import math
from decimal import ROUND_DOWN, ROUND_FLOOR, Context

import numpy as np

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import System

_ROUNDING = 1e-12  # relative; a coupling that was computed to lie on the bound passes
_EXACT = "`ilmc exact` takes the force as it is."


def check_positive_field(system: System) -> None:
    """Raises InputError for a bath that cannot be sampled, with the nearest one that can."""
    bath, alpha = system.bath, system.lattice.alpha
    acting = [
        contact for contact in system.contacts if not contact.impurities and contact.fermions > 2
    ]
    if not acting:
        return
    c2, c3, c4 = (contact.coupling for contact in bath.contacts)
    has_four = system.most_sharing(bath.smearing) >= 4
    if c2 >= 0:
        # The weakest attraction x = |C2| solves 2 alpha x^3 - C4 x - C3^2 = 0.
        weakest = np.roots([2 * alpha, 0, -c4, -(c3**2)]).real.max(initial=0) * has_four
        value = f"of {_rounded(-weakest, ROUND_FLOOR)} or below" if weakest > 0 else "below 0"
        raise InputError(
            f"{acting[0].key} = {acting[0].coupling:g} cannot be sampled without an attractive "
            "bath.mutual_coupling, which is the variance of the auxiliary field. Give a "
            f"bath.mutual_coupling {value}. {_EXACT}"
        )
    largest_square = -c2 * (2 * alpha * c2**2 - c4)
    if has_four and c3**2 - largest_square > _ROUNDING * (c3**2 + abs(c2 * c4)):
        largest_c4 = _rounded(2 * alpha * c2**2 + c3**2 / c2, ROUND_FLOOR)
        remedy = f"bath.four_body_coupling = {largest_c4} or below"
        if largest_square > 0:
            nearest = _rounded(math.copysign(math.sqrt(largest_square), c3), ROUND_DOWN)
            remedy += f", or else bath.three_body_coupling = {nearest}"
        raise InputError(
            f"bath.three_body_coupling = {c3:g} with bath.four_body_coupling = {c4:g} cannot be "
            "sampled: where four fermions share a site's density, the auxiliary field has "
            "positive weights only if C3^2 <= alpha |C2| (2 C2^2 - C4/alpha). The nearest force "
            f"that works has {remedy}, in lattice units. {_EXACT}"
        )


def _rounded(value: float, direction: str) -> str:
    """Four digits, on the side of the bound that works."""
    return f"{float(Context(prec=4, rounding=direction).create_decimal(value)):.4g}"
