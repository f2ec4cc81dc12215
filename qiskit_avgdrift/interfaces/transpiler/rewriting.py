"""Synthesizing every evolution of a circuit, with controls and powers pushed down to it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    Clbit,
    ControlFlowOp,
    ControlModifier,
    ForLoopOp,
    Gate,
    InverseModifier,
    Operation,
    Parameter,
    QuantumCircuit,
    Qubit,
    WhileLoopOp,
)
from qiskit.circuit.library import GlobalPhaseGate, PauliEvolutionGate

from qiskit_avgdrift.interfaces.transpiler.nesting import bound_base
from qiskit_avgdrift.interfaces.transpiler.streams import Streams
from qiskit_avgdrift.interfaces.transpiler.synthesis import AvgDrift, selector
from qiskit_avgdrift.support.nested_gates import (
    holds_evolution,
    is_plainly_controlled,
    operations_of,
)
from qiskit_avgdrift.synthesis.hardware import Hardware

_Item = TypeVar("_Item")


class _Place(NamedTuple):
    """Where in the result an operation goes, and under which controls."""

    result: QuantumCircuit
    qubits: tuple[Qubit, ...]
    clbits: tuple[Clbit, ...] = ()
    controls: tuple[Qubit, ...] = ()
    #: Bit k is the value that control k must have.
    values: int = 0

    def controlled(self, count: int, values: int) -> _Place:
        """Turn the first of the qubits into further controls."""
        return self._replace(
            qubits=self.qubits[count:],
            controls=self.controls + self.qubits[:count],
            values=self.values | values << len(self.controls),
        )

    def with_controls(self, operation: Operation) -> Operation:
        if not self.controls:
            return operation
        if not hasattr(operation, "control"):
            return AnnotatedOperation(operation, ControlModifier(len(self.controls), self.values))
        return operation.control(len(self.controls), ctrl_state=self.values, annotated=False)

    def put(self, operation: Operation) -> None:
        place = self._replace(controls=()) if isinstance(operation, Barrier) else self
        wires = (place.controls + place.qubits, place.clbits)
        self.result.append(place.with_controls(operation), *wires, copy=False)


class Rewriter:
    """Samples the circuits of one call, and holds them together to one limit.

    Args:
        synthesis: For every evolution; None for those that carry an :class:`AvgDrift`.
        device: What the circuits are for.
        seed: In place of the syntheses' own, like ``max_gates``.
    """

    def __init__(
        self,
        synthesis: AvgDrift | None,
        device: Hardware | None = None,
        seed: int | None = None,
        max_gates: int | None = None,
    ) -> None:
        self._synthesis, self._is_ours = synthesis, selector(synthesis is not None)
        self._device, self._seed, self._max_gates = device, seed, max_gates
        self._streams, self._gates, self._limit = Streams(), 0, max_gates or 0

    def applies_to(self, circuit: QuantumCircuit) -> bool:
        """Say whether a circuit holds an evolution to synthesize."""
        return any(holds_evolution(each, self._is_ours) for each in operations_of(circuit))

    def draw(self, circuit: QuantumCircuit, streams: Streams) -> QuantumCircuit:
        """Return the circuit with its evolutions sampled anew."""
        self._streams = streams
        return self._rewritten(circuit)

    def repeats(self, turns: Sequence[_Item]) -> Iterator[_Item]:
        """Yield turns of like size, and stop after the first if all would be over the limit."""
        before = self._gates
        for done, turn in enumerate(turns, 1):
            yield turn
            if done == 1:
                self._require_room(before + len(turns) * (self._gates - before))

    def _require_room(self, needed: int) -> None:
        if needed > self._limit:
            raise ValueError(
                f"all the samples together need about {needed:.2g} gates, over the limit of "
                f"{self._limit:,}: raise max_gates, or ask for fewer circuits or a looser target"
            )

    def _rewritten(self, circuit: QuantumCircuit) -> QuantumCircuit:
        result = circuit.copy_empty_like()
        for each in circuit.data:
            if each.is_standard_gate() or not holds_evolution(each.operation, self._is_ours):
                result.append(each, copy=False)
            else:
                self._expand(each.operation, _Place(result, each.qubits, each.clbits))
        return result

    def _expand(self, operation: Operation, place: _Place) -> None:
        if not holds_evolution(operation, self._is_ours):
            place.put(operation)
        elif isinstance(operation, PauliEvolutionGate):
            drawn = self._synthesized(place.with_controls(operation))
            place.result.compose(drawn, place.controls + place.qubits, inplace=True, copy=False)
        elif isinstance(operation, AnnotatedOperation):
            self._expand_annotated(operation, place)
        elif isinstance(operation, ControlFlowOp):
            self._expand_control_flow(operation, place)
        elif is_plainly_controlled(operation) and holds_evolution(
            operation.base_gate, self._is_ours
        ):
            inner = place.controlled(operation.num_ctrl_qubits, operation.ctrl_state)
            self._expand(bound_base(operation), inner)
        else:
            self._expand_body(operation.definition, place)

    def _synthesized(self, gate: PauliEvolutionGate) -> QuantumCircuit:
        synthesis = self._synthesis or gate.synthesis
        synthesis = synthesis.on_device(self._device, gate.num_qubits)
        if self._max_gates:
            synthesis = synthesis.replace(max_gates=self._max_gates)
        self._streams.claim_input(synthesis.options)
        rng = self._streams.next(synthesis.seed if self._seed is None else self._seed)
        circuit = synthesis.synthesize(gate, seed=rng)
        self._gates, self._limit = self._gates + len(circuit), max(self._limit, synthesis.max_gates)
        self._require_room(self._gates)
        return circuit

    def _expand_body(self, body: QuantumCircuit, place: _Place) -> None:
        if not place.controls:
            wires = (place.qubits, place.clbits)
            place.result.compose(self._rewritten(body), *wires, inplace=True, inline_captures=True)
            return
        if body.global_phase != 0:
            place._replace(qubits=()).put(GlobalPhaseGate(body.global_phase))
        qubits = dict(zip(body.qubits, place.qubits, strict=True))
        for each in body.data:
            self._expand(each.operation, place._replace(qubits=tuple(map(qubits.get, each.qubits))))

    def _expand_annotated(self, operation: AnnotatedOperation, place: _Place) -> None:
        if not operation.modifiers:
            self._expand(operation.base_op, place)
            return
        *rest, last = operation.modifiers
        inner = AnnotatedOperation(operation.base_op, rest) if rest else operation.base_op
        if isinstance(last, ControlModifier):
            self._expand(inner, place.controlled(last.num_ctrl_qubits, last.ctrl_state))
            return
        power = -1 if isinstance(last, InverseModifier) else last.power
        if isinstance(operation.base_op, PauliEvolutionGate):
            # A power of an evolution is a longer one, and commutes with the other modifiers.
            self._expand(AnnotatedOperation(operation.base_op.power(power), rest), place)
        elif power == int(power):
            inner = inner if power >= 0 else _inverted(inner)
            for _ in self.repeats(range(abs(int(power)))):
                self._expand(inner, place)
        else:
            wrapped = Gate(operation.base_op.name, inner.num_qubits, [])
            wrapped.definition = QuantumCircuit(inner.num_qubits)
            self._expand(inner, _Place(wrapped.definition, tuple(wrapped.definition.qubits)))
            place.put(AnnotatedOperation(wrapped, last))

    def _expand_control_flow(self, operation: ControlFlowOp, place: _Place) -> None:
        if isinstance(operation, ForLoopOp) and _can_unroll(operation):
            indices, variable, body = operation.params
            is_used = variable is not None and variable in body.parameters
            for index in self.repeats(indices):
                turn = body.assign_parameters({variable: index}) if is_used else body
                self._expand_body(turn, place)
            return
        if isinstance(operation, ForLoopOp | WhileLoopOp):
            warnings.warn(
                "a loop that cannot be unrolled repeats one random circuit, so its errors add "
                "coherently and the bound does not hold across iterations",
                stacklevel=2,
            )
        place.put(operation.replace_blocks([self._rewritten(block) for block in operation.blocks]))


def _inverted(operation: Operation) -> Operation:
    """Invert one level of nesting. Qiskit's ``inverse`` would synthesize what it controls."""
    if isinstance(operation, PauliEvolutionGate):
        return operation.inverse()
    if isinstance(operation, AnnotatedOperation):
        return AnnotatedOperation(_inverted(operation.base_op), operation.modifiers)
    is_any = selector(takes_all=True)
    if is_plainly_controlled(operation) and holds_evolution(operation.base_gate, is_any):
        control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
        return AnnotatedOperation(_inverted(bound_base(operation)), control)
    if not holds_evolution(operation, is_any):
        return operation.inverse()
    body, gate = operation.definition, Gate(f"{operation.name}_dg", operation.num_qubits, [])
    gate.definition = body.copy_empty_like()
    gate.definition.global_phase = -body.global_phase
    for each in reversed(body.data):
        gate.definition.append(_inverted(each.operation), each.qubits, copy=False)
    return gate


def _can_unroll(loop: ForLoopOp) -> bool:
    indices, variable, body = loop.params
    is_known = isinstance(indices, range | tuple) and isinstance(variable, Parameter | None)
    return is_known and not body.num_declared_vars and not _may_jump(body)


def _may_jump(body: QuantumCircuit) -> bool:
    """Say whether a loop's body holds a ``break`` or ``continue``."""
    return any(
        step.name in ("break_loop", "continue_loop")
        or (step.is_control_flow() and any(map(_may_jump, step.operation.blocks)))
        for step in body.data
    )
