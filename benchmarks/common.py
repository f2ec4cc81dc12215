"""What the benchmarks share."""

import gc
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from scipy.linalg import expm

from qiskit_avgdrift import PauliSum, clear_cache
from qiskit_avgdrift.hamiltonians import heisenberg, load
from qiskit_avgdrift.support.tables import Table

ROOT = Path(__file__).resolve().parents[1]
# The durations of the layers after singlets that give a Heisenberg chain of 16 its least energy.
LOW_ENERGY = (0.554, 1.446, 0.948, 0.694)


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
    """The least CPU time of a few runs."""
    times = []
    for _ in range(repeats):
        gc.collect()
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def show(header, rows):
    print(Table(header, list(rows)), end="\n\n", flush=True)


@contextmanager
def changed(values):
    """Give some names of the package other values, with nothing cached from before."""
    clear_cache()
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(patch(f"qiskit_avgdrift.{name}", value))
        yield


def singlets(width, durations=()):
    """Singlets on the even bonds, and then odd and even layers of S.S in turn."""
    circuit = QuantumCircuit(width)
    circuit.x(range(width))
    circuit.h(range(0, width, 2))
    circuit.cx(range(0, width, 2), range(1, width, 2))
    return with_layers(circuit, durations, 1)


def with_layers(circuit, durations, first):
    """Append layers of S.S on every other bond, starting at a site."""
    bond = heisenberg(2, 0.25).to_matrix()
    for number, duration in enumerate(durations):
        gate = UnitaryGate(expm(-1j * duration * bond))
        for site in range((first + number) % 2, circuit.num_qubits - 1, 2):
            circuit.append(gate, [site, site + 1])
    return circuit
