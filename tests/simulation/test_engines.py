import numpy as np
import pytest
from hypothesis import given
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector

from qiskit_avgdrift import Decomposition, estimate_errors, group_hamiltonian
from qiskit_avgdrift.hamiltonians import ising, syk
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution, NativeEngine
from tests.helpers import cached_molecule, exact, operators, random_operator

H2 = group_hamiltonian(cached_molecule("H2"))


@given(operators((1, 2, 3, 6), 30))
def test_exact_evolution_and_the_mean_match_dense_matrices(operator):
    decomposition, size = group_hamiltonian(operator), 2**operator.num_qubits
    state, terms = random_statevector(size, seed=1).data, decomposition.hamiltonian
    expected = np.exp(-2j * terms.constant) * exact(operator, -2) @ state
    np.testing.assert_allclose(ExactEvolution(terms, -2)(state), expected, atol=1e-11)
    pairs = zip(decomposition.probabilities, decomposition.groups, strict=True)
    step = sum(p * exact(group, 0.1 / p) for p, group in pairs) if len(terms) else np.eye(size)
    mean = NativeEngine(decomposition.steps).mean_state(state, decomposition.probabilities, 0.2, 2)
    np.testing.assert_allclose(mean, step @ step @ state, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "options", "sampling"),
    [
        ("LiH", {}, "iid"),
        ("LiH", {"cost": "two_qubit"}, "systematic"),
        ("random", {"grouping": "overlap"}, "hybrid"),
        ("syk", {"grouping": "packets"}, "trotter1"),
    ],
)
def test_the_engines_agree_on_the_same_draws(name, options, sampling):
    others = {"syk": syk(5, seed=1), "random": random_operator(10, 40, seed=1)}
    decomposition = group_hamiltonian(
        others[name] if name in others else cached_molecule(name), **options
    )
    arguments = (decomposition, 0.2, 12 if name == "LiH" else 2, 2, 2, sampling)
    native, aer = (
        estimate_errors(*arguments, engine, 1, mean_signal="sampled")
        for engine in ("native", "aer")
    )
    for field in ("infidelity", "infidelity_stderr", "signal_error", "signal_error_stderr"):
        assert getattr(native, field) == pytest.approx(getattr(aer, field), abs=1e-10)
    assert native.infidelity > 1e-5


@pytest.mark.parametrize("grouping", ["single", "sorted", "overlap"])
def test_measured_errors_lie_just_below_their_bounds(grouping):
    decomposition = group_hamiltonian(syk(5, seed=1), grouping)
    result = estimate_errors(decomposition, 0.1, 100, 10, 400, seed=1)
    assert result.bound_applies
    assert 0.9 < result.infidelity / decomposition.infidelity_bound(0.1, 100) < 1
    assert 0.9 < result.signal_error / decomposition.signal_error_bound(0.1, 100) < 1.03


def test_the_mean_comes_before_the_absolute_value():
    exact_mean, sampled, lone = (
        estimate_errors(H2, 0.5, 100, 10, count, seed=1, mean_signal=kind)
        for count, kind in ((50, "auto"), (3000, "sampled"), (1, "sampled"))
    )
    assert (exact_mean.exact_mean, sampled.exact_mean) == (True, False)
    assert sampled.signal_error == pytest.approx(exact_mean.signal_error, rel=0.15)
    assert lone.signal_error > 4 * exact_mean.signal_error


@pytest.mark.parametrize("states", ["haar", Statevector.from_label("0011")])
def test_standard_errors_match_the_scatter(states):
    results = [estimate_errors(H2, 1, 20, 6, 20, seed=seed, states=states) for seed in range(40)]
    stated = np.mean([result.infidelity_stderr for result in results])
    assert np.std([result.infidelity for result in results]) == pytest.approx(stated, rel=0.35)


def test_kinds_of_input():
    def measure(**options):
        return estimate_errors(H2, 1, 20, 3, 10, seed=1, **options)

    prepare = QuantumCircuit(4)
    prepare.x([0, 1])
    hartree_fock = measure(states="hartree_fock", electrons=2)
    assert hartree_fock == measure(states=prepare) == measure(states=[np.eye(16)[3]])
    assert not hartree_fock.bound_applies
    # With all four orbitals full there is one state, up to a phase.
    full = estimate_errors(H2, 1, 3, 3, sampling="trotter1", states="fixed_number", electrons=4)
    one = estimate_errors(H2, 1, 3, sampling="trotter1", states=Statevector.from_label("1111"))
    assert full.infidelity == pytest.approx(one.infidelity)
    assert measure(threads=1) == measure(threads=3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"states": np.ones(16)}, "not normalized"),
        ({"states": QuantumCircuit(3)}, "8 amplitudes"),
        ({"states": "fixed_number"}, "electrons"),
        ({"states": "hartree_fock", "electrons": 5}, "do not fit"),
        ({"engine": "gpu"}, "engine"),
        ({"mean_signal": "exact", "sampling": "systematic"}, "needs sampling"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_errors(H2, 1, 10, **options)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(MemoryError, match=r"50 qubits .* 1.34e\+08 GiB"):
        estimate_errors(group_hamiltonian(ising(50)), 1, 10)
    with pytest.raises(ValueError, match="do not commute"):
        estimate_errors(Decomposition.from_groups([SparsePauliOp(["X", "Z"])]), 1, 10)
