"""Does a plan for a wide lattice meet its target, and would it with fewer steps?

Errors are measured on the whole system, with inputs that the planner has not seen.
"""

import time as clock

from common import show, system

from qiskit_avgdrift import estimate_errors, plan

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


def timed_plan(*arguments, **options):
    start = clock.process_time()
    return plan(*arguments, **options), round(clock.process_time() - start, 1)


def measured(candidate, time, steps, inputs, draws):
    sampling = candidate.synthesis.sampling
    return estimate_errors(
        candidate.decomposition, time, steps, inputs, draws, sampling, seed=1, mean_signal="sampled"
    ).infidelity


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


if __name__ == "__main__":
    wide()
