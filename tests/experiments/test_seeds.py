import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift import estimate_signal, group_hamiltonian, plan_dynamics
from qiskit_avgdrift.experiments.primitives import jobs, seeds
from qiskit_avgdrift.hamiltonians import heisenberg

SEED = {"seed_simulator": 1}
SAMPLERS = {
    "statevector": lambda: StatevectorSampler(seed=1),
    "aer": lambda: aer.SamplerV2(seed=1),
    "aer's run": lambda: aer.SamplerV2(options={"run_options": dict(SEED)}),
    "aer's backend": lambda: aer.SamplerV2.from_backend(AerSimulator(**SEED)),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(), options=SEED),
    "backend's own": lambda: BackendSamplerV2(backend=AerSimulator(**SEED)),
    "ibm": lambda: SamplerV2(AerSimulator(), options={"simulator": SEED}),
}
ESTIMATORS = {
    "statevector": lambda: StatevectorEstimator(seed=1),
    "aer": lambda: aer.EstimatorV2(options={"run_options": dict(SEED)}),
    "backend": lambda: BackendEstimatorV2(backend=AerSimulator(), options=SEED),
    "ibm": lambda: EstimatorV2(AerSimulator(), options={"simulator": SEED}),
}


def coins(count):
    circuit = QuantumCircuit(count)
    circuit.h(range(count))
    return circuit


def flips(sampler):
    job = [coins(1).measure_all(inplace=False)] * 2
    results = [each for _ in range(2) for each in sampler.run(job, shots=64).result()]
    return ["".join(each.join_data().get_bitstrings()) for each in results]


def values(estimator):
    job = [(coins(4), ["ZIII", "IZII", "IIZI", "IIIZ"], None, 0.1)] * 2
    return [tuple(each.data.evs) for _ in range(2) for each in estimator.run(job).result()]


@pytest.mark.parametrize(
    ("make", "run"),
    [(each, flips) for each in SAMPLERS.values()]
    + [(each, values) for each in ESTIMATORS.values()],
    ids=[*SAMPLERS, *(f"{name} estimator" for name in ESTIMATORS)],
)
def test_circuits_share_no_random_numbers_and_a_run_repeats(make, run):
    primitive = make()
    before = run(primitive)
    found = run(seeds.reseeded(primitive))
    assert len(set(before)) < len(set(found)) == 4
    assert run(seeds.reseeded(primitive)) == found
    assert run(primitive) == before


@pytest.mark.parametrize("name", ["statevector", "aer"])
def test_a_signal_scatters_by_its_error_bar(name, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", 8 * 32)
    groups, sampler = group_hamiltonian(SparsePauliOp("Z")), SAMPLERS[name]()
    signal = estimate_signal(groups, [0.8] * 12, sampler, num_steps=1, num_draws=4, shots=32)
    assert signal.values.real.std(ddof=1) == pytest.approx(signal.real_stderr.mean(), rel=0.4)


def test_a_seeded_sampler_keeps_its_noise():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0, 1], [0, 1]]))
    sampler = aer.SamplerV2.from_backend(AerSimulator(noise_model=noise), seed=1)
    assert flips(seeds.reseeded(sampler)) == ["1" * 64] * 4


def test_the_seed_is_put_back_after_a_failure():
    sampler = SAMPLERS["aer's run"]()
    with pytest.raises(ValueError, match="shots"):
        seeds.reseeded(sampler).run([coins(1)], shots=-1)
    assert sampler.options.run_options == SEED


def test_what_cannot_be_mended_is_warned_of(monkeypatch):
    class Foreign:
        seed = np.int64(1)

    with pytest.warns(UserWarning, match="Foreign has a seed"):
        seeds.reseeded(Foreign())
    monkeypatch.setattr(seeds, "_MAX_IDLE_SHOTS", 100)
    with pytest.warns(UserWarning, match="repeats its random numbers"):
        flips(seeds.reseeded(aer.SamplerV2(seed=1)))


def test_the_first_jobs_on_a_fake_backend_all_have_its_noise():
    backend = FakeManilaV2()
    experiment = plan_dynamics(heisenberg(4), [0.5, 1.0], "IIZI", "0101", "auto", backend=backend)
    assert len(experiment.jobs(0.005)) > 1
    first, second = (
        experiment.run(BackendEstimatorV2(backend=backend), precision=0.005) for _ in range(2)
    )
    # A job without noise moves a value by over ten standard errors.
    assert (np.abs(first.values - second.values) < 8 * first.stderr).all()
