"""The factor f(r) between an impurity and each fermion, with which it is created inside a path.

ln f has two parts. At short range it is the pair's first-order response to their contact,
v / (T_impurity + T_fermion + Delta) at each momentum. A wide Gaussian adds the rest, so that
exp(sum_r rho(r) ln f(r - a)) follows the impurity's lowest level in the bath's mean density rho.
A narrower one would fit better, but would follow every fluctuation of the density.

For a p orbit, ln f gains plus or minus the Gaussian's slope along the last axis. The difference of
the two products is then about sinh(x) times the even factor, with x the smoothed density's slope.
"""

from dataclasses import replace

import numpy as np

from ilmc_hpc.model.dispersion import laplacian
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.impurity_steps import meeting_weights
from ilmc_hpc.sampling.auxiliary_field.mean_field import (
    convolved,
    felt_density,
    gradient,
    impurity_functions,
    odd_functions,
    smearing_factors,
)
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values, shifted_overlaps
from ilmc_hpc.symmetry.vectors import site_coordinates

_EXCITATION = 2.0  # Delta, in units of the fermion's kinetic energy at p^2 = 1
_WIDTH = 2.0  # of the Gaussian, in units of the root-mean-square radius of the bath
_LEAST_CONTRAST = 1e-3  # of the smoothed density, below which it counts as flat
_ODD_CONTRAST = 1.5  # x in the p orbit. More would distort it, and less costs the sign tanh(x)^2.


def jastrow_factors(system: System, orbitals: Values, is_odd: bool = False) -> Values:
    """[image, impurity, site], for a bath near the determinant of these orthonormal orbitals.

    A p orbit has two mirror images, and an s orbit one.
    """
    lattice, felt = system.lattice, system.impurity_smearing
    bath = replace(system.bath_dispersion, twist=())  # f is periodic
    density, smeared = np.square(orbitals).sum(axis=(1, 2)), felt_density(system, orbitals)
    shape = smearing_factors(lattice, felt.local) * smearing_factors(lattice, felt.non_local)
    shape *= smearing_factors(lattice, felt.non_local).flat[0]
    pairs = shifted_overlaps(lattice, density[None], density[None])[:, 0, 0]
    square_radius = np.average(np.square(site_coordinates(lattice)).sum(axis=1), weights=pairs) / 2
    gaussian = np.exp(-(_WIDTH**2) * square_radius * laplacian(lattice) / 2)
    smooth = convolved(lattice, gaussian, density)
    origin, found = 1.0 * (np.arange(lattice.volume) == 0), []
    levels, odd_parts = impurity_functions(_moving(system), orbitals), np.zeros((1, lattice.volume))
    envelopes = levels
    if is_odd:
        envelopes, levels, odd_parts = _p_orbit(system, orbitals, gaussian, smooth)
    for who, (envelope, level) in enumerate(zip(envelopes, levels, strict=True)):
        (v, u), own = meeting_weights(system)[who], system.impurity_dispersions[who]
        others = (1 - 1 / len(system.bath.occupied_species)) * np.average(smeared, weights=level**2)
        energies = 2 - own.factors - bath.factors + _EXCITATION * bath.scale
        short = own.stay * (v + u * others) * shape / energies
        missing = np.log(envelope + 1e-12) - convolved(lattice, short, density)
        (variance, covariance), _ = np.cov(smooth, missing, aweights=level, bias=True)
        # A gas has no centre to be bound to.
        slope = covariance / (variance + (_LEAST_CONTRAST * smooth.mean()) ** 2)
        logarithm = convolved(lattice, short + slope * gaussian, origin)
        found.append(np.exp(logarithm - logarithm.mean() + odd_parts))
    return np.stack(found, axis=1)


def _moving(system: System) -> System:
    """With a fermion's mass for a static impurity.

    Its own level is so narrow that f would squeeze the bath, rather than move it there.
    """
    mass = system.bath.mass
    impurities = (replace(one, mass=mass) if one.is_static else one for one in system.impurities)
    return replace(system, impurities=tuple(impurities))


def _p_orbit(
    system: System, orbitals: Values, gaussian: Values, smooth: Values
) -> tuple[Values, Values, Values]:
    """[1, site] of the even factor and of the modulus, and [image, site] of the odd part of ln f.

    The first two are those of all p orbits together, which have no node but the centre.
    """
    lattice = system.lattice
    modulus = np.linalg.norm(odd_functions(system, orbitals), axis=0)
    slopes = gradient(lattice, smooth)
    scale = _ODD_CONTRAST / np.sqrt(np.average(np.square(slopes).sum(axis=0), weights=modulus**2))
    envelope = modulus / (np.linalg.norm(np.sinh(scale * slopes), axis=0) + 1e-12)
    origin = 1.0 * (np.arange(lattice.volume) == 0)
    odd = scale * gradient(lattice, convolved(lattice, gaussian, origin))[-1]
    return envelope[None], modulus[None], np.array([odd, -odd])
