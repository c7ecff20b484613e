"""Decides, for any method, which state to sample, at which L_t, and for how long."""
