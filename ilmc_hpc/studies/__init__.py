"""Whole studies, each a thin user of the public API."""
