"""One physical system with every coupling tuned, in lattice units."""

import math
from dataclasses import dataclass
from typing import Literal

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.smearing import UNSMEARED, Smearing

HARD_CORE = math.inf


@dataclass(frozen=True)
class Bath:
    """The fermions: a count for each species, and the SU(4) contact among them."""

    particles: tuple[int, ...]
    mass: float
    mutual_coupling: float = 0.0
    local_smearing: float = 0.0
    nonlocal_smearing: float = 0.0
    kinetic: Literal["nearest", "improved"] = "nearest"
    three_body_coupling: float = 0.0
    four_body_coupling: float = 0.0
    charges: tuple[float, ...] | None = None  # of each species; they ask for the Coulomb energy

    @property
    def smearing(self) -> Smearing:
        return Smearing(self.local_smearing, self.nonlocal_smearing)

    @property
    def total(self) -> int:
        return sum(self.particles)

    @property
    def occupied_species(self) -> tuple[int, ...]:
        return tuple(count for count in self.particles if count)

    @property
    def is_free_single_species(self) -> bool:
        """Whether one determinant with no field describes the bath, given the worldlines."""
        if len(self.occupied_species) > 1:
            return False
        # Like fermions feel the contact only through the local smearing.
        return self.mutual_coupling == 0 or self.local_smearing == 0 or self.total < 2


@dataclass(frozen=True)
class Impurity:
    mass: float
    bath_coupling: float
    three_body_coupling: float = 0.0  # C_IBB, with two fermions of the bath


@dataclass(frozen=True)
class System:
    """Everything that defines the transfer matrix M. `mutual_coupling` is C_II, or HARD_CORE."""

    lattice: Lattice
    bath: Bath
    impurities: tuple[Impurity, ...]
    mutual_coupling: float = 0.0
    same_site: Literal["exact", "exponential"] = "exact"
    impurity_smearing: Smearing = UNSMEARED  # of the bath's density that the impurities feel

    @property
    def has_hard_core(self) -> bool:
        return len(self.impurities) == 2 and self.mutual_coupling == HARD_CORE

    @property
    def has_like_impurities(self) -> bool:
        """Whether the parity under a <-> b is conserved."""
        return len(self.impurities) == 2 and self.impurities[0] == self.impurities[1]

    def stay_potential(self, impurity: Impurity) -> float:
        """The potential v that the bath feels where this impurity stays alone for a step."""
        lattice = self.lattice
        return -lattice.alpha * impurity.bath_coupling / lattice.stay_weight(impurity.mass)

    def same_site_step(self) -> tuple[float, float]:
        """The weight, and the potential on one bath species, when both stay on one site."""
        if self.has_hard_core:
            return 0.0, 0.0
        free_weight = math.prod(self.lattice.stay_weight(each.mass) for each in self.impurities)
        free_potential = sum(self.stay_potential(each) for each in self.impurities)
        contact = self.lattice.alpha * self.mutual_coupling / free_weight
        if self.same_site == "exponential":
            return free_weight * math.exp(-contact), free_potential
        return free_weight * (1 - contact), free_potential / (1 - contact)


@dataclass(frozen=True)
class Sector:
    """Total momentum in units of 2 pi / L, and the parity under a <-> b.

    In a request None means "the lowest". In a result the momentum is known, and the exchange
    parity is None only where it is not conserved.
    """

    momentum: tuple[int, ...] | None = None
    exchange: int | None = None
