"""Plans with and without fit=True, in two-qubit gates, at errors measured on their circuits.

    python benchmarks/fits.py [targets] [wide] [models] [held_out] [observables] [by_hand]

The wide chains need quimb. For AQC-Tensor, see fits_peer.py.
"""

import itertools
import sys
import time

import numpy as np
from common import show
from fit_cases import chain, couplings, infidelity_from_neel
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from qiskit_aer import AerSimulator
from scipy.linalg import expm

from qiskit_avgdrift import as_pauli_sum, plan, plan_dynamics
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.sampling import PASSES
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution

HEADER = ("job", "t", "target", "plain", "fitted", "stated", "measured", "CPU s")
# Each has a name, the Hamiltonian, the time, the target and further options.
TILTED = ising(12) + SparsePauliOp.from_sparse_list([("Z", [q], 0.5) for q in range(12)], 12)
JOBS = {
    "targets": [
        ("heisenberg:16", heisenberg(16), 4, 1e-2, {}),
        ("heisenberg:16", heisenberg(16), 4, 1e-6, {}),
        ("heisenberg:16 from Neel", heisenberg(16), 1, 1e-3, {"state": "01" * 8}),
    ],
    "wide": [("50 random couplings from Neel", couplings(50, 1), 1, 1e-3, {"state": "01" * 25})],
    "models": [
        ("ising:16", ising(16), 4, 1e-3, {}),
        ("ising:16, fold=False", ising(16), 4, 1e-3, {"fold": False}),
        ("ising:12 with a Z field", TILTED, 2, 1e-3, {}),
        ("hubbard:6", hubbard(6), 2, 1e-3, {}),
        ("hubbard:6, blocked", hubbard(6, spin_order="blocked"), 2, 1e-3, {}),
        ("heisenberg:4x4", heisenberg(grid(4, 4)), 1, 1e-2, {}),
        ("ising:3x4", ising(grid(3, 4)), 1, 1e-3, {}),
    ],
    "held_out": [
        ("XXZ ring of 14", heisenberg(grid(14, periodic=True), (1, 1, 0.5)), 3, 1e-4, {}),
        ("ladder 2x7", heisenberg(grid(7, 2)), 1, 1e-3, {}),
        (
            "XY chain of 14, a domain wall",
            heisenberg(14, (1, 1, 0)),
            2,
            1e-3,
            {"state": "0" * 7 + "1" * 7},
        ),
        ("heisenberg:22, from patches", heisenberg(22), 1.5, 1e-2, {}),
    ],
}


def measured(circuit, terms, duration, state):
    """Run the circuit on Aer, from the state or from a random one that no plan has seen."""
    width = circuit.num_qubits
    start = Statevector.from_label(state) if state else random_statevector(2**width, seed=2024)
    whole = QuantumCircuit(width)
    whole.set_statevector(start)
    whole.compose(circuit, inplace=True)
    whole.save_statevector()
    end = (
        AerSimulator(fusion_max_qubit=2, max_parallel_threads=1)
        .run(whole)
        .result()
        .get_statevector()
    )
    return 1 - abs(np.vdot(ExactEvolution(terms, duration)(start.data), end.data)) ** 2


def row(name, given, duration, target, options):
    operator = chain(given) if isinstance(given, tuple) else given
    plain = plan(operator, duration, target, "two_qubit", **options).best
    start = time.process_time()
    best = plan(operator, duration, target, "two_qubit", fit=True, **options).best
    spent = time.process_time() - start
    circuit = best.synthesis.synthesize(PauliEvolutionGate(operator, duration))
    if isinstance(given, tuple):
        error = infidelity_from_neel(circuit, given, duration)
    else:
        error = measured(circuit, as_pauli_sum(operator), duration, options.get("state"))
    gates = circuit.count_ops()["cx"] if best.synthesis.fit else "no gain"
    found = (name, duration, target, round(plain.cost), gates, best.error, error, round(spent))
    print(*found, file=sys.stderr, flush=True)
    return found


def by_hand(width, duration, target):
    """Blanes and Moan's fourth-order formula on the even and odd bonds of a Heisenberg chain.

    Return the gates, at three CX a bond, and the error of the fewest steps that meet the target.
    """
    terms, bond = as_pauli_sum(heisenberg(width)), heisenberg(2).to_matrix()
    for steps in itertools.count(1):
        # Passes run forwards and backwards in turn, so two neighbours share a layer.
        layers = np.convolve(np.tile(PASSES[4], steps), [1, 1]) * duration / steps
        circuit = QuantumCircuit(width)
        for number, length in enumerate(layers):
            gate = UnitaryGate(expm(-1j * length * bond))
            for site in range(number % 2, width - 1, 2):
                circuit.append(gate, [site, site + 1])
        if (error := measured(circuit, terms, duration, None)) <= target:
            return 3 * len(circuit), error


def observables():
    """The middle Z and ZZ at t = 1 and 2, to 0.01."""
    for name, operator, state in [
        ("heisenberg:12 from Neel", heisenberg(12), "01" * 6),
        ("heisenberg:50 from Neel", heisenberg(50), "01" * 25),
        ("ising:40 from zeros", ising(40), "0" * 40),
        ("hubbard:6 from Neel", hubbard(6), "1001" * 3),
    ]:
        labels = [("I" * (len(state) // 2) + each).ljust(len(state), "I") for each in ("Z", "ZZ")]
        plain, start = plan_dynamics(operator, [1, 2], labels, state), time.process_time()
        fitted = plan_dynamics(operator, [1, 2], labels, state, fit=True)
        figures = [(each.resources.two_qubit, each.shot_factor) for each in (plain, fitted)]
        yield name, *figures[0], *figures[1], round(time.process_time() - start)


if __name__ == "__main__":
    # The first fit compiles a kernel, or loads it.
    plan(heisenberg(4), 1.0, 1e-3, "two_qubit", fit=True)
    for part in sys.argv[1:] or [*JOBS, "observables", "by_hand"]:
        if part == "observables":
            show(("job", "plain", "shots x", "fit=True", "shots x", "CPU s"), observables())
        elif part == "by_hand":
            rows = ((target, *by_hand(16, 4, target)) for target in (1e-2, 1e-6))
            show(("heisenberg:16 at t = 4, target", "gates", "measured"), rows)
        else:
            show(HEADER, [row(*job) for job in JOBS[part]])
