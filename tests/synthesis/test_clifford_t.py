import numpy as np
import pytest
import qiskit.synthesis
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp

from qiskit_avgdrift import clifford_t, estimate_t_count, group_hamiltonian
from qiskit_avgdrift.synthesis.rotations import approximate_rotations, t_count_and_depth
from qiskit_avgdrift.synthesis.rotations.merging import merge_rotations
from qiskit_avgdrift.synthesis.rotations.mixtures import cheapest_mixtures
from qiskit_avgdrift.synthesis.rotations.phasing import phase_by_weight, round_angles
from tests.helpers import cached_molecule, exact, infidelity, random_operator

pytestmark = pytest.mark.skipif(
    not hasattr(qiskit.synthesis, "gridsynth_rz"), reason="needs Qiskit 2.3"
)
GATES = st.tuples(
    st.sampled_from(["h", "s", "sdg", "cx", "cx", "rz", "rz", "rz"]),
    st.permutations(range(4)),
    st.sampled_from([0.3, -0.3, 0.3, 0.6]),
)


def circuit_of(gates):
    circuit = QuantumCircuit(4, global_phase=0.2)
    for name, qubits, angle in gates:
        arguments = {"cx": qubits[:2], "rz": [angle, qubits[0]]}.get(name, qubits[:1])
        getattr(circuit, name)(*arguments)
    return circuit


@given(st.lists(GATES, min_size=15, max_size=40))
def test_merging_and_phasing_are_exact(gates):
    circuit = circuit_of(gates)
    expected = Operator(circuit).data
    np.testing.assert_allclose(Operator(merge_rotations(circuit)).data, expected, atol=1e-12)
    with_ancillas = Operator(phase_by_weight(circuit, 2)).data
    np.testing.assert_allclose(with_ancillas[:16, :16], expected, atol=1e-12)


@pytest.mark.parametrize(("between", "left"), [("cx", 2), ("h", 3)])
def test_only_commuting_rotations_are_passed(between, left):
    names = ["rz", between, "rz", between, "rz"]
    gates = [(name, [1, 0] if name == "cx" else [0], 0.3) for name in names]
    assert merge_rotations(circuit_of(gates)).count_ops()["rz"] == left


def test_equal_angles_share_their_rotations():
    circuit = QuantumCircuit(5)
    for qubit, angle in enumerate([0.1, -0.1, 0.1, 0.1, 0.2]):
        circuit.rz(angle, qubit)
    circuit.rz(-0.2, 0)
    phased = phase_by_weight(merge_rotations(circuit), 2)
    assert (phased.count_ops()["rz"], t_count_and_depth(phased)[0]) == (4, 8)
    np.testing.assert_allclose(Operator(phased).data[:32, :32], Operator(circuit).data, atol=1e-12)


@pytest.mark.parametrize("budget", [1e-1, 1e-4, 1e-10])
def test_each_mixtures_mean_is_the_rotation_shrunk_by_its_loss(budget):
    uses = {0.0: 1, 1e-7: 2, 1e-3: 3, 0.3: 1, np.pi / 4 - 1e-4: 1, np.pi / 4: 5}
    mixtures = cheapest_mixtures(uses, budget)
    assert budget / 20 < sum(uses[a] * each.loss for a, each in mixtures.items()) <= budget
    for angle, (under, over, chance, loss) in mixtures.items():
        mean = (1 - chance) * Operator(under.circuit).data + chance * Operator(over.circuit).data
        expected = (1 - loss) * np.exp(np.array([-0.5j, 0.5j]) * angle)
        assert 0 <= chance <= 1
        np.testing.assert_allclose(mean.diagonal(), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("draw", [approximate_rotations, lambda *given: round_angles(*given)[0]])
def test_the_mean_of_the_draws_is_the_circuit(draw):
    circuit, rng, budget = QuantumCircuit(1, global_phase=1), np.random.default_rng(1), 0.02
    for angle in (0.02, -0.3, 2.0, 7.5, -np.pi / 4, -np.pi):
        circuit.rz(angle, 0)
        circuit.h(0)
    undo = Operator(circuit).data.conj().T
    errors = np.array([undo @ Operator(draw(circuit, budget, rng)).data for _ in range(300)])
    shrink = errors[:, 0, 0].real.mean()
    assert budget / 10 < 1 - shrink < budget * (0.55 if draw is approximate_rotations else 1.1)
    bias = np.abs(errors.mean(axis=0) - shrink * np.eye(2))
    assert (bias < 3 * errors.std(axis=0) / np.sqrt(len(errors))).all()


@pytest.mark.parametrize(("share", "ancillas"), [(None, 0), (0.4, 0), (0.3, 1)])
def test_the_measured_infidelity_is_under_the_bound(share, ancillas):
    operator, target = random_operator(3, 9, seed=3), 0.03
    groups, matrix, found = group_hamiltonian(operator), exact(operator, 0.1), []
    for seed in range(30):
        result = clifford_t(groups, 0.1, target, seed=seed, rotation_share=share, ancillas=ancillas)
        assert set(result.circuit.count_ops()) <= {"h", "s", "sdg", "x", "z", "cx", "t", "tdg"}
        overlap = np.trace(matrix.conj().T @ Operator(result.circuit).data[:8, :8]) / 8
        found.append(2 * (1 - overlap.real))
    assert result.is_bound
    assert result.infidelity <= target
    # Twice the signal's error is at least the infidelity, and sees the global phase too.
    assert target / 2 < np.mean(found) < target + 2 * np.std(found) / np.sqrt(len(found))


def test_lithium_hydride_takes_few_t_gates():
    groups = group_hamiltonian(cached_molecule("LiH"), cost="t_count")
    time = 3 / groups.hamiltonian.l1_norm
    result = clifford_t(groups, time, 0.01, seed=1)
    assert result.t_depth < result.t_count <= 19_000
    assert clifford_t(groups, time, 0.01, seed=1, ancillas=8).t_count < result.t_count


def test_the_price_is_near_that_of_built_rotations():
    circuit = QuantumCircuit(1)
    for angle in np.random.default_rng(1).random(20):
        circuit.rz(angle, 0)
        circuit.h(0)
    built = approximate_rotations(circuit, 1e-5, seed=1)
    assert t_count_and_depth(built)[0] == pytest.approx(estimate_t_count(20, 1e-5), rel=0.12)
    assert infidelity(built, Operator(circuit).data) < 1e-4


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        (0, {}, "infidelity"),
        (0.01, {"rotation_share": 1}, "below 1"),
        (0.01, {"ancillas": -1}, "ancillas"),
        (0.01, {"max_gates": 20}, "max_gates"),
        (1e-40, {}, "loosen the target"),
    ],
)
def test_bad_requests(target, options, cause):
    with pytest.raises(ValueError, match=cause):
        clifford_t(group_hamiltonian(random_operator(1, 1, seed=1)), 0.3, target, **options)


def test_a_hamiltonian_in_place_of_its_groups_is_named():
    with pytest.raises(TypeError, match=r"not SparsePauliOp.*group_hamiltonian"):
        clifford_t(SparsePauliOp("X"), 0.1, 1e-2)
