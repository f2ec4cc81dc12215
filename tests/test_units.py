"""A Hamiltonian in another unit, over the inverse time, gives the same circuits and errors."""

import functools
import math

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Statevector

from qiskit_avgdrift import AvgDrift, estimate_errors, group_hamiltonian, plan, plan_dynamics
from qiskit_avgdrift.hamiltonians import from_integrals, heisenberg, ising

LATTICE = heisenberg(3) + 0.7 * ising(3)


def molecule(unit):
    """Two orbitals without a symmetry, mapped from integrals that are in the unit already."""
    factors = np.array([[[0.8, 0.1], [0.1, 0.7]], [[0.05, 0.4], [0.4, -0.1]]])
    two_body = np.einsum("lpq,lrs->pqrs", factors, factors)
    return from_integrals(unit * np.array([[-1.2, 0.2], [0.2, -0.5]]), unit * two_body, unit * 0.7)


def figures(circuit, state):
    end = Statevector.from_label(state).evolve(circuit).data
    return [circuit.size(), *end.real, *end.imag]


def grouped(unit, **options):
    groups = group_hamiltonian(molecule(unit), state="0011", electrons=(1, 1), **options)
    steps = groups.steps_for(1 / unit, infidelity=0.05)
    return [steps, *figures(groups.circuit(1 / unit, steps, 1), "0011")]


def planned(unit, is_lattice, **options):
    hamiltonian, state = (unit * LATTICE, "010") if is_lattice else (molecule(unit), "0011")
    best = plan(hamiltonian, 1 / unit, 1e-2, "two_qubit", state=state, **options).best
    circuit = best.decomposition.circuit(
        1 / unit, best.num_steps, 1, sampling=best.synthesis.sampling
    )
    return [best.error, *figures(circuit, state)]


def transpiled(unit):
    synthesis = AvgDrift(infidelity=1e-2, sampling="trotter2", cost="two_qubit", seed=1)
    circuit = QuantumCircuit(3)
    circuit.append(PauliEvolutionGate(unit * LATTICE, 1 / unit, synthesis=synthesis), range(3))
    return figures(transpile(circuit, basis_gates=["cx", "u"], optimization_level=1), "010")


def measured(unit):
    found = estimate_errors(group_hamiltonian(unit * LATTICE), 1 / unit, 20, 4, 20, seed=1)
    return [found.infidelity, found.signal_error]


def observed(unit, is_driven):
    lattice = unit * (heisenberg(2) + 0.7 * ising(2))
    drive = (ising(2, coupling=0), lambda t: unit * math.sin(3 * t * unit))
    hamiltonian = [lattice, drive] if is_driven else lattice
    experiment = plan_dynamics(
        hamiltonian, 0.7 / unit, unit * ising(2), "01", 0.03 * unit, max_shot_factor=1
    )
    values = experiment.run(StatevectorEstimator()).values
    return [experiment.resources.two_qubit, values[0, 0] / unit]


# About 1e9, 1e-24, 1 and 1e-9. Powers of two round alike, so that ties fall the same way.
UNITS = [2.0**30, 2.0**-80, 1.0, 2.0**-30]
# A planner takes a second, so it gets only the two extremes.
CASES = {
    "electrons": (grouped, UNITS),
    "factorized": (functools.partial(grouped, grouping="factorized"), UNITS),
    "transpile": (transpiled, UNITS),
    "estimate_errors": (measured, UNITS),
    "plan of a molecule": (
        functools.partial(planned, is_lattice=False, electrons=(1, 1)),
        UNITS[:2],
    ),
    "fitted lattice": (functools.partial(planned, is_lattice=True, fit=True), UNITS[:2]),
    "dynamics": (functools.partial(observed, is_driven=False), UNITS[:2]),
    "driven": (functools.partial(observed, is_driven=True), UNITS[:2]),
}


@pytest.mark.parametrize(("case", "units"), CASES.values(), ids=CASES)
def test_nothing_depends_on_the_unit(case, units):
    expected = case(units[0])
    for unit in units[1:]:
        assert case(unit) == pytest.approx(expected, abs=1e-4), unit
