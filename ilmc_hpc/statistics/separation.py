"""The total energy of chains that sample a separation energy B directly: E = E(core) - B."""

import math
from dataclasses import replace

import numpy as np

from ilmc_hpc.statistics.diagnostics import SMALL_SIGN
from ilmc_hpc.statistics.energy import Estimate, ensemble_energy, linearised_energy
from ilmc_hpc.statistics.ensemble import Ensemble


def total_energy(relative: Ensemble, core: Ensemble, inverse_time_step: float) -> Estimate:
    """From the step factors lambda / lambda_core and lambda_core of the same sweeps.

    The two may be correlated, so their first-order shifts are added bin by bin.
    """
    parts = [linearised_energy(each, inverse_time_step) for each in (relative, core)]
    alone = ensemble_energy(core, inverse_time_step)
    if alone.energy is None or not (parts[0] and parts[1]):
        return Estimate(warnings=alone.warnings)
    energy, shifts = parts[0][0] + parts[1][0], parts[0][1] + parts[1][1]
    # The sums of a positive step factor that has this energy and these shifts.
    factors = core.counts - core.sweeps * shifts / inverse_time_step
    sums = np.stack([core.counts, math.exp(-energy / inverse_time_step) * factors], axis=-1)
    total = ensemble_energy(replace(core, sums=sums), inverse_time_step)
    of_sign = tuple(each for each in alone.warnings if each.code == SMALL_SIGN)
    return replace(total, sign=alone.sign, warnings=total.warnings + of_sign)
