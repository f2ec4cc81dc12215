"""The native engine against Aer and Qulacs: the same trajectories of H2O, on one thread."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["QULACS_NUM_THREADS"] = "1"

import numpy as np
import qulacs
from common import seconds, show, system
from qiskit.quantum_info import random_statevector

from qiskit_avgdrift import group_hamiltonian
from qiskit_avgdrift.simulation.statevectors.aer import AerEngine
from qiskit_avgdrift.simulation.statevectors.native import NativeEngine
from qiskit_avgdrift.simulation.statevectors.register import SparseState

decomposition = group_hamiltonian(system("H2O"))
scheduler, time = decomposition.scheduler, 1 / decomposition.hamiltonian.l1_norm
rng, state = np.random.default_rng(1), random_statevector(2**14, seed=1).data
schedules = [scheduler.draw(100, scheduler.split("iid"), rng) for _ in range(6)]
terms = [group.to_sparse_list() for group in decomposition.groups]


def qulacs_circuit(schedule):
    circuit = qulacs.QuantumCircuit(14)
    for group, fraction in zip(*schedule.merged(), strict=True):
        for letters, qubits, coeff in terms[group]:
            axes = ["IXYZ".index(letter) for letter in letters]
            circuit.add_multi_Pauli_rotation_gate(qubits, axes, -2 * time * fraction * coeff.real)
    return circuit


def run_qulacs(circuit):
    vector = qulacs.QuantumState(14)
    vector.load(state)
    circuit.update_quantum_state(vector)
    return np.vdot(state, vector.get_vector())


circuits = list(map(qulacs_circuit, schedules))
start = SparseState.of(state)
native, aer = NativeEngine(decomposition.steps), AerEngine(decomposition.steps)
runs = {
    "native": lambda: native.run(start, start, schedules, time).with_start,
    "Qulacs": lambda: np.array(list(map(run_qulacs, circuits))),
    "Aer": lambda: aer.run(start, start, schedules, time).with_start,
}
expected, ours, rows = runs["native"](), seconds(runs["native"]), []
for name, run in runs.items():
    elapsed = ours if name == "native" else seconds(run, 1)
    rows.append(
        (name, 1000 * elapsed / len(schedules), elapsed / ours, abs(run() - expected).max())
    )
show(("engine", "ms a trajectory", "ratio", "largest difference"), rows)
