"""Impurity lattice Monte Carlo."""

__version__ = "0.1.0"
