"""The energy of the forces that a skewed field adds to the model.

With local smearing, more than four fermions can share a site's density, and positive weights may
not allow all the moments that they feel. To first order, the excess d_k of the k-th one adds

    -(1 / a_t) sum_n sum_k d_k <:rho(n)^k:> / k!

to the energy. In a determinant, <:rho^k:> / k! is the coefficient of x^k in det(1 + x rho).
"""

import numpy as np

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field import hubbard_stratonovich as field
from ilmc_hpc.sampling.auxiliary_field.mean_field import convolved, smearing_factors
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values

_HIGHEST_MOMENT = 16  # the next needs nine more fermions on neighbouring sites
_ROUNDING = 1e-8  # of a moment


def induced_energy(system: System, orbitals: Values) -> float:
    """In MeV, for orthonormal orbitals [site, orbital, species]; 0 if the field is exact."""
    if max(field.cumulants(system), default=2) == 2:
        return 0.0
    table, lattice = field.field_table(system), system.lattice
    powers = np.arange(min(field.crowding(system), _HIGHEST_MOMENT) + 1)
    exact = field.exact_moments(system, len(powers))
    excess = table.weights @ table.nodes[:, None] ** powers - exact
    excess[np.abs(excess) < _ROUNDING * np.maximum(np.abs(exact), 1)] = 0
    local = smearing_factors(lattice, system.bath.local_smearing)
    non_local = smearing_factors(lattice, system.bath.nonlocal_smearing)
    coefficients = np.tile(1.0 * (powers == 0), (lattice.volume, 1))
    for lane, count in enumerate(system.bath.occupied_species if excess.any() else ()):
        smeared = convolved(lattice, non_local, orbitals[:, :count, lane].T)
        densities = convolved(lattice, local, smeared[:, None] * smeared)
        for eigenvalues in np.linalg.eigvalsh(np.moveaxis(densities, -1, 0)).T:
            coefficients[:, 1:] += eigenvalues[:, None] * coefficients[:, :-1]
    shift = coefficients.sum(axis=0) @ (excess * table.strength**powers)
    return float(-lattice.inverse_time_step * shift)
