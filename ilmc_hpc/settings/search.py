"""The thresholds of the variational search that hold for every ansatz."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    """They decide how much is tried, and never enter an energy or its error."""

    task_operations: float = 0.6e9  # a longer step is cut into pieces, and short ones share a task
    kept_bytes: int = 40 * 2**20  # of the states that wait for a later round
    gains_to_come: float = 3.0  # how far a state may still fall, in units of its last gain
    growing_rounds: int = 6  # in which a sum gets more terms
    evaluations: int = 40  # of the gradient in such a round, after which new terms help more
    cancellation: float = 2.0  # beyond which the penalty rises; its inverse bounds the sign
    least_norm: float = 0.02  # of a combination of fixed terms; closer cancellations cost sign
    tolerated_share: float = 0.05  # of the error of one fixed term, which a sum of them may leave
    degeneracy: float = 0.1  # in resolutions; the images of a state split a level by less
    same_state: float = 0.9  # the squared overlap from which on a state counts as another one
