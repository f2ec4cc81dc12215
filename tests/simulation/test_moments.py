import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from scipy.linalg import expm

from qiskit_avgdrift import as_pauli_sum
from qiskit_avgdrift.hamiltonians import from_integrals
from qiskit_avgdrift.methods.grouping.given import given_groups
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.bases import GIVEN, OrbitalBases
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.states.given import as_state
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.simulation.moments.evaluation import (
    moments_in,
    moments_in_product,
    whole_variance,
)
from tests.helpers import operators, random_integrals, random_operator


def dense_moments(matrices, density):
    means = np.array([np.trace(density @ matrix).real for matrix in matrices])
    squares = np.array([np.trace(density @ matrix @ matrix).real for matrix in matrices])
    return means, squares - means**2


def density_of(inputs):
    if inputs.state is not None:
        return np.outer(inputs.state.vector(), inputs.state.vector().conj())
    inside = inputs.sector.holds(np.arange(2**inputs.num_qubits))
    return np.diag(inside / inside.sum())


def tilted(width):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.u(0.3 + qubit, 0.7 * qubit, 0.2, qubit)
    return circuit


@pytest.mark.parametrize(
    "about",
    [
        {"state": "0110"},
        {"state": "+1rl"},
        {"state": tilted(4)},
        {"state": random_statevector(16, seed=1)},
        {"electrons": 1},
        {"electrons": 4},
        {"electrons": (2, 1)},
        {"electrons": (1, 1), "spin_order": "blocked"},
    ],
)
@given(parts=st.lists(operators(widths=(4,)), min_size=1, max_size=3))
def test_moments_match_dense_matrices(about, parts):
    blocks, inputs = given_groups([as_pauli_sum(part) for part in parts]), Inputs.of(4, **about)
    matrices = [blocks[j].to_sparse_pauli_op().to_matrix() for j in range(len(blocks))]
    expected = dense_moments(matrices, density_of(inputs))
    np.testing.assert_allclose(moments_in(blocks, inputs), expected, atol=1e-9)
    assert whole_variance(blocks.terms, inputs) == pytest.approx(
        dense_moments([sum(matrices, np.zeros((16, 16)))], density_of(inputs))[1][0], abs=1e-9
    )


@pytest.mark.parametrize("labels", ["XYI", "XXZ", "ZIZ", "XYI YXZ", "XXI YYZ", "ZII IZZ ZZZ"])
@pytest.mark.parametrize("empty", [[], [0, 3, 5]])
def test_moments_of_terms_that_flip_the_same_qubits(labels, empty):
    part = SparsePauliOp(labels.split(), [0.7, -1.3, 0.4][: len(labels.split())])
    vector = random_statevector(8, seed=2).data.copy()
    vector[empty] = 0
    inputs = Inputs.of(3, state=Statevector(vector / np.linalg.norm(vector)))
    found = moments_in(given_groups([as_pauli_sum(part)]), inputs)
    expected = dense_moments([part.to_matrix()], density_of(inputs))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_wide_states_need_no_vector():
    operator, qubits = random_operator(4, 30, seed=2, constant=0), [3, 63, 64, 129]
    wide = Blocks.of_all(as_pauli_sum(operator.apply_layout(qubits, 130)))
    circuit = QuantumCircuit(130).compose(tilted(4), qubits)
    expected = dense_moments([operator.to_matrix()], density_of(Inputs.of(4, tilted(4))))
    np.testing.assert_allclose(moments_in(wide, Inputs.of(130, circuit)), expected, atol=1e-9)


def test_a_wide_sector_has_a_definite_number():
    number = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(108)], 108)
    found = moments_in(Blocks.of_all(as_pauli_sum(number)), Inputs.of(108, electrons=40))
    np.testing.assert_allclose(found, [[28], [0]], atol=1e-9)


def rotated_blocks(order):
    """Blocks in two bases and in the user's, with their matrices on the user's qubits."""
    rng = np.random.default_rng(0)
    generators = rng.normal(size=(2, 2, 3, 3))
    generators -= generators.swapaxes(2, 3).copy()
    electronic = as_pauli_sum(from_integrals(*random_integrals(3, 1), spin_order=order))
    diagonal = np.flatnonzero(~electronic.x.any(axis=1))
    rows = [diagonal, *rng.permutation(len(electronic))[:90].reshape(3, -1)]
    parts, labels = [electronic.take(each) for each in rows], np.array([1, 0, GIVEN, 0])
    lower = [
        SparsePauliOp.from_sparse_list(
            [("Z" * q + p, range(q + 1), c) for p, c in (("X", 0.5), ("Y", 0.5j))], 6
        ).to_matrix()
        for q in range(6)
    ]
    matrices = []
    for part, label in zip(parts, labels, strict=True):
        exponent = sum(
            generators[label, spin, p, q] * lower[qubits[p]].T @ lower[qubits[q]]
            for spin, qubits in enumerate(spin_orbital_qubits(3, order))
            for p, q in np.ndindex(3, 3)
        )
        unitary = expm(exponent * (label != GIVEN))
        matrices.append(unitary @ part.to_sparse_pauli_op().to_matrix() @ unitary.conj().T)
    plain = given_groups(parts)
    bases = OrbitalBases(expm(generators), labels, order)
    return Blocks(plain.terms, plain.members, plain.offsets, plain.shares, bases=bases), matrices


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
@pytest.mark.parametrize(
    "about",
    [
        {"state": "001011"},
        {"state": "0+1r10"},
        {"state": random_statevector(64, seed=1)},
        {"electrons": (2, 1)},
    ],
)
def test_moments_in_rotated_orbitals(order, about):
    (blocks, matrices), inputs = rotated_blocks(order), Inputs.of(6, **about, spin_order=order)
    expected = dense_moments(matrices, density_of(inputs))
    np.testing.assert_allclose(moments_in(blocks, inputs), expected, atol=1e-9)


def test_partly_filled_orbitals_in_rotated_ones():
    (blocks, matrices), spins = rotated_blocks("interleaved"), np.linspace(-0.9, 0.8, 6)
    weights = np.ones(1)
    for spin in spins:
        weights = np.kron([(1 + spin) / 2, (1 - spin) / 2], weights)
    letters = np.column_stack([np.ones(6), np.zeros(6), spins, np.zeros(6)])
    expected = dense_moments(matrices, np.diag(weights))
    np.testing.assert_allclose(moments_in_product(blocks, letters), expected, atol=1e-9)


def entangled():
    circuit = tilted(3)
    circuit.cx(0, 2)
    return circuit


def copied_bits():
    circuit = QuantumCircuit(3)
    circuit.x(2)
    circuit.barrier()
    circuit.cx(2, 0)
    circuit.swap(0, 1)
    return circuit


def initialized():
    circuit = QuantumCircuit(2)
    circuit.initialize([0.6, 0, 0, 0.8j])
    return circuit


@pytest.mark.parametrize(
    ("state", "is_product"),
    [
        ("0+-rl1", True),
        (Statevector.from_label("r01"), True),
        (tilted(3), True),
        (copied_bits(), True),
        (entangled(), False),
        (initialized(), False),
    ],
)
def test_states_are_read_as_qiskit_reads_them(state, is_product):
    read = as_state(state)
    expected = Statevector.from_label(state) if isinstance(state, str) else Statevector(state)
    assert read.is_product == is_product
    assert expected.equiv(read.vector())
    assert np.array_equal(as_state(read.settings).amplitudes, read.amplitudes)


@pytest.mark.parametrize(
    ("about", "cause"),
    [
        ({"state": "01x1"}, "a label of the letters"),
        ({"state": "011"}, "3 qubits"),
        ({"state": np.ones(16)}, "not normalized"),
        ({"state": 3}, "not int"),
        ({"state": "hartree_fock"}, "needs the number of electrons"),
        ({"state": "0111", "electrons": 2}, "does not have 2 electrons"),
        ({"state": "0101", "electrons": (1, 1)}, "does not have"),
        ({"state": "00+1", "electrons": 2}, "does not have"),
        ({"electrons": 5}, "do not fit"),
        ({"electrons": 1.5}, "must be a number"),
    ],
)
def test_bad_inputs(about, cause):
    with pytest.raises(ValueError, match=cause):
        Inputs.of(4, **about)
