"""IBM's fractional gates: keeping RZZ to their range of 0 to pi / 2, or doing without them."""

import math
from typing import Any

from qiskit.circuit import Barrier, CircuitInstruction, ParameterExpression, Qubit
from qiskit.circuit.library import HGate, RZZGate, SdgGate, SGate, XGate
from qiskit.transpiler import Target

from qiskit_avgdrift.synthesis.hardware import NATIVE_GATES, Hardware

ONLY_FRACTIONAL = (
    "the device has only fractional two-qubit gates, which fractional_gates=False and max_layers "
    "both rule out"
)


def without_fractional_gates(backend: Any) -> Any:
    """Return a backend's target without its two-qubit rotations of any angle, if it has such.

    Raises:
        ValueError: If it has no other two-qubit gate.
    """
    if backend is None or (hardware := Hardware.of(backend)).native != "rzz":
        return backend
    if not isinstance(target := getattr(backend, "target", backend), Target):
        return hardware.with_gates_of(Hardware(1))
    kept = Target(
        num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties
    )
    for name in target:
        operation = target.operation_from_name(name)
        if name not in NATIVE_GATES["rzz"]:
            # Control flow is given as a class, and has no properties.
            properties = None if isinstance(operation, type) else dict(target[name])
            kept.add_instruction(operation, properties, name)
    if not any(name in kept for kind in ("cx", "iswap") for name in NATIVE_GATES[kind]):
        raise ValueError(ONLY_FRACTIONAL)
    return kept


def rzz_in_range(
    angle: float | ParameterExpression, first: Qubit, second: Qubit
) -> tuple[list[CircuitInstruction], float]:
    """Return a rotation about ZZ and the phase that it lacks. A parameter is left as it is.

    X on one qubit reverses the angle, and RZZ(pi) = -i ZZ.
    """
    before, after, turns = [], [], 0
    if isinstance(angle, float):
        angle, whole = math.remainder(angle, math.pi), angle
        turns = round((whole - angle) / math.pi) % 4
        if angle < 0:
            angle, before = -angle, [CircuitInstruction(XGate(), [first])]
        after = [
            CircuitInstruction(SGate(), [qubit]) for qubit in (first, second) * 2 * (turns % 2)
        ]
    rotation = CircuitInstruction(RZZGate(angle), [first, second])
    return [*before, rotation, *before, *after], -turns * math.pi / 2


class Fences:
    """Hides two-qubit gates from Qiskit's optimizer, which rewrites them with negative angles."""

    def __init__(self) -> None:
        self._parts: dict[tuple[Qubit, ...], tuple[list[CircuitInstruction], ...]] = {}

    def around(
        self, instructions: list[CircuitInstruction], phase: float
    ) -> tuple[list[CircuitInstruction], float]:
        """Put each RZZ between barriers, and each CX as such an RZZ. Return the new phase too."""
        found = []
        for each in instructions:
            if each.name == "rzz":
                fence, _ = self._on(each.qubits)
                found += [*fence, each, *fence]
            elif each.name == "cx":
                found += self._on(each.qubits)[1]
                phase += math.pi / 4
            else:
                found.append(each)
        return found, phase

    def _on(self, pair: tuple[Qubit, ...]) -> tuple[list[CircuitInstruction], ...]:
        """Return the barriers of a pair, and its CX by CZ = exp(i pi / 4) RZZ(pi / 2) Sdg Sdg."""
        if pair not in self._parts:
            fence = [CircuitInstruction(Barrier(1), [qubit]) for qubit in pair]
            turns = [CircuitInstruction(SdgGate(), [qubit]) for qubit in pair]
            basis = CircuitInstruction(HGate(), [pair[1]])
            quarter = CircuitInstruction(RZZGate(math.pi / 2), pair)
            self._parts[pair] = fence, [basis, *fence, quarter, *fence, *turns, basis]
        return self._parts[pair]
