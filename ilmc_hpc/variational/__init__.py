"""The search for trial states, for any ansatz. See docs/theory/trial-states.md.

| Module | Holds |
|---|---|
| `search` | The search itself, what it asks of an `Ansatz`, and the `Level`s that it returns |
| `race` | Rounds of tasks that improve many states side by side, and drop those that stay high |
| `sums` | The race of sums of terms, which grow from round to round |
| `free_energy` | One such round: new terms, and a lower free energy of the low levels |
| `blocks` | The race for an excited level or an irrep, with a sum for each symmetry block |
| `scheme` | One such race for all levels of a scan, and the level that each point takes |
| `counting` | Which variational energies are one level, and how sure that is |
| `free_spectrum` | The levels of free fermions, and their irreps |
| `subspace` | The generalised eigenproblem among some terms |
| `tasks` | The pieces of work that any rank can run |
| `optimisers` | The calls of SciPy's optimisers |
"""
