"""Whole evolutions by product formulas: the fewest CX gates at which a measured error is met.

The error is that of the emitted circuit, on Aer, from Hartree-Fock or from one Haar state. Beside
each is the same formula over groups of commuting terms that each undo their own Clifford.
"""

import numpy as np
from common import show
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, random_statevector
from qiskit_aer import AerSimulator

from qiskit_avgdrift import Decomposition, as_pauli_sum, group_hamiltonian
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising, molecule
from qiskit_avgdrift.methods.grouping.networks import network_groups
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution, NativeEngine
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps

H6 = "; ".join(f"H 0 0 {place}" for place in range(6))


def cases():
    """Name, operator, time, infidelity, electrons. Those with a star took no part in tuning."""
    for name, geometry, time, electrons in (
        ("LiH", "LiH", 2, 4),
        ("H6", H6, 2, 6),
        ("H2O", "H2O", 1, 10),
        ("BeH2", "BeH2", 2, 6),
        ("HF*", "F 0 0 0; H 0 0 0.92", 2, 10),
    ):
        yield name, molecule(geometry, align_orbitals=True), time, 1e-3, electrons
    yield "Heisenberg 16", heisenberg(16), 4, 1e-2, None
    yield "Heisenberg 16", heisenberg(16), 4, 1e-6, None
    yield "Ising 12", ising(12), 4, 1e-2, None
    yield "Ising 3x4*", ising(grid(3, 4)), 2, 1e-2, None
    yield "Hubbard 2x3", hubbard(grid(2, 3)), 2, 1e-2, None


def fewest_steps(groups, sampling, time, target, state, expected):
    engine, split = NativeEngine(groups.steps), groups.scheduler.split(sampling)

    def error(steps):
        schedule = groups.scheduler.draw(steps, split, np.random.default_rng(0)).merged()
        return 1 - abs(np.vdot(expected, engine.evolve(state, schedule, time))) ** 2

    low, high = 0, 1
    while error(high) > target:
        low, high = high, high + 1 + high // 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if error(middle) > target else (low, middle)
    return high


def cheapest(groups, time, target, state, expected):
    found = []
    for sampling in ("trotter2", "trotter4"):
        steps = fewest_steps(groups, sampling, time, target, state, expected)
        found.append((groups.resources(steps, sampling).two_qubit, steps, sampling))
    return min(found)


def measured(circuit, state, expected):
    whole = QuantumCircuit(circuit.num_qubits)
    whole.set_statevector(state)
    whole.compose(circuit, inplace=True)
    whole.save_statevector()
    result = AerSimulator(method="statevector").run(whole).result()
    return 1 - abs(np.vdot(expected, result.get_statevector().data)) ** 2


rows = []
for name, operator, time, target, electrons in cases():
    terms, size = as_pauli_sum(operator), 2**operator.num_qubits
    start = Statevector.from_int(2**electrons - 1, size) if electrons else None
    state = (random_statevector(size, seed=1) if start is None else start).data
    task = (time, target, state, ExactEvolution(terms, time)(state))
    groups = group_hamiltonian(terms, cost="two_qubit", sampling="trotter2")
    _, steps, sampling = cheapest(groups, *task)
    circuit = groups.circuit(time, steps, sampling=sampling, protect=False)
    size = circuit.count_ops()["cx"], circuit.depth(lambda instruction: instruction.name == "cx")
    blocks = network_groups(terms)
    undone = Decomposition(PauliSteps(blocks, False), blocks.hs_norms / blocks.hs_norms.sum(), "")
    error, theirs = measured(circuit, *task[2:]), round(cheapest(undone, *task)[0])
    rows.append((name, time, target, f"{steps} of {sampling}", *size, error, theirs))
show(("system", "t", "target", "steps", "CX", "depth", "infidelity", "CX if undone"), rows)
