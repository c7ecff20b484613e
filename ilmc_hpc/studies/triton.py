"""The triton in small boxes by four routes, which must agree: the appendix of arXiv:2206.09459.

Every sampler starts from three nucleons at rest, so each has the same exact E(L_t).
"""

import math
from dataclasses import astuple, dataclass, fields
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import ilmc_hpc as ilmc
from ilmc_hpc.studies.output import make_folder, run_to_end
from ilmc_hpc.studies.tables import csv_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COUPLING = {"trimer_energy": -8.482, "size": 35}
_INVERSE_TIME_STEP = 300.0  # MeV
_TIME_STEPS = {4: (15, 45, 90, 180), 5: (15, 60, 150, 270), 6: (15, 60, 250, 350)}  # by box
_QUICK_TIME_STEPS = {4: (30, 150), 5: (30, 90), 6: (20, 50)}
_QUICK_RUN = {"run.chains": 2, "run.sweeps_per_chain": 250}
_CURVE_STEPS = 360
_RELATIVE_ERROR = 0.01


@dataclass(frozen=True)
class _Route:
    name: str
    worldlines: int
    particles: tuple[int, ...]
    marker: str
    colour: str


_ROUTES = (
    _Route("two worldlines", 2, (1,), "o", "tab:blue"),
    _Route("auxiliary fields", 0, (1, 1, 1), "s", "black"),
    _Route("one worldline and fields", 1, (1, 1), "^", "tab:green"),
)


@dataclass(frozen=True)
class Sample:
    """Energies are in MeV."""

    route: str
    size: int
    time_steps: int
    energy: float
    error: float
    exact: float  # at this L_t
    lanczos: float  # the ground state


@dataclass(frozen=True)
class TritonBenchmark:
    samples: tuple[Sample, ...]
    curves: dict[int, NDArray[np.float64]]  # by box: the exact E(L_t) from L_t = 0
    lanczos: dict[int, float]

    def to_csv(self) -> str:
        return csv_table((field.name for field in fields(Sample)), map(astuple, self.samples))

    def summary(self) -> str:
        """A line for each route: how well it agrees with the exact E(L_t)."""
        lines = []
        for route in _ROUTES:
            own = [sample for sample in self.samples if sample.route == route.name]
            pulls = np.array([(sample.energy - sample.exact) / sample.error for sample in own])
            errors = [abs(sample.error / sample.exact) for sample in own]
            lines.append(
                f"{route.name}: chi^2 = {pulls @ pulls:.1f} for {len(own)} points, the furthest "
                f"{np.abs(pulls).max():.1f} sigma off, with errors of {min(errors):.1%} to "
                f"{max(errors):.1%}"
            )
        return "\n".join(lines)

    def figure(self) -> "Figure":
        """Above, each energy over that of Lanczos. Below, its distance from the exact curve."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(9.5, 4.6), layout="constrained")
        grid = figure.subplots(2, len(self.curves), sharex=True, sharey="row", height_ratios=(3, 1))
        for (size, curve), (upper, lower) in zip(self.curves.items(), grid.T, strict=True):
            ground = self.lanczos[size]
            upper.set_title(f"$L = {size}$:  $E_0 = {ground:.3f}$ MeV", fontsize="medium")
            upper.axhline(1, color="tab:red", linestyle="--", linewidth=1, label="Lanczos")
            times = np.arange(len(curve)) / _INVERSE_TIME_STEP
            upper.plot(times, curve / ground, color="0.55", linewidth=1, label="exact $E(L_t)$")
            lower.axhspan(-2, 2, color="0.92")
            lower.axhline(0, color="0.55", linewidth=1)
            for shift, route in enumerate(_ROUTES, -1):
                own = [
                    sample
                    for sample in self.samples
                    if (sample.route, sample.size) == (route.name, size)
                ]
                steps, energy, error, exact = np.array([astuple(sample)[2:6] for sample in own]).T
                times = steps / _INVERSE_TIME_STEP
                style: dict[str, Any] = {"marker": route.marker, "color": route.colour}
                style |= {"linestyle": "", "markersize": 4.5, "fillstyle": "none"}
                upper.errorbar(times, energy / ground, error / -ground, label=route.name, **style)
                lower.plot(times + 0.015 * shift, (energy - exact) / error, **style)
            lower.set(
                xlabel=r"Euclidean time (MeV$^{-1}$)", xlim=(0, _CURVE_STEPS / _INVERSE_TIME_STEP)
            )
        grid[0, 0].set(ylabel="$E(L_t)\\,/\\,E_0$", ylim=(0, None))
        grid[1, 0].set_ylabel(r"deviation / $\sigma$")
        grid[0, 0].legend(loc="lower right", frameon=False, fontsize="small")
        return figure


def triton_benchmark(folder: Path, quick: bool = False) -> TritonBenchmark:
    """Samples into `folder`, or resumes there. All ranks call it.

    A quick run has fewer points, and too few sweeps to trust their errors.
    """
    make_folder(folder)
    boxes = _QUICK_TIME_STEPS if quick else _TIME_STEPS
    job = ilmc.make_job(_settings(_ROUTES[0]) | {"scan": {"lattice.size": list(boxes)}})
    lanczos = dict(zip(boxes, ilmc.solve_exactly(job).energies.tolist(), strict=True))
    curves = dict(zip(boxes, ilmc.plane_wave_energies(job, range(_CURVE_STEPS + 1)), strict=True))
    samples = []
    for size, route in product(boxes, _ROUTES):
        for time_steps in boxes[size]:
            exact = float(curves[size][time_steps])
            error = math.floor(_RELATIVE_ERROR * -exact * 1e4) / 1e4
            settings = _settings(route) | {"lattice.size": size, "run.time_steps": time_steps}
            settings |= _QUICK_RUN if quick else {"run.target_error": error}
            output = folder / f"L{size}-worldlines{route.worldlines}-Lt{time_steps}.h5"
            found = run_to_end(ilmc.make_job(settings), output, progress=True)
            measured = float(found.energies[0]), float(found.errors[0]), exact, lanczos[size]
            samples.append(Sample(route.name, size, time_steps, *measured))
    return TritonBenchmark(tuple(samples), curves, lanczos)


def _settings(route: _Route) -> dict[str, Any]:
    return {
        "lattice.inverse_time_step": _INVERSE_TIME_STEP,
        "bath.particles": list(route.particles),
        "bath.mutual_coupling": _COUPLING,
        "impurities.count": route.worldlines,
        "impurities.bath_coupling": _COUPLING,
        "impurities.mutual_coupling": _COUPLING,
        "state.momentum": [0, 0, 0],
        "state.exchange": 1 if route.worldlines == 2 else "lowest",
        "run.trial": "plane-wave",
        "run.seed": 1,
    }
