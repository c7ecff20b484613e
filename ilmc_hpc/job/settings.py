"""Every input key, with its default and the way that its value is read and written.

The `#:` comments are the manual's table of keys: run `make docs-tables` after a change.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from ilmc_hpc.job import limits, values
from ilmc_hpc.job.couplings import (
    read_coupling,
    read_impurity_pair_coupling,
    read_many_body_coupling,
    written_form,
)
from ilmc_hpc.job.wording import shown
from ilmc_hpc.model.couplings import Coupling, PhysicalCoupling, ScatteringLength
from ilmc_hpc.model.dispersion import STENCILS, Kinetic
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.validity import MAX_SPECIES, MIN_SIZE

NUCLEON_MASS = 938.92  # MeV


def _whole(lowest: int, highest: int) -> PlainValidator:
    return PlainValidator(lambda value: values.integer(value, lowest, highest))


def _positive(units: values.Units) -> PlainValidator:
    return PlainValidator(lambda value: values.positive(value, units))


def _word(*words: str) -> PlainValidator:
    return PlainValidator(lambda value: values.word(value, *words))


def _one_or_up_to(most: int, read: Callable[[object], object]) -> PlainValidator:
    return PlainValidator(lambda value: values.one_or_several(value, read, most))


def _written(write: Callable[[Any], object] = lambda value: value) -> PlainSerializer:
    def serialize(value: object) -> Any:
        if value is None:
            return None
        return [write(entry) for entry in value] if isinstance(value, tuple) else write(value)

    return PlainSerializer(serialize)


def _refuse_state(value: object, example: str) -> InputError:
    hint = values.misspelling_hint(value, "lowest")
    return InputError(f'{shown(value)} is neither "lowest" nor {example}.{hint}')


def _read_momentum(value: object) -> object:
    if values.is_word(value, "lowest"):
        return "lowest"
    if not values.is_list(value):
        raise _refuse_state(value, "a list of whole numbers, such as [1, 0, 0]")
    bound = limits.LATTICE_SIZE
    return values.one_or_several(value, lambda entry: values.integer(entry, -bound, bound), 3)


def _read_exchange(value: object) -> object:
    if values.is_word(value, "lowest"):
        return "lowest"
    refusal = _refuse_state(value, "a parity under exchange, 1 or -1")
    try:
        parity = values.integer(value, -1, 1)
    except InputError:
        raise refusal from None
    if parity == 0:
        raise refusal
    return parity


def _read_charges(value: object) -> object:
    charges = values.one_or_several(value, values.real, MAX_SPECIES)
    return charges if isinstance(charges, tuple) else (charges,)


def _many_body(bodies: int) -> Callable[[object], object]:
    return lambda value: read_many_body_coupling(value, bodies)


_Bare = float | PhysicalCoupling
_Real = Annotated[float, PlainValidator(lambda value: values.real(value))]
_DURATION = PlainValidator(values.duration)
_DURATION_TEXT = _written(values.duration_text)
_COUPLING_TEXT = _written(written_form)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class LatticeSettings(Section):
    #: 1, 2 or 3
    dimensions: Annotated[int, _whole(1, 3)] = 3
    #: Sites along each axis, L
    size: Annotated[int, _whole(MIN_SIZE, limits.LATTICE_SIZE)] = 10
    #: 1/a in MeV
    inverse_spacing: Annotated[float, _positive(values.INVERSE_LENGTH)] = 100.0
    #: 1/a_t in MeV
    inverse_time_step: Annotated[float, _positive(values.INVERSE_LENGTH)] = 300.0


class BathSettings(Section):
    #: Like fermions, or a count for each species: `[1, 1, 1, 1]` is ⁴He
    particles: Annotated[
        int | tuple[int, ...],
        _one_or_up_to(MAX_SPECIES, partial(values.integer, lowest=0, highest=limits.PARTICLES)),
        _written(),
    ] = 2
    #: Of every species
    mass: Annotated[float, _positive(values.MASS)] = NUCLEON_MASS
    #: `"improved"` adds hops by two and three sites
    kinetic: Annotated[Kinetic, _word(*STENCILS)] = "nearest"
    #: C₂, the SU(4) contact within the bath; zero or attractive
    mutual_coupling: Annotated[Coupling, PlainValidator(read_coupling), _COUPLING_TEXT] = 0.0
    #: C₃, of either sign
    three_body_coupling: Annotated[_Bare, PlainValidator(_many_body(3)), _COUPLING_TEXT] = 0.0
    #: C₄, of either sign
    four_body_coupling: Annotated[_Bare, PlainValidator(_many_body(4)), _COUPLING_TEXT] = 0.0
    #: s_L of these three contacts
    local_smearing: _Real = 0.0
    #: s_NL of these three contacts
    nonlocal_smearing: _Real = 0.0
    #: One for each species, such as `[1, 1, 0, 0]`. Asks for the Coulomb energy
    charges: Annotated[tuple[float, ...] | None, PlainValidator(_read_charges), _written()] = None


class ImpuritySettings(Section):
    #: 0, 1 or 2
    count: Annotated[int, _whole(0, 2)] = 2
    #: One value, or a list with one for each impurity
    mass: Annotated[
        float | tuple[float, ...],
        _one_or_up_to(2, partial(values.positive, units=values.MASS)),
        _written(),
    ] = NUCLEON_MASS
    #: C_IB; one coupling, or a list likewise
    bath_coupling: Annotated[
        Coupling | tuple[Coupling, ...], _one_or_up_to(2, read_coupling), _COUPLING_TEXT
    ] = ScatteringLength(3.0)
    #: C_IBB, of an impurity with two fermions; one coupling, or a list likewise
    three_body_coupling: Annotated[
        _Bare | tuple[_Bare, ...], _one_or_up_to(2, _many_body(3)), _COUPLING_TEXT
    ] = 0.0
    #: s_L of the bath's density in C_IB and C_IBB
    local_smearing: _Real = 0.0
    #: s_NL of that density
    nonlocal_smearing: _Real = 0.0
    #: C_II
    mutual_coupling: Annotated[
        Coupling, PlainValidator(read_impurity_pair_coupling), _COUPLING_TEXT
    ] = 0.0
    #: `"exponential"` is the paper's approximation to the step with both on one site
    same_site: Annotated[Literal["exact", "exponential"], _word("exact", "exponential")] = "exact"


class StateSettings(Section):
    #: Or the total momentum in units of 2π/L, such as `[1, 0, 0]`
    momentum: Annotated[
        tuple[int, ...] | Literal["lowest"], PlainValidator(_read_momentum), _written()
    ] = "lowest"
    #: Or the parity, `1` or `-1`, under the exchange of two like impurities
    exchange: Annotated[int | Literal["lowest"], PlainValidator(_read_exchange), _written()] = (
        "lowest"
    )


class RunSettings(Section):
    """How long and how to sample. Times are in seconds.

    In a job, exactly one of `target_error` (MeV) and `sweeps_per_chain` is None.
    `observable_error` is relative, and is None unless there are a target error and observables.
    """

    #: A point is finished at this error
    target_error: Annotated[float | None, _positive(values.ENERGY)] = 0.02
    #: A fixed amount of work, which replaces `target_error` and `observable_error`
    sweeps_per_chain: Annotated[int | None, _whole(1, limits.SWEEPS)] = None
    #: Wall-clock limit of each invocation: `"30 s"`, `"10 min"`, `"2 h"`, `"01:30:00"`,
    #: `"1-00:00:00"`
    max_time: Annotated[float | None, _DURATION, _DURATION_TEXT] = None
    #: For each point; otherwise enough to keep all ranks busy
    chains: Annotated[int | None, _whole(1, limits.CHAINS)] = None
    #: Otherwise drawn, and stored in the output
    seed: Annotated[int | None, _whole(0, limits.SEED)] = None
    #: L_t; otherwise chosen and checked for each point
    time_steps: Annotated[int | None, _whole(1, limits.TIME_STEPS)] = None
    #: `"plane-wave"` starts from free particles
    trial: Annotated[Literal["auto", "plane-wave"], _word("auto", "plane-wave")] = "auto"
    #: Also measure radii, densities and contacts
    observables: Annotated[bool, PlainValidator(values.boolean)] = False
    #: With `observables`, also run until their scalars have this relative error: `0.01` or `"1%"`
    observable_error: Annotated[float | None, _positive(values.FRACTION)] = None
    #: Also give E(the bath alone) − E, to which `target_error` then applies
    separation_energy: Annotated[bool, PlainValidator(values.boolean)] = False
    #: The most that a crash can cost
    checkpoint_interval: Annotated[float, _DURATION, _DURATION_TEXT] = 300.0


SECTIONS: dict[str, type[Section]] = {
    "lattice": LatticeSettings,
    "bath": BathSettings,
    "impurities": ImpuritySettings,
    "state": StateSettings,
    "run": RunSettings,
}
KEYS = tuple(f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields)
# These decide what number is computed; the other keys decide only how well.
DEFINING_KEYS = (
    *(key for key in KEYS if not key.startswith("run.")),
    "run.time_steps",
    "run.trial",
    "run.observables",
)
