import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import Decomposition, group_hamiltonian
from tests.helpers import exact, operators, random_operator

OPERATOR = random_operator(3, 16, seed=1, constant=0)
BLOCKS = [random_operator(3, 4, seed, constant=0) for seed in range(4)]


def squared_norm(matrix):
    return np.linalg.norm(matrix) ** 2 / len(matrix)


def dense_variance(decomposition):
    blocks = [group.to_matrix() for group in decomposition.groups]
    moment = sum(map(lambda b, p: squared_norm(b) / p, blocks, decomposition.probabilities))
    return moment - squared_norm(sum(blocks)) if blocks else 0


@pytest.mark.parametrize("grouping", ["single", "packets", "sorted", "overlap"])
@pytest.mark.parametrize("weights", ["hs", "op"])
@given(operator=operators())
def test_variance_matches_dense_matrices(grouping, weights, operator):
    decomposition = group_hamiltonian(operator, grouping, weights, effort=0.05)
    assert decomposition.variance == pytest.approx(dense_variance(decomposition), abs=1e-9)


@pytest.mark.parametrize("weights", ["hs", "op", [1, 2, 3, 4]])
def test_a_users_blocks_may_share_terms_and_not_commute(weights):
    blocks = [*BLOCKS[:3], BLOCKS[3] - BLOCKS[0]]
    decomposition = Decomposition.from_groups(blocks, weights)
    matrices = [group.to_matrix() for group in decomposition.groups]
    norms = np.array([np.linalg.norm(matrix, 2) for matrix in matrices])
    sizes = {"hs": np.sqrt(list(map(squared_norm, matrices))), "op": norms}.get(
        str(weights), weights
    )
    np.testing.assert_allclose(decomposition.probabilities, sizes / np.sum(sizes))
    assert decomposition.variance == pytest.approx(dense_variance(decomposition))
    moment = norms**2 @ (1 / decomposition.probabilities) + np.linalg.norm(sum(matrices), 2) ** 2
    assert decomposition.diamond_bound(0.5, 10) == pytest.approx(2 * 0.25 / 10 * moment)


def test_synthesis_refuses_a_block_that_does_not_commute_by_name():
    blocks = [SparsePauliOp("ZZ"), SparsePauliOp(["IX", "ZY"], [1e-9, 1e-9])]
    with pytest.raises(ValueError, match=r"group 1 .* X0 and Y0 Z1 do not commute"):
        Decomposition.from_groups(blocks).circuit(1, 1)


def test_identity_terms_are_never_sampled():
    blocks = [SparsePauliOp(["I", "X"], [10, 1]), SparsePauliOp("I", 5), SparsePauliOp("Z")]
    decomposition = Decomposition.from_groups(blocks, [1, 4, 3])
    assert (decomposition.hamiltonian.constant, list(decomposition.probabilities)) == (
        15,
        [0.25, 0.75],
    )


@pytest.mark.parametrize("grouping", ["single", "sorted", "overlap"])
@pytest.mark.parametrize(("time", "steps"), [(0.05, 1), (0.2, 30), (1, 20)])
def test_the_infidelity_bound_holds_for_the_exact_channel(grouping, time, steps):
    decomposition = group_hamiltonian(OPERATOR, grouping)
    unitaries = [
        (p, exact(g, time / steps / p))
        for p, g in zip(decomposition.probabilities, decomposition.groups, strict=True)
    ]
    channel = np.linalg.matrix_power(sum(p * np.kron(u, u.conj()) for p, u in unitaries), steps)
    ideal = exact(OPERATOR, time)
    error = (1 - np.trace(np.kron(ideal, ideal.conj()).conj().T @ channel).real / 64) * 8 / 9
    bound = decomposition.infidelity_bound(time, steps)
    assert min(0.6 * bound, 0.4) <= error <= bound
    mean = np.linalg.matrix_power(sum(p * u for p, u in unitaries), steps)
    assert math.sqrt(squared_norm(mean - ideal)) <= 1.5 * decomposition.signal_error_bound(
        time, steps
    )
    assert decomposition.signal_error_bound(time, steps) == bound / 2


@pytest.mark.parametrize("shared", [False, True])
def test_the_variance_has_no_cancellation(shared):
    first, second = (SparsePauliOp("X"), SparsePauliOp(["Z", "X"], [1e-15, 1e-15 * shared]))
    decomposition = Decomposition.from_groups([first, second])
    small = Fraction(decomposition.probabilities[1])
    tiny, total = Fraction(1e-15), 1 + Fraction(1e-15) * shared
    expected = 1 / (1 - small) + (1 + shared) * tiny**2 / small - total**2 - tiny**2
    assert decomposition.variance == pytest.approx(float(expected), rel=1e-9, abs=0)


def test_one_group_is_exact_in_one_step():
    decomposition = group_hamiltonian(SparsePauliOp(["ZI", "IZ"], [0.1, 0.7]))
    assert (decomposition.variance, decomposition.improvement_factor) == (0, math.inf)
    assert decomposition.steps_for(1e6, infidelity=1e-12) == 1


@pytest.mark.parametrize("target", ["infidelity", "signal_error"])
def test_steps_are_the_fewest_that_meet_the_target(target):
    decomposition = group_hamiltonian(OPERATOR)
    steps, bound = (
        decomposition.steps_for(-3, **{target: 1e-4}),
        getattr(decomposition, f"{target}_bound"),
    )
    assert bound(3, steps) <= 1e-4 < bound(3, steps - 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"grouping": "best"}, "grouping must be one of"),
        ({"weights": [1, 2]}, "2 entries for"),
        ({"weights": [1, 0]}, "positive"),
        ({"cost": "money"}, "cost must be one of"),
        ({"cost": {"two_qubit": -1}}, "non-negative"),
        ({"effort": 0}, "above zero"),
        ({"cost": "two_qubit", "coupling_map": [(0, 1)]}, "does not connect"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        group_hamiltonian(OPERATOR, **options)


def test_a_repeated_hamiltonian_is_grouped_once():
    decomposition = group_hamiltonian(OPERATOR)
    assert group_hamiltonian(OPERATOR.copy()) is decomposition
    assert group_hamiltonian(2 * OPERATOR) is not decomposition
    assert pickle.loads(pickle.dumps(decomposition)).circuit(1, 9, 1) == decomposition.circuit(
        1, 9, 1
    )
    assert "improvement_factor" in decomposition._repr_html_()
