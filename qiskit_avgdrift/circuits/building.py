"""From programs to a ``QuantumCircuit``."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from qiskit.circuit import CircuitInstruction, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import CXGate, HGate, RZGate, SdgGate, SGate

from qiskit_avgdrift.circuits import lowering
from qiskit_avgdrift.circuits.control import controlled_constant
from qiskit_avgdrift.circuits.program import Program

Time: TypeAlias = float | ParameterExpression

_GATES = {
    lowering.H: HGate(),
    lowering.S: SGate(),
    lowering.SDG: SdgGate(),
    lowering.CX: CXGate(),
    lowering.RZ: RZGate(0.0),
}


class CircuitBuilder:
    """Appends programs to ``circuit``, with one instruction object for each distinct gate."""

    def __init__(self, num_qubits: int) -> None:
        self.circuit = QuantumCircuit(num_qubits)
        self._qubits = list(self.circuit.qubits)
        self._known: dict[int, CircuitInstruction] = {}

    def instructions(self, program: Program, time: Time) -> list[CircuitInstruction]:
        """Return the instructions that run a program for a time."""
        width = len(self._qubits)
        gates = lowering.lower(program.ops, width)
        codes = (gates @ np.array([width**2, width, 1])).tolist()
        for code in set(codes).difference(self._known):
            gate = _GATES[code // width**2]
            qubits = [self._qubits[qubit] for qubit in divmod(code % width**2, width)]
            self._known[code] = CircuitInstruction(gate, qubits[: gate.num_qubits])
        instructions = list(map(self._known.__getitem__, codes))
        places = np.flatnonzero(gates[:, 0] == lowering.RZ).tolist()
        for place, rate in zip(
            places, (2 * program.rates[program.is_rotation]).tolist(), strict=True
        ):
            instructions[place] = instructions[place].replace(params=[rate * time])
        return instructions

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
        if constant and not controls:
            self.circuit.global_phase = -constant * time
        elif constant:
            self.add(self.instructions(controlled_constant(constant, controls), time))
            qubit, value = next(iter(controls.items()))
            phase = -constant / 2 ** (len(controls) - 1) * time
            self.circuit.p(phase if value else -phase, qubit)
            self.circuit.global_phase = 0 if value else phase
        return self.circuit


def _extend(circuit: QuantumCircuit, instructions: list[CircuitInstruction]) -> None:
    # Despite its underscore, Qiskit's API reference documents this as the fast path for callers.
    append = circuit._append
    for instruction in instructions:
        append(instruction)
