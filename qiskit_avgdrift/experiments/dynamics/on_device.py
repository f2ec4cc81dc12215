"""A light cone's circuit, in a device's gates and on its qubits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.experiments.primitives.backends import transpiler_for
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.cut_circuits import Cut, built
from qiskit_avgdrift.synthesis.steps import Run

# Qiskit's second level of optimization may drop angles of 1e-4, which a smaller error would feel.
_LEAST_ERROR_AT_LEVEL_2 = 1e-3


class RunSettings(NamedTuple):
    """What the longest circuit is told by, the limit on all gates, and the transpiler's seed."""

    cost: Cost
    max_gates: int
    seed: int | None


def on_device(
    quench: Quench, run: Run, cut: Cut, target: Any, options: RunSettings
) -> tuple[QuantumCircuit, list[SparsePauliOp]]:
    """Return a cut's transpiled circuit, and its observables in that circuit's layout."""
    level = 2 if quench.error >= _LEAST_ERROR_AT_LEVEL_2 * quench.scale else 1
    transpiler = transpiler_for(target, options.seed, level)
    circuit, observables, qubits = built(quench, cut, run.steps.native)
    sites = run.steps.placement.sites if run.steps.placement else None
    acted_on = [(each.paulis.x | each.paulis.z).any(axis=0) for each in observables]
    measured = np.flatnonzero(np.any(acted_on, axis=0)).tolist()
    circuit = transpiler.placed(circuit, [sites[k] for k in qubits] if sites else None, measured)
    return circuit, [each.apply_layout(circuit.layout) for each in observables]
