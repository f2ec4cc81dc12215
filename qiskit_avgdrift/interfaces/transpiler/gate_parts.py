"""An evolution gate taken apart into its system and its controls."""

from __future__ import annotations

from typing import NamedTuple

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate

from qiskit_avgdrift.operators.pauli import PauliSum, split_controls
from qiskit_avgdrift.operators.pauli.pauli_sum import pack_bits, unpack_bits


class GateParts(NamedTuple):
    """A gate's Hamiltonian on its own qubits, which ``state`` and ``electrons`` describe.

    Attributes:
        terms: The Hamiltonian, without the controls' qubits.
        controls: The value that each control must have. They are numbered after the system.
        wires: The gate's qubit for each of the system's, and then for each control.
    """

    terms: PauliSum
    controls: dict[int, int]
    wires: list[int]

    @property
    def qubits(self) -> list[int]:
        """The gate's qubits that make up the system."""
        return self.wires[: self.terms.num_qubits]

    def on_gate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Move a circuit from this numbering to the gate's."""
        if self.wires == sorted(self.wires):
            return circuit
        result = circuit.copy_empty_like()
        result.global_phase = 0
        result.compose(circuit, self.wires, inplace=True, copy=False)
        return result


def system_of(evolution: PauliEvolutionGate) -> GateParts:
    """Take a gate apart; raise ``TypeError`` if it is no ``PauliEvolutionGate``."""
    if not hasattr(evolution, "operator") or not hasattr(evolution, "time"):
        raise TypeError(
            f"synthesize takes a PauliEvolutionGate, not {type(evolution).__name__}: wrap an "
            "operator as PauliEvolutionGate(operator, time)"
        )
    terms, controls = split_controls(evolution.operator)
    width = terms.num_qubits
    qubits = [qubit for qubit in range(width) if qubit not in controls]
    if not controls or not qubits:
        return GateParts(terms, controls, list(range(width)))
    x, z = (pack_bits(unpack_bits(bits, width)[:, qubits]) for bits in (terms.x, terms.z))
    return GateParts(
        PauliSum(len(qubits), x, z, terms.coeffs, terms.constant),
        dict(enumerate(controls.values(), len(qubits))),
        [*qubits, *controls],
    )
