"""A pass that synthesizes evolutions before Qiskit can merge them or reuse one random circuit."""

from __future__ import annotations

from collections import Counter
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import CouplingMap, TransformationPass

from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.interfaces.transpiler.callers import find_caller
from qiskit_avgdrift.interfaces.transpiler.rewriting import Rewriter
from qiskit_avgdrift.interfaces.transpiler.streams import Streams, streams_of
from qiskit_avgdrift.interfaces.transpiler.synthesis import AvgDrift
from qiskit_avgdrift.support.checks import Seed
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.hardware import Hardware


class SynthesizeEvolutions(TransformationPass):
    """A transpiler pass that gives each ``PauliEvolutionGate`` an independent random circuit.

    It is meant for a preset pass manager's ``pre_init`` stage. It reaches into nested, controlled
    and annotated gates and into control flow. A ``for`` loop or a whole power around an evolution
    is unrolled, since repeating one random circuit adds its errors coherently. A loop that cannot
    be unrolled is left to repeat its circuit, with a warning. ``max_gates`` applies to all of a
    circuit's samples.

    Args:
        synthesis: What to synthesize every evolution with. By default, only gates that carry an
            :class:`AvgDrift` of their own are synthesized.
        coupling_map: The device's, for a synthesis whose cost counts two-qubit gates.
        backend: In its place, a ``BackendV2`` or a ``Target``, which also tells the native gates.
        seed: Takes the place of the syntheses' own seeds. It fixes the output of a pass manager's
            run, within which every gate and every circuit gets its own samples.

    Examples:
        >>> from qiskit.circuit.library import PauliEvolutionGate, phase_estimation
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> step = QuantumCircuit(1)
        >>> _ = step.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 0.2), [0])
        >>> synthesize = SynthesizeEvolutions(AvgDrift(infidelity=1e-3), seed=1)
        >>> "rz" in synthesize(phase_estimation(2, step)).count_ops()
        True
    """

    def __init__(
        self,
        synthesis: AvgDrift | None = None,
        coupling_map: CouplingMap | None = None,
        *,
        backend: Any = None,
        seed: Seed = None,
    ) -> None:
        super().__init__()
        if backend is not None and coupling_map is not None:
            raise ValueError("give either backend or coupling_map")
        self._synthesis, self._coupling_map = (
            synthesis,
            coupling_map if backend is None else backend,
        )
        self._seed, self._counts = Options.of({"seed": seed}).seed, Counter[int]()

    @shows_progress("Synthesizing the evolutions")
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with its evolutions synthesized."""
        circuit = dag_to_circuit(dag, copy_operations=False)
        return circuit_to_dag(self.rewrite(circuit)) if self.applies_to(circuit) else dag

    def applies_to(self, circuit: QuantumCircuit) -> bool:
        """Say whether a circuit holds an evolution that this pass would synthesize."""
        return Rewriter(self._synthesis).applies_to(circuit)

    def rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit with its evolutions sampled anew."""
        streams = streams_of(find_caller()) or Streams(counts=self._counts)
        device = None if self._coupling_map is None else Hardware.of(self._coupling_map)
        return Rewriter(self._synthesis, device, self._seed).draw(circuit, streams)
