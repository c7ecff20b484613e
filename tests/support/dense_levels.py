"""The levels of dense matrices in Fock space, and the solver's against them."""

from dataclasses import replace
from functools import cache

import pytest
from support.fock_space import FockSpace

from ilmc_hpc.exact import observables, solve
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.symmetry.rotations import point_group
from ilmc_hpc.symmetry.twists import sector_group

fock_space = cache(FockSpace)


def dense_levels(system, sector):
    weights = None
    if sector.irrep:
        group = sector_group(system, sector)
        matrices = point_group(system.lattice.dimensions)[list(group.rotations)]
        weights = list(zip(matrices, group.projector(sector.irrep), strict=True))
    return fock_space(system).levels(sector.momentum, sector.exchange, weights)


def parities(system):
    return (1, -1) if system.has_like_impurities else (None,)


def assert_has_the_dense_levels(system, sector, most=3):
    expected = dense_levels(system, sector)
    for level, (energy, members) in enumerate(expected[:most], start=1):
        asked = replace(sector, level=level)
        result, state = solve(system, asked), observables(system, asked)
        assert (result.sector, state.degeneracy) == (asked, members.shape[1])
        assert [result.energy, state.energy] == pytest.approx([energy] * 2, abs=1e-7), asked
        for irrep in {result.irrep, state.irrep} - {None}:
            in_irrep = dense_levels(system, replace(sector, irrep=irrep))
            assert [len(m.T) for e, m in in_irrep if abs(e - energy) < 2e-7] == [state.degeneracy]
    if len(expected) < most:
        reason = f"last level .* is number {len(expected)}" if expected else "no level|negative"
        for function in (solve, observables):
            with pytest.raises(InputError, match=reason):
                function(system, replace(sector, level=len(expected) + 1))
