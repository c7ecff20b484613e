"""Lets a caller watch the solver, which calls back after every step of an iteration."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[str], None] | None] = ContextVar("watcher", default=None)
_activity = ContextVar("activity", default="")


@contextmanager
def watched_by(watcher: Callable[[str], None]) -> Iterator[None]:
    """The watcher gets a few words on what the solver is doing. It may be called very often."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def begin(activity: str) -> None:
    _activity.set(activity)
    step()


def step() -> None:
    if watcher := _watcher.get():
        watcher(_activity.get())
