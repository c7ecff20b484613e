"""The derivative of the logarithm of one step's weight by the coupling of each contact.

Under normal ordering the factors of a step commute. So the derivative of ln M is the operator
:d ln(its factor) / dC:, a polynomial in the bath's density, whichever way a chain splits M up.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from ilmc_hpc.model.contacts import Contact
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.wick import Determinant, Numbers, density_powers


class ContactSlopes:
    """d ln M / dC for `contacts`, which are among `System.all_contacts`."""

    def __init__(self, system: System, contacts: Sequence[Contact]) -> None:
        self._system = system
        self._in_bath = [contact for contact in contacts if not contact.impurities]
        self._order = system.most_sharing(system.impurity_smearing)
        both = (0, 1) if len(system.impurities) == 2 and not system.has_hard_core else ()
        self._series = {
            contact: (self._log_slope(contact, contact.impurities), self._log_slope(contact, both))
            for contact in contacts
            if contact.impurities
        }

    def at(
        self, species: Sequence[Determinant], sites: NDArray[np.intc], stays: NDArray[np.bool_]
    ) -> dict[Contact, Numbers]:
        """[slice] for each contact. `sites` and `stays` of that step are [impurity, slice]."""
        system, lattice, slopes = self._system, self._system.lattice, {}
        if self._in_bath:  # the factor is exp(-alpha C sum_n rho(n)^k / k!)
            everywhere = np.tile(np.arange(lattice.volume), (sites.shape[1], 1))
            order = max(contact.fermions for contact in self._in_bath)
            powers = density_powers(species, system.bath.smearing, everywhere, order).sum(axis=2)
            slopes = {contact: -lattice.tau * powers[contact.fermions] for contact in self._in_bath}
        if self._series:
            powers = density_powers(species, system.impurity_smearing, sites.T, self._order)
            is_shared = stays.all(axis=0) & (sites[0] == sites[-1]) & (len(sites) == 2)
            for contact, (apart, shared) in self._series.items():
                line = contact.impurities[0]
                is_alone = stays[line] & (len(contact.impurities) == 1)
                own = powers[:, :, line]
                slopes[contact] = np.where(is_shared, shared @ own, is_alone * (apart @ own))
        return slopes

    def _log_slope(self, contact: Contact, staying: tuple[int, ...]) -> NDArray[np.float64]:
        """The coefficients of rho^k / k! in (dP/dC) / P, where these impurities stay on one site.

        One has the factor P_a = W_s - alpha sum_k C_k rho^k / k!, and two P_a P_b - alpha C_II.
        The series ends, since only so many fermions can share rho.
        """
        system, series = self._system, np.zeros(self._order + 1)
        if not staying:
            return series
        factors = {line: self._own_factor(line) for line in staying}
        slope = self._term(contact)
        for line in set(staying) - set(contact.impurities):
            slope = polynomial.polymul(slope, factors[line])
        whole = factors[staying[0]]
        if len(staying) == 2:
            whole = polynomial.polymul(whole, factors[1])
            if system.same_site == "exact":
                whole[0] -= system.lattice.alpha * system.mutual_coupling
            elif len(contact.impurities) == 2:  # P = P_a P_b exp(-alpha C_II / W_s^a W_s^b)
                whole = whole[:1]
        rest = np.pad(slope, (0, len(series) + len(whole)))
        for k in range(len(series)):
            series[k] = rest[k] / whole[0]
            rest[k : k + len(whole)] -= series[k] * whole
        return series * [float(math.factorial(k)) for k in range(len(series))]

    def _own_factor(self, line: int) -> Numbers:
        factor: Numbers = np.array([self._system.impurity_dispersions[line].stay])
        for contact in self._system.contacts:
            if contact.impurities == (line,):
                factor = polynomial.polyadd(factor, contact.coupling * self._term(contact))
        return factor

    def _term(self, contact: Contact) -> Numbers:
        """-alpha rho^k / k!, by the powers of rho."""
        k = contact.fermions
        return np.append(np.zeros(k), -self._system.lattice.alpha / math.factorial(k))
