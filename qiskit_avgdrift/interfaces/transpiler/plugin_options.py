"""The options that Qiskit passes to every synthesis plugin."""

from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.converters import circuit_to_dag
from qiskit.quantum_info import Pauli
from qiskit.transpiler.passes import HighLevelSynthesis, HLSConfig
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

from qiskit_avgdrift.support.caches import memoized


@memoized(1)
def qiskits_options() -> frozenset[str]:
    """Ask Qiskit which options it adds, by running a plugin that is given none."""
    names: set[str] = set()

    class Listener(HighLevelSynthesisPlugin):
        def run(self, high_level_object: Any, **options: Any) -> QuantumCircuit:
            names.update(options)
            return QuantumCircuit(1)

    circuit = QuantumCircuit(1)
    circuit.append(PauliEvolutionGate(Pauli("Z")), [0])
    HighLevelSynthesis(HLSConfig(PauliEvolution=[Listener()])).run(circuit_to_dag(circuit))
    return frozenset(names)
