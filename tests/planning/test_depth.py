"""Asking for two-qubit depth never gives deeper circuits than asking for the count."""

import pytest
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import (
    AvgDrift,
    group_hamiltonian,
    plan,
    plan_dynamics,
    plan_energy,
    plan_samples,
)
from qiskit_avgdrift.hamiltonians import hubbard, ising, load
from tests.helpers import controlled_matrix, exact, infidelity, random_operator

COSTS = ("two_qubit_depth", "two_qubit")


def depth_of(circuit):
    return circuit.depth(lambda gate: len(gate.qubits) == 2 and gate.name != "barrier")


def test_a_plan_for_depth_is_no_deeper_than_the_plan_for_the_count():
    shallow, short = (plan(hubbard(2), 1, 1e-2, cost) for cost in ("two_qubit_depth", "two_qubit"))
    (first,), (second,) = (each.circuits(1, seed=1) for each in (shallow, short))
    depths = [each.depth(lambda gate: len(gate.qubits) == 2) for each in (first, second)]
    assert shallow.best.cost == depths[0] <= depths[1]
    assert infidelity(first, exact(hubbard(2), 1)) <= 1e-2


def test_a_quench_for_depth_is_no_deeper_than_that_for_the_count():
    arguments = (random_operator(5, 14, 12), 0.7, "IIZII", "01010")
    shallow, short = (
        plan_dynamics(*arguments, cost=cost, seed=1) for cost in ("two_qubit_depth", "two_qubit")
    )
    assert shallow.method.endswith("optimized for gate count")
    depths = [
        max(pub.circuit.depth(lambda gate: len(gate.qubits) == 2) for pub in each.pubs())
        for each in (shallow, short)
    ]
    assert shallow.resources.two_qubit_depth == depths[0] <= depths[1]


def test_a_quench_for_depth_stands_where_none_for_the_count_fits_the_layers():
    labels = ["IZYYZ", "XIIIY", "IIIYI", "XYXYY", "IIIXI", "IYZZX", "XZXII", "ZIZYX"]
    hamiltonian = SparsePauliOp(labels, [-1.14, 1.3, -0.35, 0.85, -0.49, 1.76, 0.2, -0.38])
    arguments, options = (
        (hamiltonian, [0.2, 0.5, 1], "IIZII", "01010"),
        {"max_layers": 4, "seed": 1},
    )
    with pytest.raises(ValueError, match="max_layers=4 cannot be met"):
        plan_dynamics(*arguments, cost="two_qubit", **options).pubs()
    assert plan_dynamics(*arguments, cost="two_qubit_depth", **options).num_layers <= 4


def test_a_controlled_formula_for_depth_is_no_deeper():
    gate = PauliEvolutionGate(load("hubbard:2x2"), 0.3).control(1)
    shallow, short = (AvgDrift(2, sampling="trotter2", cost=c).synthesize(gate) for c in COSTS)
    assert depth_of(shallow) <= depth_of(short)


def test_a_formula_that_falls_back_on_the_count_meets_its_target():
    gate = PauliEvolutionGate(operator := random_operator(5, 14, 12), 0.7).control(1)
    shallow, short = (
        AvgDrift(infidelity=1e-4, sampling="trotter2", cost=c).synthesize(gate) for c in COSTS
    )
    assert depth_of(shallow) <= depth_of(short)
    assert infidelity(shallow, controlled_matrix(exact(operator, 0.7), 1, 1)) <= 1e-4


@pytest.mark.parametrize(
    ("model", "aim"),
    [("syk:5", {"precision": 0.1}), ("ising:8", {"protocol": "phase", "stderr": 0.1})],
)
def test_an_energy_for_depth_is_no_deeper(model, aim):
    state = "01010101"[: (operator := load(model)).num_qubits]
    shallow, short = (plan_energy(operator, state=state, cost=c, seed=1, **aim) for c in COSTS)
    first, second = (each.summary()["resources"]["two_qubit_depth"] for each in (shallow, short))
    assert first <= second


def test_bitstrings_for_depth_are_no_deeper():
    shallow, short = (
        plan_samples(
            load("hubbard:2x2"), "01010101", times=[0.2, 0.4], error=0.1, cost=cost, seed=1
        )
        for cost in COSTS
    )
    assert shallow.method.endswith("optimized for gate count")
    first, second = (max(depth_of(pub.circuit) for pub in e.pubs()) for e in (shallow, short))
    assert first <= second


def test_bitstrings_for_depth_stand_where_those_for_the_count_are_too_many():
    arguments = {"times": [1.0], "error": 0.1, "seed": 1, "max_gates": 1000}
    operator = random_operator(5, 14, 12)
    with pytest.raises(ValueError, match="max_gates"):
        plan_samples(operator, "01010", cost="two_qubit", **arguments)
    assert plan_samples(operator, "01010", cost="two_qubit_depth", **arguments).pubs()


def test_few_samples_are_not_counted_as_free_by_luck():
    groups = group_hamiltonian(ising(8), cost="two_qubit")
    counts = [each.num_nonlocal_gates() for each in groups.circuits(0.1, 2, 400, seed=1)]
    assert min(counts) == 0
    assert groups.resources(2).two_qubit == pytest.approx(sum(counts) / 400, rel=0.5)
