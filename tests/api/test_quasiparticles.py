"""The residue and the effective mass of whole runs, against an independent solver."""

import pytest

import ilmc_hpc as ilmc

POLARON = {"impurities.count": 1, "run.observables": True, "run.seed": 1}
RING = {"lattice.dimensions": 1, "bath.particles": 3, "impurities.bath_coupling": -0.1}
BOX = {"lattice.size": 6, "bath.particles": 1, "impurities.bath_coupling": -0.4}


@pytest.mark.parametrize(
    ("keys", "residue", "mass"), [(RING, 0.925045, 1.1339), (BOX, 0.879293, 1.1201)]
)
def test_they_meet_the_exact_values(keys, residue, mass, output):
    (point,) = ilmc.run(ilmc.make_job(POLARON | keys), output)
    assert point.warnings == ()
    for name, expected in {"residue": residue, "effective_mass": mass}.items():
        found = point.observables[name]
        assert 0 < found.error < 0.02
        assert abs(found.value - expected) < min(4 * found.error, 0.05)


def test_an_open_shell_has_neither_and_says_why():
    (point,) = ilmc.solve_exactly(ilmc.make_job(POLARON | RING | {"bath.particles": 2}))
    for name in ("residue", "effective_mass"):
        with pytest.raises(KeyError, match="open shell"):
            point.observables[name]
        assert any(line.startswith(f"There is no {name}") for line in point.details())
