"""H in position space from QuSpin's operators. It reads only the numbers of a `System`.

QuSpin gives the many-body matrix [h] of any one-body matrix h. For fermions, :[h]^k: / k! is the
elementary symmetric polynomial e_k of the occupied eigenvalues of h, so Newton's identities give
every contact from the power sums [h^j].
"""

import math
from functools import cache, reduce

import numpy as np
from quspin.basis import spinless_fermion_basis_general, tensor_basis
from quspin.operators import hamiltonian
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, eigsh

UNCHECKED = {"check_symm": False, "check_herm": False, "check_pcon": False}
SECOND_DERIVATIVES = {"nearest": [-2, 1], "improved": [-49 / 18, 3 / 2, -3 / 20, 1 / 90]}


class Hamiltonian:
    """On the states of every momentum, with distinguishable impurities. Energies are in MeV."""

    def __init__(self, system):
        self.system, lattice, bath = system, system.lattice, system.bath
        self.moving = [n for n, impurity in enumerate(system.impurities) if not impurity.is_static]
        counts = [1] * len(self.moving) + list(bath.occupied_species)
        bases = [spinless_fermion_basis_general(lattice.volume, Nf=count) for count in counts]
        self.basis = tensor_basis(*bases) if len(bases) > 1 else bases[0]
        self.kinds, self.fermions = len(counts), tuple(range(len(self.moving), len(counts)))
        self.hop = cache(self._hop)
        self.powers = cache(self._powers)
        self.kinetic = self.one_body(
            self.fermions, self.laplacian(bath.kinetic, bath.twist) / (-2 * bath.mass)
        )
        for kind, index in enumerate(self.moving):
            mass = system.impurities[index].mass
            self.kinetic += self.one_body((kind,), self.laplacian("nearest", ()) / (-2 * mass))
        self.places = [self.place_of(index) for index in range(len(system.impurities))]
        self.together = np.equal(*self.places) if len(self.places) == 2 else np.False_

    def ground_state(self):
        size, system = self.basis.Ns, self.system
        allowed = ~np.broadcast_to(self.together & system.has_hard_core, size)

        def apply(amplitudes):
            vector = np.zeros(size, complex)
            vector[allowed] = amplitudes.ravel()
            result = self.kinetic @ vector
            for contact in system.all_contacts:
                if contact.coupling not in (0, math.inf):
                    result += contact.coupling * self.contact(contact, vector)
            return result[allowed]

        operator = LinearOperator((allowed.sum(),) * 2, apply, dtype=complex)
        start = np.random.default_rng(0).standard_normal(allowed.sum())
        values, vectors = eigsh(operator, 1, which="SA", v0=start, tol=1e-9)
        state = np.zeros(size, complex)
        state[allowed] = vectors[:, 0]
        return system.lattice.inverse_spacing * values[0], state

    def slope(self, contacts, state):
        expectation = sum(np.vdot(state, self.contact(one, state)).real for one in contacts)
        return self.system.lattice.inverse_spacing * expectation

    def contact(self, contact, vector):
        """The contact at unit coupling, times the vector."""
        if len(contact.impurities) == 2:
            return self.together * vector
        result = np.zeros_like(vector)
        for site in range(self.system.lattice.volume):
            is_there = self.places[contact.impurities[0]] == site if contact.impurities else True
            if not np.any(is_there):
                continue
            e = [is_there * vector]
            for k in range(1, contact.fermions + 1):
                sums = [self.powers(contact.smearing, site, j) for j in range(1, k + 1)]
                e.append(sum((-1) ** j * (p @ e[-1 - j]) for j, p in enumerate(sums)) / k)
            result += e[-1]
        return result

    def place_of(self, index):
        """The impurity's site in every state."""
        lattice = self.system.lattice
        if index in self.moving:
            sites = np.diag(np.arange(lattice.volume))
            return self.one_body((self.moving.index(index),), sites).diagonal().real.round()
        held = self.system.separation if index else ()
        return np.ravel_multi_index(held, lattice.shape) if held else 0

    def one_body(self, kinds, matrix):
        """[matrix], summed over these kinds of particle."""
        parts = [matrix[i, j] * self.hop(kinds, i, j) for i, j in np.argwhere(matrix).tolist()]
        rows, columns = np.concatenate([part.coords for part in parts], axis=1)
        values = np.concatenate([part.data for part in parts]).astype(complex)
        return csr_array((values, (rows, columns)), shape=parts[0].shape)

    def neighbours(self, distance, twist):
        """Sums over the sites at this distance along an axis. A twist is a phase on every link."""
        lattice = self.system.lattice
        total = np.zeros((lattice.volume,) * 2, complex)
        for axis, turns in enumerate(twist or [0] * lattice.dimensions):
            factors = [np.eye(lattice.size)] * lattice.dimensions
            factors[axis] = np.roll(factors[axis], distance, axis=1)
            total += np.exp(2j * np.pi * turns * distance / lattice.size) * reduce(np.kron, factors)
        return total + total.conj().T

    def laplacian(self, kinetic, twist):
        centre, *others = SECOND_DERIVATIVES[kinetic]
        hops = sum(c * self.neighbours(n, twist) for n, c in enumerate(others, start=1))
        return hops + centre / 2 * self.neighbours(0, ())

    def _hop(self, kinds, target, source):
        strings = ["|" * kind + "+-" + "|" * (self.kinds - 1 - kind) for kind in kinds]
        static = [[string, [[1.0, target, source]]] for string in strings]
        operator = hamiltonian(static, [], basis=self.basis, dtype=np.float64, **UNCHECKED)
        return csr_array(operator.tocsr()).tocoo()

    def _powers(self, smearing, site, power):
        """[h^power], where [h] is the smeared density of this site."""
        one = np.eye(self.system.lattice.volume)
        legs = one + smearing.non_local * self.neighbours(1, self.system.bath.twist)
        weights = (one + smearing.local * self.neighbours(1, ()))[site]
        return self.one_body(self.fermions, np.linalg.matrix_power(legs * weights @ legs, power))
