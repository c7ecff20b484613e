"""Compares nested JSON, to which a later version may add fields."""

import pytest


def assert_contains(new, old, where="", rel=1e-12):
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where}/{key} is gone"
            assert_contains(new[key], value, f"{where}/{key}", rel)
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for index, value in enumerate(old):
            assert_contains(new[index], value, f"{where}/{index}", rel)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=rel, abs=1e-15), where
    else:
        assert new == old, where
