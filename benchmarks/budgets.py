"""Budgets, `metric="rms"` and `max_layers`. Give `reach`, `hubbard`, `rms` or `layers`."""

import sys

import numpy as np
from common import ROOT, show
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target
from qiskit_aer.primitives import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeFez
from uneven_chains import KINDS, exact_rotation, planned_rotation, z_after

from qiskit_avgdrift import plan, plan_dynamics
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising, molecule, syk

sys.path.append(str(ROOT))
from tests.experiments.dynamics.references import exact_values, on_each, pauli


def reach():
    """Plan for six targets, and then for what the longest of eight circuits of each costs."""
    h4, fez = molecule("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3"), {"backend": FakeFez()}
    hartree_fock = {"state": "hartree_fock", "electrons": (2, 2)}
    for name, operator, options in [
        ("ising:9", ising(9, field=0.7), {}),
        ("hubbard:2x2", hubbard(grid(2, 2)), {"state": "01100110"}),
        ("syk:5", syk(5, seed=2), {}),
        ("H4", h4, hartree_fock),
        ("LiH", molecule("LiH"), hartree_fock),
        ("heisenberg:2x4, Fez", heisenberg(grid(2, 4)), fez),
        ("H4, Fez, own routing", h4, hartree_fock | fez | {"routing": "own"}),
        ("H4, Fez", h4, hartree_fock | fez),
    ]:

        def longest(choice):
            return max(pub.circuit.num_nonlocal_gates() for pub in choice.pubs(circuits=8, seed=1))

        errors, gates = [], []
        for time, target in [(0.5, 1e-3), (1, 1e-2), (1, 1e-4), (2, 3e-2), (2, 1e-3), (4, 1e-2)]:
            budget = longest(plan(operator, time, target, "two_qubit", **options))
            choice = plan(operator, time, cost="two_qubit", budget=budget, **options)
            errors.append(choice.best.error / target)
            gates.append(longest(choice) / budget)
        yield name, sum(each <= 1 for each in errors), max(errors), max(gates)


def chains():
    """Q-CTRL's chain within its gates, and shorter ones with as many gates for each bond."""
    gates = ["cz", "rzz", "rz", "sx", "x", "measure"]
    device = Target.from_configuration(gates, coupling_map=FakeFez().coupling_map)
    for sites in (6, 8, 10, 60):
        operator, state = hubbard(sites, interaction=-2), "1001" * (sites // 2)
        numbers = [(SparsePauliOp("I" * 2 * sites) - z) / 2 for z in on_each(2 * sites, "Z")]
        options = {"budget": 9057 * (sites - 1) // 59, "metric": "rms", "max_shot_factor": 1}
        experiment = plan_dynamics(operator, 6.0, numbers, state, backend=device, **options)
        measured, longest = None, experiment.resources
        if sites <= 10:
            exact = exact_values(operator, [6.0], numbers, state)
            measured = np.sqrt(np.mean((experiment.run(EstimatorV2()).values - exact) ** 2))
        figures = longest.two_qubit, longest.two_qubit_depth
        yield sites, options["budget"], *figures, experiment.error, measured


def rms():
    """Z on all sites of wide, uneven chains of free fermions, whose exact values are known."""
    for seed in range(2 * len(KINDS)):
        rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        width, time = int(rng.integers(28, 41)), float(rng.choice([3.0, 6.0]))
        operator, bits, hop = kind(rng, width)
        time, state = time if hop else time / 4, "".join(map(str, bits[::-1].astype(int)))
        experiment = plan_dynamics(operator, time, on_each(width, "Z"), state, metric="rms")
        runs, exact = experiment._moments[time].runs, exact_rotation(operator, time)
        errors = -np.array([z_after(exact, bits, site) for site in range(width)])
        for run in runs:
            rotation = planned_rotation(run, width)
            errors += [run.weight * z_after(rotation, bits, site) for site in range(width)]
        yield kind.__name__, width, time, experiment.errors[0], np.sqrt(np.mean(errors**2))


def layers():
    fez = FakeFez()
    for name, operator, state, times, observables in [
        (
            "heisenberg:50, middle ZZ",
            heisenberg(50),
            "01" * 25,
            [0.2, 0.4, 0.6],
            [pauli(50, "ZZ", 24, 25)],
        ),
        ("heisenberg:50, all Z", heisenberg(50), "01" * 25, [0.2, 0.4, 0.6], on_each(50, "Z")),
        ("ising:3x3, all Z", ising(grid(3, 3)), "0" * 9, [0.3, 0.6], on_each(9, "Z")),
        ("hubbard:10, all Z", hubbard(10), "1001" * 5, [0.5, 1.0], on_each(20, "Z")),
    ]:
        cells = [name]
        for most in (None, 3):
            found = plan_dynamics(operator, times, observables, state, backend=fez, max_layers=most)
            cells += [found.num_layers, found.resources.two_qubit, found.total_errors.max()]
        yield cells


TABLES = {
    "reach": (["model", "reached, of 6", "most error / target", "most gates / budget"], reach),
    "hubbard": (["sites", "budget", "gates", "depth", "stated", "measured"], chains),
    "rms": (["chain", "sites", "t", "stated", "measured"], rms),
    "layers": (["job", *["layers", "gates", "total error"] * 2], layers),
}

if __name__ == "__main__":
    header, rows = TABLES[sys.argv[1]]
    show(header, rows())
