"""Whole runs of random small systems, with the sector left open, against the exact solver.

Exits with 1 if a criterion fails. Run it again to go on after a stop.
Seeds below 4000 were used in development: keep the others unseen until the code is ready.
"""

import sys
from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections import Counter

from whole_runs import running
from whole_runs.criteria import Comparison, judge, print_criteria
from whole_runs.systems import random_input


def main():
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300, help="the number of systems")
    running.add_options(parser, seconds=120.0)
    options = parser.parse_args()

    seeds = range(options.first, options.first + options.count)
    inputs = [random_input(seed) for seed in seeds]
    exact = dict(zip(seeds, running.exact_lines(inputs, options), strict=True))

    def compared(run):
        return Comparison(run, exact[run["input"]["run.seed"]])

    runs = running.sampled_lines(inputs, options, lambda run: print(compared(run), flush=True))
    comparisons = [compared(run) for run in runs if run]
    for each in comparisons:
        if each.is_miss or each.is_troubled:
            path = options.folder / f"seed-{each.run['input']['run.seed']}.toml"
            path.write_text(f"# {each}\n{each.input_text()}")
            print(f"\n{each}\nilmc run {path}\n{each.input_text() * each.is_miss}".rstrip())
    codes = Counter(code for each in comparisons for code in each.run.get("warnings", ()))
    seconds = sum(each.run.get("cpu_seconds", 0) for each in comparisons)
    print(f"\n{seconds:.0f} s of CPU; warnings: {dict(codes) or 'none'}")
    complete = (all(runs), f"every system has run: {len(comparisons)} of {len(inputs)}")
    return print_criteria([complete, *judge(comparisons)])


if __name__ == "__main__":
    sys.exit(main())
