"""The solver's transfer matrix written out, for tiny systems."""

from unittest.mock import patch

import numpy as np

from ilmc_hpc.exact import transfer


def written_out(system, sector, by_occupation=None):
    """With `by_occupation` the bath's contacts take that way, and not the cheaper one."""
    if by_occupation is None:
        by_occupation = transfer.suits_occupation_basis(system, sector.exchange)
    with patch.object(transfer, "suits_occupation_basis", lambda *_: by_occupation):
        matrix = transfer.TransferMatrix(system, sector)
    units = map(matrix.allowed, np.eye(matrix.basis.size))
    return np.array([matrix.allowed(matrix.apply(unit) + matrix.offset * unit) for unit in units])


def spectrum(system, sector, by_occupation=None):
    dense = written_out(system, sector, by_occupation)
    assert np.abs(dense - dense.T).max() < 1e-12 * np.abs(dense).max() + 1e-15
    return np.linalg.eigvalsh(dense)
