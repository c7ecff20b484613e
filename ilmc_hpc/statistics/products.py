"""Adds products of means to a mean, as for a cumulant, so that the usual errors apply."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.convergence import Floats


def with_products(chains: Sequence[Bins], factors: Sequence[Floats]) -> list[Bins]:
    """Bins whose mean is that of `chains` plus sum_i <u_i> <v_i>.

    `factors` are each chain's sums [bin, (all u, then all v), (sign, signed value)], with the same
    signs. Each bin gains its share of the products' noise, to first order.
    """
    signs, values = np.sum([sums.sum(axis=0) for sums in factors], axis=0).T
    if not signs.all():
        return list(chains)
    means = values / signs
    partners = np.roll(means, len(means) // 2)
    combined = []
    for chain, sums in zip(chains, factors, strict=True):
        own = chain.sums.copy()
        own[:, 0, 1] += (sums[..., 1] - sums[..., 0] * means / 2) @ partners
        combined.append(replace(chain, sums=own))
    return combined
