"""The thresholds of the worldline method's variational search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WorldlineSettings:
    """They decide how much is tried, and never enter an energy or its error.

    Energies are in units of the first free level of the box.
    """

    # Optimiser iterations of a candidate in each round. Few at first, when many are dropped.
    iterations: tuple[int, ...] = (6, 10, 16, 16, 24)
    polish_iterations: int = 14  # with the exact M, where the rounds approximated it
    round_operations: float = 8e9  # which bounds the states of one round
    # Energies closer than this count as equal. Cheap iterations resolve more, in proportion.
    resolution: float = 1e-3
    # How far a level may lie above the lowest at L_t = 0 and yet be the lowest after projection:
    # a share of the box's gap, and of the interaction energy for one and for two impurities. With
    # two, a determinant at each separation leaves out much less.
    reach: float = 0.2
    reach_of_binding: tuple[float, float] = 0.3, 0.02
    sea_surprise: float = 0.35  # by which an untried Fermi sea may lie below its estimate
    most_states: int = 4  # in one diagonalisation, before their images are added
    most_images: int = 32  # in one diagonalisation
    most_terms: int = 12  # in a sampled sum; each adds a determinant to every measurement
    joint_resolution: float = 1e-4  # a level that gains less than this gets no more terms
