"""The fits of a limit's quantities to its members, and which of them misses its goal."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ilmc_hpc.job.units import DEFAULT_TARGETS
from ilmc_hpc.limits.fit import LimitFit
from ilmc_hpc.limits.members import Member, Solver
from ilmc_hpc.limits.offers import Offer, next_offer
from ilmc_hpc.limits.places import LEAST_VALUES
from ilmc_hpc.limits.quantities import Quantity, fitted_target, names_of, quantity_of
from ilmc_hpc.limits.route import Route, columns


class Findings:
    def __init__(self, route: Route, members: Sequence[Member]) -> None:
        self.route, self.members = route, members

    @cached_property
    def target(self) -> LimitFit | None:
        """None while too few members have a result."""
        quantity = quantity_of(self.route, self.members, fitted_target(self.route))
        return LimitFit(self.route, quantity) if self._is_enough(quantity) else None

    @property
    def is_unbound(self) -> bool:
        return self.target is not None and self.target.unbound_chance > 0.5

    @cached_property
    def fits(self) -> list[LimitFit]:
        """The target first. The observables of an unbound state have no limit."""
        if self.target is None:
            return []
        names = names_of(self.route, self.members)[1:]
        quantities = [quantity_of(self.route, self.members, name) for name in names]
        return [self.target] + [
            LimitFit(self.route, quantity, self.target)
            for quantity in quantities
            if self._is_enough(quantity) and (quantity.is_energy or not self.is_unbound)
        ]

    def size(self, fit: LimitFit) -> float:
        """To which an observable's error is relative. Its limit may be zero."""
        return max(abs(fit.value), float(np.median(np.abs(fit.quantity.values))))

    def missed_goals(self) -> list[tuple[LimitFit, float]]:
        """The fits whose error is above their goal, with that goal."""
        run = self.route.point.run
        # A fixed number of sweeps leaves a sampler no choice, and means nothing to the solver.
        target = run.target_error or (self.route.is_exact and DEFAULT_TARGETS[run.energy_unit])
        goals = [(self.target, target)] if self.target and target else []
        if run.observable_error:
            observables = [fit for fit in self.fits if not fit.quantity.is_energy]
            goals += [(fit, run.observable_error * self.size(fit)) for fit in observables]
        return [(fit, goal) for fit, goal in goals if fit.error > goal > 0]

    def next_goal(self, solver: Solver) -> tuple[LimitFit, Offer] | None:
        """The first goal that is missed and that more work would bring nearer."""
        for fit, goal in self.missed_goals():
            if (offer := next_offer(fit, goal, self.members, solver)).errors:
                return fit, offer
        return None

    def _is_enough(self, quantity: Quantity) -> bool:
        pairs = zip(columns(quantity.places), self.route.end, strict=True)
        least = LEAST_VALUES - (quantity.trial_error is not None)
        return all(len(set(values)) >= least for values, end in pairs if np.isinf(end))
