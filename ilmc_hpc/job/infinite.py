"""What an input must be like to have an infinite box, or infinitely many fermions."""

from collections.abc import Mapping
from typing import Any

from ilmc_hpc.model.problems import InputError


def first_finite_values(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A box and a number of fermions with which the other keys can be checked."""
    if parameters["lattice.size"] != "infinite":
        raise InputError(
            'bath.particles = "infinite" does not fit in a finite box. '
            'Add lattice.size = "infinite".'
        )
    many = {"bath.particles": 1} if parameters["bath.particles"] == "infinite" else {}
    return {"lattice.size": 12} | many
