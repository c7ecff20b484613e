"""What a calculation needs, from counting alone, and the refusal of one that is out of reach."""

from dataclasses import dataclass

from ilmc_hpc.model.machine import node_memory, unused_address_space
from ilmc_hpc.model.problems import InputError

# A larger problem would keep the solver's single core busy for many hours.
_MAX_BYTES = 16 * 2**30
# The solver keeps no checkpoints, so a longer solution is unlikely to be waited for.
_MAX_DAYS = 2
_SECONDS_PER_DAY = 86400
HUGE = 1e300


@dataclass(frozen=True)
class Cost:
    """The peak of allocated bytes, erring upwards, and about how many seconds on one core."""

    bytes: float = 0.0
    seconds: float = 0.0

    def then(self, other: "Cost") -> "Cost":
        """The cost of doing both, one after the other."""
        return Cost(max(self.bytes, other.bytes), self.seconds + other.seconds)


def memory_limit() -> int:
    return min(_MAX_BYTES, node_memory(), unused_address_space())


def obstacle(cost: Cost) -> str:
    """What puts it out of reach, and the remedy; empty if nothing does."""
    if cost.bytes > (limit := memory_limit()):
        cause = ", which is what `ulimit` leaves" * (limit == unused_address_space())
        return (
            f"too large to solve exactly: it would need {min(cost.bytes, HUGE) / 2**30:.3g} GiB of "
            f"memory or more, and the limit here is {limit / 2**30:.3g} GiB{cause}. Lower "
            "lattice.size or bath.particles, or sample it with `ilmc run`."
        )
    if (days := cost.seconds / _SECONDS_PER_DAY) > _MAX_DAYS:
        return (
            f"too slow to solve exactly: it would take about {days:,.1f} days on one core, and the "
            f"limit is {_MAX_DAYS}. Lower lattice.size or bath.particles, name state.momentum if "
            "you know it, or sample it with `ilmc run`."
        )
    return ""


def require_reach(cost: Cost) -> None:
    if cause := obstacle(cost):
        raise InputError(cause)
