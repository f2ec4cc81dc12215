import itertools

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import block_diag, expm

from qiskit_avgdrift import as_pauli_sum, group_hamiltonian
from qiskit_avgdrift.hamiltonians import heisenberg, hubbard
from qiskit_avgdrift.operators.fermions import orbital_search
from qiskit_avgdrift.operators.fermions.cost_model import CostModel
from qiskit_avgdrift.operators.fermions.integrals import Integrals
from qiskit_avgdrift.operators.fermions.inverse_mapping import (
    NotElectronic,
    electronic_form,
    integrals_of,
)
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner, spin_orbital_qubits
from qiskit_avgdrift.operators.fermions.orbital_cost import OrbitalCost, Penalty, Point
from qiskit_avgdrift.operators.fermions.orbital_search import optimized_orbitals
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.fermions.shifts import shifted
from tests.helpers import assert_same_operator, cached_molecule, random_integrals


@pytest.fixture
def _few_trials(monkeypatch):
    monkeypatch.setattr(orbital_search, "_MOST_TRIALS", 4)
    monkeypatch.setattr(orbital_search, "_FINISH", ((1.0, 25), (0.1, 25)))


def random_terms(size, restricted, spin_order="interleaved", strength=1.0):
    one, two = random_integrals(size, seed=size)
    one, two = (one[0], two[0]) if restricted else (one, two)
    return jordan_wigner(Integrals.from_arrays(one, strength * two, 0.3), spin_order)


def change_of_basis(rotation, spin_order):
    """The new orbitals' determinants as columns, from minors of the rotation."""
    qubits = spin_orbital_qubits(rotation.shape[1], spin_order).ravel()
    matrix, width = np.zeros((len(qubits),) * 2), len(qubits)
    matrix[np.ix_(qubits, qubits)] = block_diag(*rotation)
    filled = [np.flatnonzero(state >> np.arange(width) & 1) for state in range(2**width)]
    unitary = np.zeros((2**width,) * 2)
    for (row, ours), (column, theirs) in itertools.product(enumerate(filled), repeat=2):
        if len(ours) == len(theirs):
            unitary[row, column] = np.linalg.det(matrix[np.ix_(ours, theirs)])
    return unitary


def assert_equivalent(terms, result, rotation, sector, spin_order):
    np.testing.assert_allclose(rotation @ rotation.mT - np.eye(rotation.shape[1]), 0, atol=1e-12)
    np.testing.assert_allclose(np.linalg.det(rotation), 1)
    unitary = change_of_basis(rotation, spin_order)
    inside = sector.holds(np.arange(len(unitary))) if sector else slice(None)
    difference = unitary @ result.export(False).to_matrix() @ unitary.T
    difference -= terms.export(False).to_matrix()
    np.testing.assert_allclose(difference[:, inside], 0, atol=1e-10)


@pytest.mark.usefixtures("_few_trials")
@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize(
    ("electrons", "spin_order"), [(None, "blocked"), (2, "interleaved"), ((2, 1), "blocked")]
)
def test_the_result_is_the_same_operator_in_other_orbitals(restricted, electrons, spin_order):
    terms = random_terms(3, restricted, spin_order)
    sector = electrons and Sector(6, electrons, spin_order)
    result, rotation = optimized_orbitals(terms, sector, spin_order)
    assert result.l1_norm < 0.95 * (shifted(terms, sector) if sector else terms).l1_norm
    assert np.array_equal(*rotation) == restricted
    assert_equivalent(terms, result, rotation, sector, spin_order)
    assert optimized_orbitals(terms, sector, spin_order)[0].fingerprint() == result.fingerprint()


@pytest.mark.usefixtures("_few_trials")
@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("electrons", [(2, 2), (3, 1)])
def test_a_determinant_keeps_its_bits_and_its_sign(restricted, electrons):
    terms, sector = random_terms(4, restricted), Sector(8, electrons)
    bits = sector.hartree_fock_bits()
    rotation = optimized_orbitals(terms, sector, "interleaved", bits)[1]
    assert not np.allclose(rotation, np.eye(4))
    for matrix, count in zip(rotation, electrons, strict=True):
        assert np.linalg.det(matrix[:count, :count]) == pytest.approx(1)


@pytest.mark.usefixtures("_few_trials")
def test_a_chopped_operator_is_rotated_whole():
    chopped = as_pauli_sum(random_terms(3, True, strength=2e-8).export(False).chop(1e-8))
    result, rotation = optimized_orbitals(chopped, None)
    assert result is not chopped
    assert_equivalent(chopped, result, rotation, None, "interleaved")
    leaky = as_pauli_sum(chopped.export(False) + SparsePauliOp(["IIIIIX", "IIIIIY"], 1e-7))
    assert_equivalent(leaky, *optimized_orbitals(leaky, None), None, "interleaved")


@pytest.mark.usefixtures("_few_trials")
@pytest.mark.parametrize(
    "operator",
    [
        hubbard(4, interaction=20.0),
        SparsePauliOp("IIII"),
        SparsePauliOp(["ZZ", "IZ"]),
        SparsePauliOp(["IIIZ", "IIZI"]),
    ],
)
@pytest.mark.parametrize("electrons", [None, 2])
def test_orbitals_that_are_best_already_stay(operator, electrons):
    terms = as_pauli_sum(operator)
    sector = electrons and Sector(terms.num_qubits, electrons)
    result, rotation = optimized_orbitals(terms, sector)
    assert (rotation == np.eye(terms.num_qubits // 2)).all()
    # A symmetry shift may add terms, and nothing else may.
    expected = shifted(terms, sector) if sector else terms
    assert len(result) <= len(expected)
    assert_same_operator(result.export(False), expected.export(False))


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("tile_entries", [50, 1 << 17])
def test_the_cost_and_its_gradient(restricted, tile_entries, monkeypatch):
    monkeypatch.setattr(
        "qiskit_avgdrift.operators.fermions.orbital_cost._TILE_ENTRIES", tile_entries
    )
    terms, model = random_terms(4, restricted), CostModel((0.3, 0.6, 1.0), (0, 0, 0))
    form = electronic_form(terms, "interleaved").form
    cost, rng = (
        OrbitalCost.of(form, 3, Penalty(0.3, 0.6), spins_alike=restricted),
        np.random.default_rng(0),
    )
    assert cost.value * np.abs(terms.coeffs).max() / 8**0.5 == pytest.approx(model.of(terms), 1e-5)

    angles, steps, shifts, changes = 0.1 * rng.normal(size=(4, *cost.rotations.shape))
    angles, steps = angles - angles.mT, steps - steps.mT
    shifts, changes = shifts + shifts.mT, changes + changes.mT
    for turn, shift, offset in np.eye(3):

        def at(size, turn=turn, shift=shift, offset=offset):
            rotations = expm(angles) @ expm(size * turn * steps)
            return cost(Point(rotations, shifts + size * shift * changes, size * offset), 0.05)

        gradient = at(0)[1]
        slope = turn * np.vdot(gradient.rotations, steps) + offset * gradient.offset
        slope += shift * np.vdot(gradient.shifts, changes)
        assert (at(0.004)[0] - at(-0.004)[0]) / 0.008 == pytest.approx(slope, rel=0.02, abs=2e-3)


def test_water_gains_its_factor_and_keeps_its_energy():
    from pyscf import fci

    terms = as_pauli_sum(cached_molecule("H2O"))
    result, _ = optimized_orbitals(terms, Sector(14, 10))
    assert group_hamiltonian(result).variance < group_hamiltonian(terms).variance / 4.4
    energies = [
        fci.direct_spin1.kernel(each.one_body[0], each.two_body[0], 7, 10)[0] + each.constant
        for each in map(integrals_of, (terms, result))
    ]
    assert energies[1] == pytest.approx(energies[0], abs=1e-8)


def test_bad_input_is_refused():
    with pytest.raises(NotElectronic):
        optimized_orbitals(heisenberg(4, packed=True), None)
    with pytest.raises(ValueError, match="4 qubits"):
        optimized_orbitals(hubbard(2, packed=True), None, "interleaved", np.ones(3, bool))
    with pytest.raises(ValueError, match="the sector 6"):
        optimized_orbitals(hubbard(2, packed=True), Sector(6, 2))
