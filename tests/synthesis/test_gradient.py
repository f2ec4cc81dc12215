import numpy as np
import pytest
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Statevector, random_statevector
from qiskit_aer import AerSimulator

from qiskit_avgdrift.synthesis.rotations.gradient import (
    Gradient,
    count_toffolis,
    phase_by_gradient,
)


def layers_of(angles):
    circuit = QuantumCircuit(angles.shape[1])
    for layer in angles:
        for qubit, angle in enumerate(layer):
            circuit.rz(angle, qubit)
        circuit.h(circuit.qubits)
        circuit.cx(0, 1)
    return circuit


@pytest.mark.parametrize(("bits", "digits"), [(4, 5), (5, 1), (6, 3), (7, 4)])
def test_circuits_act_as_their_rotations_and_have_the_counted_gates(bits, digits):
    gradient, rng = Gradient.with_room(bits, digits), np.random.default_rng(bits)
    multiples = rng.integers(-(2**bits), 2**bits, size=(3, 3))
    plain = layers_of(gradient.spacing * multiples)
    built = phase_by_gradient(plain, gradient, rng)
    assert built.num_qubits == 3 + gradient.ancillas
    toffolis, t_gates = gradient.gates(multiples.ravel(), np.repeat(np.arange(3), 3))[0].sum(axis=0)
    counts = built.count_ops()
    assert (counts["ccx"], counts["t"], counts["measure"]) == (toffolis, t_gates, toffolis)
    assert count_toffolis(built) == toffolis + t_gates / 2
    assert built.count_ops()["p"] == gradient.width
    assert "rz" not in built.count_ops()

    start = random_statevector(8, seed=1)
    whole = built.copy_empty_like()
    whole.global_phase = 0
    whole.initialize(start, range(3))
    whole.compose(built, inplace=True)
    whole.save_statevector()
    ancillas = QuantumCircuit(gradient.ancillas)
    for column in range(gradient.width):
        ancillas.h(column)
        ancillas.p(-gradient.spacing * 2**column, column)
    expected = Statevector(ancillas).tensor(start.evolve(plain))
    phase, whole.global_phase = np.exp(1j * whole.global_phase), 0
    for seed in range(2):
        found = AerSimulator().run(whole, shots=1, seed_simulator=seed).result().get_statevector()
        assert np.allclose(phase * found.data, expected.data)


def test_digits_are_few_and_add_up():
    gradient, multiples = Gradient(12, 40), np.arange(-1300, 1300)
    owners, columns, signs = gradient.digits(multiples)
    assert np.array_equal(np.bincount(owners, signs * 2**columns), multiples)
    assert np.bincount(owners)[1300 + np.array([1, 7, 255, 0b10101])].tolist() == [1, 2, 2, 3]


def test_rounding_keeps_the_mean_rotation():
    gradient, luck = Gradient(4, 3), (np.arange(20_000) + 0.5) / 20_000
    for angle in (0.01, -0.3, 2.0):
        rounded = gradient.spacing * gradient.multiples(np.full(len(luck), angle), luck)
        mean = np.exp(0.5j * (rounded - angle)).mean()
        assert mean == pytest.approx(1 - gradient.losses(np.array([angle]))[0], abs=2e-5)


def test_a_wide_layer_of_one_angle_takes_about_one_gate_a_rotation():
    ones, layer = np.ones(100, np.int64), np.zeros(100, np.int64)
    wide, narrow = (Gradient.with_room(16, room).gates(ones, layer)[0][0, 0] for room in (100, 10))
    assert 100 < wide < 110
    assert 190 < narrow < 220
