"""The systems of the benchmark of samples, and how bitstrings are scored against FCI."""

from functools import cache
from typing import NamedTuple

import numpy as np
from pyscf import ao2mo, fci, gto, mcscf, scf
from pyscf.fci import selected_ci
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import IGate, XGate, YGate, ZGate

from qiskit_avgdrift.experiments.samples.diagonalizer import first_guess
from qiskit_avgdrift.hamiltonians import from_integrals
from qiskit_avgdrift.simulation.ideal_shots import ideal_shots

ORBITALS = 10
# The valence orbitals and the second pair of pi_u, and below them the cores.
NITROGEN = {"Ag": 2, "B1u": 2, "B2u": 2, "B3u": 2, "B2g": 1, "B3g": 1}, {"Ag": 1, "B1u": 1}
# The atoms, the basis, the point group and the active electrons.
MOLECULES = {
    "N2": (lambda r: f"N 0 0 0; N 0 0 {r}", "6-31g", "D2h", 10),
    "CO": (lambda r: f"C 0 0 0; O 0 0 {r}", "6-31g", "C2v", 10),
    "F2": (lambda r: f"F 0 0 0; F 0 0 {r}", "6-31g", "D2h", 10),
    "BeH2": (lambda r: f"Be 0 0 0; H 0 0 {r}; H 0 0 {-r}", "6-31g", "D2h", 6),
    "H10": (lambda r: "; ".join(f"H 0 0 {r * k}" for k in range(10)), "sto-3g", "D2h", 10),
}
PAULIS = IGate(), XGate(), YGate(), ZGate()


class Case(NamedTuple):
    one_body: np.ndarray
    two_body: np.ndarray
    electrons: tuple[int, int]
    exact: float
    amplitudes: tuple | None = None

    @property
    def size(self):
        return len(self.one_body)

    @property
    def hamiltonian(self):
        return from_integrals(self.one_body, self.two_body, spin_order="blocked", packed=True)

    @property
    def keywords(self):
        return {"electrons": self.electrons, "spin_order": "blocked"}

    def error(self, strings):
        """In mHa, among the products of some strings of one spin."""
        own, solver = np.sort(np.array(strings, np.int64)), selected_ci.SCI()
        guess = first_guess(own, own, own[None, [0, 0]], np.random.default_rng(0))
        problem = (self.one_body, self.two_body, self.size, self.electrons, (own, own))
        found = selected_ci.kernel_fixed_space(solver, *problem, ci0=guess, tol=1e-7, verbose=0)
        return 1e3 * (found[0] - self.exact)

    def scores(self, bits, sizes=(30, 60)):
        """The errors with the commonest strings of the shots in the sector, and Hartree-Fock's."""
        strings = bits.reshape(len(bits), 2, -1) @ (1 << np.arange(self.size))
        strings = strings[(np.bitwise_count(strings) == self.electrons).all(axis=1)]
        seen, counts = np.unique(strings, return_counts=True)
        order = seen[np.argsort(-counts, kind="stable")].tolist()
        order = list(dict.fromkeys([2 ** self.electrons[0] - 1, *order]))
        return [self.error(order[:size]) for size in sizes]


def solved(one_body, two_body, electrons, amplitudes=None):
    solver = fci.direct_spin1.FCI()
    exact = solver.kernel(one_body, two_body, len(one_body), electrons, max_cycle=500)[0]
    return Case(one_body, two_body, electrons, exact, amplitudes)


@cache
def molecule(name):
    """A name and a bond in angstrom, as in N2:1.1. It has its CCSD amplitudes, for LUCJ."""
    kind, bond = name.split(":")
    atoms, basis, group, electrons = MOLECULES[kind]
    field = scf.RHF(gto.M(atom=atoms(float(bond)), basis=basis, symmetry=group, verbose=0)).run()
    space = mcscf.CASCI(field, ORBITALS, electrons)
    orbitals = space.sort_mo_by_irrep(*NITROGEN) if kind == "N2" else field.mo_coeff
    frozen = [k for k in range(orbitals.shape[1]) if not 0 <= k - space.ncore < ORBITALS]
    pairs = field.CCSD(frozen=frozen or None, mo_coeff=orbitals).run(max_cycle=200)
    two_body = ao2mo.restore(1, space.get_h2eff(orbitals), ORBITALS)
    electrons = (electrons // 2,) * 2
    return solved(space.get_h1eff(orbitals)[0], two_body, electrons, (pairs.t1, pairs.t2))


@cache
def anderson(size, onsite):
    return solved(*anderson_integrals(size, onsite), (size // 2,) * 2)


def anderson_integrals(size, onsite):
    """An impurity at half filling, in the middle of the levels of a chain with hopping one."""
    chain = -np.eye(size - 1, k=1)
    levels, orbitals = np.linalg.eigh(chain + chain.T)
    impurity = (size - 1) // 2
    one_body = np.diag(np.insert(levels, impurity, -onsite / 2))
    bath = np.delete(np.arange(size), impurity)
    one_body[impurity, bath] = one_body[bath, impurity] = -orbitals[0]
    two_body = np.zeros((size,) * 4)
    two_body[(impurity,) * 4] = onsite
    return one_body, two_body


def bits_of(circuits, shots, rng, noise=0.0, trajectories=4):
    """Shots under a depolarizing error on each two-qubit gate.

    The faulty shots of a circuit share a few sets of faults, since each takes a simulation.
    """
    runs = []
    for circuit in circuits:
        gates = [k for k, each in enumerate(circuit.data) if len(each.qubits) == 2]
        faulty = rng.binomial(shots, 1 - (1 - noise) ** len(gates))
        runs.append((circuit, shots - faulty))
        for count in filter(None, map(len, np.array_split(range(faulty), trajectories))):
            while not (is_hit := rng.random(len(gates)) < noise).any():
                pass
            hit = circuit.copy()
            for place in np.array(gates)[is_hit][::-1].tolist():
                letters = divmod(int(rng.integers(1, 16)), 4)
                for letter, qubit in zip(letters, circuit.data[place].qubits, strict=True):
                    hit.data.insert(place + 1, CircuitInstruction(PAULIS[letter], [qubit]))
            runs.append((hit, count))
    found = ideal_shots(*zip(*(each for each in runs if each[1]), strict=True), rng)
    return np.vstack([each.to_bool_array(order="little") for each in found])
