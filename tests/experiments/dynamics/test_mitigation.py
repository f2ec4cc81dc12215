"""Shared layers, fractional gates, and IBM's estimator at each level of resilience."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap, Target
from qiskit_ibm_runtime import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeNairobiV2

from qiskit_avgdrift import plan, plan_dynamics
from qiskit_avgdrift.hamiltonians import heisenberg, ising
from qiskit_avgdrift.synthesis.shared_layers import SharedLayers, distinct_layers, pairs_in
from tests.experiments.dynamics.references import exact_values, on_each, pauli

TREE, IDEAL = [(0, 1), (1, 2), (1, 3), (3, 4)], StatevectorEstimator()


def device_with(*gates):
    return Target.from_configuration(
        [*gates, "rz", "sx", "x", "measure"], 4, CouplingMap.from_line(4)
    )


@given(
    st.lists(st.lists(st.sampled_from(TREE), max_size=10), min_size=1, max_size=3),
    st.integers(0, 99),
)
def test_circuits_in_shared_layers_are_the_same_unitaries(lists, seed):
    rng, layers, filled = np.random.default_rng(seed), SharedLayers(lists, 3), []
    for pairs in lists:
        circuit = QuantumCircuit(5)
        for pair in pairs:
            circuit.cz(*pair)
            circuit.u(*rng.normal(size=3), rng.choice(pair))
        filled.append(layers.applied_to(circuit))
        assert Operator(filled[-1]).equiv(circuit)
        assert len(pairs_in(filled[-1])) == layers.figures(pairs)[0]
    assert distinct_layers(filled) <= 3


@pytest.mark.parametrize("max_layers", [None, 3])
def test_the_layers_are_those_that_ibm_would_learn(max_layers):
    backend, arguments = (
        FakeNairobiV2(),
        (heisenberg(7), [0.2, 0.5], [pauli(7, "ZZ", 1, 2)], "0101010"),
    )
    experiment = plan_dynamics(*arguments, 0.03, backend, max_layers=max_layers)
    estimator = EstimatorV2(
        backend, {"twirling": {"enable_gates": True, "strategy": "active-circuit"}}
    )
    boxes = estimator.find_unique_layers(experiment.pubs())
    learnt = [box for box in boxes if box.operation.body.num_nonlocal_gates()]
    assert len(learnt) == experiment.num_layers
    assert experiment.num_layers <= 3 if max_layers else experiment.num_layers > 3
    assert f"Distinct layers of two-qubit gates: {len(learnt)}." in str(experiment)
    assert ("Sharing them takes the longest circuit from" in str(experiment)) == bool(max_layers)
    assert experiment.run(IDEAL).values == pytest.approx(exact_values(*arguments), abs=0.03)
    for pub in experiment.pubs():
        pairs = {
            tuple(map(pub.circuit.qubits.index, g.qubits))
            for g in pub.circuit.data
            if g.name == "cx"
        }
        assert pairs <= set(backend.target["cx"])


def test_shared_layers_keep_a_reset_of_the_state():
    state = QuantumCircuit(3)
    state.x(0)
    state.reset(0)
    state.h(1)
    state.cx(1, 2)
    layers = SharedLayers([[(1, 2)]], 1)
    with_cz = transpile(state, basis_gates=["cz", "u"], optimization_level=0)
    assert Statevector(layers.applied_to(with_cz)).equiv(Statevector(state))
    with_cz.reset(1)
    with pytest.raises(ValueError, match="resets a qubit after"):
        layers.applied_to(with_cz)


def test_shared_layers_keep_measured_qubits_off_a_bad_readout():
    arguments = (heisenberg(4), [0.1, 1.0], ["IIIZ", "IIZI"], "0101", 0.1, FakeManilaV2())
    alone, shared = (plan_dynamics(*arguments, max_layers=most) for most in (None, 2))
    assert alone.num_layers > shared.num_layers
    assert shared.total_errors[0] < 1.5 * alone.total_errors[0]


def test_fractional_gates_are_named_and_can_be_turned_off():
    device = device_with("cz", "rzz")
    dynamics = functools.partial(plan_dynamics, ising(4), 1.0, on_each(4, "X"), backend=device)
    for make, options in (
        (dynamics, {"fractional_gates": False}),
        (dynamics, {"max_layers": 2}),
        (
            functools.partial(plan, ising(4), 1.0, 0.01, "two_qubit", backend=device),
            {"fractional_gates": False},
        ),
    ):
        for experiment, has_rzz in ((make(), True), (make(**options), False)):
            assert ("rzz" in experiment.pubs()[-1].circuit.count_ops()) == has_rzz
            assert ("fractional_gates=False" in str(experiment)) == has_rzz
    with pytest.raises(ValueError, match="only fractional"):
        dynamics(backend=device_with("rzz"), fractional_gates=False)


@functools.cache
def mitigated(level):
    backend, arguments = FakeManilaV2(), (ising(3, field=0.4), [0.0, 1.5], on_each(3, "Z"), "000")
    experiment = plan_dynamics(*arguments, 0.005, backend, max_layers=2)
    options = {"resilience_level": level, "simulator": {"seed_simulator": 1}}
    result = experiment.run(EstimatorV2(backend, options), precision=0.012)
    return np.abs(result.values - exact_values(*arguments)).max(), experiment.advice


@pytest.mark.parametrize("level", [0, 1, 2])
def test_ibms_estimator_runs_at_each_resilience_level(level):
    error, advice = mitigated(level)
    if level == 0:
        assert error == pytest.approx(advice.total, rel=0.4)
    else:
        assert error < 0.7 * mitigated(0)[0]
