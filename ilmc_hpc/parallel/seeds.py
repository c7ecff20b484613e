"""Random streams, keyed on the seed, on what a point is, and on a chain's series and number."""

import hashlib
import json
import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np


def fresh_seed() -> int:
    return secrets.randbits(53)  # exact in every JSON reader


def point_seed(job_seed: int, identity: Mapping[str, Any]) -> int:
    return _hashed(["point", job_seed, identity])


def chain_stream(seed: int, series: int, chain: int) -> np.random.SeedSequence:
    """The first series has the streams of format 1, where it was the only one."""
    # Hashed again, so that no stream that a task spawns from the point's seed can be a chain's.
    key = ["chains", seed, series] if series else ["chains", seed]
    return np.random.SeedSequence(_hashed(key), spawn_key=(chain,))


def _hashed(value: object) -> int:
    digest = hashlib.sha256(json.dumps(value, sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:16], "little")
