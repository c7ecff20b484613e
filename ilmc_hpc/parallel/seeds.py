"""Random streams, keyed on the seed, on what a point is, and on a chain's series and number."""

import hashlib
import json
import secrets
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ilmc_hpc.job.expansion import stored_identity


def fresh_seed() -> int:
    return secrets.randbits(53)  # exact in every JSON reader


def point_seed(job_seed: int, identity: Mapping[str, Any]) -> int:
    """Keys at their defaults are left out, so that adding a key to the input changes no seed."""
    defaults = _default_identity()
    given = {key: value for key, value in identity.items() if value != defaults[key]}
    return _hashed(["point", job_seed, given])


def chain_stream(seed: int, series: int, chain: int) -> np.random.SeedSequence:
    # Hashed again, so that no stream that a task spawns from the point's seed can be a chain's.
    return np.random.SeedSequence(_hashed(["chains", seed, series]), spawn_key=(chain,))


@cache
def _default_identity() -> dict[str, Any]:
    return stored_identity({})


def _hashed(value: object) -> int:
    digest = hashlib.sha256(json.dumps(value, sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:16], "little")
