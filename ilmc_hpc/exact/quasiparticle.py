"""The residue and the effective mass of one impurity."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from ilmc_hpc.exact import progress
from ilmc_hpc.exact.cost import Cost, require_reach
from ilmc_hpc.exact.lanczos import Lanczos, orthogonal_to
from ilmc_hpc.exact.level import NOTHING_LEFT, Eigenspace
from ilmc_hpc.exact.transfer import TransferMatrix
from ilmc_hpc.exact.transfer_cost import matrix_cost
from ilmc_hpc.model.system import Impurity, Sector, System
from ilmc_hpc.symmetry.rotations import point_group
from ilmc_hpc.symmetry.sectors import LEVEL_WIDTH_MEV
from ilmc_hpc.symmetry.shells import has_closed_shells
from ilmc_hpc.symmetry.twists import sector_group


def residue(system: System, level: Eigenspace) -> float | None:
    """None unless there is one impurity, and a free bath with closed shells."""
    is_free = all(contact.impurities for contact in system.contacts)
    if len(system.impurities) != 1 or not is_free or not has_closed_shells(system):
        return None
    basis = level.basis
    places = np.argsort(np.argsort(system.bath_dispersion.deficits, axis=None))
    is_sea = np.ones(basis.size, dtype=bool)
    for slots in basis.slots[1:]:
        for fermion in slots:
            is_sea &= places[basis.momenta[fermion]] < len(slots)
    return float(np.mean([np.sum(abs(member[is_sea]) ** 2) for member in level.members]))


def inverse_effective_mass(system: System, level: Eigenspace) -> float | None:
    """m/m*, by perturbation theory in a twist of the impurity. None unless one moves.

    M = K(p) B + the impurity's contacts, where B steps the bath alone. Along an axis, K(p) is
    2 W_h cos p and a constant. With the eigenvalue z and the vector b = sin p B psi,

        m/m* = <psi|cos p B|psi> / z - 4 W_h <b|(z - M)^-1|b> / z + 2 W_h |b_0|^2 / z^2,

    where b_0 is the part of b that has the level's energy, and the resolvent leaves it out.
    For the Hamiltonian z = B = 1, and W_h remains only in its ratio to z - M.
    """
    if len(system.impurities) != 1 or system.has_static_impurity:
        return None
    progress.begin("the effective mass")
    lattice, basis, members = system.lattice, level.basis, level.members
    working_bytes = matrix_cost(system, None).bytes
    require_reach(Cost(working_bytes + 2 * members[0].nbytes * len(members)))
    bath = TransferMatrix(replace(system, impurities=(Impurity(math.inf, 0.0),)), level.sector)
    stepped = [lattice.epsilon * bath.apply(member) + bath.offset * member for member in members]
    del bath
    matrix, impurity = TransferMatrix(system, level.sector), system.impurity_dispersions[0]
    eigenvalue = matrix.eigenvalue(level.energy)
    z, outside = matrix.factor(eigenvalue), partial(orthogonal_to, members)
    width = z * LEVEL_WIDTH_MEV / lattice.excess_unit
    total = 0.0
    for axis, copies in _distinct_axes(system, level.sector).items():
        angles = 2 * np.pi / lattice.size * np.indices(lattice.shape)[axis].ravel()
        for member, moved in zip(members, stepped, strict=True):
            b = np.sin(angles)[basis.momenta[0]] * moved
            inside, resolvent = float(b @ b), 0.0
            if (norm := float(np.linalg.norm(outside(b)))) > NOTHING_LEFT:
                lanczos = Lanczos(matrix.apply, b, 0.0, outside)
                mean, share = lanczos.resolvent(eigenvalue, width)
                inside, resolvent = inside - share * norm**2, mean * norm**2
            first_order = float(member @ (np.cos(angles)[basis.momenta[0]] * moved))
            second_order = 2 * impurity.scale * inside / z - 4 * impurity.deficit_scale * resolvent
            total += copies * (first_order + second_order) / z
    return total / (lattice.dimensions * len(members))


def effective_mass_cost(system: System, sector: Sector, members: float) -> Cost:
    matrix = matrix_cost(system, None)
    cost = matrix.of(sectors=2, runs=members * len(_distinct_axes(system, sector)))
    return replace(cost, bytes=cost.bytes + 16 * members * matrix.states)


def _distinct_axes(system: System, sector: Sector) -> Counter[int]:
    """One axis for those that the sector's rotations exchange, and how many those are."""
    rotations = list(sector_group(system, sector).rotations)
    matrices = point_group(system.lattice.dimensions)[rotations]
    return Counter(matrices.any(axis=0).argmax(axis=0).tolist())
