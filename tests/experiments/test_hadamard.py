import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import (
    estimate_energy,
    estimate_signal,
    group_hamiltonian,
    hadamard_test,
    hartree_fock_state,
)
from qiskit_avgdrift.hamiltonians import ising
from qiskit_avgdrift.simulation.statevectors.native import NativeEngine
from tests.helpers import cached_molecule, exact, lowest_energy, random_operator, rz_depth

H2, HARTREE_FOCK = cached_molecule("H2"), hartree_fock_state(4, 2)


@pytest.mark.parametrize("part", ["real", "imag"])
@pytest.mark.parametrize("sampling", ["iid", "systematic", "hybrid"])
def test_the_ancilla_gives_the_drawn_circuits_signal(part, sampling):
    decomposition, prepare = group_hamiltonian(random_operator(3, 12, seed=1)), QuantumCircuit(3)
    prepare.ry(0.7, [0, 2])
    state = Statevector(prepare)
    signal = state.inner(
        state.copy().evolve(decomposition.circuit(0.4, 6, seed=1, sampling=sampling))
    )
    circuit = hadamard_test(decomposition, 0.4, 6, part, prepare, seed=1, sampling=sampling)
    assert circuit.num_clbits == 1
    assert rz_depth(circuit) <= 2 * 6 * decomposition.scheduler.split(sampling).length
    zero, one = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities([3])
    assert zero - one == pytest.approx(getattr(signal, part))


def test_the_signal_with_and_without_noise():
    times, decomposition = np.array([0, 0.5, 1.5]), group_hamiltonian(H2)
    expected = np.array([exact(H2, time)[3, 3] for time in times])
    options = {"state_prep": HARTREE_FOCK, "num_draws": 8, "seed": 1}
    signal = estimate_signal(decomposition, times, SamplerV2(seed=1), **options)
    assert (abs(signal.values.real - expected.real) < 4 * signal.real_stderr + 0.01).all()
    assert (abs(signal.values.imag - expected.imag) < 4 * signal.imag_stderr + 0.01).all()
    assert signal.shots == 3 * 2 * 8 * 256

    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(6e-3, 2), "cx")
    sampler = SamplerV2(seed=1, options={"backend_options": {"noise_model": noise}})
    manager = generate_preset_pass_manager(1, basis_gates=noise.basis_gates)
    noisy = estimate_signal(decomposition, [1.5], sampler, pass_manager=manager, **options)
    assert 0.1 < abs(noisy.values[0]) < 0.7 * abs(expected[2])
    assert abs(np.angle(noisy.values[0] / expected[2])) < 0.4


def test_the_error_bar_covers_the_draws():
    decomposition = group_hamiltonian(SparsePauliOp(["X", "Z"]))
    signal = estimate_signal(
        decomposition, [1.0] * 40, SamplerV2(seed=1), num_steps=3, num_draws=6, shots=2000, seed=1
    )
    assert signal.imag_stderr.mean() > 5 / np.sqrt(6 * 2000)
    assert signal.values.imag.std() == pytest.approx(signal.imag_stderr.mean(), rel=0.35)


@pytest.mark.parametrize(("name", "active_space"), [("H2", None), ("LiH", (2, 2))])
def test_ground_energies_reach_chemical_accuracy(name, active_space):
    operator = cached_molecule(name, active_space=active_space)
    result = estimate_energy(
        group_hamiltonian(operator),
        SamplerV2(seed=1),
        HARTREE_FOCK,
        num_draws=6,
        shots=2048,
        seed=1,
    )
    assert abs(result.energy - lowest_energy(operator, 2)) < 1.6e-3
    assert result.stderr < 1e-3


def test_a_state_far_from_an_eigenvector_is_warned_of():
    with pytest.warns(UserWarning, match="may be wrong"):
        estimate_energy(group_hamiltonian(SparsePauliOp("X")), SamplerV2(seed=1), precision=0.01)


@pytest.mark.parametrize(
    ("operator", "prepare", "time"),
    [(cached_molecule("LiH"), hartree_fock_state(12, 4), 1.0), (ising(6), None, 0.7)],
    ids=["LiH", "ising"],
)
def test_the_signal_error_holds_on_the_prepared_state(operator, prepare, time, monkeypatch):
    drawn = []

    def note(groups, _time, num_steps, *_, **__):
        drawn.append((groups, num_steps))
        return hadamard_test(groups, 0.0, 1)

    monkeypatch.setattr("qiskit_avgdrift.experiments.signals.hadamard.hadamard_test", note)
    options = {"signal_error": 0.01, "state_prep": prepare, "num_draws": 2, "shots": 1}
    estimate_signal(group_hamiltonian(operator), [time], SamplerV2(), **options)

    # Independent draws average to a power of the mean step.
    (groups, steps), state = drawn[0], Statevector(prepare or QuantumCircuit(6)).data
    mean = NativeEngine(groups.steps).mean_state(state, groups.probabilities, time, steps)
    signal = np.vdot(state, mean) * np.exp(-1j * time * groups.hamiltonian.constant)
    ideal = np.vdot(state, expm_multiply(-1j * time * operator.to_matrix(sparse=True), state))
    assert 0.003 < abs(signal - ideal) < 0.0115


class CountingSampler:
    def __init__(self):
        self.jobs = []

    def run(self, circuits, shots):
        self.jobs.append(len(circuits) * shots)
        return SamplerV2(seed=1).run(circuits, shots=shots)


def test_the_limit_is_on_the_whole_request():
    groups, sampler = group_hamiltonian(H2), CountingSampler()
    limit = 5 * len(hadamard_test(groups, 1.0, 50, seed=1))
    options = {"num_steps": 50, "state_prep": HARTREE_FOCK, "max_gates": limit}
    with pytest.raises(ValueError, match=r"64 circuits.*max_gates"):
        estimate_signal(groups, [1.0, 2.0], sampler, **options)
    with pytest.raises(ValueError, match="max_gates"):
        estimate_energy(groups, sampler, HARTREE_FOCK, max_gates=limit)
    assert not sampler.jobs


def test_jobs_keep_within_the_limit_on_executions(monkeypatch):
    monkeypatch.setattr("qiskit_avgdrift.experiments.primitives.jobs.MAX_EXECUTIONS", 1000)
    groups, sampler = group_hamiltonian(SparsePauliOp("Z")), CountingSampler()
    signal = estimate_signal(groups, [0.0, np.pi], sampler, num_draws=2, shots=300)
    assert sampler.jobs == [900, 900, 600]
    assert signal.values.real.tolist() == [1, -1]


def test_a_state_that_cannot_be_known_is_measured_with_a_warning(monkeypatch):
    def refuse(_state):
        raise MemoryError("it is too wide")

    monkeypatch.setattr("qiskit_avgdrift.experiments.signals.hadamard.as_state", refuse)
    with pytest.warns(UserWarning, match="Haar-random inputs, since it is too wide"):
        signal = estimate_signal(group_hamiltonian(H2), [0.0], SamplerV2(), num_draws=2)
    assert signal.values.real == 1


def test_a_state_outside_the_promised_sector_is_refused():
    with pytest.raises(ValueError, match="electrons"):
        estimate_signal(group_hamiltonian(H2, electrons=2), [1.0], SamplerV2())


def test_a_state_with_unbound_parameters_is_refused():
    prepare = QuantumCircuit(1)
    prepare.ry(Parameter("a"), 0)
    with pytest.raises(ValueError, match="unbound parameters"):
        estimate_signal(group_hamiltonian(SparsePauliOp("X")), [1], None, state_prep=prepare)


@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1e9])
def test_the_signal_is_the_same_in_any_unit(unit):
    def measured(size):
        groups = group_hamiltonian(size * SparsePauliOp(["I", "X", "Z"], [0.3, 1, 0.5]))
        return estimate_signal(groups, [0.6 / size], SamplerV2(seed=1), num_draws=2, seed=1)

    assert measured(unit).num_steps == measured(1).num_steps
    assert measured(unit).values == pytest.approx(measured(1).values)
