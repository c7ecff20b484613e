"""Stores a real or complex table for the products of `tables.pxd`."""

import numpy as np


def stacked(table):
    """Its real part, then any imaginary part along the first axis; and the distance to that."""
    if not np.iscomplexobj(table):
        return np.ascontiguousarray(table), 0
    return np.ascontiguousarray(np.concatenate([table.real, table.imag])), table.size
