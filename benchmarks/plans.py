"""The planner side by side with that of release 0.3.0 (commit 57a1487): its costs and its speed.

    python benchmarks/plans.py [--release CHECKOUT] [CASE ...]

Each tree plans in a process of its own, with its kernels compiled beforehand. Errors are measured
on the whole system, with inputs and draws that the planner has not seen.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time as clock
from pathlib import Path

from common import ROOT, check_out, show, system
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_avgdrift import clear_cache, estimate_errors, plan

COMMIT = "57a1487"


def chain(atoms, spacing):
    return "; ".join(f"H 0 0 {spacing * z}" for z in range(atoms))


def filled(electrons):
    return {"state": "hartree_fock", "electrons": electrons}


GATES = {"infidelity": 1e-3, "cost": "two_qubit"}
# The system, the time, and the other arguments of `plan`.
TUNED = {
    "LiH": ("LiH", 2, GATES | filled((2, 2))),
    "H6": (chain(6, 1), 2, GATES | filled((3, 3))),
    "BeH2": ("BeH2", 2, GATES | filled((3, 3))),
    "H2O": ("H2O", 1, GATES | filled((5, 5))),
    "N2": ("N2", 1, GATES | filled((7, 7))),
    "LiH-all-inputs": ("LiH", 1, {"infidelity": 1e-3}),
    "LiH-signal": ("LiH", 4, {"signal_error": 1e-2, "cost": "rz_count"} | filled((2, 2))),
    "H2O-depth": ("H2O", 1, {"infidelity": 1e-2} | filled((5, 5))),
    "syk": ("syk:12", 3, {"infidelity": 1e-2}),
    "heisenberg": ("heisenberg:16", 4, GATES | {"infidelity": 1e-2}),
    "heisenberg-tight": ("heisenberg:16", 4, GATES | {"infidelity": 1e-6}),
    "hubbard": ("hubbard:8", 2, GATES | {"infidelity": 1e-2, "state": "1001" * 4}),
    "ising": ("ising:4x5:field=2.5", 1, GATES | {"infidelity": 1e-2}),
}
# No margin of the estimator was set on these.
HELD_OUT = {
    "NH3": ("NH3", 1, GATES | filled((5, 5))),
    "H6-stretched": (chain(6, 2), 4, GATES | filled((3, 3))),
    "HF-t-count": ("F 0 0 0; H 0 0 0.92", 2, GATES | {"cost": "t_count"} | filled((5, 5))),
    "BeH2-layers": ("BeH2", 0.5, GATES | {"cost": "two_qubit_depth", "electrons": (3, 3)}),
    "hubbard-ladder": ("hubbard:2x4", 1, {"infidelity": 1e-3, "electrons": (4, 4)}),
    "heisenberg-ring": ("heisenberg:18:periodic:field=0.5", 1, GATES | {"state": "01" * 9}),
}
CASES = TUNED | HELD_OUT
for molecule in ("LiH", "H6", "BeH2", "H2O", "N2", "NH3", "H6-stretched"):
    CASES[f"{molecule}-fez"] = (*CASES[molecule][:2], CASES[molecule][2] | {"backend": FakeFez()})


def measured(best, time, options):
    """Return the error over the target."""
    name = "signal_error" if "signal_error" in options else "infidelity"
    draws = 200 if "state" in options and best.decomposition.num_qubits <= 16 else 12
    arguments = (best.decomposition, time, best.num_steps, 2, draws, best.synthesis.sampling)
    return getattr(estimate_errors(*arguments, seed=1, mean_signal="sampled"), name) / options[name]


def work(names, measures):
    """Print a line of JSON for each case."""
    plan(system("H2"), 1, **GATES | filled((1, 1)))
    plan(system(chain(3, 1) + "; H 0 1 0"), 1, **GATES | filled((2, 2)))
    plan(system("heisenberg:6"), 1, **GATES)
    plan(system(chain(4, 1)), 1, **GATES | filled((2, 2)), backend=FakeFez())
    for name in names:
        source, time, options = CASES[name]
        terms = system(source)
        clear_cache()
        start, used = clock.perf_counter(), clock.process_time()
        best = plan(terms, time, **options).best
        row = {"case": name, "qubits": terms.num_qubits, "method": best.name, "cost": best.cost}
        row |= {"wall": clock.perf_counter() - start, "cpu": clock.process_time() - used}
        if measures:
            start = clock.perf_counter()
            plan(terms, 1.5 * time, **options)
            row |= {"again": clock.perf_counter() - start, "error": measured(best, time, options)}
        print(json.dumps(row | {"steps": best.num_steps}), flush=True)


def rows_of(tree, names, *flags):
    command = [sys.executable, __file__, "--work", *flags, *names]
    lines = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree)})
    return [json.loads(line) for line in lines.splitlines()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; all by default")
    parser.add_argument("--release", type=Path, help=f"a checkout of commit {COMMIT}")
    parser.add_argument("--work", action="store_true", help="plan here, and print JSON")
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    names = given.cases or list(CASES)
    if given.work:
        return work(names, given.measure)
    with tempfile.TemporaryDirectory() as folder:
        before = rows_of(given.release or check_out(COMMIT, folder), names)
    header = ("case", "qubits", "cost", "over the release's", "error / target", "seconds")
    header += ("times faster", "in CPU time", "a second plan's seconds")
    rows = []
    for old, new in zip(before, rows_of(ROOT, names, "--measure"), strict=True):
        prices = (round(new["cost"]), new["cost"] / old["cost"], new["error"])
        times = (new["wall"], old["wall"] / new["wall"], old["cpu"] / new["cpu"], new["again"])
        rows.append((new["case"], new["qubits"], *prices, *times))
    return show(header, rows)


if __name__ == "__main__":
    main()
