"""The jobs of the study. Each keeps its result in a file, so that none is computed twice."""

import json
import sys
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import ilmc_hpc as ilmc
from ilmc_hpc.studies.output import run_to_end, save
from ilmc_hpc.studies.paper.levels import Level, coupling_input
from ilmc_hpc.studies.paper.setups import Scan, Setup


@dataclass(frozen=True)
class Runs:
    """All ranks call each method."""

    folder: Path
    setup: Setup

    def sample(self, scan: Scan, changes: dict[str, Any] | None = None) -> list[Level]:
        settings = {
            "lattice.size": self.setup.size,
            "run.target_error": scan.error,
            "run.seed": self.setup.seed,
            "scan": scan_of(scan.bodies, scan.couplings),
        }
        job = ilmc.make_job(settings | (changes or {}))
        # Version 0.1.0 fixed L_t, and named its files by the scan alone. They stay as they are.
        results = run_to_end(job, self.folder / f"sampled-{scan.name}.h5", progress=True)
        return [Level.of(point, scan.error) for point in results]

    def repeat_longer(self, scan: Scan, level: Level) -> Level:
        """One point of the scan again, in the level's sector and at twice its L_t."""
        assert level.time_steps is not None
        name = f"{scan.name}-N{level.bodies}-C{level.coupling:g}"
        changes = {
            "state.momentum": [int(each) for each in level.momentum],
            "state.exchange": level.exchange,
            "run.time_steps": 2 * level.time_steps,
        }
        return self.sample(Scan(name, (level.bodies,), (level.coupling,), scan.error), changes)[0]

    def solve(self, name: str, settings: dict[str, Any]) -> list[Level]:
        job = ilmc.make_job({"lattice.size": self.setup.size} | settings)
        path = self.folder / f"{name}.json"
        if kept := ilmc.on_root(lambda: _read_levels(path, job)):
            return kept
        ilmc.on_root(lambda: print(f"Solving exactly into {path}.", file=sys.stderr, flush=True))
        levels = [Level.of(point) for point in ilmc.solve_exactly(job)]
        record = {"input": job.text, "levels": [asdict(each) for each in levels]}
        ilmc.on_root(lambda: save(self.folder, {path.name: json.dumps(record)}, {}))
        return levels


def scan_of(bodies: Iterable[int], couplings: Iterable[float]) -> dict[str, Any]:
    return {
        "bath.particles": [each - 2 for each in bodies],
        "impurities.mutual_coupling": [coupling_input(each) for each in couplings],
    }


def _read_levels(path: Path, job: ilmc.Job) -> list[Level]:
    """None are found in a file that is missing, cut short by a kill, or from another job."""
    try:
        record = json.loads(path.read_text())
        return [Level(**each) for each in record["levels"]] if record["input"] == job.text else []
    except (OSError, ValueError, KeyError, TypeError):
        return []
