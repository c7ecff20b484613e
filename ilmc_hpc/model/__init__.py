"""What is simulated: the lattice, the particles, their couplings and the sector."""
