import gc
import weakref

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler.passes import HLSConfig

from qiskit_avgdrift import (
    AvgDrift,
    Evidence,
    as_pauli_sum,
    clear_cache,
    estimate_errors,
    group_hamiltonian,
    plan,
)
from qiskit_avgdrift.hamiltonians import heisenberg, hubbard, ising, syk
from qiskit_avgdrift.interfaces.grouping import decomposition_of
from qiskit_avgdrift.planning import search
from tests.helpers import (
    cached_molecule,
    evolution_circuit,
    exact,
    infidelity,
    random_operator,
    rz_depth,
)

BASIS = ["h", "s", "sdg", "cx", "rz"]
COUNTED = {
    "rz_depth": rz_depth,
    "rz_count": lambda circuit: circuit.count_ops()["rz"],
    "two_qubit": lambda circuit: circuit.count_ops()["cx"],
}


def measured(candidate, time, steps=None):
    steps, sampling = steps or candidate.num_steps, candidate.synthesis.sampling
    return estimate_errors(candidate.decomposition, time, steps, 12, 8, sampling, seed=1).infidelity


@pytest.mark.parametrize(
    ("operator", "time", "cost"),
    [
        (cached_molecule("H2"), 20, "rz_depth"),
        (syk(4, seed=2), 0.2, "rz_depth"),
        (syk(4, seed=1), 2, "two_qubit"),
        (heisenberg(6), 3, "rz_depth"),
        (hubbard(3), 0.5, "rz_count"),
    ],
)
def test_the_plan_meets_its_target_and_nothing_is_much_cheaper(operator, time, cost):
    result = plan(operator, time, infidelity=2e-3, cost=cost)
    assert measured(result.best, time) <= 1.2 * 2e-3
    gate = PauliEvolutionGate(operator, time)
    circuits = [result.synthesis.synthesize(gate, seed=seed) for seed in range(4)]
    assert np.mean([*map(COUNTED[cost], circuits)]) == pytest.approx(result.best.cost, rel=0.1)
    # These costs owe nothing to the plan, which lists only the methods that it found no cheaper.
    for sampling in ("iid", "systematic", "trotter1", "trotter2", "trotter4"):
        groups = group_hamiltonian(operator, cost=cost, sampling=sampling)
        steps = groups.steps_for(time, infidelity=2e-3, sampling=sampling)
        assert result.best.cost <= 1.05 * getattr(groups.resources(steps, sampling), cost)
    for candidate in result.candidates:
        steps = int(candidate.num_steps * result.best.cost / 1.5 / candidate.cost)
        assert steps < 1 or measured(candidate, time, steps) > 2e-3
        assert candidate.is_bound == (candidate.synthesis.sampling == "iid")


def test_sampling_wins_on_a_small_budget_and_trotter_on_a_large_one():
    operator = syk(4, seed=1)
    assert plan(operator, 0.05, 1e-2).synthesis.sampling in ("iid", "systematic")
    assert "trotter4" in plan(operator, 1, 1e-7, simulate=False).best.name
    assert plan(operator, 1, 1e-7, bounds_only=True).best.is_bound


@pytest.mark.parametrize("name", ["infidelity", "signal_error"])
def test_a_plan_for_a_state_is_cheaper_and_its_circuits_meet_the_target(name):
    operator, label = hubbard(3), "011001"
    result = plan(operator, 0.7, cost="rz_count", state=label, electrons=3, **{name: 2e-3})
    assert (
        result.best.cost
        < plan(operator, 0.7, cost="rz_count", simulate=False, **{name: 2e-3}).best.cost
    )
    start = Statevector.from_label(label)
    ideal, gate = exact(operator, 0.7) @ start.data, PauliEvolutionGate(operator, 0.7)
    ends = np.array(
        [start.evolve(result.synthesis.synthesize(gate, seed=k)).data for k in range(8)]
    )
    losses, signals = 1 - np.abs(ends @ ideal.conj()) ** 2, (ends - ideal) @ start.data
    errors = {"infidelity": losses.mean(), "signal_error": abs(signals.mean())}
    assert errors[name] <= 1.15 * 2e-3 + signals.std() * (name == "signal_error")


def test_each_synthesis_rebuilds_the_decomposition_that_was_judged():
    operator, cost = cached_molecule("H2"), "two_qubit_depth"
    result = plan(operator, 3, 1e-3, cost, state="hartree_fock", electrons=2, shift=False)
    assert result.best.cost == result.best.resources.two_qubit_depth
    clear_cache()
    for each in result.candidates:
        rebuilt = decomposition_of(
            as_pauli_sum(operator), AvgDrift(**each.synthesis.settings).options
        )
        assert not each.synthesis.shift
        assert list(rebuilt.groups) == list(each.decomposition.groups)
        assert np.array_equal(rebuilt.probabilities, each.decomposition.probabilities)


def test_a_hybrid_is_searched_by_its_simulated_error():
    operator = heisenberg(6) + random_operator(6, 60, seed=1) * 0.004
    result = plan(operator, 1.5, 3e-3, "rz_count", state="010101")
    formulas = min(each.cost for each in result.candidates if "trotter" in each.name)
    assert "hybrid" in result.best.name
    assert result.best.cost < 0.7 * formulas
    assert 0.5 <= measured(result.best, 1.5) / 3e-3 <= 1.15


def test_terms_that_all_commute_take_one_exact_step():
    operator = ising(30, field=0)
    best = plan(operator, 50, 1e-12, "two_qubit").best
    assert (best.num_steps, best.error, best.basis, best.cost) == (1, 0, "bound", 58)
    assert best.synthesis.synthesize(PauliEvolutionGate(operator, 50)).count_ops()["cx"] == 58


def test_a_long_sum_keeps_only_the_groups_that_lead(monkeypatch):
    expected = plan(hubbard(2), 1, 1e-3, simulate=False)
    monkeypatch.setattr(search, "HUGE_TERMS", 0)
    monkeypatch.setattr(search.gc, "collect", lambda: 0)
    found = plan(hubbard(2), 1, 1e-3, simulate=False)
    assert (len(found.candidates), found.best.cost) == (
        len(expected.candidates),
        expected.best.cost,
    )
    (baseline,) = (each for each in found.candidates if each.name == "term-by-term qDRIFT")
    held = weakref.ref(baseline.decomposition)
    del expected
    clear_cache()
    monkeypatch.undo()
    gc.collect()
    assert held() is None
    assert baseline.decomposition.steps_for(1, infidelity=1e-3) == baseline.num_steps


@pytest.mark.parametrize(
    ("width", "options", "evidence", "basis"),
    [
        (3, {"bounds_only": True}, Evidence.PROVED, "bound"),
        (3, {"state": "000"}, Evidence.SIMULATED_WHOLE, "simulated estimate"),
        (40, {}, Evidence.EXTRAPOLATED, "estimate"),
        (3, {"simulate": False}, Evidence.ANALYTIC, "estimate"),
    ],
)
def test_a_candidate_says_what_its_error_rests_on(width, options, evidence, basis):
    best = plan(ising(width), 0.5, 1e-3, **options).best
    assert (best.evidence, best.basis) == (evidence, basis)
    assert best.is_bound == (evidence is Evidence.PROVED)


def test_no_time_makes_no_error():
    assert {each.error for each in plan(hubbard(2), 0, 1e-3, state="0110").candidates} == {0}


def test_options_that_cannot_be_planned_with():
    with pytest.raises(TypeError, match="unknown option 'sampling'"):
        plan(ising(3), 1, 1e-2, sampling="iid")
    with pytest.raises(ValueError, match="bounds_only leaves no method"):
        plan(ising(3), 1, 1e-2, state="000", bounds_only=True)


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
    assert "term-by-term qDRIFT" in result.details().html()
    assert "<td>bound</td>" in result.details()._repr_html_()


@pytest.mark.parametrize(
    ("operator", "time", "cost"), [(SparsePauliOp("II"), 1, 0), (SparsePauliOp(["XX", "ZZ"]), 9, 1)]
)
def test_trivial_problems(operator, time, cost):
    best = plan(operator, time, 1e-9).best
    assert (best.cost, best.error, best.is_bound) == (cost, 0, True)


def test_a_short_randomized_formula_is_chosen_by_its_own_gates():
    # By the gates of the first shape that was tried, one of 312 would seem the cheapest.
    found = plan(
        cached_molecule("LiH"), 1, 1e-2, "two_qubit", state="hartree_fock", electrons=(2, 2)
    )
    assert found.best.cost < 250
