"""Whole runs against exact energies, through the public API alone."""
