"""What a set of runs must meet. A pull is (sampled - exact) / error."""

import json
import math
from dataclasses import dataclass

LARGEST_PULL = 4
RMS_TOLERANCE = 0.15
MOST_TROUBLED = 0.1
EXACT_ERROR = 5e-8  # MeV, of the exact solver
ROUNDING = 3.001e-7  # MeV; the least error of a nearly exact trial state, which is not statistical


@dataclass(frozen=True)
class Comparison:
    """The lines of a run and of its exact solution."""

    run: dict
    exact: dict

    @property
    def pull(self):
        if self.run.get("energy") is None or self.run["error"] is None:
            return None
        miss = self.run["energy"] - self.exact["energy"]
        return miss / math.hypot(self.run["error"], EXACT_ERROR)

    @property
    def is_trusted(self):
        """Whether it has an energy and no warning, finished or not."""
        return self.pull is not None and not self.run["warnings"]

    @property
    def is_statistical(self):
        return self.is_trusted and self.run["error"] > ROUNDING

    @property
    def is_miss(self):
        return self.is_trusted and not abs(self.pull) <= LARGEST_PULL

    @property
    def is_troubled(self):
        return not (self.is_trusted and self.run["finished"])

    def __str__(self):
        run, head = self.run, f"seed {self.run['input']['run.seed']:4d}"
        if "crash" in run:
            return f"{head}  CRASH {run['crash']}"
        found = "no energy"
        if self.pull is not None:
            found = f"{run['energy']:.7f} +- {run['error']:.1e}  pull {self.pull:+.1f}"
        sign = "-" if run["sign"] is None else f"{run['sign']:.2f}"
        flags = run["warnings"] + ["UNFINISHED"] * (not run["finished"]) + ["MISS"] * self.is_miss
        return (
            f"{head}  exact {self.exact['energy']:.7f} {_sector(self.exact)}"
            f"  sampled {_sector(run)} {found}  L_t {run['time_steps']}  sign {sign}"
            f"  {run['cpu_seconds']:.1f} s  {' '.join(flags)}"
        ).rstrip()

    def input_text(self):
        """As TOML, whose numbers, strings and lists are those of JSON."""
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in self.run["input"].items())


def _sector(line):
    momentum, exchange = line["state"]["momentum"], line["state"]["exchange"]
    return f"P={momentum}".replace(" ", "") + (f"{exchange:+d}" if exchange else "")


def rms(values):
    return math.sqrt(sum(each**2 for each in values) / len(values)) if values else math.nan


def judge(comparisons):
    """Each criterion as (whether it is met, a line that states it with the figures)."""
    pulls = [each.pull for each in comparisons if each.is_statistical]
    trusted = sum(each.is_trusted for each in comparisons)
    misses = sum(each.is_miss for each in comparisons)
    troubled = sum(each.is_troubled for each in comparisons)
    crashes = sum("crash" in each.run for each in comparisons)
    mean = sum(pulls) / len(pulls) if pulls else math.nan
    return [
        (
            not misses,
            f"no unwarned energy is over {LARGEST_PULL} errors off: {misses} of {trusted}",
        ),
        (
            abs(rms(pulls) - 1) <= RMS_TOLERANCE,
            f"the unwarned pulls have an rms of 1 +- {RMS_TOLERANCE}: {rms(pulls):.2f}, with a "
            f"mean of {mean:+.2f}, from {len(pulls)}; {trusted - len(pulls)} more are exact",
        ),
        (
            troubled <= MOST_TROUBLED * len(comparisons),
            f"at most {MOST_TROUBLED:.0%} warn or fail to finish: {troubled} of {len(comparisons)}",
        ),
        (not crashes, f"no run crashes: {crashes}"),
    ]


def print_criteria(criteria):
    """Returns the exit status."""
    for is_met, text in criteria:
        print("pass " if is_met else "FAIL ", text)
    return int(not all(is_met for is_met, _ in criteria))
