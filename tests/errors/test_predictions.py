import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import Hybrid, as_pauli_sum, estimate_errors, group_hamiltonian
from qiskit_avgdrift.hamiltonians import heisenberg, hubbard, ising, syk
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.flips import flip_groups
from qiskit_avgdrift.operators.norms import commutators, term_sample
from tests.helpers import cached_molecule, exact, infidelity, random_operator


@pytest.mark.parametrize("grouping", ["single", "sorted"])
@pytest.mark.parametrize("sampling", ["trotter1", "trotter2"])
@pytest.mark.parametrize("operator", [random_operator(4, 25, seed=1), hubbard(2), heisenberg(4)])
def test_trotter_estimates_are_exact_at_short_times(operator, sampling, grouping):
    decomposition = group_hamiltonian(operator, grouping)
    time = 0.2 / decomposition.hamiltonian.l1_norm
    measured = infidelity(decomposition.circuit(time, 1, sampling=sampling), exact(operator, time))
    prediction = decomposition.predict(time, 1, sampling)
    assert prediction.infidelity * 16 / 17 == pytest.approx(measured, rel=0.03)
    assert not prediction.is_bound


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "operator", [syk(4, seed=1), heisenberg(25), hubbard(9), random_operator(9, 90, 1)]
)
def test_sampled_commutators_agree_with_all_of_them(operator, order, monkeypatch):
    blocks = group_hamiltonian(operator).steps.blocks

    def norm():
        sample = term_sample.TermSample(blocks)
        return commutators.CommutatorNorm(sample, order).squared(np.arange(len(blocks)))

    expected = norm()
    monkeypatch.setattr(commutators, "_MAX_EXACT_CHAINS", 0)
    assert norm() == pytest.approx(expected, rel=0.25)


def test_trotter_estimates_need_no_statevector():
    narrow, wide = (group_hamiltonian(heisenberg(n)).predict(1, 9, "trotter2") for n in (25, 100))
    assert wide.infidelity / narrow.infidelity == pytest.approx(4.2, rel=0.3)


@pytest.mark.parametrize("sampling", ["systematic", "hybrid", Hybrid(head=9, order=1, tail="iid")])
@pytest.mark.parametrize("reach", [1, 10])
@pytest.mark.parametrize("name", ["LiH", "syk"])
def test_targets_are_met_in_simulation_with_fewer_steps(name, reach, sampling):
    decomposition = group_hamiltonian(syk(6, seed=1) if name == "syk" else cached_molecule(name))
    time = reach / decomposition.hamiltonian.l1_norm
    steps = decomposition.steps_for(time, infidelity=2e-3, sampling=sampling)
    result = estimate_errors(decomposition, time, steps, 4, 20, sampling, seed=1)
    assert steps < decomposition.steps_for(time, infidelity=2e-3)
    assert result.prediction.infidelity <= 2e-3
    assert 0.5 <= result.infidelity / result.prediction.infidelity <= 1.2
    assert result.signal_error <= result.prediction.signal_error
    assert not result.bound_applies


@pytest.mark.parametrize(
    ("reach", "steps", "gain"), [(1, 100, 70), (10, 1000, 400), (30, 3000, 800)]
)
def test_systematic_sampling_beats_qdrift(reach, steps, gain):
    single, grouped = (
        group_hamiltonian(cached_molecule("LiH"), name) for name in ("single", "sorted")
    )
    time = reach / single.hamiltonian.l1_norm
    theirs = estimate_errors(single, time, steps, 2, 10, seed=1)
    ours = estimate_errors(grouped, time, steps, 2, 10, "systematic", seed=1)
    assert theirs.infidelity >= gain * ours.infidelity


def test_commutators_of_a_string_in_many_blocks_are_sampled(monkeypatch):
    terms = as_pauli_sum(heisenberg(3, field=0.7) + ising(3))
    members = np.random.default_rng(1).integers(len(terms), size=90)
    blocks = Blocks(terms, members, np.arange(91), np.random.default_rng(2).uniform(0.5, 1, 90))
    sample = term_sample.TermSample(blocks)
    monkeypatch.setattr(commutators, "_MAX_EXACT_CHAINS", 0)

    def norm(most_sets):
        monkeypatch.setattr(commutators, "_MOST_SETS", most_sets)
        return commutators.CommutatorNorm(sample, 2).squared(np.arange(90))

    sampled, whole = norm(commutators._MOST_SETS), norm(10**9)
    assert sampled != whole
    assert sampled == pytest.approx(whole, rel=0.25)


def test_large_couplings_that_cancel_in_a_commutator_are_not_lost_in_noise(monkeypatch):
    """A hop sees only the difference of two sites' couplings, as in the Schwinger model."""
    pairs = [("ZZ", [a, b], 30 - b) for b in range(30) for a in range(b)]
    hops = [(letters, [a, a + 1], 1) for a in range(29) for letters in ("XX", "YY")]
    blocks = flip_groups(as_pauli_sum(SparsePauliOp.from_sparse_list(pairs + hops, 30)))
    sample = term_sample.TermSample(blocks)
    monkeypatch.setattr(commutators, "_MAX_EXACT_CHAINS", 0)
    expected = commutators.CommutatorNorm(sample, 1).squared(np.arange(len(blocks)))
    monkeypatch.setattr(commutators, "_MOST_SETS", 1)
    assert commutators.CommutatorNorm(sample, 1).squared(np.arange(len(blocks))) == expected > 0


def test_light_hops_beside_a_heavy_diagonal_part_are_in_the_sample():
    pairs = [("ZZ", [a, b], 1e4) for b in range(60) for a in range(b)]
    hops = [("XX", [a, a + 1], 1) for a in range(59)]
    blocks = flip_groups(as_pauli_sum(SparsePauliOp.from_sparse_list(pairs + hops, 60)))
    found = commutators.CommutatorNorm(term_sample.TermSample(blocks), 1)
    # Each hop meets 116 couplings, and each such pair adds a string of its own.
    assert found.squared(np.arange(len(blocks))) == pytest.approx(59 * 116 * 1e8, rel=0.25)
