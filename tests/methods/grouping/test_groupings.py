import numpy as np
import pytest
from hypothesis import given
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import group_hamiltonian
from qiskit_avgdrift.hamiltonians import syk
from tests.helpers import assert_same_operator, cached_molecule, operators, random_operator


def is_independent(paulis):
    basis = []
    for pauli in paulis:
        vector = int("".join(map(str, np.append(pauli.x, pauli.z).astype(int))), 2)
        for other in basis:
            vector = min(vector, vector ^ other)
        basis.append(vector)
    return all(basis)


def assert_valid(operator, grouping, cost="rz_depth"):
    decomposition = group_hamiltonian(operator, grouping, cost=cost, effort=0.1)
    groups = list(decomposition.groups)
    constant = SparsePauliOp("I" * operator.num_qubits, decomposition.hamiltonian.constant)
    assert_same_operator(SparsePauliOp.sum([constant, *groups]), operator)
    for paulis in (group.paulis for group in groups):
        x, z = paulis.x.astype(int), paulis.z.astype(int)
        assert not ((x @ z.T + z @ x.T) % 2).any()
        assert cost != "rz_depth" or is_independent(paulis)


METHODS = [(name, "rz_depth") for name in ("single", "packets", "sorted", "overlap")]
METHODS += [("sorted", "two_qubit"), ("sorted", "rz_count")]


@pytest.mark.parametrize("method", METHODS)
@given(operator=operators((1, 2, 4, 5, 70), max_terms=30))
def test_groups_of_any_operator_are_valid(method, operator):
    assert_valid(operator, *method)


@pytest.mark.parametrize("method", METHODS[1:])
def test_groups_of_fermionic_operators_are_valid(method):
    assert_valid(cached_molecule("LiH"), *method)
    assert_valid(syk(6, seed=1) + random_operator(6, 100, seed=1), *method)
    # Majorana strings that cross the boundary between two words.
    wide = syk(5, seed=1).apply_layout([0, 62, 63, 64, 129], 130)
    assert_valid(wide, *method)


def test_sorted_is_the_plain_greedy_rule():
    operator = syk(5, seed=2)
    left, expected = list(operator.paulis[np.argsort(-abs(operator.coeffs))]), []
    while left:
        group = []
        for pauli in left:
            if all(pauli.commutes(other) for other in group) and is_independent([*group, pauli]):
                group.append(pauli)
        left = [pauli for pauli in left if pauli not in group]
        expected.append([pauli.to_label() for pauli in group])
    assert [group.paulis.to_labels() for group in group_hamiltonian(operator).groups] == expected


@pytest.mark.parametrize(
    ("name", "published"),
    [("H2", 4.045), ("LiH", 6.380), ("BeH2", 6.594), ("H2O", 4.718), ("NH3", 5.613), ("N2", 5.138)],
)
def test_packets_match_the_paper(name, published):
    decomposition = group_hamiltonian(cached_molecule(name), "packets")
    assert decomposition.improvement_factor == pytest.approx(published, rel=0.06)


@pytest.mark.parametrize(
    ("name", "grouping", "least", "limit"),
    [
        ("LiH", "sorted", 9.6, 12.4),
        ("H2O", "sorted", 10.5, 12.5),
        ("N2", "sorted", 16.5, 19.4),
        ("H2", "overlap", 5.5, 5.61),
        ("LiH", "overlap", 15, 15.9),
        ("BeH2", "overlap", 18, 20.3),
        ("H2O", "overlap", 22.5, 30.0),
        ("N2", "overlap", 27, 37.4),
        ("NH3", "overlap", 21, 26.2),
    ],
)
def test_improvement_factors(name, grouping, least, limit):
    decomposition = group_hamiltonian(cached_molecule(name), grouping)
    assert least <= decomposition.improvement_factor <= decomposition.improvement_limit
    assert decomposition.improvement_limit == pytest.approx(limit, rel=0.01)


def test_sorted_on_syk():
    assert group_hamiltonian(syk(20, seed=1, packed=True)).improvement_factor >= 18.5


@given(operators())
def test_overlap_is_never_worse_than_sorted(operator):
    overlap, plain = (
        group_hamiltonian(operator, name, effort=0.1) for name in ("overlap", "sorted")
    )
    assert overlap.variance <= plain.variance
