"""On random systems, the search over sectors and Lanczos's early stops miss no level."""

from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from support.random_systems import systems
from support.spectra import spectrum

from ilmc_hpc.exact import solve
from ilmc_hpc.model.system import Sector
from ilmc_hpc.model.validity import forced_momentum


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(systems(most_states=800))
def test_the_result_is_the_dominant_eigenvalue_of_all_sectors(system):
    lattice, only = system.lattice, forced_momentum(system)
    momenta = [only] if only else product(range(lattice.size // 2 + 1), repeat=lattice.dimensions)
    factors = np.concatenate([spectrum(system, Sector(each)) for each in momenta])
    result = solve(system, Sector())
    assert result.energy == pytest.approx(lattice.energy(factors.max()), abs=1e-7)
    assert -factors.min() < factors.max()
    for other in result.next_levels:
        expected = lattice.energy(spectrum(system, other.sector)[-1])
        assert other.energy == pytest.approx(expected, abs=1e-7)
