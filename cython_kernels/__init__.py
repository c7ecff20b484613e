"""Compiled kernels: arrays in, arrays out, with no MPI, files or units."""
