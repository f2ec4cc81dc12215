"""Shots of measured circuits without noise, from Aer, however wide the device that they are for."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.quantum_info import Operator
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.synthesis.coupling import graph_of, pairs_of

# Statevectors of so many amplitudes in all take some ten seconds. Past that, matrix product states
# are quicker for the short circuits that a budget allows.
_AMPLITUDES = 2**25
# The weight that a matrix product state may drop at each gate, which no shots would show.
_DROPPED = 1e-10
# Aer's own gates. Any other is given by its matrix.
_KNOWN = {"cx", "cz", "ecr", "rzz", "measure", "reset", "rz", "sx", "x", "u", "h", "s", "sdg"}


def ideal_shots(
    circuits: Sequence[QuantumCircuit], shots: Sequence[int], rng: np.random.Generator
) -> Iterator[BitArray]:
    """Yield the bits of each circuit, which measures last."""
    aer = require("qiskit_aer", "sim")
    for circuit, count in zip(map(_lined_up, circuits), shots, strict=True):
        options: dict[str, Any] = {"method": "statevector"}
        if len(circuits) << circuit.num_qubits > _AMPLITUDES:
            # Aer would refuse wide circuits by a loose estimate of their memory.
            options = {"method": "matrix_product_state", "max_memory_mb": -1}
            options["matrix_product_state_truncation_threshold"] = _DROPPED
        simulator = aer.AerSimulator(seed_simulator=int(rng.integers(2**31)), **options)
        memory = simulator.run(circuit, shots=count, memory=True).result().data()["memory"]
        yield BitArray.from_samples(memory, circuit.num_clbits)


def _lined_up(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a circuit on the qubits that it uses, in an order in which gates join near ones."""
    numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    steps = [(e, [numbers[q] for q in e.qubits]) for e in circuit.data if not e.is_directive()]
    graph = graph_of(pairs_of([on for _, on in steps if len(on) == 2]), len(numbers))
    order = reverse_cuthill_mckee((graph + graph.T).tocsr(), True)
    order = order[np.isin(order, [qubit for _, on in steps for qubit in on])]
    compact = QuantumCircuit(len(order))
    compact.add_register(*circuit.cregs)
    places = dict(zip(order.tolist(), compact.qubits, strict=True))
    for each, on in steps:
        if each.name in _KNOWN:
            compact._append(each.replace(qubits=[places[qubit] for qubit in on]))
        else:
            compact.unitary(Operator(each.operation), [places[qubit] for qubit in on])
    return compact
