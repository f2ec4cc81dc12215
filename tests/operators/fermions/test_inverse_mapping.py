import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import as_pauli_sum
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.operators.fermions.conservation import conserves, require_conserved
from qiskit_avgdrift.operators.fermions.integrals import Integrals
from qiskit_avgdrift.operators.fermions.inverse_mapping import (
    NotElectronic,
    integrals_of,
    split_electronic,
)
from qiskit_avgdrift.operators.fermions.jordan_wigner import SPIN_ORDERS, jordan_wigner
from qiskit_avgdrift.operators.fermions.sectors import Sector
from tests.helpers import assert_same_operator, cached_molecule, random_integrals


def conserving_operator(sector, seed):
    """A complex many-body operator that is block diagonal in the sector's numbers."""
    rng, states = np.random.default_rng(seed), np.arange(2**sector.num_qubits)
    matrix = rng.normal(size=(len(states), len(states), 2)) @ [1, 1j]
    for qubits, _ in sector.species:
        counts = np.bitwise_count(states & int((1 << qubits).sum()))
        matrix *= counts[:, None] == counts
    return as_pauli_sum(SparsePauliOp.from_operator(matrix + matrix.conj().T))


@pytest.mark.parametrize("spin_order", SPIN_ORDERS)
@pytest.mark.parametrize("size", [1, 2, 4])
def test_restricted_integrals_come_back_as_they_were(size, spin_order):
    one, two = random_integrals(size, seed=size)
    terms = jordan_wigner(Integrals.from_arrays(one[0], two[0], 0.7), spin_order)
    found = integrals_of(terms, spin_order)
    assert found.one_body[0] is found.one_body[1]
    assert found.two_body[0] is found.two_body[1] is found.two_body[2]
    np.testing.assert_allclose(found.one_body[0], one[0], atol=1e-12)
    np.testing.assert_allclose(found.two_body[0], two[0], atol=1e-12)
    assert found.constant == pytest.approx(0.7)


@pytest.mark.parametrize("spin_order", SPIN_ORDERS)
@pytest.mark.parametrize("size", [1, 2, 5])
def test_unrestricted_integrals_give_the_same_operator(size, spin_order):
    terms = jordan_wigner(Integrals.from_arrays(*random_integrals(size, seed=1), 0.7), spin_order)
    found, remainder = split_electronic(terms, spin_order)
    checked = Integrals.from_arrays(found.one_body, found.two_body, found.constant)
    assert not len(remainder)
    assert_same_operator(jordan_wigner(checked, spin_order).export(False), terms.export(False))


def test_a_lattice_wider_than_a_word():
    terms = hubbard(grid(3, 11), spin_order="blocked", packed=True)
    found = integrals_of(terms, "blocked")
    assert np.count_nonzero(found.two_body[0]) == 33
    assert_same_operator(jordan_wigner(found, "blocked").export(False), terms.export(False))


def test_a_chopped_operator_loses_nothing():
    one, two = random_integrals(4, seed=3)
    terms = jordan_wigner(Integrals.from_arrays(one[0], two[0] * 2e-8))
    chopped = terms.export(False).chop(1e-8) + SparsePauliOp("IIIIIIXY", 1e-9)
    found, remainder = split_electronic(as_pauli_sum(chopped))
    assert found.two_body[0] is found.two_body[1]
    assert 1e-9 < np.abs(remainder.coeffs).max() < 1e-7
    assert_same_operator(jordan_wigner(found).export(False) + remainder.export(False), chopped)
    require_conserved(as_pauli_sum(chopped), Sector(8, (2, 2)))
    with pytest.warns(UserWarning, match="leave out"):
        integrals_of(as_pauli_sum(chopped))


EXCHANGE = SparsePauliOp(
    ["XXXX", "XXYY", "YYXX", "YYYY", "XYXY", "YXYX", "XYYX", "YXXY"], [1] * 6 + [-1] * 2
)


@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (SparsePauliOp("ZZZ"), "3 qubits"),
        (ising(4), "number of electrons under"),
        (heisenberg(4), "each spin"),
        (SparsePauliOp("IZZZ"), r"\[Z0 Z1 Z2\] acts on more than two"),
        (SparsePauliOp(["IXZY", "IYZX"], [1, -1]), "complex"),
        (EXCHANGE, "real orbitals"),
        (hubbard(3, spin_order="blocked"), "is an electronic Hamiltonian with spin_order='blocked"),
    ],
)
def test_other_operators_are_refused_with_the_cause(operator, cause):
    with pytest.raises(NotElectronic, match=cause):
        integrals_of(as_pauli_sum(operator))


@pytest.mark.parametrize("sector", [Sector(5, 2), Sector(4, (1, 1)), Sector(4, (2, 1), "blocked")])
def test_any_conserving_operator_passes_until_one_term_is_changed(sector):
    terms = conserving_operator(sector, seed=0)
    require_conserved(terms, sector)
    for row in np.flatnonzero(terms.x.any(axis=1))[::5]:
        coeffs = terms.coeffs.copy()
        coeffs[row] += 1e-4
        assert not conserves(terms.take(np.arange(len(terms)), coeffs), sector)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_conservation_does_not_depend_on_the_unit(scale):
    for model, expected in ((heisenberg(grid(9, 9)), True), (ising(81), False)):
        assert conserves(as_pauli_sum(model * scale), Sector(81, 40)) is expected


@pytest.mark.parametrize(
    ("operator", "sector", "message"),
    [
        (ising(4), Sector(4, (1, 1)), r"number of electrons, as its term \S+ \[X\d\]"),
        (heisenberg(4), Sector(4, (1, 1)), "give electrons as one number"),
        (hubbard(3), Sector(6, (1, 1), "blocked"), "it does with spin_order='interleaved'"),
        (hubbard(3), Sector(4, 2), "6 qubits"),
    ],
)
def test_a_broken_number_is_explained(operator, sector, message):
    with pytest.raises(ValueError, match=message):
        require_conserved(as_pauli_sum(operator), sector)


def test_a_molecule_leaves_no_remainder():
    terms = as_pauli_sum(cached_molecule("LiH"))
    found, remainder = split_electronic(terms)
    assert not len(remainder)
    assert_same_operator(jordan_wigner(found).export(False), terms.export(False))
