"""A chain's random stream as bytes, so that it is stored and sent with the chain."""

import numpy as np
from numpy.typing import NDArray

STREAM_BYTES = 40


def new_stream(seed: np.random.SeedSequence) -> np.random.PCG64DXSM:
    return np.random.PCG64DXSM(seed)


def pack_stream(stream: np.random.PCG64DXSM) -> NDArray[np.uint8]:
    state = stream.state
    words = (
        (state["state"]["state"], 16),
        (state["state"]["inc"], 16),
        (state["has_uint32"], 4),
        (state["uinteger"], 4),
    )
    return np.frombuffer(b"".join(word.to_bytes(size, "little") for word, size in words), np.uint8)


def unpack_stream(packed: NDArray[np.uint8]) -> np.random.PCG64DXSM:
    def word(first: int, last: int) -> int:
        return int.from_bytes(packed[first:last].tobytes(), "little")

    stream = np.random.PCG64DXSM(0)
    stream.state = {
        "bit_generator": "PCG64DXSM",
        "state": {"state": word(0, 16), "inc": word(16, 32)},
        "has_uint32": word(32, 36),
        "uinteger": word(36, 40),
    }
    return stream
