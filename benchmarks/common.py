"""What the benchmarks share."""

import gc
import time

from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate

from qiskit_avgdrift import PauliSum
from qiskit_avgdrift.hamiltonians import load
from qiskit_avgdrift.support.tables import Table


def system(name):
    """Return "molecule/basis" or a model, without the identity term that QDrift would sample."""
    source, _, basis = name.partition("/")
    terms = load(source, packed=True, **({"basis": basis} if basis else {}))
    return PauliSum(terms.num_qubits, terms.x, terms.z, terms.coeffs)


def gate(terms, duration, synthesis=None):
    return PauliEvolutionGate(terms.to_sparse_pauli_op(), duration, label="H", synthesis=synthesis)


def holding(evolution):
    circuit = QuantumCircuit(evolution.num_qubits)
    circuit.append(evolution, circuit.qubits)
    return circuit


def seconds(function, repeats=3):
    """The shortest of a few runs."""
    times = []
    for _ in range(repeats):
        gc.collect()
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def show(header, rows):
    print(Table(header, list(rows)), end="\n\n", flush=True)
