"""The space group of the periodic box, as tables. See docs/theory/symmetry.md.

| Module | Holds |
|---|---|
| `vectors` | Sites and momenta, translations, and the orbits of momenta |
| `rotations` | The point group, and how it permutes the sites |
| `irreps` | The little group of a momentum, with its characters |
| `projectors` | The projector on one row of an irrep |
| `twists` | The rotations that a twist or static impurities leave |
| `shells`, `fermi_seas` | The levels of a free particle, and their lowest fillings |
| `static_orbitals` | The same particle beside static impurities |
| `sectors` | The sectors that a request leaves open, and the order of degenerate ones |
| `theorems` | Proofs that the lowest state is at rest. The exact solver may not import them |
"""
