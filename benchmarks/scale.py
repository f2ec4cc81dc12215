"""Time and memory from a source to its bounds, and FCIDUMP reading against peers.

Give the Python of an environment that has qiskit-fermions, to compare with it too.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

from common import seconds, show
from pyscf import gto, scf
from pyscf.tools import fcidump
from qiskit_nature.second_q.formats import fcidump_to_problem
from qiskit_nature.second_q.formats.fcidump import FCIDump
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_avgdrift import clear_cache, group_hamiltonian
from qiskit_avgdrift.hamiltonians import from_fcidump, syk
from qiskit_avgdrift.hamiltonians.chemistry.geometry import NAMED

FERMIONS = """
import sys, time
from qiskit_fermions.mappers.library import jordan_wigner
from qiskit_fermions.operators import FermionOperator
from qiskit_fermions.operators.library import FCIDump
start = time.perf_counter()
dump = FCIDump.from_file(sys.argv[1])
jordan_wigner(FermionOperator.from_fcidump(dump), 2 * dump.norb).simplify()
print(time.perf_counter() - start)
"""


def analyze(source):
    start = time.perf_counter()
    command = [sys.executable, "-m", "qiskit_avgdrift", "analyze", source, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        data, usage = json.load(process.stdout), os.wait4(process.pid, 0)[2]
    elapsed = time.perf_counter() - start
    return source, data["num_terms"], data["improvement_factor"], elapsed, usage.ru_maxrss / 1e6


def growth(qubits):
    """Time and allocated memory for each term of an SYK model, from its couplings to its bounds."""

    def run():
        clear_cache()
        return group_hamiltonian(syk(qubits, seed=1, packed=True)).variance

    group_hamiltonian(syk(4, seed=1, packed=True))  # Compiles the kernels.
    terms, elapsed = math.comb(2 * qubits, 4), seconds(run, 3 if qubits < 45 else 1)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"syk:{qubits}", terms, 1e6 * elapsed / terms, peak / terms


def with_nature(path):
    problem = fcidump_to_problem(FCIDump.from_file(path))
    return seconds(lambda: JordanWignerMapper().map(problem.hamiltonian.second_q_op()), 1)


def with_fermions(path):
    return float(subprocess.check_output([sys.argv[1], "-c", FERMIONS, path]))


def reading(peer, basis, measure):
    with tempfile.NamedTemporaryFile() as file:
        fcidump.from_scf(scf.RHF(gto.M(atom=NAMED["H2O"], basis=basis, verbose=0)).run(), file.name)
        ours, theirs = seconds(lambda: from_fcidump(file.name)), measure(file.name)
    return f"H2O {basis}", peer, theirs, ours, theirs / ours


if __name__ == "__main__":
    show(("source", "terms", "microseconds a term", "bytes a term"), map(growth, (28, 40, 50, 66)))
    show(("source", "terms", "I_M", "seconds", "peak GB"), [analyze("femoco")])
    peers = [("qiskit-nature", "6-31g", with_nature), ("qiskit-fermions", "cc-pvdz", with_fermions)]
    for peer in peers[: len(sys.argv)]:
        show(("FCIDUMP", "peer", "peer, s", "ours, s", "ratio"), [reading(*peer)])
