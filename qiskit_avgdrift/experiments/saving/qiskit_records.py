"""Qiskit's circuits and descriptions of devices, as plain data."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlModifier,
    Delay,
    Gate,
    Instruction,
    InverseModifier,
    Parameter,
    ParameterExpression,
    PowerModifier,
    QuantumCircuit,
    get_control_flow_name_mapping,
)
from qiskit.circuit.library import (
    Initialize,
    PauliEvolutionGate,
    StatePreparation,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.providers import QubitProperties
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import EvolutionSynthesis, LieTrotter, MatrixExponential, SuzukiTrotter
from qiskit.transpiler import CouplingMap, InstructionProperties, Target

from qiskit_avgdrift.experiments.saving.plain_data import Record
from qiskit_avgdrift.support.nested_gates import holds_evolution

_STANDARD = get_standard_gate_name_mapping()
# The operations that one array describes.
_OF_AN_ARRAY = {
    "unitary": UnitaryGate,
    "state_preparation": StatePreparation,
    "initialize": Initialize,
}
_SYNTHESES = {kind.__name__: kind for kind in (LieTrotter, SuzukiTrotter, MatrixExponential)}
_TIMING = ("dt", "granularity", "min_length", "pulse_alignment", "acquire_alignment")
# A bound on a gate's angle is looked for up to this size.
_WIDEST_ANGLE = 4 * math.pi


def _is_standard(operation: Any) -> bool:
    kind = getattr(_STANDARD.get(operation.name), "base_class", None)
    return kind is not None and getattr(operation, "base_class", None) is kind


def _standard(name: str, parameters: list[Any]) -> Instruction:
    return _STANDARD[name].base_class(*parameters)


def _of_circuit(circuit: QuantumCircuit) -> dict[str, Any]:
    operations, phase = [], float(circuit.global_phase)
    for name, qubits, data in _operations(circuit):
        if name == "phase":
            phase += data
        else:
            operations.append([name, qubits, data])
    sizes = {"num_qubits": circuit.num_qubits, "num_clbits": circuit.num_clbits}
    return {**sizes, "global_phase": phase, "operations": operations}


def _operations(circuit: QuantumCircuit) -> Iterator[tuple[str, list[int], Any]]:
    """Yield each operation's name, qubits and data. Any other than these is given as U and CX."""
    for each in circuit.data:
        operation, qubits = each.operation, [circuit.find_bit(q).index for q in each.qubits]
        name, parameters = operation.name, getattr(operation, "params", [])
        if name == "measure":
            yield name, qubits, [circuit.find_bit(bit).index for bit in each.clbits]
        elif each.clbits:
            raise ValueError(f"an experiment cannot hold a circuit with a {name} on classical bits")
        elif isinstance(operation, Barrier | Delay):
            yield name, qubits, [parameters[0], operation.unit] if parameters else []
        elif _is_standard(operation):
            yield name, qubits, [float(angle) for angle in parameters]
        elif (array := _array_of(operation)) is not None:
            yield name, qubits, array
        elif isinstance(operation, PauliEvolutionGate):
            yield "evolution", qubits, operation
        elif isinstance(operation, AnnotatedOperation) and _evolves(operation):
            base = _alone(operation.base_op)
            yield "annotated", qubits, [base, list(operation.modifiers)]
        elif (type(operation) in (Gate, Instruction) or _evolves(operation)) and (
            operation.definition is not None
        ):
            yield "defined", qubits, [name, isinstance(operation, Gate), operation.definition]
        else:
            options = {"optimization_level": 0, "qubits_initially_zero": False}
            alone = transpile(_alone(operation), basis_gates=["u", "cx", "reset"], **options)
            yield "phase", [], float(alone.global_phase)
            for name, inner, data in _operations(alone):
                yield name, [qubits[qubit] for qubit in inner], data


def _evolves(operation: Any) -> bool:
    """Say whether an operation holds an evolution, which transpiling would approximate."""
    return holds_evolution(operation, lambda _: True)


def _alone(operation: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def _of_evolution(gate: PauliEvolutionGate) -> dict[str, Any]:
    own = {name: getattr(gate, name) for name in ("operator", "label", "synthesis")}
    return {**own, "time": float(gate.time)}


def _of_operator(operator: SparsePauliOp | SparseObservable) -> dict[str, Any]:
    return {"terms": operator.to_sparse_list(), "num_qubits": operator.num_qubits}


def _operator_record(kind: Any) -> Record:
    return Record(kind, _of_operator, lambda terms, **size: kind.from_sparse_list(terms, **size))


def _described(synthesis: Any) -> dict[str, Any]:
    """Return a synthesis's name, and its settings if those make it again."""
    kind, settings = type(synthesis), None
    if kind is MatrixExponential:
        settings = {}
    elif kind in _SYNTHESES.values() and synthesis.atomic_evolution is None:
        settings = {**synthesis.settings, "preserve_order": synthesis.preserve_order}
    return {"name": kind.__name__, "settings": settings}


def _of_synthesis(synthesis: Any) -> dict[str, Any]:
    if (fields := _described(synthesis))["settings"] is None:
        raise ValueError(
            f"a PauliEvolutionGate carries a synthesis, {fields['name']}, that cannot be saved: "
            f"use one of {', '.join(_SYNTHESES)} with no atomic_evolution, or put the gate's "
            "synthesized circuit in its place"
        )
    return fields


def _synthesis(name: str, settings: dict[str, Any]) -> EvolutionSynthesis:
    return _SYNTHESES[name](**settings)


def _array_of(operation: Any) -> np.ndarray | None:
    """Return an operation's matrix or amplitudes, if it was made from those."""
    if type(operation) is not _OF_AN_ARRAY.get(operation.name):
        return None
    array = np.squeeze(operation.params)
    return array if array.dtype.kind in "fc" and array.size >= 2**operation.num_qubits else None


def _circuit(
    num_qubits: int, num_clbits: int, global_phase: float, operations: list[Any]
) -> QuantumCircuit:
    circuit = QuantumCircuit(num_qubits, num_clbits, global_phase=global_phase)
    for name, qubits, data in operations:
        if name == "measure":
            circuit.measure(qubits, data)
            continue
        if name == "defined":
            own, is_gate, definition = data
            width = len(qubits)
            operation = Gate(own, width, []) if is_gate else Instruction(own, width, 0, [])
            operation.definition = definition
        elif name == "evolution":
            operation = data
        elif name == "annotated":
            operation = AnnotatedOperation(data[0].data[0].operation, data[1])
        elif name in _OF_AN_ARRAY:
            operation = _OF_AN_ARRAY[name](data)
        else:
            operation = Barrier(len(qubits)) if name == "barrier" else _standard(name, data)
        circuit.append(operation, qubits)
    return circuit


def _of_target(target: Target) -> dict[str, Any]:
    qubits = target.qubit_properties
    return {
        "num_qubits": target.num_qubits,
        **{name: getattr(target, name) for name in _TIMING},
        "qubits": qubits and [each and [each.t1, each.t2, each.frequency] for each in qubits],
        "instructions": [_of_instruction(target, name) for name in target],
    }


def _of_instruction(target: Target, name: str) -> dict[str, Any]:
    if isinstance(operation := target.operation_from_name(name), type):
        return {"name": name}
    angles = [str(p) if isinstance(p, ParameterExpression) else p for p in operation.params]
    return {
        "name": name,
        "standard": operation.name if _is_standard(operation) else None,
        "size": [operation.num_qubits, operation.num_clbits],
        "parameters": angles,
        "bounds": _bounds(target, name, len(angles))
        if target.gate_has_angle_bounds(name)
        else None,
        "places": [
            [place and list(place), stated and [stated.duration, stated.error]]
            for place, stated in target[name].items()
        ],
    }


def _bounds(target: Target, name: str, count: int) -> list[tuple[float, float]]:
    """Return the range of each angle. A target only tells whether given angles are inside."""
    tried = sorted(np.linspace(-_WIDEST_ANGLE, _WIDEST_ANGLE, 1025).tolist(), key=abs)
    inside = next((a for a in tried if target.supported_angle_bound(name, [a] * count)), None)
    if inside is None:
        raise ValueError(f"the bounds on the angles of the backend's {name} cannot be saved")

    def bounds_of(place: int) -> tuple[float, float]:
        def is_inside(angle: float) -> bool:
            angles = [angle if at == place else inside for at in range(count)]
            return target.supported_angle_bound(name, angles)

        return _edge(is_inside, inside, -_WIDEST_ANGLE), _edge(is_inside, inside, _WIDEST_ANGLE)

    return [bounds_of(place) for place in range(count)]


def _edge(is_inside: Callable[[float], bool], inside: float, outside: float) -> float:
    """Return the last number that is inside, by bisection; an infinity if both are."""
    if is_inside(outside):
        return math.copysign(math.inf, outside)
    while (middle := (inside + outside) / 2) not in (inside, outside):
        inside, outside = (middle, outside) if is_inside(middle) else (inside, middle)
    return inside


def _target(qubits: list[Any] | None, instructions: list[dict[str, Any]], **sizes: Any) -> Target:
    known = qubits and [QubitProperties(*each or ()) for each in qubits]
    target = Target(qubit_properties=known, **sizes)
    for each in instructions:
        name = each["name"]
        if "places" not in each:
            # No experiment holds an operation of variable width, other than for control flow.
            if kind := {**get_control_flow_name_mapping(), "barrier": Barrier}.get(name):
                target.add_instruction(kind, name=name)
            continue
        angles = [Parameter(p) if isinstance(p, str) else p for p in each["parameters"]]
        if each["standard"]:
            operation = _standard(each["standard"], angles)
        else:
            operation = Instruction(name, *each["size"], angles)
        places = {
            None if place is None else tuple(place): stated and InstructionProperties(*stated)
            for place, stated in each["places"]
        }
        target.add_instruction(operation, places, name, angle_bounds=each["bounds"])
    return target


def _of_coupling_map(coupling: CouplingMap) -> dict[str, Any]:
    return {"num_qubits": coupling.size(), "edges": np.array(list(coupling.get_edges()), int)}


def _coupling_map(num_qubits: int, edges: np.ndarray) -> CouplingMap:
    coupling = CouplingMap()
    for qubit in range(num_qubits):
        coupling.add_physical_qubit(qubit)
    for first, second in edges.tolist():
        coupling.add_edge(first, second)
    return coupling


QISKIT_RECORDS = (
    Record(QuantumCircuit, _of_circuit, _circuit),
    Record(Target, _of_target, _target),
    Record(CouplingMap, _of_coupling_map, _coupling_map),
    Record(PauliEvolutionGate, _of_evolution, PauliEvolutionGate),
    Record(EvolutionSynthesis, _of_synthesis, _synthesis),
    *map(_operator_record, (SparsePauliOp, SparseObservable)),
    *map(Record.of, (ControlModifier, InverseModifier, PowerModifier)),
)
#: These stand in where only a digest is wanted, so that what cannot be saved can still be run.
DIGEST_RECORDS = {"EvolutionSynthesis": Record(EvolutionSynthesis, _described, _synthesis)}
