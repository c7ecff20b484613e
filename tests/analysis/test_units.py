"""Results in t against a Hubbard model that is built here, and in E_F against those in MeV."""

import math
from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from support.stored import synthetic_results

from ilmc_hpc import draw, make_job, solve_exactly
from ilmc_hpc.job.units import Units

SITES = 7
RING = {
    "lattice": {"dimensions": 1, "size": SITES, "inverse_time_step": "infinite"},
    "run.energy_unit": "t",
}


def hubbard_energy(species, interaction):
    """Each species is a count and its hops by 1, 2, ... sites. H has no on-site kinetic term."""
    kinetic, filled = [], []
    for count, hops in species:
        hop = sum(-t * np.roll(np.eye(SITES), n, axis=0) for n, t in enumerate(hops, 1))
        states = list(combinations(range(SITES), count))
        # The derivative of det(1 + x h) between two sets of sites, by a complex step.
        step = np.eye(SITES) + 1e-20j * (hop + hop.T)
        minors = [[np.linalg.det(step[np.ix_(a, b)]) for b in states] for a in states]
        kinetic.append(np.imag(minors) / 1e-20)
        filled.append(np.array([[site in state for site in range(SITES)] for state in states]) * 1)
    if len(species) == 1:
        return np.linalg.eigvalsh(kinetic[0])[0]
    hamiltonian = reduce(
        lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), kinetic
    )
    hamiltonian += interaction * np.diag((filled[0] @ filled[1].T).ravel())
    return np.linalg.eigvalsh(hamiltonian)[0]


@pytest.mark.parametrize(
    ("kinetic", "hops"), [("nearest", [1]), ("improved", [3 / 2, -3 / 20, 1 / 90])]
)
def test_a_bath_in_t_is_the_hubbard_model(kinetic, hops):
    bath = {"particles": [2, 2], "mutual_coupling": "-4 t", "kinetic": kinetic}
    (point,) = solve_exactly(make_job(RING | {"bath": bath, "impurities.count": 0}))
    assert point.energy == pytest.approx(hubbard_energy([(2, hops), (2, hops)], -4), abs=1e-6)


@pytest.mark.parametrize(
    ("mass", "hop"), [({"ratio": 1}, 1), ({"ratio": 4}, 0.25), ("infinite", 0)]
)
def test_an_impurity_has_its_own_band_and_differences_follow_from_the_totals(mass, hop):
    impurity = {"count": 1, "mass": mass, "bath_coupling": "-3 t"}
    settings = RING | {"bath.particles": 3, "impurities": impurity, "run.separation_energy": True}
    (point,) = solve_exactly(make_job(settings))
    (in_mev,) = solve_exactly(make_job(settings | {"run.energy_unit": "MeV"}))
    total, alone = hubbard_energy([(3, [1]), (1, [hop])], -3), hubbard_energy([(3, [1])], 0)
    polaron = point.polaron
    assert (point.energy, point.core.energy, polaron.sea_energy) == pytest.approx(
        (total, alone, alone)
    )
    assert point.separation_energy.value == pytest.approx(alone - total)
    assert (polaron.shift, polaron.band_bottom) == pytest.approx((total - alone, -2 * hop))
    assert polaron.shift_over_fermi_energy == pytest.approx(in_mev.polaron.shift_over_fermi_energy)


@pytest.mark.parametrize("unit", ["E_F", "t"])
def test_observables_are_scaled_by_their_dimension(unit):
    settings = {
        "lattice": {"dimensions": 2, "size": 4},
        "bath": {"particles": [1, 1], "charges": [1, 1], "mutual_coupling": "-3 t"},
        "impurities": {"count": 1, "bath_coupling": "-4 t"},
        "run.observables": True,
    }
    (plain,) = solve_exactly(make_job(settings))
    (point,) = solve_exactly(make_job(settings | {"run.energy_unit": unit}))
    momentum = 100 * math.sqrt(4 * math.pi / 16) if unit == "E_F" else 100
    energy, length = momentum**2 / (2 * 938.92), 197.3269804 / momentum
    sizes = {"coulomb": energy, "contact": energy, "mean_square": length**2}
    sizes |= {"rms": length, "charge_radius": length}
    assert len(plain.observables) > 10
    for name, given in plain.observables.items():
        size = next((size for start, size in sizes.items() if name.startswith(start)), 1)
        assert point.observables[name].values * size == pytest.approx(given.values), name
        if given.positions is not None:
            size = 1 / length if name == "momentum_distribution" else length
            assert point.observables[name].positions * size == pytest.approx(given.positions)
    assert point.coulomb_energy.value * energy == pytest.approx(plain.coulomb_energy.value)


def test_every_energy_of_a_sampled_point_is_converted():
    (plain,), (point,) = (synthetic_results({"run.energy_unit": unit}) for unit in ("MeV", "t"))
    hop = 100**2 / (2 * 938.92)
    assert point.energy == pytest.approx(plain.energy / hop - 4 * 6)  # four particles in 3D
    for key in ("error", "error_of_error", "systematic_error", "remaining_fall"):
        assert point.as_dict()[key] * hop == pytest.approx(plain.as_dict()[key]), key


def test_the_chains_in_a_figure_lie_about_the_result():
    results = synthetic_results({"run.energy_unit": "t"})
    _, binning, chains = draw(results).axes
    energies = [bar.lines[0].get_ydata()[0] for bar in chains.containers]
    assert np.mean(energies) == pytest.approx(results[0].energy, abs=results[0].error)
    assert binning.containers[0].lines[0].get_ydata().max() == pytest.approx(
        results[0].error, rel=0.5
    )


def test_listed_points_are_one_curve_with_the_other_key_along_the_top():
    results = synthetic_results({"scan.lattice.size, bath.particles": [[4, 1], [5, 2], [7, 3]]})
    (axes,) = draw(results).axes
    assert list(axes.lines[0].get_xdata()) == [1, 2, 3]
    assert [label.get_text() for label in axes.child_axes[0].get_xticklabels()] == ["4", "5", "7"]


def test_quantities_in_a_message_keep_their_precision():
    units = Units("t", 3.0, "sites", 2.0)
    text = units.text("by -0.02 MeV, 1e+03 MeV or 301 MeV at 1.25 fm with 5e-05 MeV^-2.")
    assert text == "by -0.0067 t, 333.33 t or 100.33 t at 0.625 sites with 5e-05 MeV^-2."
