"""The thresholds of the auxiliary-field method's search for trial states."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FieldSettings:
    """They decide how much is tried. Work is in operations."""

    most_momenta: int = 8  # of each kind: the slowest, and the lowest without interaction

    # Sums of terms
    terms: tuple[int, ...] = (4, 8, 12, 18, 26, 32)  # in each stage, as far as they are affordable
    least_terms: int = 3  # with fewer, a sum cannot hold a second level
    least_terms_if_nodeless: int = 8  # since one fitted term does well for such a cluster
    least_terms_if_paired: int = 16  # since projected determinants have as many images
    most_summed_fermions: int = 8  # the Laplace expansion grows about threefold with each
    # Single terms that are optimised from impurities at rest on given sites. In a small box each
    # separation gets several, and about half of those from the best one reach its lowest level.
    pinned_starts: int = 12
    offered_terms: int = 4  # to every sector: the lowest of those, and the heaviest of the best sum
    evaluations: int = 40  # of the gradient in a stage, after which new terms help more
    gradient_work: float = 8e7  # at most, so that a stage takes a few seconds
    cancellation: float = 2.0  # beyond which the penalty rises; its inverse bounds the sign
    # These two are in units of the energy of one contact between plane waves.
    penalty: float = 0.005  # for cancellations, at first; about a sum's variational error
    resolution: float = 0.01  # the gain of a stage below which more terms are not worth their cost
    gains_to_come: float = 4.0  # how far a sector may still fall, in units of its last gain
    # Of the guiding function, from one site to the next. The first that the sign allows is taken.
    steepest_falls: tuple[float, ...] = (0.3, 0.2, 0.1, 0.03)
    # The odds that one end of a path is `rough_term` rather than the trial state, which keeps a
    # share 1 / (1 + 2 x this) of the paths. It cuts the worst skew of the local energy threefold.
    rough_odds: float = 0.35

    # Observables of a bath with like fermions
    steps_per_slice: int = 50  # of the path, whose sweep then costs several times the slice
    least_translations: int = 3  # of a step's field; with fewer, 1 / det^2 has no finite variance
    # A node is near if an overlap's least singular value varies by this factor among them.
    ratio_near_node: float = 3.0

    # The correction for induced forces is sampled to this share of the box's gap, or for this work.
    induced_resolution: float = 1e-4
    induced_work: float = 3e9

    # Single terms
    survey_work: float = 4e8  # for each, which only has to put them in a rough order
    most_candidates: int = 6  # that are handed to the planner

    # Measuring over cubes of centres. With these, the step's noise is about half of the rest.
    stepped_entries: int = 12  # terms and centres whose next step is estimated
    fields_per_entry: float = 2.0  # for those estimates, on average; the heaviest get most

    # Projected determinants
    most_shapes: int = 3  # mean-field solutions to start from
    least_shape_share: float = 0.08  # of the overlap, below which a shape is not worth its images
    # Ends of paths in each iteration of the fit. The last sets the noise of the orbitals.
    fit_visits: tuple[int, ...] = (100, 100, 100, 200, 400, 1600)
    # If a shape overlaps its translation by one site more than this, a cube has 3 centres a side.
    wide_overlap: float = 0.02
    most_overlaps: int = 700  # of terms and centres in a measurement, for such a cube
