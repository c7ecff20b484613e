"""Trial states: one function for each particle around a centre that is summed over."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.dispersion import laplacian
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.boundary import (
    Boundary,
    boundary_of,
    centre_phases,
    rotated_terms,
)
from ilmc_hpc.sampling.levels import guided_weights
from ilmc_hpc.symmetry.projectors import NO_PROJECTOR
from ilmc_hpc.symmetry.vectors import Integers, site_coordinates
from ilmc_hpc.variational.tasks import Arrays

Values = NDArray[np.float64]
Scalars = NDArray[Any]  # real or complex
# What a measurement sums over: every term and centre, every centre, a cube of centres for each
# term, or the shifts of one half of the path about a step inserted in its middle. A fit needs only
# the overlaps in the cubes.
Estimator = Literal["terms", "centres", "cube", "middle", "overlaps"]

SPECIES_LANES = 4  # the most species; the kernels hold them in one SIMD vector
_NODE_FLOOR = 0.05  # of the largest amplitude
_LEAST_SHARED = 0.1  # of `shared_site_factor`
_ROUGH_AT_REST = 0.1  # added to p^2, so that no state is orthogonal to the rough term by symmetry


@dataclass(frozen=True)
class Trial:
    """sum_c exp(iPc) f(b - a) [g(a - c) h(b - c) + exchange h(a - c) g(b - c)] prod det(r - c).

    The impurities are at a and b, and the fermions at r. c is the centre, P the total momentum and
    f the impurities' Jastrow factor. The product has one Slater determinant for each species.
    """

    orbitals: Values  # [site, orbital, species]
    profiles: Values  # [3, site]: g, h and f
    exchange: float
    is_bound: bool  # False if the lowest state may be far more compact than this one

    @property
    def is_uniform(self) -> bool:
        """Whether every centre gives the same state."""
        return not (np.ptp(self.orbitals, axis=0).any() or np.ptp(self.profiles[:2], axis=1).any())

    @property
    def pinned(self) -> NDArray[np.bool_]:
        """[impurity]: whether its function is a point. Such a static impurity fixes the centre."""
        return np.asarray(np.count_nonzero(self.profiles[:2], axis=1) == 1)

    def estimator(self, system: System) -> Estimator:
        """Where it is affordable, the sum over all centres cuts the variance up to 1,000-fold."""
        if self.is_uniform:
            return "cube" if system.impurities else "middle"
        return "centres" if system.bath.total <= SPECIES_LANES else "cube"

    def side(self, system: System) -> int:
        """Of the cube of centres that a measurement sums over."""
        return 1 if (self.is_uniform and system.impurities) or self.pinned.any() else 2

    @property
    def floor(self) -> float:
        """The least weight of the impurities' ends. Only an amplitude with nodes needs one."""
        if self.exchange >= 0 and all(self.pinned | (self.profiles[:2].min(axis=1) > 0)):
            return 0.0
        return _NODE_FLOOR * float(np.abs(self.profiles[:2]).max(axis=1).prod())


@dataclass(frozen=True)
class TrialSum:
    """sum_t w_t sum_c exp(iPc) T_c Phi_t, made even or odd in like impurities by `exchange`.

    Each term stands for the sum of its images under a `Projector`, over the root of their number.
    """

    terms: Values  # [term, particle, site]: the impurities, then the orbitals of each species
    weights: Scalars  # [term], or [level, term] up to the level that is wanted
    exchange: float
    steepest_fall: float = 0.1  # that of `guiding_functions`
    rough_weight: float = 0.0  # with which the chain samples `rough_term`
    rotations: Integers = field(default_factory=lambda: NO_PROJECTOR.rotations)
    characters: Scalars = field(default_factory=lambda: NO_PROJECTOR.characters)
    oversampling: float = 1.0  # by the guiding function, at L_t = 0; it multiplies the sign

    @property
    def level_weights(self) -> Scalars:
        """[level, term], for each of a term's images."""
        return np.asarray(np.atleast_2d(self.weights) / np.sqrt(len(self.rotations)))

    def as_trials(self, system: System) -> list[Trial]:
        """Each image of each term, times the weight that is sampled, and then the rough term."""
        first, counts, trials = len(system.impurities), system.bath.occupied_species, []
        weighted = (
            (rotated_terms(system, term, rotation), weight)
            for term, weight in zip(self.terms, guided_weights(self.level_weights), strict=True)
            for rotation in self.rotations
        )
        for term, weight in (*weighted, (rough_term(system), self.rough_weight)):
            orbitals = np.zeros((term.shape[1], max(counts), SPECIES_LANES))
            for lane, own in enumerate(np.split(term[first:], np.cumsum(counts)[:-1])):
                orbitals[:, : len(own), lane] = own.T
            peaks = np.abs(term[:first]).max(axis=1, keepdims=True)
            orbitals[:, 0, 0] *= abs(weight) * peaks.prod()
            profiles = np.ones((3, term.shape[1]))
            profiles[:first] = term[:first] / peaks
            profiles[2, 0] = shared_site_factor(felt_system(system, self.exchange))
            trials.append(Trial(orbitals, profiles, self.exchange, is_bound=True))
        return trials


def trial_arrays(trial: object) -> Arrays:
    return {name: np.asarray(1 * value) for name, value in vars(trial).items()}  # no booleans


def trial_from(arrays: Arrays) -> Trial | TrialSum:
    exchange = float(arrays["exchange"])
    if "terms" in arrays:
        fall, rough = float(arrays["steepest_fall"]), float(arrays["rough_weight"])
        # Plans that were stored without these have the defaults.
        rotations = arrays.get("rotations", NO_PROJECTOR.rotations)
        characters = arrays.get("characters", NO_PROJECTOR.characters)
        further = rotations, characters, float(arrays.get("oversampling", 1.0))
        return TrialSum(arrays["terms"], arrays["weights"], exchange, fall, rough, *further)
    orbitals, profiles = (np.ascontiguousarray(arrays[x]) for x in ("orbitals", "profiles"))
    return Trial(orbitals, profiles, exchange, bool(arrays["is_bound"]))


def guiding_functions(lattice: Lattice, functions: Values, steepest_fall: float) -> Values:
    """The moduli [..., site], raised until no site has less than this share of a neighbour's.

    The optimisation hardly sees an impurity's nodes and steep tails, so the local energy is worst
    there. Sampled by their own small weight, they would be rare events with most of the variance.
    """
    guides = np.abs(functions).reshape(*functions.shape[:-1], *lattice.shape)
    for axis in range(-lattice.dimensions, 0):
        shifts = range(-(lattice.size // 2), lattice.size // 2 + 1)
        guides = np.max(
            [steepest_fall ** abs(n) * np.roll(guides, n, axis) for n in shifts], axis=0
        )
    return np.ascontiguousarray(guides.reshape(functions.shape))


def rough_term(system: System) -> Values:
    """[particle, site]: flat for the impurities, and noise times p^2 for the fermions.

    Now and then the field squeezes the orbitals onto a few sites. Smooth terms hardly overlap such
    a state, but their error (M - lambda) psi does, so it would be a rare event far below the mean.
    The chain also samples this term, whose overlap grows with the roughness of a state.
    """
    lattice, axes = system.lattice, tuple(range(-system.lattice.dimensions, 0))
    noise = np.random.default_rng(0).normal(size=(system.bath.total, *lattice.shape))
    modes = np.fft.fftn(noise, axes=axes) * (laplacian(lattice) + _ROUGH_AT_REST)
    orbitals = np.fft.ifftn(modes, axes=axes).real.reshape(-1, lattice.volume)
    orbitals /= np.linalg.norm(orbitals, axis=1, keepdims=True)
    return np.vstack([np.ones((len(system.impurities), lattice.volume)), orbitals])


def with_exchanged(terms: Values, exchange: float | None) -> Values:
    """The terms and then, for like impurities, the same with their two functions swapped."""
    if not exchange:
        return terms
    return np.concatenate([terms, terms[:, [1, 0, *range(2, terms.shape[1])]]])


def felt_system(system: System, exchange: float | None) -> System:
    """An odd state vanishes where the impurities meet, so it does not feel C_II."""
    return replace(system, mutual_coupling=0.0) if exchange == -1 else system


def held_exchange(system: System) -> int | None:
    """Two like static impurities have no parity, but a single term treats them alike."""
    return 1 if system.separation and system.impurities[0] == system.impurities[1] else None


def make_trial(
    species: Sequence[Values],
    impurities: Sequence[Values],
    pair: Values,
    exchange: int | None,
    is_bound: bool,
) -> Trial | None:
    """From each species' functions [orbital, site]; None if the Pauli principle forbids them."""
    orbitals = np.zeros((len(pair), max(map(len, species)), SPECIES_LANES))
    for lane, functions in enumerate(species):
        independent = _orthonormal(functions)
        if independent is None:
            return None
        orbitals[:, : len(functions), lane] = independent.T
    profiles = np.ones((3, len(pair)))
    profiles[2] = pair
    for row, function in enumerate(impurities):
        profiles[row] = function
    if exchange == -1:
        independent = _orthonormal(profiles[:2])
        if independent is None:
            return None
        profiles[:2] = independent
    profiles[:2] /= np.abs(profiles[:2]).max(axis=1, keepdims=True)
    return Trial(orbitals, profiles, float(exchange or 0), is_bound)


def phases(lattice: Lattice, momenta: Sequence[Sequence[float]]) -> Values:
    """[momentum, site]: cos(k r)."""
    angles = np.array(momenta) @ site_coordinates(lattice).T * (2 * np.pi / lattice.size)
    return np.asarray(np.cos(angles))


def shifted_overlaps(lattice: Lattice, left: Values, right: Values) -> Values:
    """[c, i, j]: the overlap of periodic left function i with right function j moved by c."""
    return Boundary(lattice).overlaps(left, right)


def momentum_shares(system: System, trial: Trial) -> Values:
    """The average sign that the sum over centres leaves at L_t = 0, for every total momentum.

    That is sum_c cos(P.c) N(c) / sum_c |N(c)|, with N(c) the overlap of the term with itself moved
    by c, leaving out the Jastrow factor.
    """
    lattice = system.lattice
    norms = np.ones(lattice.volume)
    for lane, count in enumerate(system.bath.occupied_species):
        own = trial.orbitals[:, :count, lane].T
        norms *= np.linalg.det(boundary_of(system).overlaps(own, own))
    pair = shifted_overlaps(lattice, trial.profiles[:2], trial.profiles[:2])
    norms *= pair[:, 0, 0] * pair[:, 1, 1] + trial.exchange * pair[:, 0, 1] * pair[:, 1, 0]
    periodic = norms * centre_phases(system, (0,) * lattice.dimensions).conj()
    return np.asarray(
        np.fft.fftn(periodic.reshape(lattice.shape)).real.ravel() / np.abs(norms).sum()
    )


def _orthonormal(functions: Values) -> Values | None:
    if len(functions) == 1:
        norm = np.linalg.norm(functions)
        return functions / norm if norm > 1e-6 else None
    basis, triangle = np.linalg.qr(functions.T)
    lengths = np.abs(np.diag(triangle))
    return basis.T if lengths.min() > 1e-6 * lengths.max() else None


def shared_site_factor(system: System) -> float:
    """The Jastrow factor of a sum of terms, where the impurities share a site. Elsewhere it is 1.

    It balances a repulsive contact against the hops that lead away from that site:
    f = (1 - W) / (1 - W_same), where both stay with the weight W apart and W_same on one site.
    That would be 0 for heavy impurities, which the bath may yet bind on one site. So f has a floor.
    Where they are not bound, their own functions keep them apart.
    """
    if len(system.impurities) < 2 or system.has_hard_core or system.separation:
        return float(not system.has_hard_core)
    stays = [system.lattice.stay_weight(impurity.mass) for impurity in system.impurities]
    leaving = 1 - stays[0] * stays[1]
    contact = stays[0] * stays[1] - system.same_site_step()[0]
    return max(leaving / (leaving + contact), _LEAST_SHARED) if contact > 0 else 1.0
