import json
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from qiskit_aer.primitives import SamplerV2
from scipy.linalg import expm

from qiskit_avgdrift import Hybrid, MethodCost, energy_cost, ground_energy, group_hamiltonian
from qiskit_avgdrift.experiments.energies.ground import run_rounds
from qiskit_avgdrift.experiments.energies.outcomes import NativeRoute, SamplerRoute
from qiskit_avgdrift.experiments.energies.scans import Scan
from qiskit_avgdrift.experiments.energies.spectrum_design import Design, Segment
from qiskit_avgdrift.experiments.energies.trials import NoEnergy, lowest_result
from qiskit_avgdrift.hamiltonians import from_integrals, heisenberg, hubbard
from qiskit_avgdrift.interfaces.energies import task_of
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.states.given import as_state
from qiskit_avgdrift.operators.states.preparation import preparation
from qiskit_avgdrift.support.checks import UnsuitableMethod
from tests.helpers import cached_molecule, lowest_energy, random_operator, rz_depth

H2, PRECISION = cached_molecule("H2"), 1.6e-3
OPERATOR, STATE = random_operator(3, 10, seed=2), as_state(random_statevector(8, seed=1))


def segment(groups, sampling, num_steps, **figures):
    formula = Formula("", groups._fragments, Strategy(sampling=sampling))
    return Segment(formula, "", num_steps, "", **figures)


def small_scan(sampling, groups=None, shots=1):
    groups = groups or group_hamiltonian(OPERATOR, state=STATE)
    return Scan(segment(groups, sampling, 2), 0.6, np.array([1, 3]), [1, 2], shots)


def dense_outcomes(scan, state):
    groups, found = scan.method.decomposition, []
    matrices = [group.to_matrix() for group in groups.groups]
    constant = groups.steps.blocks.constant_of(np.empty(0, int), np.empty(0))
    for seed in scan.seeds:
        back, forth, row = state, state, []
        for segment in scan.segments(seed):
            for group, fraction in zip(*segment, strict=True):
                step = expm(-0.5j * scan.interval * fraction * matrices[group])
                back, forth = step.conj().T @ back, step @ forth
            row.append(np.vdot(back, forth))
        found.append(np.array(row)[scan.multiples - 1] * np.exp(-1j * constant * scan.times))
    return np.transpose(found)


def built_outcomes(scan, state):
    circuits = [c.remove_final_measurements(False) for c in scan.circuits(preparation(state))]
    means = [Statevector(c).probabilities([state.num_qubits]) @ [1, -1] for c in circuits]
    return (np.reshape(means, (len(scan.seeds), -1, 2)) @ [1, 1j]).T


@pytest.mark.parametrize(
    "sampling", ["iid", "systematic", "trotter2", Hybrid(head=2, order=1), Hybrid(head=1, order=4)]
)
def test_native_outcomes_are_those_of_the_circuits_and_of_dense_matrices(sampling):
    scan = small_scan(sampling)
    native = NativeRoute(STATE).exact(scan)
    np.testing.assert_allclose(native, dense_outcomes(scan, STATE.vector()), atol=1e-10)
    np.testing.assert_allclose(native, built_outcomes(scan, STATE), atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"grouping": "factorized"},
        {"orbitals": "optimized"},
        {"cost": "two_qubit", "sampling": "trotter2"},
    ],
    ids=str,
)
def test_native_outcomes_are_those_of_the_circuits_for_every_kind_of_step(options):
    groups = group_hamiltonian(H2, state="hartree_fock", electrons=2, **options)
    scan, state = small_scan("hybrid", groups), groups.inputs.state
    np.testing.assert_allclose(
        NativeRoute(state).exact(scan), built_outcomes(scan, state), atol=1e-9
    )


def test_aer_measures_the_native_outcomes():
    scan = small_scan("iid", shots=40_000)
    means = SamplerRoute(preparation(STATE), SamplerV2(seed=1), None, 10**6).means(scan, None)
    exact = NativeRoute(STATE).exact(scan)
    assert np.abs(exact[:, 0] - exact[:, 1]).max() > 0.1
    np.testing.assert_allclose(means[:, 0] + 1j * means[:, 1], exact, atol=0.02)


def test_product_states_are_prepared():
    assert Statevector(preparation(as_state("01+-rl"))).equiv(Statevector.from_label("01+-rl"))


@pytest.mark.parametrize("geometry", ["H2", "H 0 0 0; H 0 0 3"])
def test_molecules_reach_the_precision(geometry):
    operator = cached_molecule(geometry)
    found = ground_energy(operator, electrons=2, seed=1)
    assert abs(found.energy - lowest_energy(operator, 2)) < 4 * found.stderr < PRECISION
    assert json.loads(json.dumps(found.summary()))["energy"] == found.energy
    assert ground_energy(operator, electrons=2, seed=1).energy == found.energy


def test_a_sampler_finds_the_energy_within_the_limit_on_gates(monkeypatch):
    monkeypatch.setattr(
        "qiskit_avgdrift.experiments.energies.spectrum_design._RANDOM_HANDICAP", 1e9
    )
    monkeypatch.setattr("qiskit_avgdrift.experiments.energies.spectrum_design._MAX_TIMES", 16)
    operator, prepare = SparsePauliOp(["X", "Z"], [0.3, 0.4]), QuantumCircuit(1)
    prepare.ry(2.0, 0)
    found = ground_energy(operator, 0.2, prepare, sampler=SamplerV2(seed=1), seed=1)
    assert abs(found.energy + 0.5) < 4 * found.stderr < 0.2
    with pytest.raises(ValueError, match="max_gates"):
        ground_energy(operator, 0.05, prepare, sampler=SamplerV2(), max_gates=500)


class Spectrum(NativeRoute):
    """Lines that a formula of one step moves by `shift`, and one of n steps by 1 / n^2 of that."""

    def __init__(self, energies, weights, shift=0.0, rounds=99):
        self.lines, self.shift, self.rounds = (np.array(energies), np.array(weights)), shift, rounds

    def admit(self, scans):
        if (rounds := self.rounds) == 0:
            raise UnsuitableMethod("the gates ran out")
        self.rounds = rounds - 1

    def exact(self, scan):
        energies = self.lines[0] + self.shift / scan.method.num_steps**2
        return np.exp(-1j * np.outer(scan.times, energies)) @ self.lines[1][:, None]

    def run(self, seed, max_rounds=5):
        design = Design(PRECISION, float(np.dot(*self.lines)), 1.25, 250, 20_000)
        method = segment(group_hamiltonian(SparsePauliOp(["X", "Z"])), "trotter2", 1)
        return run_rounds(design, method, self, max_rounds, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("route", "least_rounds"),
    [
        (Spectrum([0, 0.3, 0.9], [0.25, 0.6, 0.15]), 1),
        (Spectrum([0, 0.005], [0.5, 0.5]), 2),
        (Spectrum([0, 0.012, 0.6], [0.3, 0.4, 0.3]), 1),
        (Spectrum([0, 0.6], [0.5, 0.5], shift=0.02), 2),
    ],
    ids=["lowest is not dominant", "merged at first", "close", "long steps"],
)
def test_hard_spectra(route, least_rounds):
    for seed in range(3):
        found = route.run(seed)
        assert abs(found.energy) < 4 * found.stderr < 1.2 * PRECISION
        assert found.rounds >= least_rounds
        assert not found.doubts


def test_the_interval_holds_though_the_bias_is_larger():
    results = [Spectrum([0, 0.6], [0.5, 0.5], shift=2e-3).run(seed) for seed in range(40)]
    scores = np.array([each.energy / each.stderr for each in results])
    assert np.mean([each.bias for each in results]) == pytest.approx(5e-4, rel=0.1)
    assert 0.5 < np.mean(abs(scores) < 1) < 0.88
    assert np.mean(abs(scores) < 2) > 0.9


def test_a_further_round_is_symmetric_and_drops_draws_that_cost_more():
    groups = group_hamiltonian(OPERATOR)
    formula = segment(groups, "trotter2", 3, step_cost=1.0)
    drawn = segment(groups, Hybrid(head=2, order=1), 1, step_cost=1.0, formula=formula)
    assert (drawn.improved(2).sampling, drawn.improved(2).num_steps) == (Hybrid(head=2), 2)
    assert drawn.improved(4) is formula


def test_doubts_outlast_the_rounds():
    assert "lowest peak" in Spectrum([0, 0.005], [0.5, 0.5]).run(1, max_rounds=1).doubts[0]
    assert "gates ran out" in Spectrum([0, 0.005], [0.5, 0.5], rounds=1).run(1).doubts[-1]
    with pytest.raises(RuntimeError, match="no peak"):
        Spectrum([0], [0.0]).run(1, max_rounds=2)
    with pytest.warns(UserWarning, match="may be wrong.*holds only"):
        ground_energy(SparsePauliOp(["X", "Z"], [0.6, 0.8]), 0.05, "0", seed=1)


@pytest.mark.parametrize(("labels", "expected"), [(["II"], 1), (["II", "ZZ", "IZ"], -1)])
def test_an_eigenstate_gives_its_energy(labels, expected):
    found = ground_energy(SparsePauliOp(labels), state="01", seed=1)
    assert abs(found.energy - expected) < 4 * found.stderr < PRECISION


def test_orbitals_out_of_order_are_filled_by_energy():
    operator = from_integrals(np.diag([1.0, -1.0, 0.0]), np.zeros([3] * 4))
    with pytest.warns(UserWarning, match="not in order of energy.*001100"):
        found = ground_energy(operator, state="hartree_fock", electrons=2, seed=1)
    assert (found.energy, found.doubts) == (pytest.approx(-2, abs=1e-3), ())


def test_a_lower_filling_that_misses_the_ground_state_is_not_preferred():
    # The pair in the third orbital lies lowest, and mixes with nothing. The other two mix.
    two_body = np.zeros([3] * 4)
    two_body[0, 1, 0, 1] = two_body[1, 0, 0, 1] = two_body[0, 1, 1, 0] = two_body[1, 0, 1, 0] = 0.5
    operator = from_integrals(np.diag([0.0, 0.0, -0.1]), two_body)
    found = ground_energy(operator, 0.02, "hartree_fock", electrons=2, seed=1)
    assert (found.energy, found.rounds > 1) == (pytest.approx(-0.5, abs=0.02), True)


@pytest.mark.parametrize(
    ("operator", "electrons", "state"),
    [
        (hubbard(2, interaction=8), (1, 1), "restricted mean field"),
        (hubbard(3, interaction=20), 3, "unrestricted mean field"),
        (heisenberg(5), 2, "sum of"),
    ],
)
def test_a_search_finds_the_start(operator, electrons, state):
    found = ground_energy(operator, 0.01, electrons=electrons, seed=1)
    exact = lowest_energy(operator, np.sum(electrons))
    assert (found.energy, found.doubts) == (pytest.approx(exact, abs=0.01), ())
    assert state in found.summary()["state"]


@pytest.mark.parametrize(
    ("operator", "options"),
    [
        (hubbard(2, interaction=8), {"state": "hartree_fock", "electrons": (1, 1)}),
        (hubbard(2), {"state": "0101"}),
        (SparsePauliOp(["XX", "ZZ"], [0.2, 1.0]), {"state": "00"}),
    ],
)
def test_an_answer_above_a_known_state_is_doubted(operator, options):
    with pytest.warns(UserWarning, match="may be wrong.*not the lowest"):
        assert ground_energy(operator, 0.05, seed=1, **options).doubts


def test_a_named_state_is_judged_within_its_number_of_electrons():
    found = ground_energy(heisenberg(2), 0.05, "00", seed=1)
    assert (found.doubts, found.state) == ((), "the given state, 00")


@pytest.mark.parametrize(
    ("outcomes", "energy", "warning"),
    [
        ([-0.472], -0.472, None),
        ([0.0, -0.472], -0.472, None),
        ([NoEnergy("no line"), -0.472], -0.472, None),
        ([0.0, 8.0], 0.0, "not the lowest"),
        ([0.0, UnsuitableMethod("max_gates")], 0.0, "gave no energy, since max_gates"),
    ],
)
def test_a_further_start_is_run_only_where_it_could_be_lower(outcomes, energy, warning, recwarn):
    template, left = Spectrum([0], [1.0]).run(1), list(outcomes)

    def run(_task):
        if isinstance(outcome := left.pop(0), Exception):
            raise outcome
        return replace(template, energy=outcome, rounds=1)

    task = task_of(hubbard(2, interaction=8), {"electrons": (1, 1)})
    found = lowest_result(task, run, PRECISION)
    assert (found.energy, left) == (energy, [])
    assert found.rounds == sum(isinstance(each, float) for each in outcomes)
    assert warning in str(recwarn.pop().message) if warning else not found.doubts


@pytest.mark.parametrize("bug", [ValueError("a bug"), RecursionError("a bug")])
def test_a_bug_in_a_further_start_or_round_is_not_taken_for_a_limit(bug):
    route = Spectrum([0, 0.005], [0.5, 0.5])
    run = Mock(side_effect=[route.run(1, max_rounds=1), bug])
    with pytest.raises(type(bug), match="a bug"):
        lowest_result(task_of(hubbard(2, interaction=8), {"electrons": (1, 1)}), run, PRECISION)
    route.admit = Mock(side_effect=[None, bug])
    with pytest.raises(type(bug), match="a bug"):
        route.run(1)


@pytest.mark.parametrize(("given", "spent"), [(None, 500_000), (20_000, 20_000), (30_000, 30_000)])
def test_only_shots_that_were_not_given_grow_for_a_small_overlap(given, spent):
    found = energy_cost(SparsePauliOp(["X", "Z"]), 0.05, "0", overlap=0.1, shots=given)
    assert found.best.shots == pytest.approx(spent, rel=0.03)


def test_a_very_long_sum_is_priced_without_the_planner(monkeypatch):
    monkeypatch.setattr("qiskit_avgdrift.experiments.energies.spectrum_design.HUGE_TERMS", 0)
    assert energy_cost(H2, electrons=2).best.method == "optimized orbitals, systematic"
    assert energy_cost(OPERATOR, 0.1, "000").best.method == "sorted, systematic"


def test_the_moments_of_the_state():
    for state in (STATE, as_state("011"), as_state("+r1")):
        vector, matrix = state.vector(), OPERATOR.to_matrix()
        mean = np.vdot(vector, matrix @ vector).real
        expected = mean, np.linalg.norm(matrix @ vector - mean * vector)
        assert task_of(OPERATOR, {"state": state}).energy_moments() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "electrons"),
        ({"state": "haar"}, ValueError, "needs a state"),
        ({"state": "01"}, ValueError, "qubits"),
        ({"electrons": 2, "precision": 0}, ValueError, "precision"),
        ({"electrons": 2, "precision": 1e-300}, ValueError, "precision"),
        ({"electrons": 2, "shots": 0}, ValueError, "shots"),
        ({"electrons": 2, "pass_manager": object()}, ValueError, "needs a sampler"),
        ({"electrons": 2, "sampler": "aer"}, TypeError, "SamplerV2"),
        ({"electrons": 2, "grouping": "single"}, TypeError, "grouping"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        ground_energy(H2, **options)


def test_a_wide_hamiltonian_is_sent_to_the_estimate():
    with pytest.raises(ValueError, match="energy_cost"):
        ground_energy(hubbard(30), electrons=30)


@pytest.mark.parametrize("choose", [Segment.of_paper, Segment.planned])
def test_costs_are_those_of_built_circuits(choose):
    task = task_of(H2, {"state": "hartree_fock", "electrons": 2})
    design = Design.of(task, 0.1, 20_000)._replace(interval=1.0, num_intervals=6)
    method = choose(task, design._replace(precision=0.03))
    scans = [replace(scan, seeds=scan.seeds[:2]) for scan in Scan.pair(method, design, None)]
    cost, total, circuits = MethodCost.of(scans), 0, 0
    for scan in scans:
        built = [
            (rz_depth(each), each.count_ops()["rz"], each.num_nonlocal_gates())
            for each in scan.circuits(QuantumCircuit(4))
        ]
        total, circuits = total + scan.shots * np.sum(built, axis=0), circuits + len(built)
    assert cost.circuits == circuits
    assert cost.total[:3] == pytest.approx(total, rel=0.25)
    assert cost.longest[:3] == pytest.approx(built[-1], rel=0.25)


def test_the_estimate_is_of_the_experiment_that_runs():
    cost, found = energy_cost(H2, electrons=2), ground_energy(H2, electrons=2, max_rounds=1, seed=1)
    best = cost.best
    assert (best.method, best.circuits, best.shots) == (found.method, found.circuits, found.shots)
    assert best.longest[:3] == pytest.approx(tuple(found.resources), rel=0.03)
    assert best.total.t_count > 10 * best.total.rz_count
    assert cost.paper.total.rz_depth > 10 * best.total.rz_depth
    assert "bound" in cost.summary()["paper"]["basis"]["num_steps"]
