"""Trial states of one term, each with the total momenta at which it can be measured."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, product

import numpy as np

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field import waves
from ilmc_hpc.sampling.auxiliary_field.boundary import boundary_of, true_momentum
from ilmc_hpc.sampling.auxiliary_field.sectors import is_nodeless_sector
from ilmc_hpc.sampling.auxiliary_field.shapes import Shapes, shapes_of
from ilmc_hpc.sampling.auxiliary_field.static_terms import pinned_levels
from ilmc_hpc.sampling.auxiliary_field.trial_state import (
    Trial,
    Values,
    held_exchange,
    make_trial,
    momentum_shares,
)
from ilmc_hpc.sampling.auxiliary_field.waves import Filling, Wave
from ilmc_hpc.symmetry.rotations import point_group
from ilmc_hpc.symmetry.sectors import open_parities
from ilmc_hpc.symmetry.shells import laplacian
from ilmc_hpc.symmetry.vectors import Integers, Momentum, as_momentum, site_coordinates, site_index

_LEAST_SHARE = 1e-4  # of a momentum in the sum over centres; it is the average sign at best
_FAIR_SHARE = 0.02  # the same, if state.momentum is "lowest"
_MOST_MOMENTA = 10
_FILLINGS_PER_MOMENTUM = 4


@dataclass(frozen=True)
class SingleTerm:
    description: str
    trial: Trial
    exchange: int | None
    momenta: tuple[Momentum, ...]


def single_terms(system: System, asked: Sector, parameters: Values | None) -> list[SingleTerm]:
    """Bound states with these shapes, and plane waves. Without shapes, only plane waves."""
    is_simple = is_nodeless_sector(system, asked)
    found: list[SingleTerm] = []
    for exchange in open_parities(system, asked):
        families = [_plane_waves(system, asked.momentum, exchange)]
        if system.has_static_impurity:
            families = [pinned_levels(system, feel_it=parameters is not None)]
        if parameters is not None:
            families.insert(0, _clusters(system, shapes_of(system, parameters), exchange))
        for family in families:
            for description, trial in family:
                if trial and (momenta := _measurable(system, trial, asked.momentum)):
                    found.append(SingleTerm(description, trial, exchange, momenta))
                    if is_simple:
                        return found
    if not found:
        raise InputError(
            f"no trial state of this bath has state.momentum = {list(asked.momentum or ())}, since "
            'one particle alone cannot recoil that far. Give a smaller momentum, or "lowest".'
        )
    return found


def _measurable(system: System, trial: Trial, asked: Momentum | None) -> tuple[Momentum, ...]:
    """Images of one momentum count separately, since the trial state has a direction."""
    if system.has_static_impurity:
        return ((0,) * system.lattice.dimensions,)
    lattice, shares = system.lattice, np.round(momentum_shares(system, trial), 9)
    least = _FAIR_SHARE if asked is None else _LEAST_SHARE
    momenta: dict[tuple[int, float], Momentum] = {}
    points, orbits = site_coordinates(lattice), _orbits(system)
    wanted = orbits[site_index(lattice, as_momentum(asked, lattice.size))] if asked else None
    for index in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > least)]:
        if wanted in (None, orbits[index]):  # equal shares are alike
            momenta.setdefault((orbits[index], shares[index]), tuple(points[index].tolist()))
    return tuple(momenta.values())[:_MOST_MOMENTA]


@lru_cache(maxsize=1)
def _orbits(system: System) -> Integers:
    """For each total momentum, the least index among its images."""
    lattice, shift = system.lattice, true_momentum(system, (0,) * system.lattice.dimensions)
    turns = point_group(lattice.dimensions)[boundary_of(system).rotations].swapaxes(1, 2)
    images = (site_coordinates(lattice) + shift) @ turns - shift
    return np.asarray(site_index(lattice, np.rint(images).astype(int)).min(axis=0))


def _clusters(
    system: System, shapes: Shapes, exchange: int | None
) -> Iterator[tuple[str, Trial | None]]:
    lattice, count = system.lattice, len(system.impurities)
    flat, sine = waves.functions_of(lattice, waves.lowest_waves(lattice, 2, "sines"))
    first, second = shapes.impurities
    placements = {"": [first, second][:count]}
    if exchange == -1:
        first = min(first, second, key=lambda shape: shape.sum() / shape.max())  # the narrower
        placements = {
            ", one impurity free": [first, flat],
            ", one in a p-wave": [first, first * sine],
        }
    for (bath_text, species), (text, impurities) in product(
        _bound_baths(system, shapes.bath, exchange), placements.items()
    ):
        yield (
            bath_text + text,
            make_trial(
                species, impurities, shapes.pair, exchange or held_exchange(system), is_bound=True
            ),
        )


def _bound_baths(
    system: System, shape: Values, exchange: int | None
) -> Iterator[tuple[str, list[Values]]]:
    lattice, counts = system.lattice, system.bath.occupied_species
    spare, twist = sum(counts) - len(counts), boundary_of(system).twist
    seas = dict.fromkeys(
        tuple(waves.lowest_waves(lattice, count - 1, order, twist) for count in counts)
        for order in waves.ORDERS
    )
    if max(counts) == 2:  # a fermion beside the cluster may do best in a p-wave
        at_rest, fullest = next(iter(seas)), counts.index(2)
        p_wave = waves.lowest_waves(lattice, 2, "sines", twist)[1:]
        seas[(*at_rest[:fullest], p_wave, *at_rest[fullest + 1 :])] = None
    text = "bound cluster" + (f" + {spare} free fermion" + "s" * (spare > 1) if spare else "")
    for sea in seas:
        species = [np.vstack([shape, waves.functions_of(lattice, filling)]) for filling in sea]
        yield text, species
    if spare:  # the shape has the twist, and these waves are periodic
        shells = [waves.lowest_waves(lattice, count, "sines") for count in counts]
        yield "bound shells", [shape * waves.functions_of(lattice, filling) for filling in shells]
    if exchange == -1 and len(counts) > 1:
        # Two clusters that differ are odd under the exchange of two species, too.
        fillings = [waves.lowest_waves(lattice, count - 1, "cosines", twist) for count in counts]
        species = [np.vstack([shape, waves.functions_of(lattice, filling)]) for filling in fillings]
        last = waves.functions_of(
            lattice, waves.lowest_waves(lattice, counts[-1], "cosines", twist)
        )
        yield "bound cluster, one species free", [*species[:-1], last]


def _plane_waves(
    system: System, asked: Momentum | None, exchange: int | None
) -> Iterator[tuple[str, Trial | None]]:
    lattice, species = system.lattice, len(system.bath.occupied_species)
    pair = shapes_of(system, None).pair
    seas = _free_seas(system, exchange)
    twist = boundary_of(system).twist if system.bath.total % 2 else ()  # of the total momentum
    slowest = [wave.momentum for wave in waves.lowest_waves(lattice, 2, "cosines", twist)]
    chosen = dict.fromkeys(seas if asked is None else ())
    for target in slowest if asked is None else [true_momentum(system, asked)]:
        recoiling = _with_momentum(system, seas, target, exchange)
        chosen |= dict.fromkeys(islice(recoiling, _FILLINGS_PER_MOMENTUM))
    for fillings in chosen:
        functions = [waves.functions_of(lattice, filling) for filling in fillings]
        impurities = [function for filling in functions[species:] for function in filling]
        parity = exchange if exchange and np.any(impurities[0] != impurities[1]) else None
        yield "plane waves", make_trial(functions[:species], impurities, pair, parity, False)


def _free_seas(system: System, exchange: int | None) -> list[tuple[Filling, ...]]:
    """The lowest fillings of each species, and then of the impurities."""
    impurities = (2,) if exchange == -1 else (1,) * len(system.impurities)
    kinds = [(count, boundary_of(system).twist) for count in system.bath.occupied_species]
    kinds += [(count, ()) for count in impurities]
    seas = (
        tuple(waves.lowest_waves(system.lattice, count, order, twist) for count, twist in kinds)
        for order in waves.ORDERS
    )
    return list(dict.fromkeys(seas))


def _with_momentum(
    system: System, seas: list[tuple[Filling, ...]], target: waves.Momentum, exchange: int | None
) -> Iterator[tuple[Filling, ...]]:
    """Fillings in which one particle has moved so as to give this total, the lowest first."""
    lattice = system.lattice
    masses = [system.bath.mass] * len(system.bath.occupied_species)
    masses += [impurity.mass for impurity in system.impurities[: 1 if exchange == -1 else 2]]
    found: dict[object, tuple[float, tuple[Filling, ...]]] = {}
    for sea in seas:
        for group, filling in enumerate(sea):
            for others in _without_one(lattice, filling):
                rest = (*sea[:group], others, *sea[group + 1 :])
                for wave in _recoils(system, rest, target):
                    if wave not in others:
                        moved = (*sea[:group], (*others, wave), *sea[group + 1 :])
                        found.setdefault(*_key_and_energy(lattice, moved, masses))
    return (fillings for _, fillings in sorted(found.values(), key=lambda entry: entry[0]))


def _without_one(lattice: Lattice, filling: Filling) -> list[Filling]:
    """The last particle leaves, or the last of the shell below."""
    levels = [float(laplacian(wave.momentum, lattice.size)) for wave in filling]
    holes = {len(filling) - 1, max(levels.index(levels[-1]) - 1, 0)}
    return [filling[:hole] + filling[hole + 1 :] for hole in sorted(holes, reverse=True)]


def _recoils(system: System, rest: tuple[Filling, ...], target: waves.Momentum) -> Iterator[Wave]:
    lattice, twist = system.lattice, boundary_of(system).twist
    shifts = [shift for shift in range(len(target)) if twist[shift:] + twist[:shift] == twist]
    for total, _ in waves.total_momenta(lattice, rest).most_common(32):
        for image in dict.fromkeys(target[shift:] + target[:shift] for shift in shifts):
            yield from waves.waves_of(
                tuple(p - t for p, t in zip(image, total, strict=True)), lattice
            )


def _key_and_energy(
    lattice: Lattice, fillings: tuple[Filling, ...], masses: list[float]
) -> tuple[object, tuple[float, tuple[Filling, ...]]]:
    """A key that equivalent fillings share, and the kinetic energy."""
    kinetic = [
        sum(float(laplacian(wave.momentum, lattice.size)) for wave in filling) / mass
        for filling, mass in zip(fillings, masses, strict=True)
    ]
    parity = sum(wave.is_sine for filling in fillings for wave in filling) % 2
    shares = sorted(zip(map(len, fillings), masses, np.round(kinetic, 9), strict=True))
    return (tuple(shares), parity), (round(sum(kinetic), 9), fillings)
