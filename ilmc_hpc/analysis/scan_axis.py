"""The horizontal axis of a scan, whose values may be numbers, tuned couplings or words."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ilmc_hpc.job.couplings import number_in
from ilmc_hpc.job.wording import shown

_UNITS = {
    "mass": "MeV",
    "inverse_spacing": "MeV",
    "inverse_time_step": "MeV",
    "dimer_energy": "MeV",
    "trimer_energy": "MeV",
    "scattering_length": "fm",
    "bath_coupling": "lattice units",
    "mutual_coupling": "lattice units",
    "three_body_coupling": "lattice units",
    "four_body_coupling": "lattice units",
}
_TITLES = {
    "lattice.size": "box size $L$ (sites)",
    "lattice.inverse_spacing": "inverse spacing $1/a$",
    "lattice.inverse_time_step": "inverse time step $1/a_t$",
    "bath.particles": "bath fermions",
    "impurities.mass": "impurity mass",
    "impurities.mass.ratio": "impurity mass over the bath's",
    "impurities.bath_coupling.inverse_kf_a": "impurity–bath interaction $1/k_F a_s$",
    "impurities.mutual_coupling": "impurity–impurity coupling $C_{II}$",
    "impurities.bath_coupling": "impurity–bath coupling $C_{IB}$",
    "impurities.bath_coupling.scattering_length": "impurity–bath scattering length $a_s$",
    "impurities.bath_coupling.dimer_energy": "impurity–bath dimer energy",
    "run.time_steps": "time steps $L_t$",
}
_CROWDED_CHARACTERS = 50


def lay_out(
    axes: Axes, key: str, values: Mapping[str, Any], energy_unit: str
) -> dict[str, tuple[float, bool]]:
    """Each value's place, and whether it is a number. Words, such as hard-core, come last."""
    quantities = {
        text: found
        for text, value in values.items()
        if (found := _quantity(value, key, energy_unit))
    }
    labels = {label for label, _ in quantities.values()}
    numbers = {text: number for text, (_, number) in quantities.items()}
    if len(labels) != 1 or len(set(numbers.values())) < max(len(numbers), 2):
        labels, numbers = {_TITLES.get(key, key)}, {}
    axes.set_xlabel(labels.pop())
    low, high = min(numbers.values(), default=0.0), max(numbers.values(), default=0.0)
    whole = all(isinstance(number, int) for number in numbers.values())
    locator = MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole)
    axes.xaxis.set_major_locator(locator)
    gap = (high - low) / 5 or 1.0
    words = [text for text in values if text not in numbers]
    word_places = {text: high + gap * (index + 1) for index, text in enumerate(words)}
    if words:
        ticks = locator.tick_values(low, high) if numbers else []
        ticks = [round(tick, 12) for tick in ticks if low - gap / 4 <= tick <= high + gap / 4]
        names = [f"{tick:zg}".replace("-", "−") for tick in ticks]
        names += [shown(values[word]).strip('"') for word in words]
        crowded = not numbers and sum(map(len, names)) > _CROWDED_CHARACTERS
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        axes.set_xticks([*ticks, *word_places.values()], names, parse_math=False, **tilt)
        axes.set_xlim(low - gap / 4 if numbers else gap / 2, high + gap * (len(words) + 0.5))
    if words and numbers:
        for panel in axes.figure.axes:
            panel.axvline(high + gap / 2, color="0.6", linestyle=":", linewidth=1)
    return {text: (x, text in numbers) for text, x in (numbers | word_places).items()}


def _quantity(value: Any, key: str, energy_unit: str) -> tuple[str, float] | None:
    """The axis label and the number of a value that has one."""
    if (number := number_in(value)) is None:
        return None
    key = f"{key}.{number.name}" if number.name else key
    bare = _UNITS.get(key.rpartition(".")[2])
    if energy_unit != "MeV" and bare in ("MeV", "fm"):  # the values are shown as they were typed
        bare = None
    title, unit = _TITLES.get(key, key), number.unit or bare
    return f"{title} ({unit})" if unit else title, number.value
