import json
import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import HLSConfig
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift import AvgDrift, load_experiment, plan
from qiskit_avgdrift.hamiltonians import grid, heisenberg, ising, syk
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.synthesis.budgets import most_within
from tests.helpers import evolution_circuit, exact, infidelity, rz_depth

CHAIN, RING, DEVICE = heisenberg(4), ising(grid(4, periodic=True)), FakeManilaV2()


def gates(circuit):
    return circuit.num_nonlocal_gates()


@given(
    st.lists(st.integers(0, 9), min_size=1, max_size=150), st.integers(0, 400), st.integers(1, 200)
)
def test_the_most_steps_that_fit_are_found(increments, budget, guess):
    costs = np.cumsum(increments)
    found = most_within(lambda count: costs[count - 1], budget, guess, len(costs))
    assert found == np.count_nonzero(costs <= budget)


@pytest.mark.parametrize(("cost", "count"), [("two_qubit", gates), ("rz_depth", rz_depth)])
def test_the_gates_of_a_target_reach_that_target(cost, count):
    budget = count(plan(CHAIN, 1.0, 1e-3, cost).circuits(1)[0])
    choice = plan(CHAIN, 1.0, cost=cost, budget=budget)
    (circuit,) = choice.circuits(1)
    assert count(circuit) == choice.best.cost <= budget == choice.budget
    assert choice.target == ("infidelity", choice.best.error)
    assert choice.best.error <= 1e-3
    assert infidelity(circuit, exact(CHAIN, 1.0)) == pytest.approx(choice.best.error, rel=0.3)


def test_no_random_circuit_is_over_the_budget(tmp_path):
    operator, budget = syk(4, seed=1), 20
    choice = plan(operator, 0.2, cost="rz_count", budget=budget)
    assert choice.best.is_random and not choice.best.is_bound
    choice.save(tmp_path / "plan")
    for each in (choice, load_experiment(tmp_path / "plan"), pickle.loads(pickle.dumps(choice))):
        circuits = each.circuits(8, seed=1)
        assert max(circuit.count_ops()["rz"] for circuit in circuits) <= budget
    measured = np.mean([infidelity(circuit, exact(operator, 0.2)) for circuit in circuits])
    assert measured <= 1.3 * choice.best.error
    # Their steps were only estimated, and are found again.
    for each in choice.candidates[1:3]:
        assert each.circuits(1, seed=1)[0].count_ops()["rz"] <= budget


def test_plain_qdrift_is_drawn_again_until_it_fits():
    synthesis = AvgDrift(budget=60, cost="two_qubit", grouping="single", seed=1)
    counts = [gates(synthesis.synthesize(PauliEvolutionGate(CHAIN, 0.2))) for _ in range(12)]
    assert 45 <= min(counts) < max(counts) <= 60


def test_the_budget_holds_after_routing_whatever_the_seed():
    config = HLSConfig(PauliEvolution=[("avgdrift", {"budget": 50, "cost": "two_qubit"})])
    routed = transpile(evolution_circuit(RING, 0.5), DEVICE, hls_config=config, seed_transpiler=1)
    choice = plan(RING, 0.5, cost="two_qubit", budget=50, backend=DEVICE)
    others = [transpile(choice.circuits(1)[0], DEVICE, seed_transpiler=seed) for seed in range(3)]
    counts = [gates(each) for each in (routed, choice.pubs()[0].circuit, *others)]
    assert 35 <= min(counts) <= max(counts) <= 50


@pytest.mark.parametrize("protect", [True, False])
def test_the_routers_swaps_are_pinned_within_a_budget(protect):
    operator = heisenberg([(a, b) for a in range(4) for b in range(a)]) + ising(4)
    options = {"cost": "two_qubit", "backend": DEVICE, "routing": "qiskit", "sampling": "trotter2"}
    synthesis = AvgDrift(budget=120, protect=protect, **options)
    circuit = synthesis.synthesize(PauliEvolutionGate(operator, 0.3))
    assert np.abs(Operator(circuit).data - exact(operator, 0.3)).max() < 0.1
    if protect:
        counts = {gates(transpile(circuit, DEVICE, seed_transpiler=seed)) for seed in range(3)}
        assert len(counts) == 1 and 70 < counts.pop() <= 120
    else:
        assert "barrier" not in circuit.count_ops()


def test_a_plan_keeps_its_budget_on_another_gate():
    synthesis = plan(CHAIN, 1.0, cost="two_qubit", budget=60).synthesis
    assert 30 < gates(evolution_circuit(heisenberg(6), 1.0, synthesis).decompose()) <= 60


def test_a_budget_keeps_its_unit_in_groups_that_are_shaped_for_depth():
    choice = plan(CHAIN, 1.0, cost="rz_count", budget=90)
    (other,) = (c for c in choice.candidates if c.name == "depth-one sorted, trotter2")
    synthesis = AvgDrift(**other.synthesis.settings)
    assert 60 < synthesis.synthesize(PauliEvolutionGate(CHAIN, 2.0)).count_ops()["rz"] <= 90


def test_steps_that_fit_only_once_optimized_are_found():
    ring, options = ising(grid(8, periodic=True)), {"backend": CouplingMap.from_line(8)}
    best = plan(ring, 1.0, 1e-3, "two_qubit", **options).best
    budget = gates(transpile(best.circuits(1)[0], basis_gates=["cx", "u"], seed_transpiler=1))
    assert budget < 0.9 * best.cost
    assert plan(ring, 1.0, cost="two_qubit", budget=budget, **options).best.error <= 1e-3


def test_where_no_gate_costs_anything_the_shortest_exact_method_wins():
    assert plan(SparsePauliOp(["X", "Z"]), 1.0, cost="two_qubit", budget=10).best.num_steps == 1


def test_a_fit_gets_more_from_a_budget():
    options = {"cost": "two_qubit", "budget": 30, "state": "0101"}
    plain, fitted = (plan(CHAIN, 1.0, fit=fit, **options) for fit in (False, True))
    assert gates(fitted.circuits(1)[0]) <= 30
    assert fitted.best.error < 0.1 * plain.best.error


def test_a_vast_budget_is_not_spent_on_rounding():
    best = plan(CHAIN, 1.0, cost="two_qubit", budget=1e12).best
    assert best.error < 1e-12 and best.cost < 5000


def test_where_nothing_fits_the_least_is_named():
    with pytest.raises(ValueError, match="nothing fits a budget of 2: the least") as caught:
        plan(CHAIN, 1.0, cost="two_qubit", budget=2)
    least = int(re.search(r"\d+$", str(caught.value))[0])
    assert gates(plan(CHAIN, 1.0, cost="two_qubit", budget=least).circuits(1)[0]) == least


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"infidelity": 0.01}, "not both"),
        ({"signal_error": 0.01}, "not both"),
        ({"bounds_only": True}, "bounds_only"),
        ({"routing": "qiskit", "layout": "given"}, "routing='qiskit'"),
        ({"budget": 0}, "above zero"),
        ({"budget": float("inf")}, "finite"),
    ],
)
def test_what_a_budget_cannot_come_with(options, cause):
    with pytest.raises(ValueError, match=cause):
        plan(CHAIN, 1.0, **{"budget": 100} | options)


def test_the_commands_take_a_budget(capsys):
    common = "heisenberg:4 -t 1 --cost two_qubit --budget 60 --backend fake_manila --json"
    assert main(["plan", *common.split()]) == 0
    planned = json.loads(capsys.readouterr().out)
    assert planned["budget"] == 60 and planned["advice"]["machine_time"] > 0
    assert main(["compile", *common.split()]) == 0
    compiled = json.loads(capsys.readouterr().out)
    assert compiled["device_two_qubit"] == planned["candidates"][0]["cost"] <= 60
    assert main(["compile", *common.split(), "--infidelity", "0.1"]) == 2
    assert "only one of --infidelity and --budget" in capsys.readouterr().err
