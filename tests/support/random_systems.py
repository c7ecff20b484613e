"""Random valid systems, from mild to extreme, for property tests."""

import math

from hypothesis import reject
from hypothesis import strategies as st
from support.systems import make_system

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE
from ilmc_hpc.model.validity import check_system

_MOST_PARTICLES = 5  # the terms of M multiply quickly beyond
BOXES = [(1, 3), (1, 4), (1, 5), (1, 6), (1, 7), (2, 3), (2, 4), (3, 3)]
# On a grid, so that ties and zeros come up.
MASSES = st.sampled_from([9.3892, 4.0, 1.5, 0.6, 60.0])
COUPLINGS = st.sampled_from([-0.5, -0.2, -1.1, -6.0, 0.0, 0.3, 1.0, 2.2])
SMEARINGS = st.sampled_from([0.0, 0.1, 0.4, -0.15, -0.7])


@st.composite
def systems(draw, most_states=3000, impurities=(2, 1, 0)):
    """`most_states` bounds the size of the whole space, with every momentum."""
    dimensions, size = draw(st.sampled_from(BOXES))
    volume, count = size**dimensions, draw(st.sampled_from(impurities))
    first, second = ((draw(MASSES), draw(COUPLINGS)) for _ in range(2))
    states, particles = volume**count, []
    for _species in range(draw(st.integers(1, 4))):
        counts = range(min(volume, _MOST_PARTICLES - count - sum(particles)) + 1)
        counts = [n for n in counts if states * math.comb(volume, n) <= most_states] or [0]
        particles.append(draw(st.sampled_from([*counts[1:], 0])))
        states *= math.comb(volume, particles[-1])
    system = make_system(
        dimensions,
        size,
        particles,
        (first, first if draw(st.booleans()) else second)[:count],
        draw(COUPLINGS | st.just(HARD_CORE)),
        same_site=draw(st.sampled_from(["exact", "exponential"])),
        bath_mass=draw(MASSES),
        bath_coupling=draw(st.sampled_from([-0.3, 0.0, -0.05, -2.0])),
        smearing=(draw(SMEARINGS), draw(SMEARINGS)),
    )
    try:
        check_system(system)
    except InputError:
        reject()
    if states > most_states:
        reject()
    return system
