import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, DataBin, PubResult, StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import EstimatorV2 as IBMEstimator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift import plan_dynamics
from qiskit_avgdrift.experiments.primitives import jobs
from qiskit_avgdrift.hamiltonians import ising
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.interfaces.cli.fake_estimator import FakeEstimator
from tests.experiments.dynamics.references import exact_values

IDEAL, SEED = StatevectorEstimator(), {"seed_simulator": 1}
ESTIMATORS = {
    "statevector": lambda: StatevectorEstimator(seed=1),
    "aer": lambda: AerEstimator(options={"run_options": dict(SEED)}),
    "backend": lambda: BackendEstimatorV2(backend=AerSimulator(), options=SEED),
    "ibm": lambda: IBMEstimator(AerSimulator(), options={"simulator": SEED}),
}
TIMES = [0.3, 0.7]


def turning(observables, times=TIMES, **options):
    """Z is cos(2t), and Y is -sin(2t)."""
    return plan_dynamics(SparsePauliOp("X"), times, observables, **options)


def z_at(times):
    return np.cos(2 * np.array(times))[:, None]


class Forgetful:
    def run(self, pubs):
        return [PubResult(each.data) for each in IDEAL.run(pubs).result()]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_results_are_checked_by_their_tags(name):
    experiment = turning("Z")
    stored = pickle.dumps(experiment)
    results = list(ESTIMATORS[name]().run(experiment.pubs(0.05)).result())
    for reader in (pickle.loads(stored), turning("Z")):
        assert reader.read(results).values == pytest.approx(z_at(TIMES), abs=0.2)
    for wrong in (results[::-1], results[:1] * 2):
        with pytest.raises(ValueError, match="in their order"):
            experiment.read(wrong)
    for other in (
        turning(SparsePauliOp("Z", 2)),
        turning("Z", [0.3, 0.8]),
        turning("Z", state="1"),
    ):
        with pytest.raises(ValueError, match="another experiment"):
            other.read(results)


def test_results_without_tags_are_known_by_their_place():
    experiment = turning(SparsePauliOp("Z", 10))
    assert experiment.read(Forgetful().run(experiment.pubs())).values == pytest.approx(
        10 * z_at(TIMES)
    )
    assert experiment.run(Forgetful(), 1e-3).stderr == pytest.approx(1e-3)


def test_a_job_of_the_third_release_is_read():
    stored = pickle.loads((Path(__file__).parents[2] / "data" / "release3_job.pickle").read_bytes())
    experiment, expected = stored["experiment"], 10 * z_at(TIMES)
    results = [PubResult(DataBin(evs=np.array(each), shape=(1,))) for each in stored["evs"]]
    assert experiment.read(results).values == pytest.approx(expected)
    assert experiment.read(Forgetful().run(experiment.pubs())).values == pytest.approx(expected)
    assert experiment.run(ESTIMATORS["backend"](), 0.2).stderr.max() <= 0.2


def test_changes_to_what_was_handed_out_stay_outside():
    experiment = turning("Z")
    experiment.pubs()[0].circuit.x(0)
    experiment.run(IDEAL).times[:] = 0
    assert experiment.run(IDEAL).values == pytest.approx(z_at(TIMES))


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("size", [1e-9, 10, 1e9])
def test_precision_is_in_the_unit_of_the_observables(name, size):
    experiment = turning(SparsePauliOp("Z", size), np.pi / 4, error=0.01 * size)
    found = experiment.run(ESTIMATORS[name](), 0.02 * size)
    assert found.stderr[0, 0] / size == pytest.approx(0.02, rel=0.2)
    assert 0 < abs(found.values[0, 0] / size) < 0.08


def test_precision_holds_for_terms_that_vary_together():
    # One turn of XXX makes a cat state, in which a shot of the sum is 3 or -3.
    total = SparsePauliOp(["ZII", "IZI", "IIZ"])
    times = np.pi / 4 + 1e-9 * np.arange(20)
    found = plan_dynamics(SparsePauliOp("XXX"), times, total).run(ESTIMATORS["backend"](), 0.2)
    assert found.values.std() == pytest.approx(0.2, rel=0.35)


def test_shots_that_all_agree_leave_an_error():
    assert turning("Z", 0.01).run(ESTIMATORS["backend"](), 0.2).stderr == pytest.approx(2 / 25)


def test_small_terms_count_beside_large_ones():
    observables = [SparsePauliOp(["X", "Z"], [1, 5e-9]), SparsePauliOp("Z", 1e-30)]
    found = turning(observables, error=2e-10).run(IDEAL).values
    assert found / [5e-9, 1e-30] == pytest.approx(z_at(TIMES).repeat(2, axis=1), abs=1e-6)


def test_no_job_passes_the_limit_on_executions(monkeypatch):
    experiment = turning(["Z", "Y"])
    found = experiment.jobs(1e-4)
    shots = [[np.ceil(pub.precision**-2) for pub in job] for job in found]
    assert max(2 * sum(job) + job[0] for job in shots) <= 10**7
    results = [IDEAL.run(job).result() for job in found]
    assert experiment.read(results).stderr == pytest.approx(1e-4)
    assert experiment.read(results).values[:, :1] == pytest.approx(z_at(TIMES), abs=1e-3)
    with pytest.raises(ValueError, match="PUBs, and"):
        experiment.read(results[:-1])
    with pytest.raises(ValueError, match="less precision"):
        experiment.jobs(1e-7)
    assert experiment.run(IDEAL, 1e-7).stderr == pytest.approx(1e-7)

    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", 1000)
    sent = []

    class Counting(BackendEstimatorV2):
        def run(self, pubs):
            sent.append(sum(2 * pub.precision**-2 for pub in pubs))
            return super().run(pubs)

    with pytest.warns(UserWarning, match="too large for one job"):
        experiment.run(Counting(backend=AerSimulator(), options={"default_precision": 0.04}))
    assert max(sent) <= 1000
    assert sum(sent) == pytest.approx(4 * 625)


def printed(command, capsys):
    assert main(["dynamics", *command.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("width", [2, 13])
def test_the_command_states_its_noise_and_keeps_its_seed(width, capsys):
    command = f"ising:{width} -t 0 -O {'Z' * width} --precision 0.2 --seed "
    first, again, other = (printed(command + seed, capsys) for seed in "112")
    assert first["values"] == again["values"] != other["values"]
    assert first["stderr"] == [[0.2]]


def test_the_command_runs_on_a_wide_fake_backend(capsys):
    found = printed("ising:3 -t 0.5 -O Z1 --backend fake_torino --run --seed 1", capsys)
    expected = exact_values(ising(3), [0.5], [SparsePauliOp("IZI")], "000")
    assert found["values"] == pytest.approx(expected, abs=0.1)
    assert 0.005 < found["stderr"][0][0] < 0.05


def test_the_command_writes_no_formula_and_times_in_any_unit(tmp_path, capsys):
    printed(f"ising:2 -t 0:4e-15:5 -O -Z0 -o {tmp_path / 'v.csv'}", capsys)
    rows = list(csv.DictReader((tmp_path / "v.csv").read_text().splitlines()))
    assert [float(row["time"]) for row in rows] == [0, 1e-15, 2e-15, 3e-15, 4e-15]
    assert (rows[0]["observable"], rows[0]["value"]) == ("'-Z0", "-1.0")


def test_a_fake_backend_gives_the_noise_of_the_qubits_in_use():
    device, circuit = FakeManilaV2(), QuantumCircuit(5)
    device.target["cx"][3, 4].error = 0.3
    circuit.x(3)
    circuit.cx(3, 4)
    pub = EstimatorPub.coerce((circuit, ["ZIIII", "IIIIZ"]), 0.02)
    ((found,),) = FakeEstimator(device, {}, 1).run([pub])
    # An average infidelity r depolarizes two qubits with probability 4r / 3.
    assert found.data.evs == pytest.approx([-0.6, 1], abs=0.08)
