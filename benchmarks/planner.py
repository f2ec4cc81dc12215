"""Does a plan meet its target, and would it with fewer steps?

Usage: planner.py [small] [wide] [lattices] [molecules]

Errors are measured on the whole system, with inputs and draws that the planner has not seen.
"""

import sys
import time as clock

from common import show, system

from qiskit_avgdrift import estimate_errors, plan

TARGET = 1e-3
# Name, time, target, cost and state. None of these was used to set a margin.
WIDE = [
    ("ising:4x4:field=2.5", 2, 1e-2, "two_qubit", "haar"),
    ("hubbard:9:interaction=8", 2, 1e-2, "rz_depth", "haar"),
    ("heisenberg:20:periodic:field=0.5", 1, 1e-2, "two_qubit", "haar"),
    ("hubbard:2x5", 0.5, 1e-3, "two_qubit", "haar"),
    ("heisenberg:3x7", 0.5, 1e-2, "rz_depth", "haar"),
    ("ising:22:field=0.7", 1.5, 1e-3, "two_qubit", "haar"),
    ("ising:3x7:field=3", 0.6, 1e-2, "rz_count", "+" * 21),
]
MOLECULES = [("LiH", 2, 4), ("; ".join(f"H 0 0 {z}" for z in range(6)), 2, 6), ("H2O", 1, 10)]


def timed_plan(*arguments, **options):
    start = clock.process_time()
    return plan(*arguments, **options), round(clock.process_time() - start, 1)


def measured(candidate, time, steps, inputs, draws):
    sampling = candidate.synthesis.sampling
    return estimate_errors(
        candidate.decomposition, time, steps, inputs, draws, sampling, seed=1, mean_signal="sampled"
    ).infidelity


def small():
    def row(name, reach):
        terms = system(name)
        time = reach / terms.l1_norm
        result = plan(terms, time, TARGET)
        best, rivals = result.best, []
        for each in result.candidates:
            if steps := int(each.num_steps * best.cost / 1.5 / each.cost):
                rivals.append(measured(each, time, steps, 2, 4) / TARGET)
        error = measured(best, time, best.num_steps, 2, 16) / TARGET
        return (
            name,
            reach,
            best.name.split(" (")[0],
            round(best.cost),
            error,
            min(rivals, default=None),
        )

    header = ("system", "t lambda", "choice", "Rz depth", "error / target", "least at 2/3 the cost")
    names = ("LiH", "H2O", "syk:8", "heisenberg:14", "hubbard:2x3")
    show(header, (row(name, reach) for name in names for reach in (1, 30)))


def wide():
    header = ("system", "t", "target", "choice", "steps", "basis", "error / target", "a step fewer")
    for name, time, target, cost, state in WIDE:
        result, seconds = timed_plan(system(name), time, target, cost, state=state)
        best, fewer = result.best, None
        error = measured(best, time, best.num_steps, 1, 4) / target
        if error < 0.5 and best.num_steps > 1:
            fewer = measured(best, time, best.num_steps - 1, 1, 4) / target
        row = (name, time, target, best.name, best.num_steps, best.basis, error, fewer, seconds)
        show((*header, "CPU seconds"), [row])


def lattices():
    cases = [("heisenberg:16", 4, 1e-2), ("heisenberg:16", 4, 1e-6)]
    cases += [("heisenberg:100", 4, 1e-2), ("heisenberg:10x10", 1, 1e-3), ("ising:10x10", 1, 1e-3)]
    rows = []
    for name, time, target in cases:
        result, seconds = timed_plan(system(name), time, target, "two_qubit")
        best = result.best
        rows.append((name, time, target, best.name, best.num_steps, round(best.cost), seconds))
    show(("system", "t", "target", "choice", "steps", "two-qubit", "CPU seconds"), rows)


def molecules():
    rows = []
    for name, time, electrons in MOLECULES:
        about = {"state": "hartree_fock", "electrons": electrons}
        result, seconds = timed_plan(system(name), time, TARGET, "two_qubit", **about)
        best = result.best
        error = measured(best, time, best.num_steps, 1, 400) / TARGET
        label = "H6" if ";" in name else name
        rows.append((label, time, best.name, best.num_steps, round(best.cost), error, seconds))
    show(("system", "t", "choice", "steps", "two-qubit", "error / target", "CPU seconds"), rows)


TABLES = {table.__name__: table for table in (small, wide, lattices, molecules)}
if __name__ == "__main__":
    for chosen in sys.argv[1:] or TABLES:
        TABLES[chosen]()
