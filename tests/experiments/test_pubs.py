import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from qiskit_avgdrift import Ensemble, average
from qiskit_avgdrift.experiments.primitives import jobs
from qiskit_avgdrift.experiments.primitives.pubs import observables_array


def turned(*angles):
    circuits = [QuantumCircuit(1) for _ in angles]
    for circuit, angle in zip(circuits, angles, strict=True):
        circuit.ry(angle, 0)
    return Ensemble(circuits)


@pytest.mark.parametrize(
    "given",
    [
        "XZ",
        {"XZ": 2, Pauli("-YY"): 0.5},
        [["XZ", Pauli("ZZ")], [SparseObservable("0+"), SparsePauliOp(["XX", "XX"], [1 + 1j, -1j])]],
        PauliList(["XZ", "ZZ"]),
        np.array(["XZ", "II"]),
    ],
)
def test_observables_are_read_as_qiskit_reads_them(given):
    assert observables_array(given).tolist() == ObservablesArray.coerce(given).tolist()


@pytest.mark.parametrize("given", [{"Z": 0}, SparsePauliOp("Z", 1e-9j), ["Z", "ZZ"]])
def test_bad_observables_are_refused(given):
    with pytest.raises(ValueError, match=r"zero|Hermitian|number of qubits"):
        observables_array(given)


def test_an_ensemble_keeps_small_terms():
    observables = [{"Z": 1e-9}, SparsePauliOp(["Y", "Z"], [1, 1e-9])]
    (job,) = turned(0.5, 0.5).estimator_jobs(observables)
    mean = average(StatevectorEstimator().run(job).result()).mean
    assert mean * 1e9 == pytest.approx([np.cos(0.5)] * 2)


@pytest.mark.parametrize("precision", [None, 1e-3, 2e-4])
def test_estimator_jobs_count_bases_and_parameters(precision):
    drawn, sets = turned(*[Parameter("a")] * 5), np.zeros((300, 1))
    found = drawn.estimator_jobs({"X": 1, "Z": 1}, sets, precision)
    shots = [[np.ceil((pub[3] or 1 / 64) ** -2) for pub in job] for job in found]
    assert max(600 * sum(job) + job[0] for job in shots) <= 10**7
    assert sum(map(sum, shots)) == pytest.approx(5 * (precision or 1 / 64) ** -2, rel=1e-3)


def test_a_pub_without_a_precision_that_no_job_holds():
    with pytest.warns(UserWarning, match="2 share the precision"):
        assert len(turned(Parameter("a")).estimator_jobs("Z", np.zeros((3000, 1)))) == 2


def test_repeats_of_a_circuit_are_no_further_draws(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", 1000)
    drawn, sampler = turned(0, np.pi), StatevectorSampler()
    estimator = StatevectorEstimator(seed=np.random.default_rng(1))
    results = [estimator.run(job).result() for job in drawn.estimator_jobs("Z", precision=0.02)]
    assert len(results) > 2
    assert average(results[::2] + results[1::2]).stderr == pytest.approx(1, abs=0.05)
    for circuit in drawn.circuits:
        circuit.measure_all()
    found = drawn.sampler_jobs(1500)
    assert [[pub[2] for pub in job] for job in found] == [[750]] * 4
    assert average([sampler.run(job).result() for job in found]).stderr == {"0": 0.5, "1": 0.5}
