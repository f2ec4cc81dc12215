"""From programs to a ``QuantumCircuit``."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import CXGate, HGate, RZGate, SdgGate, SGate

from qiskit_avgdrift.circuits import lowering
from qiskit_avgdrift.circuits.control import controlled_constant
from qiskit_avgdrift.circuits.program import Program

Time: TypeAlias = float | ParameterExpression

#: Qiskit's optimization levels 2 and 3 may take a smaller rotation for the identity.
DROPPED_BELOW = 1e-4

_GATES = {
    lowering.H: HGate(),
    lowering.S: SGate(),
    lowering.SDG: SdgGate(),
    lowering.CX: CXGate(),
}


class CircuitBuilder:
    """Appends programs to ``circuit``, with one instruction object for each distinct gate.

    Rotations from ``protect_from`` up to ``DROPPED_BELOW`` are written so that they survive.
    """

    def __init__(self, num_qubits: int, protect_from: float = math.inf) -> None:
        self.circuit, self._protect_from = QuantumCircuit(num_qubits), protect_from
        self._qubits, self._scratch = list(self.circuit.qubits), self.circuit.copy_empty_like()
        self._known: dict[int, CircuitInstruction] = {}

    def instructions(self, program: Program, time: Time) -> list[CircuitInstruction]:
        """Return the instructions that run a program for a time."""
        width = len(self._qubits)
        gates = lowering.lower(program.ops, width)
        codes = (gates @ np.array([width**2, width, 1])).tolist()
        for code in set(codes).difference(self._known):
            self._known[code] = self._template(code // width**2, *divmod(code % width**2, width))
        instructions = list(map(self._known.__getitem__, codes))
        places = np.flatnonzero(gates[:, 0] == lowering.RZ).tolist()
        rates = (2 * program.rates[program.is_rotation]).tolist()
        for place, rate in zip(reversed(places), reversed(rates), strict=True):
            angle, template = rate * time, instructions[place]
            if isinstance(angle, float) and self._protect_from <= abs(angle) < DROPPED_BELOW:
                # A quarter turn, undone beyond a barrier, hides that this is nearly the identity.
                turned = [Barrier(1), RZGate(angle + math.pi / 2), Barrier(1), SdgGate()]
                instructions[place : place + 1] = [
                    CircuitInstruction(gate, template.qubits) for gate in turned
                ]
            else:
                instructions[place] = template.replace(params=[angle])
        return instructions

    def _template(self, kind: int, qubit: int, target: int) -> CircuitInstruction:
        if kind != lowering.RZ:
            qubits = [self._qubits[qubit], self._qubits[target]]
            return CircuitInstruction(_GATES[kind], qubits[: _GATES[kind].num_qubits])
        # Made by a circuit, it holds no gate object, whose old angle would outlive `replace`.
        self._scratch.rz(0.0, qubit)
        return self._scratch.data[-1]

    def block(self, instructions: list[CircuitInstruction]) -> QuantumCircuit:
        """Return instructions as a circuit of their own, which is quicker to add many times."""
        block = self.circuit.copy_empty_like()
        _extend(block, instructions)
        return block

    def add(self, part: list[CircuitInstruction] | QuantumCircuit) -> None:
        """Append instructions or a block."""
        if isinstance(part, QuantumCircuit):
            self.circuit.compose(part, inplace=True, copy=False)
        else:
            _extend(self.circuit, part)

    def finish(self, constant: float, time: Time, controls: Mapping[int, int]) -> QuantumCircuit:
        """Add the identity term, as a global phase or a phase on the controls."""
        if constant and controls:
            self.add(self.instructions(controlled_constant(constant, controls), time))
        # Each protected rotation has two barriers, and lacks a phase of pi / 4.
        self.circuit.global_phase = self.circuit.count_ops().get("barrier", 0) % 16 * math.pi / 8
        if constant and not controls:
            self.circuit.global_phase -= constant * time
        elif constant:
            qubit, value = next(iter(controls.items()))
            phase = -constant / 2 ** (len(controls) - 1) * time
            self.circuit.p(phase if value else -phase, qubit)
            self.circuit.global_phase += 0 if value else phase
        return self.circuit


def _extend(circuit: QuantumCircuit, instructions: list[CircuitInstruction]) -> None:
    # Despite its underscore, Qiskit's API reference documents this as the fast path for callers.
    append = circuit._append
    for instruction in instructions:
        append(instruction)
