"""Finding evolutions inside wrapped, controlled and annotated gates and inside control flow."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import TypeAlias

from qiskit.circuit import (
    AnnotatedOperation,
    ControlFlowOp,
    ControlledGate,
    ForLoopOp,
    Gate,
    Instruction,
    Operation,
    Parameter,
    PowerModifier,
    QuantumCircuit,
    WhileLoopOp,
)
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import ProductFormula

#: Says whether an evolution is ours to synthesize.
Selector: TypeAlias = Callable[[PauliEvolutionGate], bool]


def operations_of(circuit: QuantumCircuit) -> Iterator[Operation]:
    """Yield the operations that could hold an evolution."""
    return (each.operation for each in circuit.data if not each.is_standard_gate())


def holds_evolution(operation: Operation, is_ours: Selector) -> bool:
    """Say whether an operation is one of our evolutions, or has one anywhere inside."""
    if isinstance(operation, PauliEvolutionGate):
        return is_ours(operation)
    return any(holds_evolution(inner, is_ours) for inner in _inside(operation))


def _inside(operation: Operation) -> Iterator[Operation]:
    if isinstance(operation, AnnotatedOperation):
        yield operation.base_op
    elif isinstance(operation, ControlFlowOp):
        for block in operation.blocks:
            yield from operations_of(block)
    # Library gates hold no user's evolution, and build their definition only on request, slowly.
    elif isinstance(operation, Instruction) and not (type(operation).__module__ or "").startswith(
        "qiskit.circuit.library"
    ):
        if is_plainly_controlled(operation):
            yield operation.base_gate
        if operation.definition is not None:
            yield from operations_of(operation.definition)


def is_plainly_controlled(operation: Operation) -> bool:
    """Say whether an operation is a base gate under controls, with no further qubits."""
    return (
        isinstance(operation, ControlledGate)
        and operation.base_gate is not None
        and operation.num_qubits == operation.num_ctrl_qubits + operation.base_gate.num_qubits
    )


def bound_base(gate: ControlledGate) -> Gate:
    """Return a controlled gate's base with its parameters' present values.

    Binding a controlled gate changes its ``params``, but not the definition of its base.
    """
    base, definition = gate.base_gate, gate.base_gate.definition
    if definition is None or not (old := list(definition.parameters)):
        return base
    if type(base) is not Gate:
        # A class of gates can define itself again.
        fresh = base.copy()
        fresh.definition = None
        if fresh.definition is not None:
            return fresh
    if all(isinstance(each, Parameter) for each in base.params) and set(base.params) == set(old):
        return base
    if len(old) != len(base.params):
        raise ValueError(
            f"cannot match the parameters of {gate.name} with those of its base gate: "
            "control it with annotated=True"
        )
    if len(old) > 1:
        warnings.warn(
            f"{gate.name} was bound after it was controlled, so its values are taken in the order "
            "of circuit.parameters, as to_gate() lists them: annotated=True needs no such guess",
            stacklevel=2,
        )
    bound = Gate(base.name, base.num_qubits, [])
    bound.definition = definition.assign_parameters(base.params)
    return bound


def repeating_construct(operation: Operation, is_ours: Selector) -> str | None:
    """Name what would make Qiskit's own passes repeat or miss a draw; None if nothing would."""
    if isinstance(operation, PauliEvolutionGate) or not holds_evolution(operation, is_ours):
        return None
    if isinstance(operation, ForLoopOp | WhileLoopOp):
        return "a loop repeats one draw of an evolution"
    if isinstance(operation, AnnotatedOperation) and any(
        isinstance(each, PowerModifier) and abs(each.power) > 1 for each in operation.modifiers
    ):
        return "an annotated power repeats one draw of an evolution"
    if is_plainly_controlled(operation) and holds_evolution(
        operation.base_gate,
        lambda gate: is_ours(gate) and isinstance(gate.synthesis, ProductFormula),
    ):
        return "a controlled circuit keeps the Trotter steps that Qiskit gave its evolution"
    return next(filter(None, (repeating_construct(op, is_ours) for op in _inside(operation))), None)


def count_evolutions(operation: Operation, is_ours: Selector) -> int:
    """Count our evolutions in an operation, with those of a loop or power counted once."""
    if isinstance(operation, PauliEvolutionGate):
        return int(is_ours(operation))
    return sum(count_evolutions(inner, is_ours) for inner in _inside(operation))


def warn_of_repeats(circuit: QuantumCircuit, is_ours: Selector, is_export: bool) -> None:
    """Warn if a circuit that Qiskit is synthesizing by itself will not get independent draws."""
    found = (repeating_construct(operation, is_ours) for operation in operations_of(circuit))
    cause = next(filter(None, found), None)
    if is_export and sum(count_evolutions(op, is_ours) for op in operations_of(circuit)) > 1:
        cause = "OpenQASM defines equal gates once, which repeats one draw of an evolution"
    if cause:
        warnings.warn(
            f"{cause}, so the error target may be missed: run SynthesizeEvolutions first",
            stacklevel=3,
        )
