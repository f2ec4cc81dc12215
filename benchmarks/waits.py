"""How long each question takes to plan, and in how much memory, on models that are hard for it.

    python benchmarks/waits.py [PATTERN ...] [--limit SECONDS] [--held-out]

A pattern such as "schwinger*/all-z" chooses cases. Each runs in a process of its own, on one
thread, and is stopped at the limit. The exit status is 1 if one takes over a minute or 2 GB.
Run it twice after a change to a kernel, since the first run compiles it.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import time as clock
import warnings
from fnmatch import fnmatch

from common import show
from hard_models import bose_hubbard, long_range, random_strings, schwinger, spin_glass, z2_gauge
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeFez

import qiskit_avgdrift as avgdrift
from qiskit_avgdrift.hamiltonians import load, molecule, syk

MOST_SECONDS, MOST_GIGABYTES = 60, 2
ELECTRONS = {"N2": 14, "NH3": 10}
ALL_LETTERS = ("XX", "YY", "ZZ")

# Each model with its time.
TUNED = {
    "schwinger40": (lambda: schwinger(40), 3),
    "schwinger24": (lambda: schwinger(24), 3),
    "schwinger120": (lambda: schwinger(120), 1),
    "ions60": (lambda: long_range(60), 1),
    "ions24": (lambda: long_range(24), 2),
    "glass140": (lambda: spin_glass(140), 1),
    "xyz-glass50": (lambda: spin_glass(50, ALL_LETTERS), 1),
    "z2-144": (lambda: z2_gauge(8, 9), 2),
    "bosons30x3": (lambda: bose_hubbard(30, 3), 1),
    "bosons12x2": (lambda: bose_hubbard(12), 2),
    "dense156": (lambda: random_strings(156, 10_000), 0.05),
    "dense18": (lambda: random_strings(18, 3_000), 0.3),
    "sparse100": (lambda: random_strings(100, 5_000, 3), 0.3),
    "syk11": (lambda: syk(11, seed=1), 3),
    "cube": (lambda: load("heisenberg:5x5x6"), 1),
    "hubbard6x6": (lambda: load("hubbard:6x6"), 1),
    "chain156": (lambda: load("heisenberg:156"), 3),
    "N2": (lambda: molecule("N2"), 1),
}
# These were added once most limits were set.
HELD_OUT = {
    "schwinger64": (lambda: schwinger(64, 2.0, 0.1, 0.3), 2),
    "xy-ions36": (lambda: long_range(36, ("XX", "YY"), 1.0), 1),
    "glass26": (lambda: spin_glass(26), 2),
    "z2-40": (lambda: z2_gauge(4, 5), 3),
    "bosons5x4": (lambda: bose_hubbard(5, 4), 0.5),
    "bosons70x2": (lambda: bose_hubbard(70), 2),
    "dense60": (lambda: random_strings(60, 4_000), 0.1),
    "sparse22": (lambda: random_strings(22, 1_000, 4), 0.5),
    "ising12x13": (lambda: load("ising:12x13:field=2"), 2),
    "NH3": (lambda: molecule("NH3"), 2),
}
MODELS = TUNED | HELD_OUT


def start_of(model, width):
    """Return a molecule's Hartree-Fock state, one fermion a site, or else alternating spins."""
    if model in ELECTRONS:
        return ("1" * ELECTRONS[model]).zfill(width)
    return (("0110" if model.startswith("hubbard") else "01") * width)[-width:]


def paulis(letter, qubits, width):
    return [SparsePauliOp.from_sparse_list([(letter, [each], 1)], width) for each in qubits]


def evolution(hamiltonian, time, **options):
    best = avgdrift.plan(hamiltonian, time, 1e-2, **options).best
    return best.name, best.num_steps, best.evidence.value


def quench(hamiltonian, times, state, qubits, **options):
    observables = paulis("Z", qubits, len(state))
    found = avgdrift.plan_dynamics(hamiltonian, times, observables, state, **options)
    return found.method, int(found.steps[-1]), found.bases[-1]


def driven(hamiltonian, time, state):
    field = SparsePauliOp.sum(paulis("X", range(len(state)), len(state)))
    parts = [hamiltonian, (field, lambda t: math.cos(3 * t))]
    return quench(parts, [2 * time, 4 * time], state, range(len(state)))


def correlator(hamiltonian, time, state):
    (kick,) = paulis("X", [len(state) // 2], len(state))
    found = avgdrift.plan_correlator(hamiltonian, [time / 2, time], [kick], kick, state, 0.05)
    return found.method, "", ""


def samples(hamiltonian, time, state):
    found = avgdrift.plan_samples(hamiltonian, state, times=[time / 2, time], error=0.1, seed=1)
    return found.method, "", ""


def energy(hamiltonian, _time, state):
    precision = 1e-3 * abs(hamiltonian.coeffs).sum()
    found = avgdrift.energy_cost(hamiltonian, precision, state, protocol="phase", cost="toffoli")
    return found.best.method, "", ""


# Each takes the Hamiltonian, its time and its state.
QUESTIONS = {
    "evolution": lambda h, t, s: evolution(h, t),
    "state": lambda h, t, s: evolution(h, t, cost="two_qubit", state=s),
    "state-fez": lambda h, t, s: evolution(h, t, cost="two_qubit", state=s, backend=FakeFez()),
    "all-z": lambda h, t, s: quench(h, [t], s, range(len(s))),
    "one-z-fez": lambda h, t, s: quench(
        h, [t * k / 10 for k in range(1, 11)], s, [len(s) // 2], backend=FakeFez()
    ),
    "auto-fez": lambda h, t, s: quench(
        h, [t / 2, t], s, range(len(s)), error="auto", backend=FakeFez()
    ),
    "driven": driven,
    "correlator": correlator,
    "samples": samples,
    "energy": energy,
}


def work(case):
    """Print a line of JSON."""
    model, question = case.split("/")
    make, time = MODELS[model]
    hamiltonian, start = make(), clock.process_time()
    warnings.simplefilter("ignore")
    try:
        outcome = QUESTIONS[question](hamiltonian, time, start_of(model, hamiltonian.num_qubits))
    except ValueError as refusal:
        outcome = f"refused: {refusal}"[:60], "", ""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(json.dumps([round(clock.process_time() - start, 1), round(peak, 2), *outcome]))


def measured(case, limit):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
    done = subprocess.run(
        [sys.executable, __file__, "--work", case],
        env=os.environ | threads,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (limit, limit)),
        check=False,
    )
    row = json.loads(done.stdout) if done.returncode == 0 else [float("inf"), 0, "stopped", "", ""]
    print(case, *row, file=sys.stderr)
    return case, *row


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"], help="of MODEL/QUESTION")
    parser.add_argument("--limit", type=int, default=120, help="the CPU seconds of one case")
    parser.add_argument(
        "--held-out", action="store_true", help="only the models that were added last"
    )
    parser.add_argument("--work", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.work:
        return work(given.work)
    cases = [f"{m}/{q}" for m in (HELD_OUT if given.held_out else MODELS) for q in QUESTIONS]
    chosen = [case for case in cases if any(fnmatch(case, each) for each in given.patterns)]
    if not chosen:
        parser.error("no case has such a name")
    rows = [measured(case, given.limit) for case in chosen]
    show(("case", "CPU seconds", "GB", "method", "steps", "evidence"), rows)
    return sys.exit(any(row[1] > MOST_SECONDS or row[2] > MOST_GIGABYTES for row in rows))


if __name__ == "__main__":
    main()
