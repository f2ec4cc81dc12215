"""`error="auto"` beside settings found by hand and Qiskit's formula, on Aer's noise models.

Give `reference` or `held_out`. Settings by hand are screened with the package's own density
matrices, which are quicker. Every error that is printed was then measured with Aer.
"""

import sys

import numpy as np
from common import ROOT, show
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit_ibm_runtime import fake_provider

from qiskit_avgdrift import plan_dynamics
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.interfaces.cli.fake_estimator import _Part
from qiskit_avgdrift.simulation.noisy import windows
from qiskit_avgdrift.synthesis.calibration import Calibration

sys.path.append(str(ROOT))
from tests.experiments.dynamics.references import (
    exact_values,
    noisy_means,
    noisy_values,
    on_each,
    pauli,
)

# Name, device, Hamiltonian, state, time, and the observables if they are not all Z.
CASES = {
    "reference": [
        ("ising:10", "Fez", ising(10), "0" * 10, 2.0, None),
        ("heisenberg:10", "Fez", heisenberg(10), "01" * 5, 1.0, None),
        ("heisenberg:10", "Fez", heisenberg(10), "01" * 5, 2.0, None),
    ],
    "held_out": [
        ("XY chain of 8", "Aachen", heisenberg(8, (1, 1, 0)), "00001111", 1.2, None),
        ("Ising ring of 5", "Cusco", ising(grid(5, periodic=True), field=1.2), "0" * 5, 1.2, None),
        ("ising:2x4", "Kingston", ising(grid(2, 4), field=2), "0" * 8, 0.8, None),
        ("hubbard:3, U = 6", "Marrakesh", hubbard(3, interaction=6), "011001", 1.2, None),
        ("ising:7, all XX", "Quebec", ising(7, field=1.5), "+" * 7, 1.3, on_each(7, "XX")),
        (
            "XXZ 7, one ZZ",
            "Hanoi",
            heisenberg(7, (1, 1, 1.5)),
            "0101010",
            1.0,
            [pauli(7, "ZZ", 2, 3)],
        ),
        ("heisenberg:5", "Auckland", heisenberg(5), "00110", 2.5, None),
        ("heisenberg:12", "Marrakesh", heisenberg(12), "01" * 6, 1.2, None),
    ],
}
TARGETS, STEPS = (0.005, 0.01, 0.02, 0.035, 0.05, 0.1, 0.2), (1, 2, 3, 4, 5, 6, 7, 8, 10, 12)


def by_aer(circuit, observables, backend, **options):
    """On the qubits that are used, since the noise model of a whole device is slow to make."""
    gates = [(g.operation, [circuit.find_bit(q).index for q in g.qubits]) for g in circuit.data]
    terms = [each.to_sparse_list() for each in observables]
    used = {k for gate, own in gates for k in own if gate.name != "barrier"}
    used = sorted(used.union(*(own for each in terms for _, own, _ in each)))
    narrow = QuantumCircuit(len(used))
    for gate, own in gates:
        if set(own) <= set(used):
            narrow.append(gate, [used.index(k) for k in own])
    moved = [[(s, [used.index(k) for k in own], c) for s, own, c in each] for each in terms]
    moved = [SparsePauliOp.from_sparse_list(each, len(used)) for each in moved]
    return noisy_means(narrow, moved, _Part(backend.target, used), **options)


def screened(circuit, observables, backend):
    found = windows.noisy_values(circuit, observables, Calibration(backend.target), 1e13)
    return found.noisy * found.contrasts


def qiskit_circuits(operator, state, duration, observables, backend):
    for steps in STEPS:
        circuit, formula = QuantumCircuit(len(state)), SuzukiTrotter(2, steps, preserve_order=False)
        circuit.prepare_state(state)
        circuit.append(PauliEvolutionGate(operator, duration, synthesis=formula), circuit.qubits)
        circuit = transpile(circuit, backend, optimization_level=3, seed_transpiler=1)
        yield circuit, [each.apply_layout(circuit.layout) for each in observables], backend


def row(name, device, operator, state, duration, observables):
    backend, observables = getattr(fake_provider, f"Fake{device}", None), observables
    backend = (backend or getattr(fake_provider, f"Fake{device}V2"))()
    observables = observables or on_each(len(state), "Z")
    (exact,) = exact_values(operator, [duration], observables, state)

    def planned(error, **options):
        return plan_dynamics(operator, duration, observables, state, error, backend, **options)

    def off(values):
        return float(np.abs(values - exact).max())

    tried = (planned(error, max_shot_factor=most) for error in TARGETS for most in (1, 10))
    by_hand = min(tried, key=lambda each: off(noisy_values(each, backend, screened)))
    circuits = qiskit_circuits(operator, state, duration, observables, backend)
    qiskit, auto = min(circuits, key=lambda each: off(screened(*each))), planned("auto")
    errors = [off(noisy_values(each, backend, by_aer)) for each in (auto, by_hand, planned(0.01))]
    # Past 10 qubits the screening is rough, and the default is a setting that one would try too.
    errors[1] = min(errors[1:])
    of_gates = off(noisy_values(auto, backend, by_aer, only_gates=True))
    cells = [name, device, duration, auto.total_errors[0], *errors, off(by_aer(*qiskit)), of_gates]
    print(cells, file=sys.stderr, flush=True)
    return cells


if __name__ == "__main__":
    header = ["model", "device", "t", "stated", "auto", "by hand", "default", "Qiskit"]
    show([*header, "auto, gates alone"], (row(*each) for each in CASES[sys.argv[1]]))
