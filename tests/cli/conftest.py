from functools import partial

import pytest
from support.commands import call
from support.toy import use_toy


@pytest.fixture
def toy(monkeypatch):
    return use_toy(monkeypatch)


@pytest.fixture
def ilmc(tmp_path, monkeypatch, capsys):
    """The command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TERM", "dumb")
    return partial(call, capsys)
