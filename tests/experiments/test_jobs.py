import pytest
from qiskit import QuantumCircuit

from qiskit_avgdrift.experiments.primitives import jobs


def flips(count):
    circuit = QuantumCircuit(2, 1)
    for _ in range(count):
        circuit.x(0)
        circuit.sx(1)
    circuit.measure(0, 0)
    return circuit


def sizes(*arguments, **options):
    return [len(job) for job in jobs.split_into_jobs(*arguments, **options)]


def test_each_limit_closes_a_job(monkeypatch):
    circuits = [flips(10)] * 5
    assert sizes(circuits) == [5]
    assert sizes(circuits, 5_000_000) == [2, 2, 1]
    assert sizes(circuits, job_gates=63) == [3, 2]
    assert sizes(circuits, job_gates=1) == [1] * 5
    monkeypatch.setattr(jobs, "MAX_INSTRUCTIONS", 200)
    assert sizes(circuits) == [2, 2, 1]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_circuit_that_no_job_can_hold(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_INSTRUCTIONS", 80)
    assert sizes([flips(10)]) == [1]
    with pytest.warns(UserWarning, match="82 instructions on one qubit"):
        assert sizes([flips(11)]) == [1]


def test_circuits_are_made_as_they_are_needed():
    source = (flips(1) for _ in range(10))
    next(jobs.split_into_jobs(source, job_gates=6))
    assert len(list(source)) == 7
