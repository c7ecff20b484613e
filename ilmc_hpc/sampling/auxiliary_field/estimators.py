"""The local step factor <psi|M|Phi> / <psi|Phi>, for the state Phi that a path has propagated."""

from collections.abc import Sequence

import numpy as np

from cython_kernels.auxiliary_field.bath import FieldBath
from cython_kernels.auxiliary_field.centres import SummedEnd
from cython_kernels.auxiliary_field.cube import CubeEnd
from cython_kernels.auxiliary_field.cut import MiddleCut
from cython_kernels.auxiliary_field.ends import PathEnd
from cython_kernels.auxiliary_field.terms import TermsEnd
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.costs import Costs
from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import bath_contact, cumulants
from ilmc_hpc.sampling.auxiliary_field.impurity_steps import impurity_steps
from ilmc_hpc.sampling.auxiliary_field.matrix_elements import matrix_elements
from ilmc_hpc.sampling.auxiliary_field.trial_state import (
    Trial,
    TrialSum,
    Values,
    felt_system,
    guiding_functions,
    phases,
    shared_site_factor,
    with_exchanged,
)
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.vectors import Momentum, total_phases


def make_end(
    costs: Costs, bath: FieldBath, terms: Sequence[Trial], momenta: Sequence[Momentum]
) -> PathEnd:
    """For the estimators that the kernels evaluate."""
    system = costs.bath_ends
    steps, cosines = impurity_steps(system), phases(system.lattice, momenta)
    if costs.estimator == "centres":
        crowded = cumulants(system).get(3, 0.0), cumulants(system).get(4, 0.0)
        return SummedEnd(bath, steps, terms[0], cosines, bath_contact(system), crowded)
    kind = MiddleCut if costs.estimator == "middle" else CubeEnd
    return kind(bath, steps, terms, cosines, costs.side, costs.stepped_entries, costs.fields)


class SumEstimator:
    """For a sum of terms: exact over the next step, and over every term and centre."""

    def __init__(
        self, system: System, bath: FieldBath, trial: TrialSum, momentum: Momentum
    ) -> None:
        centres = total_phases(system.lattice, momentum)
        self._phases = np.outer(np.exp(1j * np.angle(trial.weights)), centres).ravel()
        terms = trial.as_trials(system)
        profiles = np.array([term.profiles[:2] for term in terms])
        guides = guiding_functions(system.lattice, profiles, trial.steepest_fall)
        self.end = TermsEnd(bath, impurity_steps(system), terms, self._phases, guides)
        self._system = system = felt_system(system, trial.exchange)
        self._matrix = matrix_elements(system, (1.0, shared_site_factor(system)))
        self._displaced = self._matrix.displaced(with_exchanged(trial.terms, trial.exchange))
        parities = [1, trial.exchange] if trial.exchange else [1]
        weights = np.outer(np.outer(parities, trial.weights), centres).ravel()
        # Paths that end in the rough term add nothing, but cancel nothing either. So their
        # expected share is not counted against the sign. The factor drops out of the energy.
        weights *= 1 + 2 * SETTINGS.fields.rough_odds * bool(trial.rough_weight)
        self._weights = np.column_stack([weights.real, weights.imag])

    def measure(self) -> Values:
        """(sign, signed step factor), summed over the visits that the end has recorded."""
        orbitals, sites, far_indices, factors = self.end.recorded()
        if not len(factors):
            return np.zeros(2)
        count, counts = len(self._system.impurities), self._system.bath.occupied_species
        points = sites[:, :count, None] == np.arange(orbitals.shape[1])
        species = [
            orbitals[:, :, :filled, lane].swapaxes(1, 2) for lane, filled in enumerate(counts)
        ]
        arrived = np.concatenate([points, *species], axis=1)
        values = self._matrix.values(self._matrix.elements(arrived, self._displaced))
        closed = (values.reshape(2, len(arrived), -1) @ self._weights) @ np.array([1, 1j])
        return np.asarray((closed * self._phases[far_indices].conj()).real @ factors)
