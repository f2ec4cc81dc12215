"""A pass that synthesizes evolutions before Qiskit can merge them or reuse one draw."""

from __future__ import annotations

import warnings

from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlFlowOp,
    ControlModifier,
    ForLoopOp,
    Gate,
    Instruction,
    InverseModifier,
    Operation,
    QuantumCircuit,
    WhileLoopOp,
)
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import CouplingMap, TransformationPass

from qiskit_avgdrift.support.checks import Seed, generator
from qiskit_avgdrift.transpiler.synthesis import AvgDrift


class SynthesizeEvolutions(TransformationPass):
    """Replaces each ``PauliEvolutionGate`` by its own draw, in control flow and nested gates too.

    It is meant for a preset pass manager's ``pre_init`` stage. A ``for`` loop around an evolution
    is unrolled, since repeating one draw adds its errors coherently. A loop that cannot be unrolled
    is left to repeat its draw, with a warning.

    Args:
        synthesis: What to synthesize every evolution with. By default, only gates that carry an
            :class:`AvgDrift` of their own are synthesized.
        coupling_map: The device's, for a synthesis whose cost counts two-qubit gates.
        seed: Where all draws come from, in place of the syntheses' own seeds.
    """

    def __init__(
        self,
        synthesis: AvgDrift | None = None,
        coupling_map: CouplingMap | None = None,
        *,
        seed: Seed = None,
    ) -> None:
        super().__init__()
        self._synthesis, self._coupling_map = synthesis, coupling_map
        self._rng = None if seed is None else generator(seed)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with its evolutions synthesized."""
        circuit = dag_to_circuit(dag, copy_operations=False)
        return circuit_to_dag(self.rewrite(circuit)) if self.applies_to(circuit) else dag

    def applies_to(self, circuit: QuantumCircuit) -> bool:
        """Say whether a circuit holds an evolution that this pass would synthesize."""
        return any(map(self._needs_work, circuit.data))

    def _holds_evolution(self, operation: Operation) -> bool:
        if isinstance(operation, PauliEvolutionGate):
            return self._synthesis is not None or isinstance(operation.synthesis, AvgDrift)
        if isinstance(operation, AnnotatedOperation):
            return self._holds_evolution(operation.base_op)
        return any(map(self.applies_to, _bodies(operation)))

    def _needs_work(self, instruction: CircuitInstruction) -> bool:
        return not instruction.is_standard_gate() and self._holds_evolution(instruction.operation)

    def rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a new draw of a circuit."""
        result = circuit.copy_empty_like()
        for instruction in circuit.data:
            if not self._needs_work(instruction):
                result.append(instruction, copy=False)
                continue
            for part in self._expand(instruction.operation):
                if isinstance(part, QuantumCircuit):
                    wires = (instruction.qubits, instruction.clbits)
                    result.compose(part, *wires, inplace=True, inline_captures=True)
                else:
                    result.append(instruction.replace(operation=part), copy=False)
        return result

    def _expand(self, operation: Operation) -> list[QuantumCircuit | Operation]:
        """Return what takes the place of an operation that holds an evolution."""
        if isinstance(operation, PauliEvolutionGate):
            synthesis = self._synthesis or operation.synthesis
            synthesis = synthesis.on_device(self._coupling_map, operation.num_qubits)
            return [synthesis.synthesize(operation, seed=self._rng)]
        if isinstance(operation, AnnotatedOperation):
            return self._expand_annotated(operation)
        if not isinstance(operation, ControlFlowOp):
            return [self.rewrite(operation.definition)]
        if isinstance(operation, ForLoopOp) and not _may_jump(operation.blocks[0]):
            indices, variable, body = operation.params
            is_used = variable is not None and variable in body.parameters
            return [
                self.rewrite(body.assign_parameters({variable: index}) if is_used else body)
                for index in indices
            ]
        if isinstance(operation, ForLoopOp | WhileLoopOp):
            warnings.warn(
                "a loop that cannot be unrolled repeats one draw, so its errors add coherently "
                "and the bound does not hold across iterations",
                stacklevel=2,
            )
        return [operation.replace_blocks([self.rewrite(block) for block in operation.blocks])]

    def _expand_annotated(self, operation: AnnotatedOperation) -> list[QuantumCircuit | Operation]:
        gate = operation.base_op
        if not isinstance(gate, PauliEvolutionGate):
            body = QuantumCircuit(gate.num_qubits)
            body.append(gate, body.qubits)
            wrapped = Gate(gate.name, gate.num_qubits, [])
            wrapped.definition = self.rewrite(body)
            return [AnnotatedOperation(wrapped, operation.modifiers)]
        for modifier in operation.modifiers:
            if isinstance(modifier, InverseModifier):
                gate = gate.inverse()
            elif isinstance(modifier, ControlModifier):
                gate = gate.control(modifier.num_ctrl_qubits, ctrl_state=modifier.ctrl_state)
            else:
                gate = gate.power(modifier.power)
        return self._expand(gate)


def _bodies(operation: Operation) -> tuple[QuantumCircuit, ...]:
    if isinstance(operation, ControlFlowOp):
        return operation.blocks
    # Library gates hold no user's evolution, and build their definition only on request, slowly.
    is_library = (type(operation).__module__ or "").startswith("qiskit.circuit.library")
    if not isinstance(operation, Instruction) or is_library:
        return ()
    return () if operation.definition is None else (operation.definition,)


def _may_jump(body: QuantumCircuit) -> bool:
    """Say whether a loop's body holds a ``break`` or ``continue``."""
    return any(
        step.name in ("break_loop", "continue_loop")
        or (step.is_control_flow() and any(map(_may_jump, step.operation.blocks)))
        for step in body.data
    )
