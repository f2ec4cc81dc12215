"""Slow, plainly correct references, and inputs that many tests share."""

import functools
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import expm

from qiskit_avgdrift.hamiltonians import molecule

cached_molecule = functools.cache(molecule)


def random_operator(num_qubits, num_terms, seed, constant=0.3):
    rng = np.random.default_rng(seed)
    labels = ["".join(rng.choice(list("IXYZ"), num_qubits)) for _ in range(num_terms)]
    coeffs = [*rng.normal(size=num_terms), constant]
    return SparsePauliOp([*labels, "I" * num_qubits], coeffs).simplify()


@st.composite
def operators(draw, widths=(1, 2, 3, 4), max_terms=14):
    width = draw(st.sampled_from(widths))
    labels = st.text("IXYZ", min_size=width, max_size=width)
    coeffs = st.integers(-200, 200).map(lambda value: value / 64)
    return SparsePauliOp.from_list(
        draw(st.lists(st.tuples(labels, coeffs), min_size=1, max_size=max_terms))
    )


def read_as_file(reader, text, name, **options):
    """Hypothesis runs a test many times, so it cannot take a fixture's folder."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / name).write_bytes(text.encode())
        return reader(path, **options)


def terms_of(operator):
    simplified = operator.simplify(atol=1e-11, rtol=0)
    return {label: coeff for label, coeff in simplified.to_list() if coeff}


def assert_same_operator(first, second, atol=1e-10):
    assert first.num_qubits == second.num_qubits
    assert np.abs((first - second).simplify(atol=0, rtol=0).coeffs).max() <= atol


def exact(operator, time):
    return expm(-1j * time * operator.to_matrix())


def assert_implements(circuit, matrix, atol=1e-10):
    """Compare with the global phase. An evolution gate would pass whatever its synthesis does."""
    assert set(circuit.count_ops()) <= {"h", "s", "sdg", "cx", "rz", "p", "sx", "x", "barrier"}
    np.testing.assert_allclose(Operator(circuit).data, matrix, atol=atol)


def infidelity(circuit, matrix):
    """The exact average over Haar inputs."""
    size = len(matrix)
    return (size - abs(np.trace(matrix.conj().T @ Operator(circuit).data)) ** 2 / size) / (size + 1)


def controlled_matrix(matrix, num_controls, state):
    """Controls come first, as in ``Gate.control``."""
    on = np.diag(np.arange(2**num_controls) == state).astype(float)
    return np.kron(matrix, on) + np.kron(np.eye(len(matrix)), np.eye(len(on)) - on)


def evolution_circuit(operator, time, synthesis=None, repeats=1):
    gate = PauliEvolutionGate(operator, time, synthesis=synthesis)
    circuit = QuantumCircuit(gate.num_qubits)
    for _ in range(repeats):
        circuit.append(gate, circuit.qubits)
    return circuit


def rz_depth(circuit):
    return circuit.depth(lambda instruction: instruction.operation.name == "rz")


def lowest_energy(operator, electrons):
    matrix = operator.to_matrix(sparse=True)
    sector = np.flatnonzero(np.bitwise_count(np.arange(matrix.shape[0])) == electrons)
    return np.linalg.eigvalsh(matrix[sector][:, sector].toarray())[0]


def random_integrals(size, seed):
    """Unrestricted: two matrices, and the tensors aa, ab and bb."""
    rng = np.random.default_rng(seed)
    one, two = rng.normal(size=(2, size, size)), rng.normal(size=(3, *[size] * 4))
    two = two + two.swapaxes(1, 2)
    two = two + two.swapaxes(3, 4)
    two[::2] += two[::2].transpose(0, 3, 4, 1, 2).copy()
    return one + one.swapaxes(1, 2), two
