"""Whether a circuit is one first-order Trotter step, at any width. Needs Stim."""

import math

import numpy as np
import rustworkx
import stim
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import expm

GATES = {name: stim.Tableau.from_named_gate(name.upper()) for name in ("h", "s", "cx")}
GATES["sdg"] = GATES["s"].inverse()


def assert_is_trotter_step(circuit, hamiltonian, decomposition):
    """Compare a circuit at unit time with the exponentials of its groups, up to a phase."""
    groups = [decomposition.groups[k] for k in decomposition.scheduler.split("trotter1").head]
    left = (SparsePauliOp.sum(groups) - hamiltonian).simplify(atol=1e-14, rtol=0)
    assert not (left.paulis.x | left.paulis.z).any(), "the groups do not add up"
    if all(not anticommuting(group, group).any() for group in groups):
        assert_same_rotations(circuit, groups)
    else:
        assert_same_matrices(circuit, groups)


def anticommuting(first, second):
    left = np.hstack([first.paulis.x, first.paulis.z]).astype(np.float32)
    right = np.hstack([second.paulis.z, second.paulis.x]).astype(np.float32)
    return left @ right.T % 2 == 1


def rotations(circuit):
    """Yield each rotation's string and angle, with the Cliffords moved to the end to cancel."""
    frame = stim.Tableau(circuit.num_qubits)
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.name == "rz":
            turns = round(instruction.params[0] / (math.pi / 2))
            string, angle = frame.z_output(qubits[0]), instruction.params[0] - turns * math.pi / 2
            yield str(string)[:0:-1].replace("_", "I"), string.sign.real * angle / 2
            frame.prepend(GATES["sdg"] ** turns, qubits)
        elif instruction.name != "barrier":
            frame.prepend(GATES[instruction.name].inverse(), qubits)
    assert frame == stim.Tableau(circuit.num_qubits), "the Cliffords do not cancel"


def assert_same_rotations(circuit, groups):
    """Each term has its own angle once, and each two that anticommute come in the groups' order."""
    terms, found = SparsePauliOp.sum(groups), list(rotations(circuit))
    places = {label: place for place, (label, _) in enumerate(found)}
    order = np.array([places[label] for label in terms.paulis.to_labels()])
    assert sorted(order) == list(range(len(found))), "the strings differ"
    np.testing.assert_allclose([found[k][1] for k in order], terms.coeffs.real, 1e-9, 1e-14)
    assert not np.triu(anticommuting(terms, terms) & (order[:, None] > order)).any(), "wrong order"


def assert_same_matrices(circuit, groups):
    """Compare dense matrices on each small set of qubits that terms or gates join."""
    gates = [(each, [circuit.find_bit(q).index for q in each.qubits]) for each in circuit.data]
    terms = [group.to_sparse_list() for group in groups]
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(circuit.num_qubits))
    for qubits in [each[1] for part in (gates, *terms) for each in part]:
        graph.add_edges_from_no_data([(qubits[0], qubit) for qubit in qubits[1:]])
    for component in map(sorted, rustworkx.connected_components(graph)):
        piece, expected = QuantumCircuit(len(component)), np.eye(2 ** len(component))
        for gate, qubits in gates:
            if qubits[0] in component:
                piece.append(gate.operation, list(map(component.index, qubits)))
        for part in terms:
            own = [
                (a, list(map(component.index, on)), c) for a, on, c in part if on[0] in component
            ]
            matrix = SparsePauliOp.from_sparse_list(own, len(component)).to_matrix()
            expected = expm(-1j * matrix) @ expected
        assert Operator(piece).equiv(expected, atol=1e-9), "the matrices differ"
