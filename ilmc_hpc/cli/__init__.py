"""The command line: arguments and display only."""

from ilmc_hpc.cli.entry import main

__all__ = ["main"]
