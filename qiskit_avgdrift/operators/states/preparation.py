"""Circuits that prepare states from all zeros, up to a global phase."""

from __future__ import annotations

import math

import numpy as np
from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate

from qiskit_avgdrift.operators.fermions.givens import givens_network
from qiskit_avgdrift.operators.states.given import GivenState


def preparation(state: GivenState) -> QuantumCircuit:
    """Return a circuit for any state: a short one for a product, or for few determinants."""
    circuit = QuantumCircuit(state.num_qubits)
    if state.is_product:
        for qubit, (zero, one) in enumerate(state.amplitudes):
            if not zero:
                circuit.x(qubit)
            elif one:
                circuit.u(2 * math.atan2(abs(one), abs(zero)), np.angle(one / zero), 0, qubit)
        return circuit
    if is_sparse(state):
        indices = np.flatnonzero(state.amplitudes)
        bits = indices[:, None] >> np.arange(state.num_qubits) & 1 == 1
        return sparse_preparation(bits, state.amplitudes[indices])
    circuit.prepare_state(state.amplitudes)
    return _in_plain_gates(circuit)


def sparse_preparation(bits: np.ndarray, amplitudes: np.ndarray) -> QuantumCircuit:
    """Return a circuit for a sum of determinants, with a row of bits for each."""
    return _in_plain_gates(_merging(bits.copy(), amplitudes.copy()).inverse())


def is_sparse(state: GivenState) -> bool:
    """Say whether a vector is prepared more cheaply by merging its determinants."""
    # Merging takes a few gates a qubit for each determinant, and the general way one an amplitude.
    return 4 * state.num_qubits * int(np.count_nonzero(state.amplitudes)) < len(state.amplitudes)


def slater_preparation(occupied: np.ndarray) -> QuantumCircuit:
    """Return the Givens rotations that fill some real orthonormal columns over the qubits."""
    circuit, count = QuantumCircuit(len(occupied)), occupied.shape[1]
    for qubit in range(count):
        circuit.x(qubit)
    network = givens_network(np.linalg.qr(occupied, mode="complete")[0])
    for qubit, is_phase, angle in zip(*(each.tolist() for each in network), strict=True):
        if is_phase:
            circuit.p(angle, qubit)
        else:
            circuit.append(XXPlusYYGate(2 * angle, math.pi / 2), [qubit, qubit + 1])
    return _in_plain_gates(circuit)


def _in_plain_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    return transpile(circuit, basis_gates=["cx", "u"], optimization_level=1)


def _merging(bits: np.ndarray, amplitudes: np.ndarray) -> QuantumCircuit:
    """Return a circuit that takes a sum of determinants (rows) to zero, merging two at a time."""
    circuit = QuantumCircuit(bits.shape[1])
    while len(bits) > 1:
        nearest = int((bits[:-1] != bits[-1]).sum(axis=1).argmin())
        target, *rest = np.flatnonzero(bits[nearest] != bits[-1]).tolist()
        for qubit in rest:
            circuit.cx(target, qubit)
            bits[:, qubit] ^= bits[:, target]
        # The two now differ in the target alone. Controls tell them from all the others.
        differs, controls = np.delete(bits != bits[-1], [nearest, -1], axis=0), []
        differs[:, target] = False
        while len(differs):
            controls.append(int(differs.sum(axis=0).argmax()))
            differs = differs[~differs[:, controls[-1]]]
        zero, one = amplitudes[[-1, nearest] if bits[nearest, target] else [nearest, -1]]
        ratio = one / zero
        phase = float(np.angle(ratio)) if ratio.imag else 0.0
        angle = math.atan(abs(ratio) if phase else ratio.real)
        _rotate(circuit, {qubit: bits[-1, qubit] for qubit in controls}, target, -phase, -2 * angle)
        amplitudes[nearest] = zero * np.exp(0.5j * phase) * math.hypot(1, abs(ratio))
        bits[nearest, target] = False
        bits, amplitudes = bits[:-1], amplitudes[:-1]
    for qubit in np.flatnonzero(bits[0]).tolist():
        circuit.x(qubit)
    return circuit


def _rotate(
    circuit: QuantumCircuit, controls: dict[int, bool], target: int, about_z: float, about_y: float
) -> None:
    """Rotate a qubit about Z and then about Y, where the controls have these values."""
    if not controls:
        circuit.u(about_y, 0, about_z, target)
        return
    zeros = [qubit for qubit, value in controls.items() if not value]
    for qubit in zeros:
        circuit.x(qubit)
    if about_z:
        circuit.mcrz(about_z, list(controls), target)
    circuit.mcry(about_y, list(controls), target, mode="noancilla")
    for qubit in zeros:
        circuit.x(qubit)
