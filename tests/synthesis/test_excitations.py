"""Excitations against dense matrices: their sum, and their circuits on a line."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import as_pauli_sum
from qiskit_avgdrift.hamiltonians import from_integrals
from qiskit_avgdrift.operators.fermions.excitations import TwoBodyTerms
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.excitations import steps as module
from qiskit_avgdrift.synthesis.excitations.gates import circuit_on_a_line
from qiskit_avgdrift.synthesis.excitations.steps import ExcitationSteps, without_last_phases
from tests.experiments.samples.references import distribution
from tests.helpers import assert_same_operator


def complex_hamiltonian(size, seed):
    rng = np.random.default_rng(seed)
    one, two = (rng.normal(size=(size,) * k + (2,)).view(complex)[..., 0] for k in (2, 4))
    two = two + two.transpose(2, 3, 0, 1)
    return from_integrals(one + one.conj().T, two + two.transpose(1, 0, 3, 2).conj())


def steps_about(operator, bits):
    sector = Sector(len(bits), (0, 0))
    return ExcitationSteps(TwoBodyTerms(as_pauli_sum(operator), sector).about(np.array(bits)))


@settings(max_examples=8)
@given(st.lists(st.booleans(), min_size=8, max_size=8), st.integers(0, 99))
def test_the_excitations_of_any_determinant_add_up_to_the_hamiltonian(bits, seed):
    operator = complex_hamiltonian(4, seed)
    whole = as_pauli_sum(operator)
    without_constant = whole.take(np.arange(len(whole))).to_sparse_pauli_op()
    found = steps_about(operator, bits).blocks.terms.to_sparse_pauli_op()
    assert_same_operator(found, without_constant)


def test_strings_that_cross_a_word_are_read():
    terms = [("XZZZX", range(62, 67), 0.5), ("YZZZY", range(62, 67), 0.5), ("ZZ", [3, 69], 0.2)]
    terms += [(letter * 2 + "Z", [0, 2, 1], 0.1) for letter in "XY"]
    terms += [(letter * 2 + "ZZ", [0, 2, 1, 65], 0.3) for letter in "XY"]
    operator = SparsePauliOp.from_sparse_list(terms, 70)
    blocks = steps_about(operator, np.arange(70) % 3 == 0).blocks
    assert_same_operator(blocks.terms.to_sparse_pauli_op(), operator)


@pytest.mark.parametrize("label", ["ZZZI", "XIIX", "XXXXXX"])
def test_terms_on_three_fermions_are_refused(label):
    with pytest.raises(UnsuitableMethod, match="more than two fermions"):
        steps_about(SparsePauliOp(label), [True] * len(label))


@pytest.mark.parametrize("followed", [512, 2])
@pytest.mark.parametrize("seed", range(4))
def test_a_circuit_has_the_bitstrings_of_its_blocks(seed, followed, monkeypatch):
    monkeypatch.setattr(module, "_MOST_FOLLOWED", followed)
    rng, bits = np.random.default_rng(seed), np.array([1, 0, 0, 1, 1, 1, 0, 0], bool)
    steps = steps_about(complex_hamiltonian(4, seed), bits)
    groups, durations = rng.integers(len(steps.blocks), size=36), 0.2 * rng.normal(size=36)
    groups[::4] = len(steps.blocks) - 1
    state = np.eye(256, dtype=complex)[bits @ (1 << np.arange(8))]
    for group, duration in zip(groups, durations, strict=True):
        block = steps.blocks[group]
        for row, coeff in enumerate(block.coeffs):
            string = block.take([row], np.ones(1)).to_sparse_pauli_op().to_matrix(sparse=True)
            state = np.cos(coeff * duration) * state - 1j * np.sin(coeff * duration) * (
                string @ state
            )
    rotations = without_last_phases(steps.rotations(Schedule(groups, durations)))
    assert np.max(np.abs(state) ** 2) < 0.9
    for is_line in (False, True):
        circuit = circuit_on_a_line(bits, rotations, is_line=is_line)
        np.testing.assert_allclose(distribution(circuit), np.abs(state) ** 2, atol=1e-10)
    pairs = [[circuit.find_bit(q).index for q in e.qubits] for e in circuit if len(e.qubits) == 2]
    assert (np.abs(np.diff(pairs)) == 1).all()


def test_the_first_double_excitation_takes_three_gates_however_far_apart_its_modes():
    bits = np.arange(8) < 4
    steps = steps_about(complex_hamiltonian(4, 0), bits)
    own = steps.form.excitations
    (first, *_) = np.flatnonzero((own.modes == (0, 1, 6, 7)).all(1) & (own.chances(bits * 1.0) > 0))
    rotations = steps.rotations(Schedule(np.array([first]), np.ones(1)))
    assert circuit_on_a_line(bits, rotations, is_line=True).num_nonlocal_gates() == 3
