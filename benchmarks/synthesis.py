"""From a gate to its circuit against QDrift; the first compilation; the cost to other users."""

import os
import subprocess
import sys
import tempfile

from common import gate, seconds, show, system
from qiskit.synthesis import QDrift

from qiskit_avgdrift import AvgDrift, clear_cache, group_hamiltonian


def compare(name, steps):
    terms = system(name)
    evolution = gate(terms, 5 / terms.l1_norm)
    bound = group_hamiltonian(terms, "single").infidelity_bound(evolution.time, steps)

    def ours():
        clear_cache()
        AvgDrift(infidelity=bound, seed=1).synthesize(evolution)

    # QDrift takes 2 (t lambda)^2 steps for each of its reps.
    theirs = seconds(lambda: QDrift(steps // 50, seed=1).synthesize(evolution), 2)
    return name, steps, theirs, (own := seconds(ours, 5)), theirs / own


def in_new_process(setup, timed, **environment):
    script = f"import time; {setup}; t = time.process_time(); {timed}; print(time.process_time()-t)"
    return float(
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment)
    )


rows = [compare("N2", 25_000), compare("H2O/cc-pvdz", 2500)]
show(("system", "QDrift steps", "QDrift, s", "AvgDrift, s", "ratio"), rows)

setup = "from qiskit_avgdrift import *; from qiskit_avgdrift.hamiltonians import syk"
stages = {
    "first compilation: mapping, sorted, packets, circuits": "H = syk(4); group_hamiltonian(H)"
    ".circuit(1, 9); group_hamiltonian(H, 'packets').resources(9)",
    "then cost='two_qubit'": "group_hamiltonian(syk(4), cost='two_qubit').circuit(1, 9)",
    "then the native engine": "estimate_errors(group_hamiltonian(syk(4)), 1, 9, 2, 2)",
}
with tempfile.TemporaryDirectory() as cache:
    rows = [
        (name, in_new_process(setup, code, NUMBA_CACHE_DIR=cache)) for name, code in stages.items()
    ]
rows.append(
    (
        "importing the plugin",
        in_new_process("import qiskit", "import qiskit_avgdrift.interfaces.plugin"),
    )
)
show(("", "seconds"), rows)
