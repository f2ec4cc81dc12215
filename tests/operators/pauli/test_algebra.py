import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, random_pauli_list

from qiskit_avgdrift import PauliSum, as_pauli_sum
from qiskit_avgdrift.operators.pauli import pack_bits, split_controls, unpack_bits
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.operators.pauli.majorana import majorana_factors, majorana_products
from qiskit_avgdrift.operators.pauli.products import anticommute, linear_keys, product_power
from tests.helpers import assert_same_operator, operators

WIDTHS = (1, 3, 63, 64, 65, 130)


@given(operators(WIDTHS))
def test_packing_round_trips(operator):
    packed = as_pauli_sum(operator)
    assert_same_operator(packed.to_sparse_pauli_op(), operator)
    assert len({packed.label(row) for row in range(len(packed))}) == len(packed)
    observable = SparseObservable.from_sparse_pauli_op(operator)
    assert_same_operator(as_pauli_sum([observable, packed]).to_sparse_pauli_op(), 2 * operator)


def test_projectors_expand():
    plus_right = np.kron([[0.5, 0.5], [0.5, 0.5]], [[0.5, -0.5j], [0.5j, 0.5]])
    np.testing.assert_allclose(
        as_pauli_sum(SparseObservable("+r")).to_sparse_pauli_op().to_matrix(), plus_right
    )


def test_only_shared_projectors_are_controls():
    rest, controls = split_controls(SparseObservable.from_list([("X110", 1), ("Z010", 2)]))
    assert controls == {0: 0, 1: 1}
    expected = SparsePauliOp(["XIII", "XZII", "ZIII", "ZZII"], [0.5, -0.5, 1, 1])
    assert_same_operator(rest.to_sparse_pauli_op(), expected)


def test_a_paulis_sign_is_kept():
    assert as_pauli_sum(Pauli("-XY")).to_sparse_pauli_op().to_list() == [("XY", -1)]


@pytest.mark.parametrize(
    ("operator", "error", "cause"),
    [
        (SparsePauliOp("X", np.nan), ValueError, "not finite"),
        (SparsePauliOp("I", np.inf), ValueError, "not finite"),
        (SparsePauliOp(["X", "Z"], [1, 1e-3j]), ValueError, "not Hermitian"),
        (Pauli("iX"), ValueError, "not Hermitian"),
        (SparsePauliOp("X", np.array([Parameter("a")])), ValueError, "unbound"),
        ([Pauli("X"), Pauli("XX")], ValueError, "different numbers of qubits"),
        ([], ValueError, "empty"),
        ("XX", TypeError, "not str"),
        (SparseObservable("+" * 60), MemoryError, "projectors"),
    ],
)
def test_bad_operators_are_refused(operator, error, cause):
    with pytest.raises(error, match=cause):
        as_pauli_sum(operator)


def strings(paulis):
    return pack_bits(paulis.x), pack_bits(paulis.z)


@pytest.mark.parametrize("width", WIDTHS)
def test_products_match_qiskit(width):
    a, b, c = (random_pauli_list(width, 30, seed=seed, phase=False) for seed in range(3))
    product = a.dot(b).dot(c)
    assert (anticommute(strings(a), strings(b)) == a.anticommutes(b)).all()
    assert (product_power([strings(p) for p in (a, b, c)]) == -product.phase % 4).all()
    keys = [linear_keys(strings(p)) for p in (a, b, c, product)]
    assert (keys[0] ^ keys[1] ^ keys[2] == keys[3]).all()
    assert len(set(keys[0])) == len(set(a.to_labels()))


@given(st.sampled_from(WIDTHS), st.lists(st.integers(0, 1000), min_size=1, max_size=6))
def test_majorana_products_match_qiskit(width, indices):
    indices = [index % (2 * width) for index in indices]
    expected = Pauli("I" * width)
    for mode, odd in (divmod(index, 2) for index in indices):
        expected = expected.dot(Pauli("I" * (width - mode - 1) + "XY"[odd] + "Z" * mode))
    x, z, powers = majorana_products(np.array([indices]), width)
    assert Pauli((unpack_bits(z, width)[0], unpack_bits(x, width)[0], -powers[0] % 4)) == expected
    factors = np.column_stack([unpack_bits(part, width)[0] for part in majorana_factors(x, z)])
    assert (factors.ravel() == np.bincount(indices, minlength=2 * width) % 2).all()


def test_structure():
    assert structure(as_pauli_sum(SparsePauliOp(["XX", "ZZ", "YY"]))) == (2, None)
    assert structure(as_pauli_sum(SparsePauliOp(["XX", "ZZ", "IZ"])))[1] == (0, 2)


def test_the_width_is_limited():
    with pytest.raises(ValueError, match="over the limit"):
        PauliSum(40_000, np.zeros((0, 625)), np.zeros((0, 625)), np.zeros(0))
