"""A method's search for candidates, replayed from the findings of its tasks."""

import math

from ilmc_hpc.planning.state import PlanningState, TrialState
from ilmc_hpc.sampling import method
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.variational.tasks import Batch, Findings, SectorEnergy, Task


class Replay:
    """It starts the search only when asked, which a point that merely samples never does."""

    def __init__(self, request: Request, findings: dict[str, Findings]) -> None:
        self._request, self._findings = request, findings
        self._search: method.Search | None = None
        self._position: Batch | list[method.Candidate] = []
        self._preliminary: SectorEnergy | None = None

    def tasks(self) -> dict[str, Task]:
        """By name: the first batch that is not complete, or else the candidates' setups."""
        found = self._replayed()
        tasks = (
            found.tasks if isinstance(found, Batch) else [candidate.setup for candidate in found]
        )
        return {task.name: task for task in tasks}

    def advance(self, state: PlanningState) -> bool:
        """Enters the next batch in the state, or else the candidates. True in the second case."""
        found = self._replayed()
        state.variational = self._preliminary
        if isinstance(found, Batch):
            state.tasks = [task.name for task in found.tasks]
            state.task_operations = sum(task.operations for task in found.tasks)
            state.kept = sorted(found.keep.union(*(task.needs for task in found.tasks)))
            return False
        state.kept, state.candidates = [], [_stored(candidate) for candidate in found]
        first = found[0]
        if math.isfinite(first.variational_energy):
            guess = state.variational.error if state.variational else 0.0
            guess = guess or SETTINGS.unseen_fall_floor * first.gap
            state.variational = SectorEnergy(first.sector, first.variational_energy, guess)
        return True

    def _replayed(self) -> Batch | list[method.Candidate]:
        try:
            if self._search is None:
                self._search = method.method_for(self._request.system).search(self._request)
                self._position = next(self._search)
            while isinstance(batch := self._position, Batch):
                self._preliminary = batch.preliminary or self._preliminary
                if any(task.name not in self._findings for task in batch.tasks):
                    break
                self._position = self._search.send([self._findings[t.name] for t in batch.tasks])
        except StopIteration as end:
            self._position = end.value
        except BaseException:
            self._search = None  # it has ended, and must raise the same when it is asked again
            raise
        return self._position


def _stored(candidate: method.Candidate) -> TrialState:
    fields = dict(vars(candidate))
    setup = fields.pop("setup")
    return TrialState(
        source=setup.name, needs=setup.needs, setup_operations=setup.operations, **fields
    )
