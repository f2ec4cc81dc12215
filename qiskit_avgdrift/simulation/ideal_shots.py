"""Shots of a measured circuit without noise, from Aer, however wide the device that it is for."""

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.synthesis.coupling import graph_of, pairs_of

# A statevector of more qubits takes seconds for each circuit.
_STATEVECTOR_QUBITS = 16
# Aer's own gates. Any other on two qubits is given by its matrix.
_KNOWN = {"cx", "cz", "ecr", "rzz", "measure", "rz", "sx", "x", "u", "h"}


def ideal_shots(circuit: QuantumCircuit, shots: int, rng: np.random.Generator) -> BitArray:
    """Return a circuit's bits. Its qubits in use are lined up so that gates join near ones."""
    numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    steps = [
        (each, [numbers[q] for q in each.qubits])
        for each in circuit.data
        if not each.is_directive()
    ]
    graph = graph_of(pairs_of([on for _, on in steps if len(on) == 2]), len(numbers))
    order = reverse_cuthill_mckee((graph + graph.T).tocsr(), True)
    order = order[np.isin(order, [qubit for _, on in steps for qubit in on])]
    places, compact = {q: k for k, q in enumerate(order.tolist())}, QuantumCircuit(len(order))
    compact.add_register(*circuit.cregs)
    for each, on in steps:
        qubits = [compact.qubits[places[qubit]] for qubit in on]
        if each.name in _KNOWN:
            compact._append(each.replace(qubits=qubits))
        else:
            compact.unitary(each.operation.to_matrix(), qubits)
    options = {"method": "statevector"}
    if len(order) > _STATEVECTOR_QUBITS:
        # Aer would refuse wide circuits by a loose estimate of their memory.
        options = {"method": "matrix_product_state", "max_memory_mb": -1}  # type: ignore[dict-item]
    simulator = require("qiskit_aer", "sim").AerSimulator(**options)
    result = simulator.run(
        compact, shots=shots, memory=True, seed_simulator=int(rng.integers(2**31))
    )
    return BitArray.from_samples(result.result().data()["memory"], circuit.num_clbits)
