"""Factorized blocks add up to the Hamiltonian, and are few and light where they should be."""

import pickle

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.optimize import check_grad
from scipy.stats import ortho_group

from qiskit_avgdrift import Decomposition, Factorization, Hybrid, as_pauli_sum, group_hamiltonian
from qiskit_avgdrift.hamiltonians import from_integrals, hubbard
from qiskit_avgdrift.methods.decomposition.factorized import factorizations_to_try
from qiskit_avgdrift.operators.fermions import compression
from qiskit_avgdrift.operators.fermions.pair_space import PairSpace
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.synthesis.costs import as_cost
from tests.helpers import (
    assert_implements,
    cached_molecule,
    exact,
    random_integrals,
    random_operator,
)


def factorized(operator, **options):
    return group_hamiltonian(operator, "factorized", **options).steps


def sum_of(blocks):
    parts = (
        blocks.bases.in_given_orbitals(blocks[j], b) for j, b in enumerate(blocks.bases.labels)
    )
    constant = blocks.terms.constant * np.eye(2**blocks.terms.num_qubits)
    return constant + sum(part.to_sparse_pauli_op().to_matrix() for part in parts)


@pytest.mark.filterwarnings("ignore:state=.hartree_fock. fills the first orbitals")
@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize(
    ("size", "about", "choices"),
    [
        (1, {"electrons": 1}, {}),
        (2, {"electrons": 4}, {}),
        (3, {}, {"fitted": 0}),
        (3, {"spin_order": "blocked"}, {"remainder": "pauli"}),
        (3, {"electrons": 2}, {"fitted": 1}),
        (3, {"electrons": 3, "shift": False}, {"fitted": 2}),
        (3, {"electrons": (2, 1), "state": "hartree_fock"}, {"remainder": "factorized"}),
        (3, {"electrons": (2, 0), "state": "hartree_fock"}, {"fitted": 2, "remainder": "pauli"}),
        (3, {"state": "0+1r01"}, {"fitted": 50}),
    ],
)
def test_blocks_add_up_to_the_hamiltonian(restricted, size, about, choices):
    one, two = random_integrals(size, 5)
    order, electrons = about.get("spin_order", "interleaved"), about.get("electrons")
    terms = from_integrals(one, two[0] if restricted else two, 0.3, spin_order=order, packed=True)
    steps = factorized(terms, effort=0.02, factorization=Factorization(**choices), **about)
    inside = np.ones(4**size, bool)
    if electrons is not None and about.get("shift", True):
        inside = Sector(2 * size, electrons).holds(np.arange(4**size))
    difference = sum_of(steps.blocks) - terms.to_sparse_pauli_op().to_matrix()
    assert np.abs(difference[:, inside]).max() < 1e-10


def test_small_terms_that_were_chopped_stay_chopped():
    one, two = random_integrals(3, 6)
    two[0, 0, 1, 1, 2] = two[0, 1, 0, 1, 2] = two[0, 0, 1, 2, 1] = two[0, 1, 0, 2, 1] = 0
    tensor = np.where(two[0] * two[0].transpose(2, 3, 0, 1) == 0, 3e-8, two[0])
    operator = from_integrals(one[0], tensor).simplify(atol=1e-8)
    steps = factorized(operator, effort=0.02)
    np.testing.assert_allclose(sum_of(steps.blocks), operator.to_matrix(), atol=1e-10, rtol=0)


def test_the_hubbard_model_is_two_blocks():
    steps = factorized(hubbard(3), electrons=2, cost="two_qubit")
    assert len(steps.blocks) == 2 and steps.costs(as_cost("two_qubit")).tolist() == [6 + 12, 0]


@pytest.mark.parametrize("species", [1, 2])
def test_the_fit_has_exact_gradients_and_finds_planted_blocks(species):
    space, rng = PairSpace(4, species, 3), np.random.default_rng(0)
    metric = compression.Metric(space, rng.uniform(0.5, 1, 10 * species))
    rotations = np.array([[np.eye(4)] * species, [ortho_group.rvs(4, random_state=0)] * species])
    couplings = rng.normal(size=(2, 4 * species, 4 * species))
    planted = compression.Fit(rotations, couplings + couplings.swapaxes(1, 2))
    target = space.tensor(*planted)
    misfit = compression._Objective(metric, metric.matrix(target), planted)._misfit
    point = 0.1 * rng.normal(size=rotations.size + couplings.size)
    assert check_grad(lambda x: misfit(x)[0], lambda x: misfit(x)[1], point) < 1e-5
    left = metric.matrix(target - space.tensor(*compression.compress(metric, target, 3, 0.2)))
    assert np.linalg.norm(left) < 0.01 * np.linalg.norm(metric.matrix(target))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"fitted": -1}, "fitted"),
        ({"fitted": 1.5}, "fitted"),
        ({"mean_field": "no"}, "mean_field"),
        ({"remainder": "dropped"}, "remainder"),
        ({"rank": 2}, "each key"),
        ("compressed", "must be a Factorization"),
    ],
)
def test_bad_choices_are_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        Factorization.of(given)


def test_other_operators_are_refused():
    with pytest.raises(ValueError, match="not an electronic Hamiltonian"):
        factorized(random_operator(4, 9, 0))


@pytest.mark.parametrize("num_qubits", [2, 4, 14, 108])
def test_the_variants_are_few_and_distinct(num_qubits):
    terms = as_pauli_sum(SparsePauliOp("I" * num_qubits))
    variants = factorizations_to_try(System.of(terms, "hartree_fock", electrons=2))
    assert 1 <= len(set(variants)) == len(variants) <= 4


@pytest.mark.parametrize("remainder", ["factorized", "pauli"])
@pytest.mark.parametrize("unit", [1e-13, 1e9])
def test_the_unit_of_energy_does_not_matter(unit, remainder):
    operator = from_integrals(*random_integrals(2, 7))
    choices = Factorization(fitted=1, remainder=remainder)
    blocks = factorized(unit * operator, factorization=choices).blocks
    np.testing.assert_allclose(sum_of(blocks) / unit, operator.to_matrix(), atol=1e-10)


@pytest.mark.parametrize("remainder", ["factorized", "pauli"])
def test_a_short_hybrid_evolves_a_molecule_and_survives_saving(remainder, tmp_path):
    operator = cached_molecule("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3")
    made = group_hamiltonian(
        operator,
        "factorized",
        cost="two_qubit",
        state="hartree_fock",
        electrons=4,
        effort=0.3,
        factorization={"fitted": 3, "remainder": remainder},
    )
    made.save(tmp_path / "blocks.npz")
    sampling, start = Hybrid(head=4, draws=2), Statevector.from_label("00001111")
    circuit = made.circuit(2.0, 2, 0, sampling=sampling)
    for again in (Decomposition.load(tmp_path / "blocks.npz"), pickle.loads(pickle.dumps(made))):
        assert again.circuit(2.0, 2, 0, sampling=sampling) == circuit
    # The distance also holds the global phase to account.
    end = start.copy().evolve(circuit)  # Qiskit 2.2 puts the global phase on the start as well.
    assert np.linalg.norm(end.data - exact(operator, 2.0) @ start.data) < 0.05
    assert circuit.count_ops()["cx"] < 800


def test_what_is_diagonal_in_some_orbitals_is_one_exact_block():
    free = from_integrals(random_integrals(2, 8)[0], np.zeros((2,) * 4))
    for operator in (free, SparsePauliOp(["ZZII", "IIZZ", "IIIZ"], [0.3, 0.5, 0.7])):
        found = group_hamiltonian(operator, "factorized")
        assert found.num_groups == 1
        assert_implements(found.circuit(0.9, 1), exact(operator, 0.9))
