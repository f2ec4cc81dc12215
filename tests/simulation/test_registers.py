import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import Decomposition, as_pauli_sum, group_hamiltonian
from qiskit_avgdrift.hamiltonians import heisenberg, hubbard
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution, NativeEngine
from qiskit_avgdrift.simulation.statevectors.register import SparseState
from tests.helpers import cached_molecule, random_operator


def state_on(indices, num_qubits):
    state = np.zeros(2**num_qubits, complex)
    state[indices] = np.random.default_rng(0).normal(size=2 * len(indices)).view(complex)
    return state / np.linalg.norm(state)


def evolved(operator, time, state):
    return expm_multiply(-1j * time * operator.to_matrix(sparse=True), state)


@pytest.mark.parametrize(
    ("operator", "indices", "size"),
    [
        (hubbard(6), [0b1111], 225),
        (heisenberg(10), [0b11, 0b10100], 45),
        (heisenberg(10), [0b1, 0b111], 130),
        (SparsePauliOp(["ZZI", "IZZ"]), [5], 1),
        (SparsePauliOp(["XYZI", "ZIYY", "ZZZZ"], [0.3, 0.7, 0.2]), [9], 4),
        (random_operator(7, 4, seed=2, constant=0), [3, 77], 32),
    ],
)
def test_only_the_states_that_can_be_reached_are_held(operator, indices, size):
    terms, state = as_pauli_sum(operator), state_on(indices, operator.num_qubits)
    exact = ExactEvolution(terms, 0.9)
    expected = evolved(operator, 0.9, state) * np.exp(0.9j * terms.constant)
    np.testing.assert_allclose(exact(state), expected, atol=1e-12)
    assert exact.register(np.array(indices)).size == size


def givens_and_phases(width, rng):
    givens = [[("XY", [q, q + 1], 0.5), ("YX", [q, q + 1], -0.5)] for q in range(width - 1)]
    phases = [("ZZ", [p, q], rng.normal()) for p in range(width) for q in range(p)]
    groups = [SparsePauliOp.from_sparse_list(terms, width) for terms in [*givens, phases]]
    return Decomposition.from_groups(groups)


@pytest.mark.parametrize(("name", "size"), [("givens", 120), ("LiH", 1024)])
def test_schedules_on_a_narrow_register_agree_with_matrices(name, size):
    rng = np.random.default_rng(1)
    groups = givens_and_phases(10, rng) if name == "givens" else None
    groups = groups or group_hamiltonian(cached_molecule(name))
    start = np.array([0b0111 if name == "givens" else 0b1111])
    state, probe = state_on(start, groups.num_qubits), rng.normal(size=2**groups.num_qubits)
    schedule = Schedule(rng.integers(groups.num_groups, size=40), rng.normal(size=40))
    expected = state
    for group, fraction in zip(*schedule, strict=True):
        expected = evolved(groups.groups[group], 0.7 * fraction, expected)
    engine = NativeEngine(groups.steps)
    np.testing.assert_allclose(engine.evolve(state, schedule, 0.7), expected, atol=1e-12)
    overlaps = np.ravel(engine.run(*map(SparseState.of, (state, probe)), [schedule], 0.7)[:2])
    np.testing.assert_allclose(overlaps, [np.vdot(state, expected), probe @ expected], atol=1e-11)
    assert engine.register(start).size <= size
