"""Circuits keep off a device's dead qubits and couplers, or say that they cannot."""

import json
import math
import pickle
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import ECRGate, RZGate, SXGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import InstructionProperties, Target, TranspilerError
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

from qiskit_avgdrift import AvgDrift, Decomposition, ensemble, group_hamiltonian, plan_dynamics
from qiskit_avgdrift.hamiltonians import grid, heisenberg, ising
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.synthesis.hardware import Hardware
from tests.helpers import evolution_circuit, exact, random_operator

METHOD = {"sampling": "trotter2", "cost": "two_qubit", "effort": 0.1}
TRIANGLE = [(0, 1), (1, 2), (0, 2)]


def device(pairs, dead_pairs=(), no_pulse=(), no_readout=(), dead_pulse=(), error=0.01):
    """Its gates act in one direction, and are the better the lower their qubits."""
    width = int(np.max(pairs)) + 1
    target = Target(num_qubits=width)

    def stated(qubits, is_dead):
        own = 1.0 if is_dead else error and error * (1 + min(qubits)) / width
        return InstructionProperties(error=own)

    pairs = [(int(a), int(b)) for a, b in pairs]
    target.add_instruction(ECRGate(), {pair: stated(pair, pair in dead_pairs) for pair in pairs})
    for gate, left_out in (
        (RZGate(Parameter("angle")), no_pulse),
        (SXGate(), no_pulse),
        (Measure(), no_readout),
    ):
        dead = dead_pulse if gate.name == "sx" else ()
        own = {(k,): stated([k], k in dead) for k in range(width) if k not in left_out}
        target.add_instruction(gate, own)
    return target


def errors_of(circuit, target):
    """Raises KeyError for a gate that the target lacks."""
    return [
        target[each.name][tuple(circuit.find_bit(q).index for q in each.qubits)].error or 0
        for each in circuit.data
        if each.name != "barrier"
    ]


def qubits_of(circuit):
    return {circuit.find_bit(q).index for each in circuit.data for q in each.qubits}


def z_on(qubit, width):
    return SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], width)


@pytest.fixture(autouse=True)
def no_false_alarm():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*dead parts")
        yield


def test_a_light_cone_is_placed_by_itself():
    target = FakeMarrakesh().target
    experiment = plan_dynamics(ising(100), 1.0, z_on(64, 100), backend=target, max_shot_factor=1)
    ours = experiment.pubs()[0].circuit
    used = sorted(qubits_of(ours))
    free = QuantumCircuit(len(used))
    for each in ours.data:
        free.append(each.operation, [used.index(ours.find_bit(q).index) for q in each.qubits])
    theirs = transpile(free, target=target, seed_transpiler=0)
    assert max(errors_of(ours, target)) < 0.1
    assert ours.num_nonlocal_gates() <= theirs.num_nonlocal_gates()
    assert math.fsum(errors_of(ours, target)) <= 1.01 * math.fsum(errors_of(theirs, target))


FAULTS = {
    "no pulse": {"no_pulse": [1]},
    "no readout": {"no_readout": [1]},
    "dead pulse": {"dead_pulse": [1]},
    "no errors stated": {"no_readout": [1], "error": None},
    "dead couplers": {"dead_pairs": [(0, 1), (1, 2), (1, 5)]},
}


@pytest.mark.parametrize("fault", ["no pulse", "no errors stated", "dead pulse"])
def test_a_dead_qubit_is_left_out(fault):
    target, hamiltonian = device(grid(2, 4), **FAULTS[fault]), ising(4)
    observables = [z_on(qubit, 4) for qubit in range(4)]
    experiment = plan_dynamics(hamiltonian, 0.5, observables, backend=target, max_shot_factor=1)
    for pub in experiment.pubs():
        assert 1 not in qubits_of(pub.circuit)
        assert max(errors_of(pub.circuit, target)) < 1
    state = Statevector(exact(hamiltonian, 0.5)[:, 0].copy())
    expected = [state.expectation_value(each).real for each in observables]
    values = experiment.run(StatevectorEstimator()).values[0]
    np.testing.assert_allclose(values, expected, atol=experiment.error)


@pytest.mark.parametrize("routing", ["own", "qiskit"])
@pytest.mark.parametrize("fault", ["no pulse", "no errors stated", "dead couplers"])
def test_an_ensemble_is_routed_around_it(fault, routing):
    target = device(grid(2, 4), **FAULTS[fault])
    synthesis = AvgDrift(2, routing=routing, **METHOD)
    circuit = evolution_circuit(random_operator(5, 8, seed=1), 0.3, synthesis)
    circuit.measure_all()
    (drawn,) = ensemble(circuit, None, 1, target=target, seed=1).circuits
    assert 1 not in qubits_of(drawn)
    assert max(errors_of(drawn, target)) < 1


def test_a_dead_coupler_between_the_chosen_qubits_is_not_used(tmp_path):
    target = device(TRIANGLE, dead_pairs=[(0, 1)])
    groups = group_hamiltonian(heisenberg(TRIANGLE), backend=target, routing="own", **METHOD)
    groups.save(tmp_path / "groups.npz")
    with pytest.warns(UserWarning, match=r"dead parts of the device \(coupler 0-1\)"):
        Decomposition.load(tmp_path / "groups.npz").circuit(0.3, 1, sampling="trotter2")
    groups = group_hamiltonian(random_operator(3, 8, 1), backend=target, routing="own", **METHOD)
    groups.save(tmp_path / "groups.npz")
    place = Decomposition.load(tmp_path / "groups.npz").steps.placement
    assert place == groups.steps.placement
    circuit = groups.circuit(0.3, 1, sampling="trotter2")
    placed = transpile(circuit, target=target, initial_layout=list(place.sites))
    assert max(errors_of(placed, target)) < 1


def test_a_lattice_that_fits_only_across_a_dead_coupler_is_routed_around_it():
    target, hamiltonian = device(grid(2, 2), dead_pairs=[(0, 1)]), ising(grid(2, 2))
    observables = [z_on(qubit, 4) for qubit in range(4)]
    experiment = plan_dynamics(hamiltonian, 0.5, observables, backend=target, max_shot_factor=1)
    assert all(max(errors_of(pub.circuit, target)) < 1 for pub in experiment.pubs())
    state = Statevector(exact(hamiltonian, 0.5)[:, 0].copy())
    expected = [state.expectation_value(each).real for each in observables]
    values = experiment.run(StatevectorEstimator()).values[0]
    np.testing.assert_allclose(values, expected, atol=experiment.error)


def test_a_dead_part_that_cannot_be_avoided_is_named():
    observables = [z_on(qubit, 3) for qubit in range(3)]
    for fault, name in (
        ({"dead_pairs": [(1, 2)]}, "coupler 1-2"),
        (FAULTS["no readout"], "qubit 1"),
    ):
        target = device(grid(3), **fault)
        with pytest.warns(UserWarning, match=name):
            plan_dynamics(ising(3), 0.3, observables, backend=target, max_shot_factor=1).pubs()
        with pytest.warns(UserWarning, match=name):
            group_hamiltonian(ising(3), backend=target, **METHOD).steps.warn_of_dead_parts()


def test_a_missing_qubit_that_cannot_be_avoided_is_named():
    target, observables = device(grid(3), no_pulse=[1]), [z_on(qubit, 3) for qubit in range(3)]
    with pytest.raises(TranspilerError, match=r"dead qubits \[1\]"):
        plan_dynamics(ising(3), 0.3, observables, backend=target, max_shot_factor=1).pubs()


def test_a_users_layout_is_kept_with_a_warning():
    circuit = evolution_circuit(ising(2), 0.3, AvgDrift(2, **METHOD))
    target = device(grid(4), dead_pairs=[(1, 2)])
    with pytest.warns(UserWarning, match="coupler 1-2"):
        (drawn,) = ensemble(circuit, None, 1, target=target, initial_layout=[1, 2]).circuits
    assert qubits_of(drawn) == {1, 2}


def test_the_command_mends_qiskits_layout(tmp_path):
    line = "compile ising:100 -t 0.4 -n 1 --sampling trotter2 --cost two_qubit --seed 1"
    main([*line.split(), "--backend", "fake_marrakesh", "-o", str(tmp_path / "chain.qpy")])
    with (tmp_path / "chain.qpy").open("rb") as file:
        assert max(errors_of(qpy.load(file)[0], FakeMarrakesh().target)) < 1


def test_dead_qubits_are_kept_in_settings_and_older_pickles_have_none():
    hardware = Hardware.of(device(grid(4), no_readout=[0], dead_pulse=[3]))
    assert hardware.dead_qubits == (0, 3)
    assert Hardware.of(json.loads(json.dumps(hardware.settings))) == hardware
    del hardware.__dict__["dead_qubits"]
    assert pickle.loads(pickle.dumps(hardware)).dead_qubits == ()
