"""Finding evolutions inside wrapped, controlled and annotated gates and inside control flow."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

from qiskit.circuit import (
    AnnotatedOperation,
    ControlFlowOp,
    ControlledGate,
    Instruction,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.library import PauliEvolutionGate

#: Says whether an evolution is one of those that are sought.
Selector: TypeAlias = Callable[[PauliEvolutionGate], bool]


def operations_of(circuit: QuantumCircuit) -> Iterator[Operation]:
    """Yield the operations that could hold an evolution."""
    return (each.operation for each in circuit.data if not each.is_standard_gate())


def holds_evolution(operation: Operation, is_sought: Selector) -> bool:
    """Say whether an operation is a sought evolution, or has one anywhere inside."""
    if isinstance(operation, PauliEvolutionGate):
        return is_sought(operation)
    return any(holds_evolution(inner, is_sought) for inner in inner_operations(operation))


def inner_operations(operation: Operation) -> Iterator[Operation]:
    """Yield the operations, one level down, that could hold an evolution."""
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
