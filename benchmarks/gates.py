"""Two-qubit gates against Qiskit's QDrift at equal bound, transpiled alike."""

import numpy as np
from common import gate, holding, show, system
from qiskit import transpile
from qiskit.synthesis import QDrift
from qiskit.transpiler.passes import HLSConfig

from qiskit_avgdrift import group_hamiltonian

BASIS = {"basis_gates": ["cx", "rz", "sx", "x"]}
STEPS, DRAWS = 1000, 24


def counts(circuits, **options):
    """Mean two-qubit count and depth."""
    done = transpile(circuits, optimization_level=2, seed_transpiler=1, num_processes=1, **options)

    def is_pair(instruction):
        return len(instruction.qubits) == 2

    return np.mean([(circuit.size(is_pair), circuit.depth(is_pair)) for circuit in done], axis=0)


def compare(name):
    terms = system(name)
    time = 1 / terms.l1_norm
    bound = group_hamiltonian(terms, "single").infidelity_bound(time, STEPS)
    config = HLSConfig(
        PauliEvolution=[("avgdrift", {"infidelity": bound, "cost": "two_qubit", "seed": 1})]
    )
    ours = counts([holding(gate(terms, time))] * DRAWS, hls_config=config, **BASIS)
    row = [name, "{:,.0f} / {:,.0f}".format(*ours)]
    for peer in ("ladders", "default", "rustiq"):
        evolution = gate(terms, time, QDrift(STEPS // 2, seed=1))
        # Its own circuit has a CX ladder for each term; left as a gate, Qiskit picks a network.
        circuit = evolution.definition if peer == "ladders" else holding(evolution)
        config = HLSConfig(PauliEvolution=[("rustiq", {})]) if peer == "rustiq" else None
        row.append("{:.2f} / {:.2f}".format(*counts([circuit], hls_config=config, **BASIS) / ours))
    return row


if __name__ == "__main__":
    header = ("system", "ours: count / depth", "QDrift ladders", "QDrift default", "QDrift Rustiq")
    show(header, map(compare, ("LiH", "H2O", "N2", "syk:20")))
