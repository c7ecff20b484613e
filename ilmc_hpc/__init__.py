"""Impurity lattice Monte Carlo."""
