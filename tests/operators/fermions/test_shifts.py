import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import as_pauli_sum, group_hamiltonian
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.operators.fermions.integrals import Integrals
from qiskit_avgdrift.operators.fermions.inverse_mapping import integrals_of
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.operators.fermions.null_operators import null_operators
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.fermions.shifts import shifted
from tests.helpers import assert_same_operator, cached_molecule, random_integrals
from tests.operators.fermions.test_inverse_mapping import conserving_operator

SECTORS = [
    Sector(6, 0),
    Sector(6, 2),
    Sector(6, 3),
    Sector(6, 6),
    Sector(6, (2, 1)),
    Sector(6, (0, 2), "blocked"),
]


def on_sector(terms, sector):
    """The columns of the sector, with the rows outside it too."""
    inside = np.flatnonzero(sector.holds(np.arange(2**sector.num_qubits)))
    return terms.export(False).to_matrix(sparse=True)[:, inside].toarray()


def excess(qubits, count, width):
    """The operator N - n."""
    terms = [("Z", [qubit], -0.5) for qubit in qubits] + [("", [], len(qubits) / 2 - count)]
    return SparsePauliOp.from_sparse_list(terms, width)


@pytest.mark.parametrize("sector", SECTORS)
def test_every_null_operator_vanishes_on_the_sector(sector):
    operators = null_operators(conserving_operator(sector, seed=1), sector)
    rng, strings = np.random.default_rng(0), operators.strings
    multiples = rng.normal(size=len(operators.constants))
    combined = strings.take(np.arange(len(strings)), operators.matrix @ multiples).export(False)
    combined += SparsePauliOp("I" * 6, operators.constants @ multiples)
    assert strings.x.any()
    np.testing.assert_allclose(on_sector(as_pauli_sum(combined), sector), 0, atol=1e-12)


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("kind", ["unrestricted", "many-body"])
def test_the_shift_changes_nothing_on_the_sector(sector, kind):
    terms = conserving_operator(sector, seed=2)
    if kind == "unrestricted":
        integrals = Integrals.from_arrays(*random_integrals(3, seed=2), 0.4)
        terms = jordan_wigner(integrals, sector.spin_order)
    result = shifted(terms, sector)
    assert result is not terms
    np.testing.assert_allclose(on_sector(result, sector), on_sector(terms, sector), atol=1e-10)


@pytest.mark.parametrize("electrons", [4, (2, 2), (3, 1)])
@pytest.mark.parametrize("centred", [False, True])
def test_a_molecule_keeps_its_energy_and_symmetry(electrons, centred):
    from pyscf import fci

    terms, sector = as_pauli_sum(cached_molecule("LiH")), Sector(12, electrons)
    result = shifted(terms, sector, sector.hartree_fock_bits() if centred else None)
    given, spins = integrals_of(terms), (2, 2) if electrons == 4 else electrons
    energy = fci.direct_spin1.kernel(given.one_body[0], given.two_body[0], 6, spins)[0]
    block = on_sector(result, sector)[sector.holds(np.arange(2**12))]
    assert np.linalg.eigvalsh(block)[0] == pytest.approx(energy + given.constant, abs=1e-8)
    assert set(result.x.ravel()) <= set(terms.x.ravel())
    assert len(result) < len(terms)
    assert np.abs(result.coeffs).min() > 1e-7
    assert group_hamiltonian(result).variance < group_hamiltonian(terms).variance / 2.6


@pytest.mark.parametrize("spin_order", ["interleaved", "blocked"])
@pytest.mark.parametrize("electrons", [2, (1, 2)])
@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_an_electronic_operator_stays_electronic(size, electrons, spin_order):
    terms = jordan_wigner(Integrals.from_arrays(*random_integrals(size, seed=3)), spin_order)
    result = shifted(terms, Sector(2 * size, electrons, spin_order))
    image = jordan_wigner(integrals_of(result, spin_order), spin_order)
    assert_same_operator(image.export(False), result.export(False))


def test_a_total_count_keeps_the_spins_alike_and_needs_no_order():
    terms = as_pauli_sum(cached_molecule("H2O"))
    result = shifted(terms, Sector(14, 10))
    assert result.fingerprint() == shifted(terms, Sector(14, 10, "blocked")).fingerprint()
    integrals = integrals_of(result)
    assert integrals.one_body[0] is integrals.one_body[1]


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("width", [12, 70])
def test_a_planted_shift_is_removed_exactly(width, scale):
    model, far = heisenberg(width), list(range(width - 9, width))
    # A field, a complex hop of fermions, and a hop of spins.
    planted = [("Z", [1], 0.7), ("XZZZZZZZY", far, 0.4), ("YZZZZZZZX", far, -0.4)]
    planted += [(letters, [0, width - 1], 0.3) for letters in ("XX", "YY")]
    factor = SparsePauliOp.from_sparse_list(planted, width)
    terms = as_pauli_sum((model + factor @ excess(range(width), 5, width)) * scale)
    result = shifted(terms, Sector(width, 5))
    assert len(result) == len(model)
    assert_same_operator(result.export(False), model * scale, atol=1e-10 * scale)


@pytest.mark.parametrize("electrons", [5, (3, 2)])
@pytest.mark.parametrize("sites", [3, grid(3, 3), grid(12, 12)])
def test_a_hubbard_model_only_loses_its_fields(sites, electrons):
    terms = hubbard(sites, packed=True)
    result = shifted(terms, Sector(terms.num_qubits, electrons))
    assert len(result) == len(terms) - terms.num_qubits


@pytest.mark.parametrize("model", [heisenberg(8), heisenberg(grid(9, 9)), SparsePauliOp("III")])
def test_without_gain_the_operator_is_left_alone(model):
    terms = as_pauli_sum(model)
    assert shifted(terms, Sector(terms.num_qubits, 2)) is terms


def test_a_chopped_operator_keeps_its_small_terms():
    one, two = random_integrals(3, seed=3)
    terms = jordan_wigner(Integrals.from_arrays(one[0] + 9 * np.eye(3), two[0] * 2e-8))
    chopped, sector = as_pauli_sum(terms.export(False).chop(1e-8)), Sector(6, 2)
    result = shifted(chopped, sector)
    assert result.l1_norm < chopped.l1_norm
    np.testing.assert_allclose(on_sector(result, sector), on_sector(chopped, sector), atol=1e-10)


def test_an_operator_that_changes_the_number_is_refused():
    with pytest.raises(ValueError, match="does not conserve"):
        shifted(ising(4, packed=True), Sector(4, 2))
