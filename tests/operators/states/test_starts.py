import itertools

import numpy as np
import pytest
from pyscf import ao2mo, gto, lo, scf
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_avgdrift import as_pauli_sum
from qiskit_avgdrift.hamiltonians import from_integrals, grid, heisenberg, hubbard, ising
from qiskit_avgdrift.operators.fermions.integrals import Integrals
from qiskit_avgdrift.operators.fermions.mean_field import mean_fields
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.states import levels
from qiskit_avgdrift.operators.states.determinant_search import Diagonal, warn_of_lower_determinant
from qiskit_avgdrift.operators.states.given import as_state
from qiskit_avgdrift.operators.states.preparation import preparation
from qiskit_avgdrift.operators.states.starts import SectorSearch
from tests.helpers import cached_molecule, random_integrals, random_operator

SQUARE = "H 0 0 0; H 1 0 0; H 1 1 0; H 0 1 0"


def ring(size):
    return [(site, (site + 1) % size) for site in range(size)]


def integrals(geometry, lowdin=False):
    molecule = gto.M(atom=geometry, basis="sto-3g", symmetry=not lowdin, verbose=0)
    field = scf.RHF(molecule).run()
    orbitals = lo.orth_ao(molecule, "lowdin") if lowdin else field.mo_coeff
    two_body = ao2mo.restore(1, ao2mo.kernel(molecule, orbitals), molecule.nao)
    return orbitals.T @ field.get_hcore() @ orbitals, two_body, molecule.energy_nuc()


def ground_space(operator, sector):
    inside = np.arange(2**operator.num_qubits)
    inside = inside[sector.holds(inside)] if sector else inside
    energies, vectors = np.linalg.eigh(operator.to_matrix(sparse=True)[inside][:, inside].toarray())
    return energies[0], inside, vectors[:, energies < energies[0] + 1e-7]


CASES = {
    "square": lambda: (from_integrals(*integrals(SQUARE)), (2, 2)),
    "Lowdin": lambda: (from_integrals(*integrals("H 0 0 0; H 0 0 2", True)), (1, 1)),
    "stretched": lambda: (cached_molecule("H 0 0 0; H 0 0 3"), 2),
    "dimer": lambda: (hubbard(2, interaction=8), (1, 1)),
    "blocked": lambda: (hubbard(4, interaction=1, spin_order="blocked"), (2, 1), "blocked"),
    "free": lambda: (hubbard(ring(4), interaction=0), (2, 2)),
    "triplet": lambda: (hubbard(ring(3), interaction=2), 4),
    "attractive": lambda: (hubbard(4, interaction=-4), 4),
    "ring": lambda: (hubbard(ring(6), interaction=8), 6),
    "no hopping": lambda: (hubbard(3, hopping=0.0), 3),
    "empty": lambda: (hubbard(2), 0),
    "one spin": lambda: (hubbard(3), (0, 2)),
    "unrestricted": lambda: (from_integrals(*random_integrals(3, 1)), (1, 2)),
    "spins": lambda: (heisenberg(ring(7)), 3),
    "complex": lambda: (random_operator(5, 12, seed=1), None),
    "constant": lambda: (SparsePauliOp("IIII"), 2),
}


@pytest.mark.parametrize("name", CASES)
def test_the_start_holds_most_of_the_ground_state_and_its_circuit_prepares_it(name):
    operator, electrons, *order = CASES[name]()
    sector = None if electrons is None else Sector(operator.num_qubits, electrons, *order)
    energy, inside, vectors = ground_space(operator, sector)
    survey = SectorSearch(as_pauli_sum(operator), sector)
    assert survey.ceiling == pytest.approx(energy, abs=1e-9)
    start = survey.starts[0]
    weight = np.linalg.norm(start.state.vector()[inside].conj() @ vectors) ** 2
    assert weight + 1e-6 > start.weight > 2 / 3
    if operator.num_qubits <= 8:
        assert Statevector(start.circuit()).equiv(start.state.vector())


@pytest.mark.parametrize(("name", "electrons"), [("H2", 2), ("LiH", (2, 2)), ("LiH", 3)])
def test_an_ordinary_molecule_starts_from_hartree_fock_and_is_not_warned_of(
    name, electrons, recwarn
):
    terms = as_pauli_sum(cached_molecule(name))
    sector = Sector(terms.num_qubits, electrons)
    start = SectorSearch(terms, sector).starts[0]
    assert start.name.startswith("Hartree-Fock")
    np.testing.assert_array_equal(start.state.bits, sector.hartree_fock_bits())
    warn_of_lower_determinant(terms, sector)
    assert not recwarn


@pytest.mark.parametrize("name", ["Lowdin", "dimer", "blocked"])
def test_a_much_lower_determinant_is_warned_of(name):
    operator, *rest = CASES[name]()
    with pytest.warns(UserWarning, match="determinant [01]+ lies .* lower"):
        warn_of_lower_determinant(as_pauli_sum(operator), Sector(operator.num_qubits, *rest))


@pytest.mark.parametrize("name", ["square", "triplet", "ring", "spins", "complex"])
def test_a_selection_finds_the_class_of_the_ground_state(name, monkeypatch):
    monkeypatch.setattr(levels, "_WHOLE_STATES", 0)
    monkeypatch.setattr(levels, "_SELECTED_STATES", 256)
    operator, electrons = CASES[name]()
    sector = None if electrons is None else Sector(operator.num_qubits, electrons)
    energy, inside, vectors = ground_space(operator, sector)
    survey = SectorSearch(as_pauli_sum(operator), sector)
    assert energy - 1e-9 < survey.ceiling < energy + 0.2
    assert np.linalg.norm(survey.starts[0].state.vector()[inside].conj() @ vectors) ** 2 > 0.6


def test_a_wide_lattice_starts_from_a_lowest_determinant():
    survey = SectorSearch(hubbard(40, packed=True), Sector(80, (20, 20)))
    assert survey.ceiling == pytest.approx(0)
    assert (survey.starts[0].state.bits.reshape(-1, 2).sum(axis=1) == 1).all()


def random_chain(size):
    couplings = np.random.default_rng(0).uniform(0.05, 1, size - 1)
    bonds = zip(grid(size), couplings, strict=True)
    terms = [(2 * letter, edge, coupling) for edge, coupling in bonds for letter in "XYZ"]
    return SparsePauliOp.from_sparse_list(terms, size)


@pytest.mark.parametrize(
    ("edges", "electrons", "options"),
    [
        (grid(8, 8, periodic=True), (32, 32), {"interaction": 8}),
        (grid(5, 5), (12, 13), {"interaction": 100, "spin_order": "blocked"}),
        (grid(30), 30, {"interaction": 0.5e-9, "hopping": 1e-9}),
        (grid(4, 6, periodic=True), 24, {"interaction": -4}),
        (grid(3, 4), (6, 6), {"interaction": 8}),
    ],
)
def test_a_hubbard_model_starts_from_a_checkerboard(edges, electrons, options):
    terms, order = hubbard(edges, packed=True, **options), options.get("spin_order", "interleaved")
    bits = SectorSearch(terms, Sector(terms.num_qubits, electrons, order)).starts[0].state.bits
    up, down = bits.reshape(2, -1) if order == "blocked" else bits.reshape(-1, 2).T
    assert all(up[a] != up[b] for a, b in edges)
    assert (down == (up ^ (options["interaction"] > 0))).all()


DIAGONALS = [
    (8 * i + j, 8 * ((i + 1) % 8) + (j + d) % 8) for i, j in np.ndindex(8, 8) for d in (1, -1)
]


@pytest.mark.parametrize(
    ("operator", "opposed"),
    [
        (random_chain(200), grid(200)),
        (heisenberg(60, (1, 1, 0)), grid(60)),
        (heisenberg(grid(8, 8, periodic=True)) + heisenberg(DIAGONALS, 0.8), DIAGONALS),
    ],
)
def test_a_spin_model_starts_without_domains(operator, opposed):
    sector = Sector(operator.num_qubits, operator.num_qubits // 2)
    bits = SectorSearch(as_pauli_sum(operator), sector).starts[0].state.bits
    assert all(bits[a] != bits[b] for a, b in opposed)


@pytest.mark.parametrize("coupling", [1, 0, -1])
def test_the_ceiling_of_a_long_ising_chain_is_that_of_its_order(coupling):
    assert SectorSearch(ising(80, coupling, packed=True), None).ceiling == -79 * abs(coupling)


def test_past_the_limits_hartree_fock_leads_unless_it_lies_far_above(monkeypatch):
    monkeypatch.setattr(levels, "MAX_TERMS", 0)
    for bond, place in ((1.7, 0), (3, 1)):
        terms = as_pauli_sum(cached_molecule(f"H 0 0 0; H 0 0 {bond}"))
        starts = SectorSearch(terms, Sector(4, 2)).starts
        assert len(starts) == 2
        assert starts[place].name == "Hartree-Fock, 0011"


@pytest.mark.parametrize("electrons", [None, 3, (2, 1)])
def test_no_move_lowers_the_end_of_a_descent(electrons):
    rng, sector = np.random.default_rng(1), electrons and Sector(6, electrons)
    labels = ["".join(each) for each in itertools.product("IZ", repeat=6)]
    operator = SparsePauliOp(labels, rng.normal(size=64))
    diagonal, energies = Diagonal(as_pauli_sum(operator)), operator.to_matrix().diagonal().real
    for bits in diagonal.minima([], sector):
        index, others = levels.index_of(bits), np.arange(64)
        near = np.bitwise_count(others ^ index) <= (2 if sector else 1)
        near &= sector.holds(others) if sector else True
        assert near[index]
        assert diagonal.energy(bits) == pytest.approx(energies[near].min())


def test_sparse_integrals_give_the_same_mean_field(monkeypatch):
    rng, filled = np.random.default_rng(0), np.array([[1, 1, 0, 0], [1, 0, 0, 0]], bool)
    factors = rng.normal(size=(2, 3, 4, 4))
    alpha, beta = factors + factors.mT
    pairs = ((alpha, alpha), (alpha, beta), (beta, beta))
    two_body = tuple(0.1 * np.einsum("kpq,krs->pqrs", *each) for each in pairs)
    given = Integrals((alpha[0], beta[0]), two_body)
    dense = mean_fields(given, filled)
    monkeypatch.setattr("qiskit_avgdrift.operators.fermions.mean_field._SPARSE_SHARE", 2)
    assert [each.energy for each in mean_fields(given, filled)] == pytest.approx(
        [each.energy for each in dense]
    )


def test_mean_fields_are_those_of_pyscf():
    geometry = "H 0 0 0; H 0 0 2; H 0 0 4; H 0 0 6"
    filled = np.array([[1, 0, 1, 0], [0, 1, 0, 1]], bool)
    found = mean_fields(Integrals.from_arrays(*integrals(geometry, True)), filled)
    molecule = gto.M(atom=geometry, basis="sto-3g", verbose=0)
    guess = np.array([np.diag(row) for row in filled], float)
    expected = scf.RHF(molecule).kernel(), scf.UHF(molecule).kernel(guess)
    assert [each.energy for each in found] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("phase", [0, 1j])
def test_few_determinants_take_few_gates(phase):
    rng, vector = np.random.default_rng(2), np.zeros(2**10, complex)
    vector[rng.choice(2**10, 12, replace=False)] = rng.normal(size=(12, 2)) @ [1, phase]
    vector /= np.linalg.norm(vector)
    circuit = preparation(as_state(vector))
    assert Statevector(circuit).equiv(vector)
    assert circuit.num_nonlocal_gates() < 200
