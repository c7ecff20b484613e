import numpy as np

from cython_kernels.auxiliary_field.chain import FieldChain

def update_interior(
    chain: FieldChain, sweeps: int, spacing: int, bit_generator: np.random.BitGenerator
) -> None: ...
