import pytest
from support.toy import use_toy


@pytest.fixture
def toy(monkeypatch):
    return use_toy(monkeypatch)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.h5"
