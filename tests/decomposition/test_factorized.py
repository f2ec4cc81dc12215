"""Factorized blocks add up to the Hamiltonian, and are few and light where they should be."""

import numpy as np
import pytest
from scipy.optimize import check_grad
from scipy.stats import ortho_group

from qiskit_avgdrift.decomposition.factorized import factorizations_to_try, factorized_steps
from qiskit_avgdrift.fermions import compression
from qiskit_avgdrift.fermions.factorization import Factorization
from qiskit_avgdrift.fermions.pair_space import PairSpace
from qiskit_avgdrift.fermions.sectors import Sector
from qiskit_avgdrift.hamiltonians import from_integrals, hubbard
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.pauli import as_pauli_sum
from tests.helpers import random_integrals, random_operator


def sum_of(blocks):
    parts = (
        blocks.bases.in_given_orbitals(blocks[j], b) for j, b in enumerate(blocks.bases.labels)
    )
    constant = blocks.terms.constant * np.eye(2**blocks.terms.num_qubits)
    return constant + sum(part.to_sparse_pauli_op().to_matrix() for part in parts)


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
    options = Options(effort=0.02, **about)
    terms = from_integrals(
        one, two[0] if restricted else two, 0.3, spin_order=options.spin_order, packed=True
    )
    steps = factorized_steps(terms, options, Factorization(**choices))
    inside = np.ones(4**size, bool)
    if options.electrons is not None and options.shift:
        inside = Sector(2 * size, options.electrons).holds(np.arange(4**size))
    difference = sum_of(steps.blocks) - terms.to_sparse_pauli_op().to_matrix()
    assert np.abs(difference[:, inside]).max() < 1e-10


def test_small_terms_that_were_chopped_stay_chopped():
    one, two = random_integrals(3, 6)
    two[0, 0, 1, 1, 2] = two[0, 1, 0, 1, 2] = two[0, 0, 1, 2, 1] = two[0, 1, 0, 2, 1] = 0
    tensor = np.where(two[0] * two[0].transpose(2, 3, 0, 1) == 0, 3e-8, two[0])
    operator = from_integrals(one[0], tensor).simplify(atol=1e-8)
    steps = factorized_steps(as_pauli_sum(operator), Options(effort=0.02), Factorization())
    np.testing.assert_allclose(sum_of(steps.blocks), operator.to_matrix(), atol=1e-10, rtol=0)


def test_the_hubbard_model_is_two_blocks():
    terms, options = as_pauli_sum(hubbard(3)), Options(electrons=2, cost="two_qubit")
    steps = factorized_steps(terms, options, Factorization())
    assert len(steps.blocks) == 2 and steps.costs(options.cost).tolist() == [6 + 12, 0]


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
        factorized_steps(as_pauli_sum(random_operator(4, 9, 0)), Options(), Factorization())


@pytest.mark.parametrize("num_qubits", [2, 4, 14, 108])
def test_the_variants_are_few_and_distinct(num_qubits):
    variants = factorizations_to_try(num_qubits, Options(state="hartree_fock", electrons=2))
    assert 1 <= len(set(variants)) == len(variants) <= 4
