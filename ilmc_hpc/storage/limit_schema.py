"""The records of a limit. They are part of the file format, under the rules of `schema`.

Numbers are in the user's units, like the results of the finite points behind them.
"""

from dataclasses import dataclass

from ilmc_hpc.model.problems import ResultWarning

# The names of the quantities that are no observables.
ENERGY, SEPARATION, SHIFT = "energy", "separation_energy", "polaron_shift"


@dataclass(frozen=True)
class LimitCurve:
    """A fit against one infinite key, with the other infinite keys at their limits."""

    name: str  # of the quantity
    key: str
    axis: str  # the variable of the positions, which vanishes in the limit
    positions: tuple[float, ...]
    values: tuple[float, ...]
    errors: tuple[float, ...]
    # The members, each less its known part and the fitted effect of the other keys.
    point_positions: tuple[float, ...]
    point_values: tuple[float, ...]
    point_errors: tuple[float, ...]


@dataclass(frozen=True)
class LimitValue:
    """The limit of one quantity. Its two errors add in quadrature."""

    name: str  # ENERGY, SEPARATION, SHIFT, or that of an observable
    value: float
    statistical_error: float
    systematic_error: float
    form: str  # in words
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(frozen=True)
class LimitRecord:
    keys: tuple[str, ...]  # those that are "infinite"
    target: str  # the name of the quantity to which `run.target_error` applies
    values: tuple[LimitValue, ...] = ()  # empty while there are too few members
    curves: tuple[LimitCurve, ...] = ()  # of the target
    warnings: tuple[ResultWarning, ...] = ()
    remaining_seconds: float | None = None  # of CPU time, beyond the present members' targets
