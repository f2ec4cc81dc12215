"""Circuits and pulses of blocks in their own orbitals, against dense matrices."""

import functools
import itertools

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, random_statevector
from scipy.linalg import expm
from scipy.stats import ortho_group, unitary_group

from qiskit_avgdrift import BOTH_WAYS, Factorization, as_pauli_sum, group_hamiltonian
from qiskit_avgdrift.hamiltonians import from_integrals, grid
from qiskit_avgdrift.methods.grouping.sorted import sorted_groups
from qiskit_avgdrift.operators.fermions.bases import OrbitalBases
from qiskit_avgdrift.operators.fermions.givens import givens_network
from qiskit_avgdrift.operators.fermions.jordan_wigner import SPIN_ORDERS, spin_orbital_qubits
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.statevectors.native import NativeEngine
from qiskit_avgdrift.synthesis.building import build_circuit, circuit_of
from qiskit_avgdrift.synthesis.costs import Cost, as_cost
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.orbitals.diagonal_phases import phase_program, two_row_phase_program
from qiskit_avgdrift.synthesis.orbitals.orbital_steps import OrbitalSteps, in_orbitals
from qiskit_avgdrift.synthesis.orbitals.wiring import Wiring
from qiskit_avgdrift.synthesis.program import concatenate
from tests.helpers import assert_implements, random_integrals

LINE = [(q, q + 1) for q in range(5)]
STAR = [(3, q) for q in (0, 1, 2, 4, 5)]


def many_body(rotation, spin_order):
    """The rotation of the Fock space, whose entries are minors of that of the spin orbitals."""
    qubits = spin_orbital_qubits(rotation.shape[-1], spin_order)
    single = np.zeros((qubits.size,) * 2, complex)
    for own, matrix in zip(qubits, rotation, strict=True):
        single[np.ix_(own, own)] = matrix
    whole = np.zeros((2**qubits.size,) * 2, complex)
    for count in range(qubits.size + 1):
        sets = np.array(list(itertools.combinations(range(qubits.size), count)), int)
        minors = np.linalg.det(single[sets[:, None, :, None], sets[None, :, None, :]])
        whole[np.ix_(*[(1 << sets).sum(axis=1)] * 2)] = minors
    return whole


def block_matrices(blocks):
    bases = blocks.bases
    turns = [many_body(bases.rotation(label), bases.spin_order) for label in bases.labels]
    return [
        turn @ blocks[index].to_sparse_pauli_op().to_matrix() @ turn.conj().T
        for index, turn in enumerate(turns)
    ]


def evolution(steps, schedule, time):
    matrices = block_matrices(steps.blocks)
    whole = np.exp(-1j * time * steps.blocks.terms.constant) * np.eye(len(matrices[0]))
    for group, fraction in zip(*schedule, strict=True):
        whole = expm(-1j * time * fraction * matrices[group]) @ whole
    return whole


@functools.cache
def factorized(spin_order, remainder, cost="two_qubit", coupling=None):
    terms = from_integrals(*random_integrals(3, 1), 0.4, spin_order=spin_order, packed=True)
    options = {"spin_order": spin_order, "cost": cost, "coupling_map": coupling, "effort": 0.02}
    choices = Factorization(fitted=2, remainder=remainder)
    return group_hamiltonian(terms, "factorized", factorization=choices, **options).steps


def mixed_schedule(steps):
    """Visits the fitted blocks, the one-body block, repeats, and any Pauli blocks."""
    first, last = len(steps.inner.blocks), len(steps.blocks) - 1
    groups = [first + 2, first, first + 1, first + 2, first + 1, 0, 1, last, first, 0, first + 1]
    return Schedule(np.array(groups), np.linspace(-0.4, 0.9, len(groups)))


@pytest.mark.parametrize("size", [1, 2, 5, 6])
@pytest.mark.parametrize("kind", ["real", "complex", "permutation"])
def test_a_network_multiplies_out_to_its_matrix(size, kind):
    matrix = {
        "real": ortho_group.rvs(size, random_state=size) if size > 1 else -np.eye(1),
        "complex": unitary_group.rvs(size, random_state=size) if size > 1 else 1j * np.eye(1),
        "permutation": -np.random.default_rng(size).permutation(np.eye(size)),
    }[kind]
    network, product = givens_network(matrix), np.eye(size, dtype=complex)
    for k, is_phase, angle in zip(*network, strict=True):
        if is_phase:
            product[k] *= np.exp(1j * angle)
        else:
            product[k : k + 2] = expm([[0, -angle], [angle, 0]]) @ product[k : k + 2]
    np.testing.assert_allclose(product, matrix, atol=1e-12)
    counts = Wiring(size, "blocked", Cost(), None).rotation([network] * 2).resources(2 * size)
    assert counts.two_qubit <= 2 * size * (size - 1) and counts.two_qubit_depth <= 2 * size


@pytest.mark.parametrize("size", [2, 4])
def test_phases_on_two_rows_take_three_gates_for_each_orbital_squared(size):
    couplings = np.triu(np.random.default_rng(0).normal(size=(2 * size, 2 * size)))
    program = two_row_phase_program(couplings)
    assert program.resources(2 * size).two_qubit == 3 * size**2 + 3 * size - 2
    home = concatenate([program, two_row_phase_program(0 * couplings)])
    spins = 1 - 2 * (np.arange(4**size)[:, None] >> np.arange(2 * size) & 1)
    energies = spins @ couplings.diagonal() + (spins @ np.triu(couplings, 1) * spins).sum(axis=1)
    assert_implements(circuit_of(home, 2 * size, "cx"), np.diag(np.exp(-1j * energies)))


def test_phases_take_one_gate_a_pair_or_few_layers():
    dense = np.triu(np.ones((12, 12)))
    assert phase_program(dense, as_cost("two_qubit")).resources(12).two_qubit == 66 + 11
    assert phase_program(dense, as_cost("rz_depth")).resources(12).rz_depth == 7
    assert phase_program(dense, as_cost("two_qubit_depth")).resources(12).two_qubit_depth <= 23
    assert phase_program(np.eye(12, k=6), as_cost("two_qubit")).resources(12).two_qubit == 12


@pytest.mark.parametrize("spin_order", SPIN_ORDERS)
@pytest.mark.parametrize(
    ("remainder", "cost", "coupling"),
    [
        ("factorized", "two_qubit", None),
        ("factorized", "rz_depth", None),
        ("pauli", "two_qubit_depth", None),
        ("pauli", "two_qubit", tuple(LINE)),
        ("factorized", "two_qubit", tuple(STAR)),
        ("factorized", "two_qubit", tuple(grid(2, 3))),
        ("pauli", "two_qubit", tuple(grid(3, 2))),
    ],
)
def test_circuits_and_pulses_follow_the_schedule(spin_order, remainder, cost, coupling):
    steps = factorized(spin_order, remainder, cost, coupling)
    schedule = mixed_schedule(steps)
    expected, circuit = evolution(steps, schedule, 0.7), build_circuit(steps, schedule, 0.7, {})
    assert_implements(circuit, expected)
    for gate in circuit.data if coupling else []:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in gate.qubits)
        assert len(qubits) == 1 or qubits in coupling or qubits[::-1] in coupling
    state = random_statevector(64, seed=0).data
    found = NativeEngine(steps).evolve(state, schedule, 0.7)
    found *= np.exp(-0.7j * steps.blocks.hamiltonian.constant)
    np.testing.assert_allclose(found, expected @ state, atol=1e-10)


@pytest.mark.parametrize(
    ("value", "cost", "coupling"),
    [(0, "two_qubit_depth", None), (1, "two_qubit", tuple(LINE)), (BOTH_WAYS, "two_qubit", None)],
)
def test_controls(value, cost, coupling):
    steps = factorized("interleaved", "pauli", cost, coupling)
    schedule = Schedule(*(part[:6] for part in mixed_schedule(steps)))
    times = {0: (0.7, 0), 1: (0, 0.7), BOTH_WAYS: (0.7, -0.7)}[value]
    expected = sum(
        np.kron(np.diag(bit), evolution(steps, schedule, time))
        for bit, time in zip(np.eye(2), times, strict=True)
    )
    assert_implements(build_circuit(steps, schedule, 0.7, {6: value}), expected)
    with pytest.raises(ValueError, match="qubit 2 cannot be a control"):
        build_circuit(steps, schedule, 0.7, {2: 1})


def test_a_one_body_step_is_free_unless_the_time_is_a_parameter():
    steps, time = factorized("blocked", "factorized"), Parameter("t")
    schedule = Schedule(np.array([1, 2, 3]), np.ones(3))
    late = build_circuit(steps, schedule, time, {})
    assert_implements(late.assign_parameters([0.7]), evolution(steps, schedule, 0.7))
    without = build_circuit(steps, Schedule(np.array([1, 3]), np.ones(2)), 0.7, {})
    merged = build_circuit(steps, schedule, 0.7, {})
    assert merged.count_ops()["cx"] == without.count_ops()["cx"] < late.count_ops()["cx"]


@pytest.mark.parametrize("spin_order", SPIN_ORDERS)
def test_pauli_steps_in_other_orbitals(spin_order):
    rotation = ortho_group.rvs(3, size=2, random_state=3) * [[[1]], [[-1]]]
    terms = from_integrals(*random_integrals(3, 2), spin_order=spin_order, packed=True)
    steps = in_orbitals(PauliSteps(sorted_groups(terms)), rotation, spin_order, terms)
    schedule = Schedule(np.array([0, 3, 1]), np.array([0.3, 0.5, 0.7]))
    assert_implements(build_circuit(steps, schedule, 0.6, {}), evolution(steps, schedule, 0.6))


@pytest.mark.parametrize("spin_order", SPIN_ORDERS)
def test_terms_are_rewritten_in_the_given_orbitals(spin_order):
    rotation = ortho_group.rvs(3, size=2, random_state=4)
    bases = OrbitalBases(rotation[None], np.zeros(1, int), spin_order)
    labels = ["IIIIIX", "IIIZIY", "IXZZYI", "ZIIIIZ", "XYIIYX", "IIZIII", "XZZZYI"]
    operator = SparsePauliOp(labels, np.arange(1.0, 8))
    turn = many_body(rotation, spin_order)
    found = bases.in_given_orbitals(as_pauli_sum(operator), 0).to_sparse_pauli_op().to_matrix()
    np.testing.assert_allclose(found, turn @ operator.to_matrix() @ turn.conj().T, atol=1e-12)
    with pytest.raises(ValueError, match="more than a two-body term"):
        bases.in_given_orbitals(as_pauli_sum(SparsePauliOp("IIIZZZ")), 0)


@pytest.mark.parametrize("remainder", ["factorized", "pauli"])
def test_restored_steps_give_the_same_circuit(remainder):
    steps = factorized("interleaved", remainder, "two_qubit", tuple(LINE))
    settings, arrays = steps.saved()
    again, schedule = OrbitalSteps.restored(steps.blocks, settings, arrays), mixed_schedule(steps)
    assert build_circuit(again, schedule, 0.3, {}) == build_circuit(steps, schedule, 0.3, {})
    for damage in ({"pairs": np.array(LINE[1:])}, {"ranks": np.zeros(len(steps.blocks) + 1, int)}):
        with pytest.raises(ValueError, match="not valid"):
            OrbitalSteps.restored(steps.blocks, settings, arrays | damage)
