"""Hamming-weight phasing: three rotations by one angle become two, with an ancilla and 8 T gates.

A full adder turns bits a, b and c into a sum s and a carry k with a + b + c = s + 2k, so a rotation
of each of the three equals one of s and a doubled one of k. Angles that are only near each other
are first rounded to a grid, up or down at random so that the mean is right.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
from qiskit.circuit import AncillaRegister, QuantumCircuit, Qubit
from qiskit.circuit.library import RCCXGate

from qiskit_avgdrift.synthesis.rotations.mixtures import is_exact


def _adder() -> QuantumCircuit:
    """Return gates on a, b, c and a clean ancilla, which leave the sum in c and the carry last."""
    circuit = QuantumCircuit(4)
    circuit.cx(2, [0, 1])
    # This Toffoli gate is wrong by phases, which its inverse takes back.
    circuit.compose(RCCXGate().definition, [0, 1, 3], inplace=True)
    circuit.cx([2, 0, 1], [3, 2, 2])
    return circuit


def rounding(angles: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the grid point below each angle, the chance of the next one, and the mean's loss."""
    lower = np.floor(angles / spacing)
    below = np.clip(angles - lower * spacing, 0, spacing) / 2
    above = spacing / 2 - below
    chances = np.sin(below) / (np.sin(below) + np.sin(above))
    return lower, chances, 2 * np.sin(below / 2) * np.sin(above / 2) / np.cos((below - above) / 2)


def round_angles(
    circuit: QuantumCircuit, budget: float, rng: np.random.Generator
) -> tuple[QuantumCircuit, float]:
    """Round the rotations to a grid as coarse as a budget allows; also return the summed loss."""
    positions = [
        position
        for position, each in enumerate(circuit.data)
        if each.name == "rz" and not is_exact(each.params[0])
    ]
    if not budget or not positions:
        return circuit, 0.0
    angles = np.array([circuit.data[position].params[0] for position in positions])
    # An angle loses spacing**2 / 48 on average.
    spacing = min(1.0, 1.5 * math.sqrt(48 * budget / len(angles)))
    while rounding(angles, spacing)[2].sum() > budget:
        spacing *= 0.98
    lower, chances, losses = rounding(angles, spacing)
    rounded = spacing * (lower + (rng.random(len(angles)) < chances))
    result, changed = circuit.copy_empty_like(), dict(zip(positions, rounded.tolist(), strict=True))
    for position, each in enumerate(circuit.data):
        if position not in changed:
            result.append(each, copy=False)
        elif changed[position]:
            result.rz(changed[position], each.qubits[0])
    return result, float(losses.sum())


def phase_by_weight(circuit: QuantumCircuit, ancillas: int) -> QuantumCircuit:
    """Return a circuit with clean ancillas after its qubits, and fewer rotations where it can."""
    result, adder = circuit.copy_empty_like(), _adder()
    result.add_register(register := AncillaRegister(ancillas, "ancilla"))
    # Each rotation waits until a gate that does not commute with it, to meet others of its size.
    waiting: dict[Qubit, float] = {}

    def release(size: float) -> None:
        columns: dict[float, list[Qubit]] = defaultdict(list)
        free, adders, flipped = list(register), [], []
        while True:
            for qubit in [qubit for qubit, angle in waiting.items() if abs(angle) == size]:
                columns[size].append(qubit)
                flipped += [qubit] * (waiting.pop(qubit) < 0)
            while len(columns[size]) > 2 and free:
                adders.append([*columns[size][:3], free.pop(0)])
                columns[size] = [*columns[size][3:], adders[-1][2]]
                columns[2 * size].append(adders[-1][3])
            if not columns[2 * size]:
                break
            size *= 2
        for qubit in flipped:
            result.x(qubit)
        for wires in adders:
            result.compose(adder, wires, inplace=True)
        for angle, qubits in columns.items():
            for qubit in qubits:
                result.rz(angle, qubit)
        for wires in reversed(adders):
            result.compose(adder.inverse(), wires, inplace=True)
        for qubit in flipped:
            result.x(qubit)

    for each in circuit.data:
        last = each.qubits[-1]
        if each.name not in ("s", "sdg") and last in waiting:
            release(abs(waiting[last]))
        if each.name == "rz" and not is_exact(each.params[0]):
            waiting[last] = each.params[0]
        else:
            result.append(each, copy=False)
    while waiting:
        release(min(map(abs, waiting.values())))
    return result
