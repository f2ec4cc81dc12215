import pytest
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler.passes import HLSConfig

from qiskit_avgdrift import estimate_errors, plan
from qiskit_avgdrift.hamiltonians import heisenberg, hubbard, ising, syk
from tests.helpers import cached_molecule, evolution_circuit, exact, infidelity, rz_depth

BASIS = ["h", "s", "sdg", "cx", "rz"]


def measured(candidate, time, steps=None):
    steps, sampling = steps or candidate.num_steps, candidate.synthesis.sampling
    return estimate_errors(candidate.decomposition, time, steps, 12, 8, sampling, seed=1).infidelity


@pytest.mark.parametrize(
    ("operator", "time", "cost"),
    [
        (cached_molecule("H2"), 20, "rz_depth"),
        (syk(5, seed=1), 0.1, "rz_depth"),
        (syk(4, seed=1), 2, "two_qubit"),
        (heisenberg(6), 3, "rz_depth"),
        (hubbard(3), 0.5, "rz_count"),
    ],
)
def test_the_plan_meets_its_target_and_nothing_is_much_cheaper(operator, time, cost):
    result = plan(operator, time, infidelity=2e-3, cost=cost)
    assert measured(result.best, time) <= 1.2 * 2e-3
    for candidate in result.candidates:
        steps = int(candidate.num_steps * result.best.cost / 1.5 / candidate.cost)
        assert steps < 1 or measured(candidate, time, steps) > 2e-3
        assert candidate.is_bound == (candidate.synthesis.sampling == "iid")


def test_sampling_wins_on_a_small_budget_and_trotter_on_a_large_one():
    operator = syk(4, seed=1)
    assert plan(operator, 0.05, 1e-2).synthesis.sampling in ("iid", "systematic")
    assert "trotter4" in plan(operator, 1, 1e-7, simulate=False).best.name
    assert plan(operator, 1, 1e-7, bounds_only=True).best.is_bound


def test_the_plugin_makes_the_same_choice():
    operator = ising(4)
    result = plan(operator, 2, infidelity=1e-4, seed=1)
    options = {"basis_gates": BASIS, "optimization_level": 0}
    circuit = transpile(evolution_circuit(operator, 2, result.synthesis), **options)
    config = HLSConfig(PauliEvolution=[("avgdrift", {"plan": True, "infidelity": 1e-4, "seed": 1})])
    assert transpile(evolution_circuit(operator, 2), hls_config=config, **options) == circuit
    assert infidelity(circuit, exact(operator, 2)) <= 1.2e-4
    assert rz_depth(circuit) == result.best.cost


def test_wide_systems_and_signal_targets_use_estimates():
    result = plan(heisenberg(100), 1, signal_error=1e-2)
    assert (result.best.basis, result.best.error <= 1e-2) == ("estimate", True)
    assert "term-by-term qDRIFT" in repr(result)
    assert "<td>bound</td>" in result._repr_html_()


@pytest.mark.parametrize(
    ("operator", "time", "cost"), [(SparsePauliOp("II"), 1, 0), (SparsePauliOp(["XX", "ZZ"]), 9, 1)]
)
def test_trivial_problems(operator, time, cost):
    best = plan(operator, time, 1e-9).best
    assert (best.cost, best.error, best.is_bound) == (cost, 0, True)
