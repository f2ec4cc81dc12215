import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeNairobiV2

from qiskit_avgdrift.errors.noise import Noise
from qiskit_avgdrift.simulation.noisy import windows
from qiskit_avgdrift.simulation.noisy.windows import noisy_values
from qiskit_avgdrift.synthesis.calibration import REPETITION_DELAY, Calibration
from tests.experiments.dynamics.references import noisy_means, on_each


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_circuit_has_aers_values(seed):
    backend, circuit = FakeManilaV2(), random_circuit(5, 6, 2, seed=seed)
    circuit.barrier(0, 1)
    circuit.reset(4)
    circuit.h(4)
    circuit = transpile(circuit, backend, seed_transpiler=seed)
    strings = random_pauli_list(5, 30, seed, phase=False)
    observables = on_each(5, "Z") + on_each(5, "XY") + [SparsePauliOp(each) for each in strings]
    found = noisy_values(circuit, observables, Calibration(backend.target), 1e9)
    assert found.is_whole and np.abs(found.noisy - found.ideal).max() > 0.05
    expected = noisy_means(circuit, observables, backend)
    assert found.noisy * found.contrasts == pytest.approx(expected, abs=1e-5)


def test_small_windows_follow_qubits_through_swaps(monkeypatch):
    backend, circuit = FakeNairobiV2(), QuantumCircuit(7)
    for _ in range(3):
        circuit.rx(0.3, range(7))
        circuit.rzz(0.5, range(6), range(1, 7))
    circuit = transpile(circuit, backend, optimization_level=1, seed_transpiler=1)
    observables, calibration = on_each(7, "Z"), Calibration(backend.target)
    ideal = np.real([Statevector(circuit).expectation_value(each) for each in observables])
    monkeypatch.setattr(windows, "_CORES", {4: 2})
    shown = noisy_values(circuit, observables, calibration, 0.0)
    noise = Noise.of(shown, ideal)
    expected = noisy_means(circuit, observables, backend) / noise.contrasts - ideal
    assert not shown.is_whole and circuit.count_ops()["cx"] > 36
    assert np.abs(noise.shifts - expected).max() < 0.1 * np.abs(expected).max()


def test_a_shot_takes_the_circuit_its_readout_and_the_wait():
    backend = FakeManilaV2()
    circuit = transpile(random_circuit(5, 6, 2, seed=1), backend, seed_transpiler=1)
    expected = circuit.estimate_duration(backend.target) + backend.target["measure"][0,].duration
    found = Calibration(backend.target).shot_time(circuit)
    assert found == pytest.approx(expected + REPETITION_DELAY)
