"""Exact distributions of measured circuits and of evolutions."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from scipy.sparse.linalg import expm_multiply


def distribution(circuit):
    """Of the classical bits, from the qubits that are in use."""
    used = list(dict.fromkeys(qubit for each in circuit.data for qubit in each.qubits))
    compact, read = QuantumCircuit(len(used)), {}
    for each in circuit.data:
        qubits = [used.index(qubit) for qubit in each.qubits]
        if each.name == "measure":
            read[circuit.find_bit(each.clbits[0]).index] = qubits[0]
        else:
            compact.append(each.operation, qubits)
    return Statevector(compact).probabilities([read[bit] for bit in range(len(read))])


def evolved(operator, state, time):
    start = Statevector.from_label(state) if isinstance(state, str) else Statevector(state)
    return np.abs(expm_multiply(-1j * time * operator.to_matrix(sparse=True), start.data)) ** 2


def variation(first, second):
    return np.abs(first - second).sum() / 2


def in_sector(width, electrons, spin_order="interleaved"):
    alpha = int("01" * (width // 2), 2) if spin_order == "interleaved" else 2 ** (width // 2) - 1
    counts = [np.bitwise_count(np.arange(2**width) & mask) for mask in (alpha, ~alpha)]
    return (counts[0] == electrons[0]) & (counts[1] == electrons[1])


def spin_free_integrals(size, seed):
    rng = np.random.default_rng(seed)
    one, two = 0.1 * rng.normal(size=(size, size)), 0.02 * rng.normal(size=(size,) * 4)
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(axes)
    return one + one.T + np.diag(np.arange(size)), two


def anderson(size, onsite=4.0):
    one, two = np.diag(np.linspace(-1.5, 1.5, size)), np.zeros((size,) * 4)
    one[1, :] = one[:, 1] = 0.5
    one[1, 1], two[1, 1, 1, 1] = -onsite / 2, onsite
    return one, two
