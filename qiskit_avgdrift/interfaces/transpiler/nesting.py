"""Evolutions inside other operations: their bound parameters, and those that Qiskit repeats."""

from __future__ import annotations

import warnings

from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ForLoopOp,
    Gate,
    Operation,
    Parameter,
    PowerModifier,
    QuantumCircuit,
    WhileLoopOp,
)
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import ProductFormula

from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.support.nested_gates import (
    Selector,
    holds_evolution,
    inner_operations,
    is_plainly_controlled,
    operations_of,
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
    """Name what would make Qiskit's own passes repeat or miss a random circuit, or None."""
    if isinstance(operation, PauliEvolutionGate) or not holds_evolution(operation, is_ours):
        return None
    if isinstance(operation, ForLoopOp | WhileLoopOp):
        return "a loop repeats one random circuit"
    if isinstance(operation, AnnotatedOperation) and any(
        isinstance(each, PowerModifier) and abs(each.power) > 1 for each in operation.modifiers
    ):
        return "an annotated power repeats one random circuit"
    if is_plainly_controlled(operation) and holds_evolution(
        operation.base_gate,
        lambda gate: is_ours(gate) and isinstance(gate.synthesis, ProductFormula),
    ):
        return "a controlled circuit keeps the Trotter steps that Qiskit gave its evolution"
    found = (repeating_construct(inner, is_ours) for inner in inner_operations(operation))
    return next(filter(None, found), None)


def count_evolutions(operation: Operation, is_ours: Selector) -> int:
    """Count our evolutions in an operation, with those of a loop or power counted once."""
    if isinstance(operation, PauliEvolutionGate):
        return int(is_ours(operation))
    return sum(count_evolutions(inner, is_ours) for inner in inner_operations(operation))


def warn_of_repeats(circuit: QuantumCircuit, is_ours: Selector, is_export: bool) -> None:
    """Warn if a circuit that Qiskit is synthesizing by itself will not get independent samples."""
    found = (repeating_construct(operation, is_ours) for operation in operations_of(circuit))
    cause = next(filter(None, found), None)
    if is_export and sum(count_evolutions(op, is_ours) for op in operations_of(circuit)) > 1:
        cause = "OpenQASM defines equal gates once, which repeats one random circuit"
    if cause:
        warn_user(f"{cause}, so the error target may be missed: run SynthesizeEvolutions first")
