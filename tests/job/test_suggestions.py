"""A refusal suggests a name only if taking it cannot change the physics that was meant."""

import pytest

from ilmc_hpc import InputError, make_job
from ilmc_hpc.job.keys import unknown_key_advice
from ilmc_hpc.job.settings import KEYS


def refusal(key, value=1):
    with pytest.raises(InputError) as error:
        make_job({key: value})
    return str(error.value)


OTHER_PHYSICS = """
    parity state.parity scan.state.parity state.l state.spin state.angular_momentum state.energy
    lattice.spacing lattice.a lattice.time_step run.time_step lattice.n lattice.inverse_temperature
    bath.two_body_coupling bath.five_body_coupling bath.count bath.size bath.momentum
    bath.scattering_length bath.bath_coupling bath.smearing bath.effective_mass bath.spin_coupling
    impurities.charges impurities.particles impurities.n impurities.kinetic impurities.momentum
    impurities.four_body_coupling impurities.c3 impurities.mass_ratio impurities.exchange
    run.size run.count run.binding_energy run.max_time_steps trap.size bosons.mass
"""


@pytest.mark.parametrize("key", OTHER_PHYSICS.split())
def test_a_key_for_other_physics_gets_no_suggestion(key):
    assert "unknown key" in refusal(key)
    assert "Did you mean" not in refusal(key)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("impurities.mutual_coupling", "soft-core"),
        ("impurities.bath_coupling", "non-unitary"),
        ("impurities.bath_coupling", "-4 MeV"),
        ("impurities.bath_coupling", {"tetramer_energy": -28.3}),
        ("impurities.bath_coupling", {"timer_energy": -2.2}),
        ("impurities.bath_coupling", {"binding_energy": 2.2}),
        ("impurities.bath_coupling", {"inverse_scattering_length": 0.3}),
        ("impurities.bath_coupling", {"scattering_volume": 3}),
        ("impurities.same_site", "inexact"),
        ("bath.kinetic", "next-nearest"),
        ("bath.kinetic", "unimproved"),
        ("state.momentum", "highest"),
        ("state.exchange", "second-lowest"),
    ],
)
def test_a_value_for_other_physics_gets_no_suggestion(key, value):
    assert "Did you mean" not in refusal(key, value)


@pytest.mark.parametrize("key", KEYS)
def test_every_slip_of_one_letter_finds_its_key(key):
    section, name = key.split(".")
    for i in range(len(name) - 1):
        dropped, doubled = name[:i] + name[i + 1 :], name[: i + 1] + name[i:]
        swapped = name[:i] + name[i + 1] + name[i] + name[i + 2 :]
        for typed in {dropped, doubled, swapped} - {name, "time_step"}:
            assert unknown_key_advice(f"{section}.{typed}").endswith(f"Did you mean {key}?"), typed


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("impurity.mass", "impurities.mass"),
        ("mass", "bath.mass or impurities.mass"),
        ("lattice.particles", "bath.particles"),
        ("state.seed", "run.seed"),
        ("bath.non_local_smearing", "bath.nonlocal_smearing"),
        ("c_ib", "impurities.bath_coupling"),
    ],
)
def test_a_misplaced_key_or_another_name_for_it_is_found(written, meant):
    assert refusal(written).endswith(f"Did you mean {meant}?")
