"""Whole runs against the exact solver."""
