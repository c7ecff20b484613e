"""The form that every force of the model has.

    (C / k!) sum_n rho_a(n) ... :rho(n)^k:

It has the point density of each of its impurities, and k factors of the bath's smeared density,
which is summed over the species. `System.all_contacts` lists the forces.
"""

from dataclasses import dataclass

from ilmc_hpc.model.smearing import UNSMEARED, Smearing


@dataclass(frozen=True)
class Contact:
    key: str  # of the input, which gives the coupling
    impurities: tuple[int, ...]  # indices into `System.impurities`
    fermions: int  # k
    coupling: float  # C, in lattice units; infinite for a hard core
    smearing: Smearing = UNSMEARED

    @property
    def bodies(self) -> int:
        return len(self.impurities) + self.fermions
