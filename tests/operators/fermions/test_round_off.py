"""Integrals with imaginary round-off, and the splits that are kept."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import as_pauli_sum, clear_cache, group_hamiltonian
from qiskit_avgdrift.hamiltonians import from_integrals, hubbard
from qiskit_avgdrift.operators.fermions import inverse_mapping
from qiskit_avgdrift.operators.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.operators.fermions.orbital_search import optimized_orbitals
from tests.helpers import assert_same_operator, cached_molecule
from tests.operators.fermions.test_orbital_search import change_of_basis


def with_phases(geometry, angle, spin_order="interleaved"):
    real = split_electronic(cached_molecule(geometry, packed=True))[0]
    phases = np.exp(1j * angle * np.arange(real.num_orbitals))
    pair = np.outer(phases.conj(), phases)
    arrays = real.one_body[0] * pair, real.two_body[0] * np.multiply.outer(pair, pair)
    return from_integrals(*arrays, real.constant, spin_order=spin_order, packed=True)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("spin_order", ["interleaved", "blocked"])
def test_round_off_is_kept_exactly(spin_order):
    terms = with_phases("He 0 0 0; H 0 0 1.2; H 0 1.1 0.3", 3e-7, spin_order)
    operator = terms.to_sparse_pauli_op()
    integrals, rest = split_electronic(terms, spin_order)
    assert rest.l1_norm > 1e-7
    image = as_pauli_sum([jordan_wigner(integrals, spin_order), rest])
    assert_same_operator(image.to_sparse_pauli_op(), operator, atol=1e-11)
    rotated, rotation = optimized_orbitals(terms, None, spin_order)
    assert not np.allclose(rotation, np.eye(3))
    basis = change_of_basis(rotation, spin_order)
    matrix = basis @ rotated.to_sparse_pauli_op().to_matrix() @ basis.T
    np.testing.assert_allclose(matrix, operator.to_matrix(), atol=1e-10, rtol=0)


@pytest.mark.parametrize("options", [{"orbitals": "optimized"}, {"grouping": "factorized"}])
def test_round_off_does_not_change_the_steps_for_a_determinant(options):
    steps = [
        group_hamiltonian(
            with_phases("H2", angle), state="hartree_fock", electrons=(1, 1), **options
        ).steps_for(1.0, infidelity=1e-3)
        for angle in (0, 1e-8)
    ]
    assert steps[1] == pytest.approx(steps[0], rel=0.05, abs=1)


def test_what_is_no_round_off_is_refused():
    with pytest.raises(NotElectronic, match="complex integrals"):
        split_electronic(with_phases("H2", 1e-3))
    with pytest.raises(NotElectronic, match="more than two electrons"):
        split_electronic(as_pauli_sum([hubbard(2), SparsePauliOp("IZZZ", 1e-8)]))


def test_a_split_is_made_once_and_cannot_be_spoilt(monkeypatch):
    terms = with_phases("H2", 1e-8)
    integrals, rest = split_electronic(terms)
    norm, rest.coeffs[:] = rest.l1_norm, 0
    with pytest.raises(ValueError, match="read-only"):
        integrals.two_body[0][:] = 0
    again, rest = split_electronic(as_pauli_sum([terms]))
    assert again is integrals and rest.l1_norm == norm > 0
    clear_cache()
    monkeypatch.setattr(inverse_mapping, "_MOST_KEPT_BYTES", 100)
    assert split_electronic(terms)[0] is not integrals
    assert split_electronic(terms)[0] is not split_electronic(terms)[0]
