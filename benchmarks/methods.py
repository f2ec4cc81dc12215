"""Rz depth at equal measured infidelity: the planner against Qiskit's own syntheses.

Qiskit's formulas are measured on their own circuits, SuzukiTrotter at the better of orders 2 and 4.
QDrift is measured through our term-by-term sampling, which is the same distribution.
Writes docs/figures/methods.png.
"""

import math
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import gate, show, system
from qiskit import transpile
from qiskit.quantum_info import Operator
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from scipy.linalg import expm

from qiskit_avgdrift import estimate_errors, group_hamiltonian, plan

TARGET, REACHES = 1e-2, (0.5, 3, 15, 60)
FORMULAS = (LieTrotter, SuzukiTrotter, partial(SuzukiTrotter, order=4))


def formula_depth(formula, terms, time, ideal):
    def synthesized(duration, reps):
        circuit = formula(reps=reps).synthesize(gate(terms, duration))
        return transpile(
            circuit, basis_gates=["h", "s", "sdg", "sx", "sxdg", "cx", "rz"], optimization_level=0
        )

    def meets(reps):
        product = np.linalg.matrix_power(Operator(synthesized(time / reps, 1)).data, reps)
        return (len(ideal) - abs(np.vdot(ideal, product)) ** 2 / len(ideal)) / (
            len(ideal) + 1
        ) <= TARGET

    low, high = 0, 1
    while not meets(high):
        low, high = high, 2 * high
    while high - low > max(1, high // 16):
        middle = (low + high) // 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    return synthesized(time, high).depth(lambda instruction: instruction.name == "rz")


def sampled_depth(terms, time, grouping):
    """Steps from the bound, which is nearly tight; corrected by measurement up to 2,000 of them."""
    groups = group_hamiltonian(terms, grouping)
    steps = groups.steps_for(time, infidelity=TARGET)
    if steps <= 2000:
        error = estimate_errors(groups, time, steps, 16, 16, seed=1).infidelity
        steps = math.ceil(steps * error / TARGET)
    return round(groups.resources(steps).rz_depth)


def compare(name, reach):
    terms = system(name)
    time = reach / terms.l1_norm
    ideal, best = (
        expm(-1j * time * terms.to_sparse_pauli_op().to_matrix()),
        plan(terms, time, TARGET).best,
    )
    error = estimate_errors(
        best.decomposition, time, best.num_steps, 256, 4, best.synthesis.sampling, seed=1
    )
    sampled = [sampled_depth(terms, time, grouping) for grouping in ("single", "sorted")]
    lie, *suzuki = (formula_depth(formula, terms, time, ideal) for formula in FORMULAS)
    return (
        name,
        reach,
        *sampled,
        lie,
        min(suzuki),
        round(best.cost),
        best.name.split(" (")[0],
        error.infidelity / TARGET,
    )


header = ("system", "t lambda", "QDrift", "sorted, iid", "LieTrotter", "SuzukiTrotter", "plan")
figure, panels = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained", sharey=True)
table = []
for axes, name in zip(panels, ("H2", "syk:5", "hubbard:3"), strict=True):
    table += (rows := [compare(name, reach) for reach in REACHES])
    for column in range(2, len(header)):
        axes.loglog(REACHES, [row[column] for row in rows], "o-", label=header[column])
    axes.set(title=name, xlabel=r"$t\lambda$")
panels[0].set_ylabel(f"Rz depth at infidelity {TARGET}")
panels[0].legend()
figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "methods.png", dpi=90)
show((*header, "its choice", "measured / target"), table)
