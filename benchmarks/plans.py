"""How long `plan` takes for molecules, all to all and on Fez, and whether it meets its target.

    python benchmarks/plans.py [MOLECULE ...]

Errors are measured on the whole system, with random circuits that the planner has not seen.
"""

import sys
import time as clock

from common import show, system
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_avgdrift import clear_cache, estimate_errors, plan

TARGET = 1e-3


def chain(atoms, spacing):
    return "; ".join(f"H 0 0 {spacing * z}" for z in range(atoms))


# The geometry, the time and the electrons of each spin. No margin was set on the last two.
MOLECULES = {
    "LiH": ("LiH", 2, 2),
    "H6": (chain(6, 1), 2, 3),
    "BeH2": ("BeH2", 2, 3),
    "H2O": ("H2O", 1, 5),
    "N2": ("N2", 1, 7),
    "NH3": ("NH3", 1, 5),
    "H6-stretched": (chain(6, 2), 4, 3),
}


def planned(terms, time, electrons, backend):
    about = {"state": "hartree_fock", "electrons": (electrons, electrons), "backend": backend}
    return plan(terms, time, TARGET, "two_qubit", **about).best


def row(name):
    source, time, electrons = MOLECULES[name]
    terms = system(source)
    cells, circuits = [name, terms.num_qubits, time], 200 if terms.num_qubits <= 16 else 12
    for backend in (None, FakeFez()):
        clear_cache()
        start = clock.process_time()
        best = planned(terms, time, electrons, backend)
        seconds = clock.process_time() - start
        arguments = (best.decomposition, time, best.num_steps, 2, circuits, best.synthesis.sampling)
        error = estimate_errors(*arguments, seed=1, mean_signal="sampled").infidelity
        cells += [round(best.cost), round(seconds, 1), round(error / TARGET, 2)]
    return cells


if __name__ == "__main__":
    # The first plans compile the kernels, or load them.
    for warm_up in (None, FakeFez()):
        planned(system(chain(4, 1)), 1, 2, warm_up)
    figures = ("CPU s", "error / target")
    header = ("molecule", "qubits", "t", "all to all: gates", *figures, "on Fez: gates", *figures)
    show(header, map(row, sys.argv[1:] or MOLECULES))
