"""Checks of circuits against dense matrices and Stim."""

import numpy as np
import stim
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import BOTH_WAYS
from tests.helpers import assert_implements, exact


def scheduled_matrix(decomposition, schedule, time, controls):
    width = decomposition.steps.width(controls)
    factor = SparsePauliOp("I" * width)
    for qubit, value in controls.items():
        rates = {0: (0.5, 0.5), 1: (0.5, -0.5), BOTH_WAYS: (0, 1)}[value]
        parts = [("", [], rates[0]), ("Z", [qubit], rates[1])]
        factor = factor @ SparsePauliOp.from_sparse_list(parts, width)
    matrix, known = exact(factor, time * decomposition.hamiltonian.constant), {}
    for group, fraction in zip(*schedule, strict=True):
        if group not in known:
            block = decomposition.groups[group].apply_layout(None, width)
            known[group] = np.linalg.eigh((factor @ block).to_matrix())
        values, vectors = known[group]
        matrix = vectors * np.exp(-1j * time * fraction * values) @ vectors.conj().T @ matrix
    return matrix


def assert_is_its_schedule(decomposition, sampling, controls, time=0.7, parameter=None):
    scheduler, steps = decomposition.scheduler, 1 if "4" in str(sampling) else 2
    steps *= 10 if sampling == "iid" else 1
    schedule = scheduler.draw(steps, scheduler.split(sampling), np.random.default_rng(3))
    options = {"sampling": sampling, "controls": controls, "protect": False}
    if parameter is None:
        circuit = decomposition.circuit(time, steps, 3, **options)
    else:
        circuit = decomposition.circuit(parameter, steps, 3, **options).assign_parameters([time])
    assert_implements(circuit, scheduled_matrix(decomposition, schedule, time, controls))
    return circuit


def assert_follows(circuit, pairs):
    gates = [each for each in circuit.data if len(each.qubits) == 2]
    used = {frozenset(circuit.find_bit(qubit).index for qubit in each.qubits) for each in gates}
    assert used <= set(map(frozenset, np.asarray(pairs).tolist()))


def rotations_of(circuit):
    """Return the angle about each Pauli string, in a circuit whose Cliffords undo each other."""
    simulator, found = stim.TableauSimulator(), {}
    simulator.set_num_qubits(circuit.num_qubits)
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.name == "rz":
            string = simulator.current_inverse_tableau().z_output(qubits[0])
            found[str(string)[:0:-1].replace("_", "I")] = string.sign * instruction.params[0]
        else:
            getattr(simulator, instruction.name.replace("sdg", "s_dag"))(*qubits)
    assert simulator.current_inverse_tableau() == stim.Tableau(circuit.num_qubits)
    return found
