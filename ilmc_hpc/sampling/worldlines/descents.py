"""Keeps the descents of a race in its notes, within a budget of memory."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ilmc_hpc.sampling.plan import Arrays
from ilmc_hpc.sampling.worldlines.optimiser import Descent

KEPT_BYTES, LEAST_KEPT = 24 * 2**20, 2
_MOTION = "coordinates", "amplitudes", "velocity", "drift"  # which a restart does without


class Descents:
    """Each has the number of its candidate."""

    def __init__(self, notes: Arrays) -> None:
        self.notes = notes

    def __getitem__(self, number: int) -> Descent:
        kept: dict[str, Any] = dict.fromkeys(_MOTION)
        for each in fields(Descent):
            if (name := f"descent.{number}.{each.name}") in self.notes:
                kept[each.name] = self.notes[name][()]
        descent = Descent(**kept)
        if kept["velocity"] is None:
            descent.restart()
        return descent

    def __setitem__(self, number: int, descent: Descent) -> None:
        for each in fields(Descent):
            self.notes[f"descent.{number}.{each.name}"] = np.asarray(getattr(descent, each.name))

    def __delitem__(self, number: int) -> None:
        for each in fields(Descent):
            self.notes.pop(f"descent.{number}.{each.name}", None)

    def halt(self, number: int) -> None:
        """Keeps only its best state, which takes a third of the memory."""
        for name in _MOTION:
            self.notes.pop(f"descent.{number}.{name}", None)

    def make_room(self, ranking: Sequence[int]) -> list[int]:
        """Halts, and if need be deletes, descents from the end of `ranking`. Returns the latter."""
        expendable, deleted = ranking[LEAST_KEPT:][::-1], []
        for number in expendable:
            if self._bytes() > KEPT_BYTES:
                self.halt(number)
        for number in expendable:
            if self._bytes() > KEPT_BYTES:
                del self[number]
                deleted.append(number)
        return deleted

    def _bytes(self) -> int:
        return sum(each.nbytes for name, each in self.notes.items() if name.startswith("descent."))
