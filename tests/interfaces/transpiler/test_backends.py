import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import (
    Pauli,
    PauliList,
    SparseObservable,
    SparsePauliOp,
    Statevector,
)
from qiskit.synthesis import QDrift
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import HighLevelSynthesis, HLSConfig
from qiskit.utils import should_run_in_parallel
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_algorithms import TimeEvolutionProblem, TrotterQRTE
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

from qiskit_avgdrift import AvgDrift, average, ensemble, group_hamiltonian
from qiskit_avgdrift.hamiltonians import ising, syk
from tests.helpers import cached_molecule, evolution_circuit, exact, random_operator

BASIS = ["cx", "rz", "sx", "x"]


def config(**options):
    return HLSConfig(PauliEvolution=[("avgdrift", {"cost": "two_qubit", "seed": 1, **options})])


@pytest.mark.parametrize("device", ["line", "heavy-hex"])
@pytest.mark.parametrize("name", ["H2O", "syk"])
def test_fewer_routed_gates_than_qdrift(name, device):
    operator = syk(10, seed=1) if name == "syk" else cached_molecule(name)
    single = group_hamiltonian(operator, "single")
    operator, time = SparsePauliOp.sum(list(single.groups)), 1 / single.hamiltonian.l1_norm
    coupling = CouplingMap.from_line(14) if device == "line" else CouplingMap.from_heavy_hex(5)
    options = {"coupling_map": coupling, "basis_gates": BASIS, "seed_transpiler": 1}
    theirs = transpile(evolution_circuit(operator, time, QDrift(200, seed=1)), **options)
    hls_config = config(infidelity=single.infidelity_bound(time, 400))
    ours = transpile(evolution_circuit(operator, time), hls_config=hls_config, **options)
    assert ours.count_ops()["cx"] < theirs.count_ops()["cx"] / 1.5


def test_known_qubits_are_followed():
    coupling, circuit = FakeGuadalupeV2().coupling_map, QuantumCircuit(16)
    circuit.append(PauliEvolutionGate(syk(5, seed=1), 1), [4, 0, 2, 1, 7])
    synthesize = HighLevelSynthesis(
        config(num_steps=30), coupling_map=coupling, use_qubit_indices=True
    )
    result = synthesize(circuit)
    used = {
        tuple(result.find_bit(q).index for q in i.qubits) for i in result.data if i.name == "cx"
    }
    assert {tuple(sorted(pair)) for pair in used} == {(0, 1), (1, 2), (1, 4), (4, 7)}


@pytest.fixture
def quench():
    circuit = evolution_circuit(ising(3), 0.4, AvgDrift(infidelity=0.02, cost="two_qubit"))
    return circuit, Statevector(circuit)


def test_ensembles_do_not_depend_on_the_processes(quench):
    with should_run_in_parallel.override(True):
        parallel = ensemble(quench[0], FakeManilaV2(), 4, seed=1, num_processes=2).circuits
    assert parallel == ensemble(quench[0], FakeManilaV2(), 4, seed=1, num_processes=1).circuits
    assert all(parallel[a] != parallel[b] for a in range(4) for b in range(a))


def test_an_estimator_on_a_noisy_backend(quench):
    (circuit, state), backend = quench, FakeManilaV2()
    observables = [SparsePauliOp("IIZ"), SparsePauliOp("IYI")]
    pubs = ensemble(circuit, backend, 12, seed=1, initial_layout=[4, 3, 2]).estimator_pubs(
        observables
    )
    expected = np.array([state.expectation_value(each).real for each in observables])
    ideal = average(EstimatorV2().run(pubs).result())
    assert (abs(ideal.mean - expected) < 4 * ideal.stderr + 0.02).all()
    estimator = EstimatorV2.from_backend(
        backend, options={"backend_options": {"method": "density_matrix"}}
    )
    noisy = average(estimator.run(pubs).result())
    assert (noisy.mean / ideal.mean > 0.4).all()
    # Relaxation can raise Z, but Y only decays.
    assert noisy.mean[1] / ideal.mean[1] < 0.98


def test_a_sampler_on_a_noisy_backend(quench):
    (circuit, state), backend = quench, FakeManilaV2()
    circuit.measure_all()
    pubs = ensemble(circuit, backend, 8, seed=1).sampler_pubs(shots=400)
    ideal = average(SamplerV2(seed=1).run(pubs).result())
    noisy = average(SamplerV2.from_backend(backend, seed=1).run(pubs).result())
    assert abs(ideal.mean["000"] - state.probabilities()[0]) < 4 * ideal.stderr["000"] + 0.02
    assert 0.3 < noisy.mean["000"] < ideal.mean["000"] - 2 * noisy.stderr["000"]
    assert sum(noisy.mean.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    "observables",
    [
        {"ZZI": -5.0},
        {"ZZI": 2.0, Pauli("-IXI"): 0.5},
        "YIZ",
        PauliList(["IIZ", "XII"]),
        [[{"IIZ": 3}], [SparseObservable("XIZ")]],
        ObservablesArray([["IIZ", "IZI", "ZII"], ["XII", "IYI", {"ZZZ": -2}]]),
    ],
)
def test_observables_are_whatever_an_estimator_takes(observables):
    circuit = evolution_circuit(random_operator(3, 6, seed=1), 0.4)
    options = {"synthesis": AvgDrift(infidelity=1e-7, sampling="trotter2"), "seed": 1}
    drawn = ensemble(circuit, FakeManilaV2(), 2, initial_layout=[4, 2, 3], **options)
    estimator = StatevectorEstimator()
    results = [estimator.run(job).result() for job in drawn.estimator_jobs(observables)]
    expected = estimator.run([(circuit, observables)]).result()[0].data.evs
    np.testing.assert_allclose(average(results).mean, expected, atol=5e-3, strict=True)


def test_sampler_jobs_count_shots_and_parameter_sets():
    circuit = evolution_circuit(ising(2), Parameter("t"), AvgDrift(2))
    drawn = ensemble(circuit, None, 5, optimization_level=0)
    assert [len(job) for job in drawn.sampler_jobs(10**6, np.ones((4, 1)))] == [2, 2, 1]


def test_an_ensemble_needs_something_to_draw():
    with pytest.raises(ValueError, match="no evolution"):
        ensemble(evolution_circuit(ising(2), 1), None, 2)


def test_trotter_qrte_takes_avgdrift():
    operator, start = ising(3), Statevector.from_label("000")
    evolver = TrotterQRTE(AvgDrift(infidelity=1e-3, seed=1), num_timesteps=3)
    circuit = evolver.evolve(TimeEvolutionProblem(operator, 0.9, start)).evolved_state
    circuit = transpile(circuit, basis_gates=BASIS, optimization_level=1)
    loss = 1 - abs(Statevector(circuit).inner(start.evolve(exact(operator, 0.9)))) ** 2
    assert 1e-6 < loss < 0.01
