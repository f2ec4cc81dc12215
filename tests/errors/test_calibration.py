import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import AvgDrift, Decomposition, Evidence, estimate_errors, group_hamiltonian
from qiskit_avgdrift.errors.estimates import FINE, NO_SIMULATION
from qiskit_avgdrift.errors.fewest_steps import fewest_exactly, fewest_nearly
from qiskit_avgdrift.errors.questions import Infidelity
from qiskit_avgdrift.errors.states import calibration, trials
from qiskit_avgdrift.hamiltonians import heisenberg, hubbard, ising
from qiskit_avgdrift.simulation import reference
from tests.helpers import cached_molecule, evolution_circuit, exact, infidelity

STRETCHED = "H 0 0 0; H 0 0 2; H 0 0 4; H 0 0 6"
CASES = {
    "ising": lambda: (ising(5), {"state": "00000"}),
    "heisenberg": lambda: (heisenberg(5, field=0.3), {"state": "0+1r0"}),
    "hubbard": lambda: (hubbard(3), {"state": "011001", "electrons": (2, 1)}),
    "stretched": lambda: (cached_molecule(STRETCHED), {"state": "00001111", "electrons": 4}),
}


def fresh(operator, **options):
    """A decomposition with nothing remembered of earlier predictions."""
    groups = group_hamiltonian(operator, **options)
    return Decomposition(groups.steps, groups.probabilities, groups.grouping, groups.moments)


def judged(groups, time, sampling, steps):
    return groups._estimator(time, Infidelity(1e-4), sampling, {}).estimate(steps, FINE)


def steps_for(groups, time, sampling, precision):
    return groups._estimator(time, Infidelity(1e-4), sampling, {}).fewest_steps(precision)


def errors_of(circuit, operator, time, label):
    start = Statevector.from_label(label)
    ideal = expm_multiply(-1j * time * operator.to_matrix(sparse=True), start.data)
    end = start.evolve(circuit).data
    return {
        "infidelity": 1 - abs(np.vdot(ideal, end)) ** 2,
        "signal_error": abs(np.vdot(start.data, end - ideal)),
    }


@pytest.mark.parametrize("name", ["infidelity", "signal_error"])
@pytest.mark.parametrize("sampling", ["trotter1", "trotter2", "trotter4"])
@pytest.mark.parametrize("case", ["ising", "heisenberg", "hubbard"])
def test_a_formula_just_meets_its_target_on_the_emitted_circuit(case, sampling, name):
    operator, about = CASES[case]()
    groups = group_hamiltonian(operator, **about)
    time, target = 8 / groups.hamiltonian.l1_norm, 1e-2 if sampling == "trotter1" else 1e-3
    steps = groups.steps_for(time, sampling=sampling, **{name: target})

    def errors(count):
        circuit = groups.circuit(time, count, sampling=sampling)
        return errors_of(circuit, operator, time, about["state"])

    found = errors(steps)
    assert found[name] <= target
    assert groups.predict(time, steps, sampling).infidelity == pytest.approx(
        found["infidelity"], rel=1e-4
    )
    if steps > 1:
        fewer = errors(steps - 1)
        assert max(fewer[name], fewer["infidelity"] / 2) > target


@pytest.mark.parametrize(
    ("case", "sampling"),
    [("ising", "systematic"), ("hubbard", "hybrid"), ("stretched", "systematic")],
)
def test_drawn_circuits_meet_an_infidelity(case, sampling):
    operator, about = CASES[case]()
    groups = group_hamiltonian(operator, **about)
    time = 15 / groups.hamiltonian.l1_norm
    steps = groups.steps_for(time, infidelity=3e-3, sampling=sampling)
    found = estimate_errors(groups, time, steps, 1, 300, sampling, seed=1)
    assert 0.5 <= found.infidelity / 3e-3 <= 1.15


@pytest.mark.parametrize("sampling", ["systematic", "trotter2"])
def test_the_energy_bias_near_an_eigenstate_is_paid_for(sampling):
    groups = group_hamiltonian(cached_molecule("H2"), state="hartree_fock", electrons=2)
    steps = groups.steps_for(40, signal_error=1e-2, sampling=sampling)
    found = estimate_errors(groups, 40, steps, 1, 1000, sampling, seed=1)
    assert 0.5 <= found.signal_error / 1e-2 <= 1.15
    assert found.signal_error > 3 * found.infidelity


@pytest.mark.parametrize("steps", [3, 10, 30])
def test_an_error_in_few_directions_is_averaged_over_all_inputs(steps):
    operator = cached_molecule("H2")
    groups = group_hamiltonian(operator)
    truth = infidelity(groups.circuit(8, steps, sampling="trotter1"), exact(operator, 8))
    assert 0.8 <= truth / judged(groups, 8, "trotter1", steps).total <= 1


def test_fourth_order_meets_a_target_over_haar_inputs():
    operator = heisenberg(5, field=0.4)
    gate = evolution_circuit(operator, 2, AvgDrift(infidelity=1e-6, sampling="trotter4"))
    assert 0.15e-6 <= infidelity(gate.decompose(), exact(operator, 2)) <= 1.1e-6


@pytest.mark.parametrize(
    ("sampling", "about"),
    [("trotter2", {}), ("trotter4", {}), ("trotter2", {"state": "0" * 8 + "1" * 8})],
)
def test_patches_stand_for_a_lattice(sampling, about, monkeypatch):
    operator = heisenberg(16, coupling=(1, 0.8, 0.5), field=0.2)
    whole, patched = fresh(operator, **about), fresh(operator, **about)
    with monkeypatch.context() as patch:
        patch.setattr(reference, "_MOST_QUBITS", 14)
        steps = steps_for(patched, 1.5, sampling, FINE)
        estimate = judged(patched, 1.5, sampling, steps).total
    truth = judged(whole, 1.5, sampling, steps).total
    assert 0.55 <= truth / estimate <= 0.99


@pytest.mark.parametrize(
    ("budget", "size", "sampling", "steps"),
    [
        ("_WHOLE_BUDGET", 3e5, "trotter2", 4000),
        ("_WHOLE_BUDGET", 3e6, "systematic", 3000),
        ("_EXACT_BUDGET", 2e6, "trotter2", 400),
    ],
)
def test_a_smaller_run_gives_a_safe_estimate(budget, size, sampling, steps, monkeypatch):
    groups, full = fresh(ising(6), state="000000"), fresh(ising(6), state="000000")
    truth = estimate_errors(full, 8, steps, 1, 48, sampling, seed=1).infidelity
    monkeypatch.setattr(calibration, budget, size)
    found = judged(groups, 8, sampling, steps)
    assert (found.evidence, found.work > 0) == (Evidence.EXTRAPOLATED, True)
    assert 0.1 <= truth / found.total <= 1.15


@pytest.mark.parametrize("sampling", ["systematic", "trotter1", "trotter2", "trotter4"])
@pytest.mark.parametrize("case", CASES)
def test_algebra_alone_errs_on_the_safe_side(case, sampling):
    operator, about = CASES[case]()
    groups = group_hamiltonian(operator, **about)
    time = 6 / groups.hamiltonian.l1_norm
    steps = steps_for(groups, time, sampling, NO_SIMULATION)
    assert estimate_errors(groups, time, steps, 1, 32, sampling, seed=1).infidelity <= 1.15e-4


def test_estimates_depend_on_neither_threads_nor_earlier_questions(monkeypatch):
    operator, about = CASES["hubbard"]()
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    first = fresh(operator, **about).predict(1.0, 20, "hybrid")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    monkeypatch.setattr(trials, "_WORTH_A_THREAD", 0)
    groups = fresh(operator, **about)
    groups.steps_for(1.0, signal_error=first.signal_error, sampling="hybrid")
    assert groups.predict(1.0, 20, "hybrid") == first


def test_blocks_that_the_engine_cannot_apply_are_left_to_algebra():
    groups = Decomposition.from_groups([ising(3), heisenberg(3, field=1)])
    coarse, fine = (groups.predict(1, steps, "trotter4").infidelity for steps in (10, 20))
    assert coarse / fine == pytest.approx(2**8)


def test_targets_below_rounding_error_are_met():
    groups = group_hamiltonian(ising(4), state="0000")
    coarse, fine = (groups.steps_for(1, infidelity=e, sampling="trotter2") for e in (1e-8, 1e-20))
    assert fine / coarse == pytest.approx(1000, rel=0.03)


@pytest.mark.parametrize("guess", [1, 40, 10**6])
@pytest.mark.parametrize("power", [1, 4, 8])
def test_the_search_ends_on_a_count_that_passed(guess, power):
    def ratio(count):
        return (300 / count) ** 4 * (1 + 0.3 * np.sin(count))

    found = fewest_nearly(ratio, guess, power, 0.005)
    assert ratio(found) <= 1
    assert found <= 330
    assert fewest_exactly(lambda count: 300 / count) == 300
