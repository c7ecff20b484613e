"""From a separation energy in a box to infinite volume, by Lüscher's formula."""

import math

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei.force import INVERSE_SPACING, LAMBDA_MASS, NUCLEON_MASS, SPACING
from ilmc_hpc.studies.hypernuclei.nuclei import Nucleus


def binding_momentum(
    nucleus: Nucleus, size: int, separation: float, core_shift: float
) -> tuple[float, float]:
    """kappa of a Λ and the core in infinite volume, negative if unbound, and its error, in MeV.

    The box gives p cot(delta) at its own p^2, and p cot(delta) = -kappa + r (p^2 + kappa^2) / 2.
    One box cannot tell the effective range r. It is taken as one lattice spacing, to first order,
    and that whole term is the error.

    `core_shift` is the core's energy in this box less that in infinite volume. Two Λs count as
    independent, each with half of the separation energy.
    """
    core = ilmc.Cluster(nucleus.nucleons * NUCLEON_MASS, box_energies=[core_shift])
    energy = core_shift - separation / nucleus.lambdas
    partners = [core, ilmc.Cluster(LAMBDA_MASS)]
    fit = ilmc.fit_scattering([size], [energy], None, partners, INVERSE_SPACING, terms=1)
    at_zero_range = -SPACING * float(fit.p_cot_delta[0])  # in lattice units
    range_term = (SPACING**2 * float(fit.momenta_squared[0]) + max(at_zero_range, 0) ** 2) / 2
    return INVERSE_SPACING * (at_zero_range + range_term), INVERSE_SPACING * abs(range_term)


def separation_at(nucleus: Nucleus, momentum: float) -> float:
    """B = kappa^2 / 2 mu for each Λ, and 0 if they are not bound."""
    return nucleus.lambdas * max(momentum, 0.0) ** 2 / (2 * _reduced_mass(nucleus))


def momentum_at(nucleus: Nucleus, separation: float) -> float:
    return math.sqrt(2 * _reduced_mass(nucleus) * separation / nucleus.lambdas)


def _reduced_mass(nucleus: Nucleus) -> float:
    return 1 / (1 / LAMBDA_MASS + 1 / (nucleus.nucleons * NUCLEON_MASS))
