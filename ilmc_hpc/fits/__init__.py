"""Fits of couplings, smearings and masses to data. docs/reference/fits.md describes the method."""
