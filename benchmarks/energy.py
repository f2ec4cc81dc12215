"""How often the error bars of the spectrum protocol hold, against exact diagonalization.

python energy.py [NAME ...]
"""

import dataclasses
import sys

import numpy as np
from common import show

from qiskit_avgdrift.experiments.energies.ground import DEFAULT_ROUNDS, run_rounds
from qiskit_avgdrift.experiments.energies.outcomes import NativeRoute
from qiskit_avgdrift.experiments.energies.spectrum_design import Design, Segment
from qiskit_avgdrift.experiments.energies.target import DEFAULT_SHOTS
from qiskit_avgdrift.hamiltonians.sources import read_source
from qiskit_avgdrift.interfaces.energies import task_of
from qiskit_avgdrift.operators.fermions.sectors import Sector

PRECISION, SEEDS, POOL = 1.6e-3, 100, 64


def chain(atoms, bond):
    return "; ".join(f"H 0 0 {place * bond}" for place in range(atoms))


def water(bond):
    return f"O 0 0 0; H {0.7907 * bond} {0.6122 * bond} 0; H {-0.7907 * bond} {0.6122 * bond} 0"


# After the @ stands the bond length in angstrom.
STRETCHED = {
    "H2@3.0": chain(2, 3.0),
    "H4@2.0": chain(4, 2.0),
    "H4@2.6": chain(4, 2.6),
    "H6@1.8": chain(6, 1.8),
    "LiH@3.5": "Li 0 0 0; H 0 0 3.5",
    "H2O@1.9": water(1.9),
    "BeH2@2.6": "H 0 0 -2.6; Be 0 0 0; H 0 0 2.6",
    "HF@2.2": "H 0 0 0; F 0 0 2.2",
}


def solved(name):
    """Return the terms, the electrons, the exact energy and its weight in Hartree-Fock."""
    terms, electrons = read_source(STRETCHED.get(name, name))
    inside = np.flatnonzero(
        Sector(terms.num_qubits, electrons).holds(np.arange(2**terms.num_qubits))
    )
    matrix = terms.to_sparse_pauli_op().to_matrix(sparse=True)[inside][:, inside].toarray()
    energies, vectors = np.linalg.eigh(matrix.real)
    return terms, electrons, energies[0], float(vectors[0, 0] ** 2)


class Pooled(NativeRoute):
    """Simulates some draws once at all times. Each seed picks its draws, times and shots."""

    def __init__(self, state):
        super().__init__(state)
        self.pools = {}

    def admit(self, scans):
        pass

    def exact(self, scan):
        key = scan.method.name, scan.method.num_steps
        if len(self.pools.get(key, ())) < scan.multiples[-1]:
            multiples = np.arange(1, 1.02 * scan.multiples[-1] + 2, dtype=int)
            seeds = [(key[1], draw) for draw in range(POOL if scan.method.is_random else 1)]
            self.pools[key] = super().exact(
                dataclasses.replace(scan, multiples=multiples, seeds=seeds)
            )
        pool = self.pools[key][scan.multiples - 1]
        return np.random.default_rng(scan.seeds).permutation(pool, axis=1)[:, : len(scan.seeds)]


def coverage(name):
    """The method that is picked; or with a + after the name, evenly spread draws."""
    terms, electrons, exact, _ = solved(name.rstrip("+"))
    task = task_of(terms, {"state": "hartree_fock", "electrons": electrons})
    design, route = Design.of(task, PRECISION, DEFAULT_SHOTS), Pooled(task.state)
    method = Segment.planned(task, design, *[("systematic",)] * ("+" in name))
    results = [
        run_rounds(design, method, route, DEFAULT_ROUNDS, np.random.default_rng(seed))
        for seed in range(SEEDS)
    ]
    errors, stderrs = 1000 * np.array([(each.energy - exact, each.stderr) for each in results]).T
    held = [int(np.sum(abs(errors) < width * stderrs)) for width in (1, 2, 3)]
    sizes = [round(float(each), 2) for each in (errors.mean(), stderrs.mean(), abs(errors).max())]
    rounds = float(np.mean([each.rounds for each in results]))
    yield name, method.name, *held, *sizes, rounds, sum(bool(each.doubts) for each in results)


if __name__ == "__main__":
    header = "method|within 1|within 2|within 3|mean error, mHa|std. error|worst|rounds|warnings"
    names = sys.argv[1:] or ["H2@3.0", "H4@2.0", "H4@2.6", "LiH@3.5", "H2O"]
    show(("molecule", *header.split("|")), (row for name in names for row in coverage(name)))
