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
    most_momenta: int = 8  # of each kind: the slowest, and the lowest without interaction
    most_candidates: int = 8  # that are handed to the planner, of worldlines or of symmetry blocks

    # Irreps and excited levels
    most_levels: int = 12  # each has a row and a column in the matrices that are sampled
    most_images: int = 192  # of all terms of a sum, since each costs as much to sample as a term
    # Of a gradient: as much as a sum grows to, and the most for its fewest terms.
    block_gradient_work: tuple[float, float] = (2e8, 1e9)
    # In units of `interaction_scale`. The sign leaves little time to project what the terms lack.
    block_resolution: float = 2e-3
    # Likewise: the splitting up to which two levels count as one, without and with a symmetry that
    # could make them so. It is about the chance of being that close by accident.
    coincidence: tuple[float, float] = (5e-4, 5e-3)
    block_gap: tuple[float, float] = (0.5, 4.0)  # the least and the most, in the box's gaps
    tunnelling_mass: float = 4.0  # in fermions; a heavier impurity hops less than the bath binds it
    usual_splitting: float = 0.25  # of the heaviest particle's first level; it is no coincidence
    # Of the guiding function's square, for the lower levels. Their noise enters in second order.
    lower_levels_share: float = 0.1
