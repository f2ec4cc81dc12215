"""The phase protocol's rotations beside those of qdk-chemistry's PartiallyRandomized builder.

Its repetitions are measured on the exact ground state, and given our rounds and two-way control.
Its threshold, step and samples are tuned on a grid. It needs the package qdk-chemistry.
"""

import itertools
import os
from functools import cache

import numpy as np
from common import show
from phase import STDERR, planned
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.experiments.energies.rounds import Rounds, pull

NAME, SAMPLES = "H4", 8
# The peer reports its use unless it is told not to, before it is imported.
os.environ.update(QSHARP_PYTHON_TELEMETRY="none", QDK_PYTHON_TELEMETRY="none")


@cache
def matrix(letters, width):
    qubits, text = zip(*letters, strict=True)
    return SparsePauliOp.from_sparse_list([("".join(text), qubits, 1)], width).to_matrix(True)


def measured(operator, ground, threshold, step, draws):
    """Return the rotations of a repetition, the line's shift, and its rate of damping."""
    from qdk_chemistry.algorithms.time_evolution.builder import partially_randomized
    from qdk_chemistry.data import QubitHamiltonian

    peer = QubitHamiltonian(operator.paulis.to_labels(), operator.coeffs.real)
    ends, counts = [], []
    for seed in range(SAMPLES):
        builder = partially_randomized.PartiallyRandomized(threshold, 2, draws, seed)
        terms, state, first = builder.run(peer, step).get_container().step_terms, ground, 0.0
        for term in terms:
            string = matrix(tuple(term.pauli_term.items()), operator.num_qubits)
            state = np.cos(term.angle) * state - 1j * np.sin(term.angle) * (string @ state)
            first += term.angle * np.vdot(ground, string @ ground).real
        # The phase of first order is right on average, so only its scatter is kept.
        ends.append((state * np.exp(1j * first), first))
        counts.append(len(terms))
    states, phases = map(np.array, zip(*ends, strict=True))
    loss = states.var(axis=0, ddof=1).sum() + 2 * phases.var(ddof=1)
    return np.mean(counts), np.angle((states @ ground.conj()).mean()) / step, loss / (2 * step)


def tuned(terms, sector):
    operator = terms.take(np.arange(len(terms))).to_sparse_pauli_op()
    inside = np.flatnonzero(sector.holds(np.arange(2**terms.num_qubits)))
    ground = np.zeros(2**terms.num_qubits, complex)
    ground[inside] = np.linalg.eigh(operator.to_matrix()[np.ix_(inside, inside)])[1][:, 0]
    found = []
    for settings in itertools.product((0.04, 0.015), (0.12, 0.17, 0.24), (25, 75)):
        count, shift, decay = measured(operator, ground, *settings)
        for top in pull(1) / STDERR * np.geomspace(1.1, 20, 16):
            if rounds := Rounds.of(STDERR, 1, top, 2.0, 1.1 * shift, decay):
                found.append((count * rounds.total_time / (2 * settings[1]), settings))
    return min(found)


if __name__ == "__main__":
    task, design = planned(NAME)
    forms = {"given orbitals": task.terms, "our orbitals": design.decomposition.steps.blocks.terms}
    rows = [
        (f"qdk-chemistry, {name}", *tuned(each, task.inputs.sector)) for name, each in forms.items()
    ]
    depth, rotations, _ = design.resources()
    scale = design.rounds.total_time / design.rounds.max_time
    rows.append(("ours", scale * rotations, f"{scale * depth:.3g} layers"))
    show(("", "rotations", "threshold, step and samples"), rows)
