"""Is a target met on the user's own state? Measured error over target, for every sampling.

The native engine measures each cell with draws of its own. One circuit of the cell is also built
and run in Aer, and must end in the engine's state, phase included, so the figures are those of the
emitted circuits. A star marks a cell that overspends: two thirds of its steps would have done.

Usage: targets.py [--systems NAME ...] [--reaches T_LAMBDA ...] [--samplings NAME ...]
"""

import argparse
import itertools

import numpy as np
from common import show
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qiskit_avgdrift import estimate_errors, group_hamiltonian
from qiskit_avgdrift.hamiltonians import load
from qiskit_avgdrift.sampling import SAMPLINGS
from qiskit_avgdrift.simulation.statevectors.native import NativeEngine


def chain(atoms, spacing):
    return "; ".join(f"H 0 0 {spacing * index}" for index in range(atoms))


def hartree_fock(electrons):
    return {"state": "hartree_fock", "electrons": electrons}


SYSTEMS = {
    "LiH": ("LiH", hartree_fock(4)),
    "H2O": ("H2O", hartree_fock(10)),
    "LiH at 3 A": ("Li 0 0 0; H 0 0 3", hartree_fock(4)),
    "H4 at 2 A": (chain(4, 2.0), hartree_fock(4)),
    "H4, sector": (chain(4, 1.0), {"electrons": (2, 2)}),
    "Ising, zeros": ("ising:8", {"state": "0" * 8}),
    "Heisenberg, Neel": ("heisenberg:8", {"state": "01" * 4}),
    "Hubbard, Neel": ("hubbard:2x2", {"state": "01101001", "electrons": (2, 2)}),
}
# No circuit of more steps than this is measured, and none of more gates is run in Aer.
MOST_STEPS, MOST_GATES = 60_000, 12_000
# The steps that all the draws of one measurement may take together.
STEPS_A_MEASUREMENT = 1_000_000


def target_for(reach):
    """Independent draws would need too many steps to measure 1e-3 at the longer times."""
    return 1e-3 if reach < 10 else 3e-3 if reach < 100 else 1e-2


def measured(groups, time, steps, sampling, name, target):
    """Return the error and its standard error, over the target."""
    inputs = 24 if groups.inputs.is_random else 1
    length = steps * groups.scheduler.split(sampling).length
    most = max(8, min(4096, STEPS_A_MEASUREMENT // length) // inputs)
    draws = min(most, 16 if inputs > 1 else 128)
    # The mean signal of independent draws can be found without the noise of drawing them.
    options = {"seed": 1}
    if (sampling, name) == ("iid", "signal_error"):
        options["mean_signal"], draws, most = "exact", 1, 1
    while True:
        found = estimate_errors(groups, time, steps, inputs, draws, sampling, **options)
        error, noise = (getattr(found, name + end) / target for end in ("", "_stderr"))
        if not noise > 0.04 * max(1, error) or draws == most:
            return error, noise
        draws = min(most, 8 * draws)


def check_circuit(groups, time, steps, sampling):
    if sum(groups.resources(steps, sampling)) > MOST_GATES:
        return
    state, circuit = groups.inputs.draw(np.random.default_rng(0)), QuantumCircuit(groups.num_qubits)
    circuit.set_statevector(state)
    circuit.compose(groups.circuit(time, steps, seed=2, sampling=sampling), inplace=True)
    circuit.save_statevector()
    # Aer applies the global phase first, so the state that is set would overwrite it.
    turn, circuit.global_phase = np.exp(1j * circuit.global_phase), 0
    end = turn * AerSimulator(max_parallel_threads=1).run(circuit).result().get_statevector().data
    split = groups.scheduler.split(sampling)
    schedule = groups.scheduler.draw(steps, split, np.random.default_rng(2))
    ours = NativeEngine(groups.steps).evolve(state, schedule, time)
    phase = np.exp(-1j * time * groups.hamiltonian.constant)
    np.testing.assert_allclose(end, phase * ours, atol=1e-7)


def cell(groups, reach, sampling, name):
    time, target = reach / groups.hamiltonian.l1_norm, target_for(reach)
    steps = groups.steps_for(time, sampling=sampling, **{name: target})
    if steps > MOST_STEPS:
        return f"not run ({steps:,})"
    check_circuit(groups, time, steps, sampling)
    error, noise = measured(groups, time, steps, sampling, name, target)
    fewer = 2 * steps // 3
    overspends = (
        error < 0.7 and fewer and measured(groups, time, fewer, sampling, name, target)[0] <= 1
    )
    return f"{error:.2f}{f'±{noise:.2f}' * (noise > 0.07)}{'*' * bool(overspends)} ({steps:,})"


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--reaches", nargs="+", type=float, default=[1, 15, 200])
    parser.add_argument("--samplings", nargs="+", choices=SAMPLINGS, default=SAMPLINGS)
    chosen = parser.parse_args()
    for system in chosen.systems:
        source, about = SYSTEMS[system]
        groups = group_hamiltonian(load(source, packed=True), **about)
        rows = [
            (name, f"{reach:g}", *(cell(groups, reach, each, name) for each in chosen.samplings))
            for name, reach in itertools.product(("infidelity", "signal_error"), chosen.reaches)
        ]
        show((system, "t lambda", *chosen.samplings), rows)


if __name__ == "__main__":
    main()
