"""The Hamiltonian in a trial state, which takes most of the time step out of a sampled energy.

E - E(L_t = 0) + <H> is the Hamiltonian's energy up to terms of order a_t^2, and of a_t times the
trial state's own error. H is linear in the couplings, so its parts serve at any values of them.
"""

from collections.abc import Callable

from cython_kernels.worldlines.steps import StepRules
from ilmc_hpc.sampling.worldlines.frame import Frame
from ilmc_hpc.sampling.worldlines.rules import bath_twist

# Of a time step. One so short is 1 - a_t H but for this share of the step's own error, and leaves
# H nine digits.
_SHORT = 1e-5


def hamiltonian_parts(frame: Frame, step_factor: Callable[[Frame], float]) -> list[float]:
    """In MeV: the kinetic energy, and then <dH/dC> for each of `System.all_contacts`.

    `step_factor` is the state's <M> for the steps of a frame.
    """
    system, lattice = frame.system, frame.system.lattice
    lines = len(system.impurities)

    def energy(hopping: float, potentials: list[float], together: float = 0.0) -> float:
        rules = StepRules(
            frame.rules.geometry,
            _SHORT * hopping * system.bath_dispersion.hops[0],
            [_SHORT * hopping * line.hops[0] for line in system.impurity_dispersions],
            [-_SHORT * lattice.alpha * potential for potential in potentials],
            1 - _SHORT * lattice.alpha * together,
            -_SHORT * lattice.alpha * sum(potentials),
            bath_twist(system),
        )
        factor = step_factor(frame.with_steps(rules))
        # The free steps of all particles multiply, but a contact enters M linearly.
        found = lattice.energy(factor) if hopping else lattice.inverse_time_step * (1 - factor)
        return found / _SHORT

    by_lines: dict[tuple[int, ...], float] = {}
    # The sums over s assume that the step is symmetric between like impurities.
    if system.has_like_impurities:
        by_lines[(0,)] = by_lines[(1,)] = energy(0, [0.5, 0.5])
    else:
        for line in range(lines):
            by_lines[(line,)] = energy(0, [float(other == line) for other in range(lines)])
    if lines == 2:
        by_lines[0, 1] = energy(0, [0.0, 0.0], 1.0)
    # Two fermions of one species never share a site.
    slopes = [by_lines[one.impurities] if one.fermions < 2 else 0.0 for one in system.all_contacts]
    return [energy(1, [0.0] * lines), *slopes]
