"""T gates at a total infidelity of 0.01; the bound against dense matrices; the price formula."""

import numpy as np
from common import show, system
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.linalg import expm

from qiskit_avgdrift import clifford_t, estimate_t_count, group_hamiltonian
from qiskit_avgdrift.synthesis.rotations import approximate_rotations, t_count_and_depth

TARGET, DRAWS = 1e-2, 12
METHODS = {
    "term-by-term qDRIFT": ({"grouping": "single", "cost": "t_count"}, {}),
    "default cost": ({}, {}),
    "t_count": ({"cost": "t_count"}, {}),
    "t_count, 8 ancillas": ({"cost": "t_count"}, {"ancillas": 8}),
    "t_count, systematic": ({"cost": "t_count"}, {"sampling": "systematic"}),
    "t_count, trotter1": ({"cost": "t_count"}, {"sampling": "trotter1"}),
}


def counts():
    for name in ("LiH", "H2O", "heisenberg:8"):
        terms = system(name)
        for method, (shaping, options) in METHODS.items():
            groups, time = group_hamiltonian(terms, **shaping), 3 / terms.l1_norm
            drawn = [clifford_t(groups, time, TARGET, seed=k, **options) for k in range(DRAWS)]
            gates, depth = [each.t_count for each in drawn], np.mean([e.t_depth for e in drawn])
            basis = "bound" if drawn[0].is_bound else "estimate"
            yield name, method, round(np.mean(gates)), max(gates), round(depth), basis


def measured_errors():
    for name, share in (("H2", None), ("H2", 0.5), ("syk:3", None), ("ising:3", 0.5)):
        terms = system(name)
        groups, time = group_hamiltonian(terms, cost="t_count"), 0.6 / terms.l1_norm
        undo, found = expm(1j * time * terms.to_sparse_pauli_op().to_matrix()), []
        for seed in range(100):
            circuit = clifford_t(groups, time, TARGET, seed=seed, rotation_share=share).circuit
            overlap, size = np.trace(undo @ Operator(circuit).data), len(undo)
            found.append((size - abs(overlap) ** 2 / size) / (size + 1))
        yield name, share or "chosen", float(np.mean(found)), float(np.std(found) / 10), TARGET


def prices():
    for count, infidelity in ((100, 1e-2), (1000, 1e-3), (1000, 1e-7), (300, 1e-12)):
        circuit = QuantumCircuit(1)
        for angle in np.random.default_rng(0).random(count):
            circuit.rz(angle, 0)
            circuit.h(0)
        built, _ = t_count_and_depth(approximate_rotations(circuit, infidelity, seed=0))
        yield count, infidelity, built, estimate_t_count(count, infidelity)


if __name__ == "__main__":
    show(("system", "method", "mean T count", "largest", "mean T depth", "error is"), counts())
    show(("system", "rotation share", "infidelity", "std. error", "bound"), measured_errors())
    show(("rotations", "infidelity", "T gates built", "estimated"), prices())
