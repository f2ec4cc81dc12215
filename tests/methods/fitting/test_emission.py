"""Layers with any angles that a fit could give, beside the gates that they are emitted as."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, random_statevector
from qiskit.transpiler import CouplingMap
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import as_pauli_sum
from qiskit_avgdrift.errors.fits import emission_error
from qiskit_avgdrift.hamiltonians import grid, hubbard
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.methods.decomposition import candidates
from qiskit_avgdrift.methods.fitting.fitter import Fitter
from qiskit_avgdrift.methods.fitting.lattice import Lattice
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.statevectors.pair_gates import PairGates
from qiskit_avgdrift.synthesis.bonds import network_steps
from qiskit_avgdrift.synthesis.building import build_circuit


def random_layers(operator, **device):
    width = operator.num_qubits
    options = Options(cost="two_qubit", state="+" * width, routing="own", effort=0.1, **device)
    base = candidates.bond_steps(as_pauli_sum(operator), options.strategy)
    fitter = Fitter(base, Lattice.of(base, options.inputs(width)), options.cost, is_whole=True)
    layers, rng = fitter.formula(1.0, 2, 2), np.random.default_rng(1)
    return fitter, layers._replace(angles=[rng.normal(size=len(each)) for each in layers.angles])


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
@pytest.mark.parametrize("on_a_line", [False, True])
def test_hops_that_make_pairs_are_right_whatever_the_order_of_their_modes(order, on_a_line):
    device = {"coupling_map": CouplingMap.from_line(6)} if on_a_line else {}
    fitter, layers = random_layers(hubbard(grid(3, periodic=True), spin_order=order), **device)
    steps, start = fitter.steps(layers, 1.0), random_statevector(64, seed=1)
    count, wanted = len(steps.blocks), start.data
    for group in range(count):
        matrix = steps.blocks[group].to_sparse_pauli_op().to_matrix(sparse=True)
        wanted = expm_multiply(-1j * matrix, wanted)
    circuit = build_circuit(steps, Schedule(np.arange(count), np.ones(count)), 1.0, {})
    np.testing.assert_allclose(start.evolve(circuit).data, wanted, atol=1e-10)


def test_the_windows_of_a_wide_lattice_see_a_hop_that_ignores_the_order(monkeypatch):
    fitter, layers = random_layers(hubbard(grid(7, periodic=True)))
    assert emission_error(fitter, layers, 1.0) < 1e-10
    monkeypatch.setattr(
        network_steps.NetworkSteps, "_as_lying", lambda _, bond, _wires: bond.coeffs
    )
    assert emission_error(fitter, layers, 1.0) > 0.1


def test_a_circuit_is_multiplied_out_with_its_phase():
    circuit, start = QuantumCircuit(4, global_phase=0.3), random_statevector(16, seed=2)
    circuit.h(0), circuit.cx(0, 1), circuit.rz(0.4, 1), circuit.cx(1, 0), circuit.barrier()
    circuit.rzz(0.7, 2, 1), circuit.swap(0, 2), circuit.cx(1, 0), circuit.s(0), circuit.sx(3)
    gates = PairGates.of(circuit)
    assert (gates.pairs[:, 0] != gates.pairs[:, 1]).sum() == 4
    np.testing.assert_allclose(gates.evolve(start.data), start.evolve(circuit).data, atol=1e-12)
    (single := QuantumCircuit(1)).sx(0)
    np.testing.assert_allclose(PairGates.of(single).evolve([1, 0]), Statevector(single).data)
