"""From programs to a ``QuantumCircuit``."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import CXGate, HGate, RZGate, SdgGate, SGate

from qiskit_avgdrift.circuits import lowering
from qiskit_avgdrift.circuits.control import controlled_constant
from qiskit_avgdrift.circuits.program import Program
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.support.progress import progress

Time: TypeAlias = float | ParameterExpression

#: Qiskit's optimization levels 2 and 3 may take a smaller rotation for the identity.
DROPPED_BELOW = 1e-4
# Composing a ready circuit costs as much as appending this many instructions.
_BLOCK_OVERHEAD = 30

_GATES = {
    lowering.H: HGate(),
    lowering.S: SGate(),
    lowering.SDG: SdgGate(),
    lowering.CX: CXGate(),
}
_QUARTER_TURNS = ((), (lowering.S,), (lowering.S, lowering.S), (lowering.SDG,))


def build_circuit(
    steps: Steps,
    schedule: Schedule,
    time: Time,
    controls: Mapping[int, int],
    protect_from: float = math.inf,
) -> QuantumCircuit:
    """Return the circuit of a schedule, with the phase of the constant and of the centres.

    Rotations from ``protect_from`` up to ``DROPPED_BELOW`` are written so that they survive.
    """
    builder = _Builder(steps.width(controls), time, protect_from)
    with progress("Building the circuit", len(schedule.groups)) as advance:
        for piece in steps.pieces(schedule, time if isinstance(time, float) else None, controls):
            builder.add(piece.program, piece.key)
            advance(piece.num_steps)
    device = getattr(steps, "device", None)
    edges = device.tree(controls) if device is not None and device.reaches(controls) else None
    return builder.finish(steps.blocks.constant_of(*schedule), controls, edges)


class _Builder:
    """Appends programs to a circuit, with one instruction object for each distinct gate."""

    def __init__(self, num_qubits: int, time: Time, protect_from: float) -> None:
        self._circuit, self._time = QuantumCircuit(num_qubits), time
        self._protect_from, self._phase = protect_from, 0.0
        self._qubits, self._scratch = list(self._circuit.qubits), self._circuit.copy_empty_like()
        self._known: dict[int, CircuitInstruction] = {}
        self._uses: Counter[Hashable] = Counter()
        self._parts: dict[Hashable, tuple[list[CircuitInstruction] | QuantumCircuit, float]] = {}

    def add(self, program: Program, key: Hashable | None = None) -> None:
        """Append a program. One whose key recurs is kept, in the end as a ready circuit."""
        part, phase = self._parts.get(key) or self._instructions(program)
        if key is not None:
            self._uses[key] += 1
            if self._uses[key] == 3 and len(part) > _BLOCK_OVERHEAD:
                part = _extended(self._circuit.copy_empty_like(), part)
            self._parts[key] = part, phase
        self._phase += phase
        if isinstance(part, QuantumCircuit):
            self._circuit.compose(part, inplace=True, copy=False)
        else:
            _extended(self._circuit, part)

    def _instructions(self, program: Program) -> tuple[list[CircuitInstruction], float]:
        """Return the instructions that run a program, and the global phase that they lack."""
        width, phase = len(self._qubits), program.phase
        gates = lowering.lower(program.ops, width)
        codes = (gates @ np.array([width**2, width, 1])).tolist()
        for code in set(codes).difference(self._known):
            self._known[code] = self._template(code // width**2, *divmod(code % width**2, width))
        instructions = list(map(self._known.__getitem__, codes))
        places, rotations = np.flatnonzero(gates[:, 0] == lowering.RZ), program.is_rotation
        columns = (places, *(each[rotations] for each in (2 * program.rates, program.is_timed)))
        columns += (program.quarter_turns[rotations],)
        for place, rate, is_timed, turns in zip(*(c[::-1].tolist() for c in columns), strict=True):
            angle, template = rate * self._time if is_timed else rate, instructions[place]
            if not math.isnan(turns):
                instructions[place : place + 1] = [
                    CircuitInstruction(_GATES[kind], template.qubits)
                    for kind in _QUARTER_TURNS[int(turns) % 4]
                ]
                phase -= angle / 2
            elif isinstance(angle, float) and self._protect_from <= abs(angle) < DROPPED_BELOW:
                # A quarter turn, undone beyond a barrier, hides that this is nearly the identity.
                turned = [Barrier(1), RZGate(angle + math.pi / 2), Barrier(1), SdgGate()]
                instructions[place : place + 1] = [
                    CircuitInstruction(gate, template.qubits) for gate in turned
                ]
                phase += math.pi / 4
            else:
                instructions[place] = template.replace(params=[angle])
        return instructions, phase

    def _template(self, kind: int, qubit: int, target: int) -> CircuitInstruction:
        if kind != lowering.RZ:
            qubits = [self._qubits[qubit], self._qubits[target]]
            return CircuitInstruction(_GATES[kind], qubits[: _GATES[kind].num_qubits])
        # Made by a circuit, it holds no gate object, whose old angle would outlive `replace`.
        self._scratch.rz(0.0, qubit)
        return self._scratch.data[-1]

    def finish(
        self, constant: float, controls: Mapping[int, int], edges: np.ndarray | None
    ) -> QuantumCircuit:
        """Add the identity term, as a global phase or a phase on the controls."""
        program, constant = controlled_constant(constant, controls, edges)
        if constant and controls and (edges is None or len(controls) == 1):
            # The last rotation is on the first control alone. With a phase, it makes a P gate.
            rate = float(program.rates[-1])
            self.add(Program(program.ops[:-1], program.rates[:-1]))
            self._circuit.p(2 * rate * self._time, next(iter(controls)))
            constant += rate
        elif controls:
            self.add(program)
        self._circuit.global_phase = self._phase - (constant * self._time if constant else 0)
        return self._circuit


def _extended(
    circuit: QuantumCircuit, instructions: Iterable[CircuitInstruction]
) -> QuantumCircuit:
    # Despite its underscore, Qiskit's API reference documents this as the fast path for callers.
    append = circuit._append
    for instruction in instructions:
        append(instruction)
    return circuit
