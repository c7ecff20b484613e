"""The sectors that a request leaves open, and which of degenerate ones is reported."""

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.twists import is_at_rest, rest_momentum, sector_group
from ilmc_hpc.symmetry.vectors import momentum_order

LEVEL_WIDTH_MEV = 1e-7  # exact energies that are this close count as one level


def precedence(sector: Sector) -> tuple[int, ...]:
    """A sort key. Of degenerate sectors the first is reported: by |P|, and then parity +1."""
    return *momentum_order(sector.momentum or ()), -(sector.exchange or 0)


def symmetric_sector(system: System) -> Sector:
    """At rest, with the exchange parity +1 if that is conserved."""
    return Sector(rest_momentum(system), 1 if system.has_like_impurities else None)


def allows_rest(system: System, asked: Sector) -> bool:
    """Whether `symmetric_sector` is at rest, and among the sectors that are asked for."""
    sector = asked if asked.momentum else symmetric_sector(system)
    return asked.exchange != -1 and (system.has_static_impurity or is_at_rest(system, sector))


def open_parities(system: System, asked: Sector) -> list[int | None]:
    """Both exchange parities of like impurities, unless one is asked for."""
    return [1, -1] if system.has_like_impurities and not asked.exchange else [asked.exchange]


def check_irrep(system: System, asked: Sector) -> None:
    """Raises InputError unless the momentum's little group has the irrep that is asked for."""
    if asked.irrep is None:
        return
    group = sector_group(system, asked)
    if asked.irrep not in group.characters:
        kept = f"the momentum {list(asked.momentum or (0,) * system.lattice.dimensions)}"
        kept = "each static impurity in place" if system.has_static_impurity else kept
        raise InputError(
            f'state.irrep = "{asked.irrep}" is no irrep of {group.name}, the group of the '
            f"rotations that keep {'bath.twist and ' * bool(system.bath.twist)}{kept}. It has "
            f"{', '.join(group.characters)}."
        )


def missing_level(asked: Sector, count: int) -> InputError:
    """The refusal of a request whose states have only `count` levels."""
    if count:
        return InputError(
            f"state.level = {asked.level} does not exist: the last level of the states that the "
            f"other keys allow is number {count}. Lower state.level, or raise lattice.size."
        )
    if asked.irrep:
        return InputError(
            f'state.irrep = "{asked.irrep}" has no level: so few particles and sites form no '
            "state with this irrep, at this momentum and exchange parity. Choose another irrep, "
            "or raise lattice.size."
        )
    return InputError(
        "a time step multiplies every state of this sector by a negative factor, so none has "
        "an energy. Raise lattice.inverse_time_step, or choose another state.momentum."
    )
