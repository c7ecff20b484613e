"""An irrep or an excited level of free fermions alone. It is known exactly, and needs no sweep."""

import math
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field.costs import longest_path
from ilmc_hpc.sampling.auxiliary_field.observables import measure_filling, measuring_bytes
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.sampling.method import Candidate, Search
from ilmc_hpc.sampling.observables import list_observables
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND, Request
from ilmc_hpc.symmetry.sectors import missing_level
from ilmc_hpc.symmetry.shells import box_gap
from ilmc_hpc.symmetry.twists import distinct_momenta, sector_group
from ilmc_hpc.symmetry.vectors import Integers, site_index
from ilmc_hpc.variational.free_spectrum import FreeSpectrum
from ilmc_hpc.variational.tasks import Batch, Output, Task

_MOST_OPERATIONS = 20 * OPERATIONS_PER_SECOND
_MOST_FILLINGS = 10**5  # of a level at all momenta, which its observables need one by one


def search_free_level(request: Request) -> Search:
    system, asked = request.system, request.sector
    (found,) = yield Batch((Task("levels", partial(_count, system, asked)),))
    if found["states"] > _MOST_FILLINGS and list_observables(system, request.observables):
        raise InputError(
            f"this level of free fermions has {found['states']:.3g} states, which are too many to "
            "average an observable over. Remove run.observables and bath.charges for its energy."
        )
    sector = replace(asked, momentum=tuple(found["momentum"]))
    return [
        Candidate(
            sector=sector,
            description="free fermions",
            setup=Task("setup.0", partial(_set_up, request, sector, found["place"])),
            variational_energy=found["energy"],
            gap=box_gap(system),
            first_time_steps=1,
            longest_time_steps=longest_path(request),
            irrep=found["irrep"],
        )
    ]


def free_level_energy(system: System, asked: Sector) -> float:
    """In MeV. Raises InputError if there is no such level."""
    return float(_count(system, asked).findings["energy"])


def free_level_bytes(request: Request) -> int:
    """Of the tables of traces, the configurations that are met, and the fillings of a level."""
    system, observed = request.system, measuring_bytes(request.system, request.observables)
    observed += bool(observed) * _MOST_FILLINGS * (200 + 80 * system.bath.total)
    return (40 * max(system.bath.particles) + 400) * system.lattice.volume + 2**26 + observed


def _count(system: System, asked: Sector) -> Output:
    """Goes through the levels up to the one that is asked for."""
    spectrum, count = FreeSpectrum(system), 0
    momenta = [asked.momentum] if asked.momentum else distinct_momenta(system)
    totals = site_index(system.lattice, momenta)
    for place, (energy, level) in enumerate(spectrum.levels()):
        if spectrum.operations > _MOST_OPERATIONS:
            raise InputError(
                "this level of free fermions lies too high to count those below it. Choose a lower "
                "state.level, a smaller state.momentum or another state.irrep."
            )
        states = spectrum.traces(level)
        if not states[totals].any():
            continue
        first = int(np.argmax(states[totals] > 0))
        group = sector_group(system, Sector(momenta[first]))
        traces = [spectrum.traces(level, rotation)[totals[first]] for rotation in group.rotations]
        irreps = [irrep for irrep, copies in group.multiplicities(traces).items() if copies > 0.5]
        count += asked.irrep in (None, *irreps)
        if count == asked.level:
            found = {"place": place, "energy": energy, "states": float(states.sum())}
            irrep = irreps[0] if len(irreps) == 1 else asked.irrep
            return Output(found | {"momentum": [*momenta[first]], "irrep": irrep})
    raise missing_level(asked, count)


def _set_up(request: Request, sector: Sector, place: int) -> Output:
    """`place` is that of the level among those of all momenta."""
    assert sector.momentum is not None
    system, spectrum = request.system, FreeSpectrum(request.system)
    energy, level = next(islice(spectrum.levels(), place, None))
    arrays = {"step_factor": np.array(math.exp(-energy / system.lattice.inverse_time_step))}
    if list_observables(system, request.observables):
        fillings = spectrum.fillings(level, sector.momentum)
        arrays["observed"] = _mean_row(request, sector, spectrum, fillings)[None]
    return Output({"start_energy": energy}, arrays)


def _mean_row(request: Request, sector: Sector, spectrum: FreeSpectrum, states: Integers) -> Values:
    """Tr(O Pi) / Tr(Pi), with Pi the projector on the irrep. The states of an orbit add alike."""
    volume, group = request.system.lattice.volume, sector_group(request.system, sector)
    weights = group.projector(sector.irrep) if sector.irrep else np.eye(len(group.rotations))[0]
    rotated = np.array([spectrum.rotated(rotation) for rotation in group.rotations])
    total = np.zeros(())
    for state in states:
        images = state - state % volume + rotated[:, state % volume]
        orbit = np.unique(np.sort(images), axis=0)
        if (orbit[0] == state).all():
            total = total + len(orbit) * _elements(request, spectrum, state, images, weights)
    return np.asarray(total / total[:, :1])


def _elements(
    request: Request, spectrum: FreeSpectrum, state: Integers, images: Integers, weights: Values
) -> Values:
    """sum_g weight_g <state|(1, O)|image_g>. No observable moves more than two fermions.

    If the image has the waves c and d in place of a and b, it is the one part of the determinant
    with a + c and b + d that has the state's momentum, beside the state itself.
    """
    system = request.system
    observables = list_observables(system, request.observables)
    momenta = spectrum.momenta[state % system.lattice.volume]
    own = measure_filling(system, observables, momenta)
    total = 0 * own
    for weight, image in zip(weights, images, strict=True):
        is_left, aligned = ~np.isin(state, image), state.copy()
        if not weight or is_left.sum() > 2:
            continue
        aligned[is_left] = image[~np.isin(image, state)]
        element = own
        if is_left.any():
            added = spectrum.momenta[aligned % system.lattice.volume]
            element = measure_filling(system, observables, momenta, added) - own
        total += weight * np.linalg.det(image[:, None] == aligned) * element
    return total
