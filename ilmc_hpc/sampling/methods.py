"""Chooses the method for a system: worldlines alone, or worldlines with auxiliary fields."""

from importlib import import_module
from typing import Protocol, cast

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.plan import Arrays, Plan, Preparation, Request, Sampler


class Method(Protocol):
    """What the package of each method provides."""

    def prepare(self, request: Request, notes: Arrays) -> Preparation:
        """Chooses the state, L_t and the moves for one point."""

    def make_sampler(self, system: System, plan: Plan) -> Sampler:
        """The workspace for the chains of one point."""

    def memory_needed(self, request: Request) -> int:
        """An upper bound on the bytes that a rank allocates for this point, found at once."""


def method_for(system: System) -> Method:
    needs_fields = not (system.impurities and system.bath.is_free_single_species)
    name = "fields" if needs_fields else "worldlines"
    return cast(Method, import_module(f"ilmc_hpc.sampling.{name}"))
