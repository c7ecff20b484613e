"""What a set of runs must meet."""

import math
from collections import defaultdict

from .comparison import LARGEST_PULL

LEAST_RMS, MOST_RMS = 0.7, 1.25
MOST_WARNED, MOST_WARNED_STATES = 0.03, 0.1


def rms(values):
    return math.sqrt(sum(value**2 for value in values) / len(values)) if values else math.nan


def by_kind(numbers):
    kinds = defaultdict(list)
    for number in numbers:
        kinds[number.kind].append(number)
    return dict(sorted(kinds.items()))


def counted_in_rms(numbers):
    """A warned number claims no error bar, and one that is exact by construction has none."""
    counted = (number for number in numbers if number.is_statistical and not number.warnings)
    return [number for number in counted if not number.is_upper_limit]


def has_wrong_rms(numbers):
    pulls = [number.pull for number in counted_in_rms(numbers)]
    return bool(pulls) and not LEAST_RMS <= rms(pulls) <= MOST_RMS


def judge(comparisons, crashes, most_warned=MOST_WARNED):
    """Each criterion as (whether it is met, a line that states it with the figures)."""
    numbers = [number for comparison in comparisons for number in comparison.numbers]
    kinds = by_kind(numbers)
    wrong = [kind for kind, members in kinds.items() if has_wrong_rms(members)]
    misses = [number for number in numbers if number.is_miss]
    warned = sum(bool(number.warnings) for number in numbers)
    sectors = [comparison.seed for comparison in comparisons if comparison.breaks_sector_rule]
    return [
        (
            not wrong,
            f"the pulls of each kind have an rms from {LEAST_RMS} to {MOST_RMS}: "
            f"{len(kinds) - len(wrong)} of {len(kinds)} kinds",
        ),
        (
            not misses,
            f"no unwarned number is over {LARGEST_PULL} errors off: {len(misses)} of "
            f"{len(numbers) - warned}, in {len({number.seed for number in misses})} runs",
        ),
        (
            warned <= most_warned * len(numbers),
            f"at most {most_warned:.0%} of the numbers warn: {warned} of {len(numbers)}, "
            f"or {warned / max(len(numbers), 1):.1%}",
        ),
        (not sectors, f"no unwarned run names the wrong one of degenerate sectors: {len(sectors)}"),
        (not crashes, f"no run crashes: {len(crashes)}"),
    ]


def print_criteria(criteria):
    """Returns the exit status."""
    for is_met, text in criteria:
        print("pass " if is_met else "FAIL ", text)
    return int(not all(is_met for is_met, _ in criteria))
