"""The largest input that is accepted, far above real use. The manual lists these."""

FILE_BYTES = 2**20
NESTING = 8
LATTICE_SIZE = 4096
LATTICE_SITES = 256**3
PARTICLES = 1000  # of one species
LEVELS = 100
TIME_STEPS = 1_000_000
SCAN_POINTS = 10_000
CHAINS = 1_000_000
SWEEPS = 10**12
SEED = 2**128 - 1
SECONDS = 366 * 86400
# No number may exceed this, and no positive one lie below its inverse, so products stay finite.
MAGNITUDE = 1e12
