"""The command line: arguments and display only."""

import os

from ilmc_hpc.cli.entry import main

# No command opens a window. A notebook passes on a backend that may not be installed here.
os.environ["MPLBACKEND"] = "agg"

__all__ = ["main"]
