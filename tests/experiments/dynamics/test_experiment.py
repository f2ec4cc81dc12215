import csv
import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift import DynamicsExperiment, as_pauli_sum, group_hamiltonian, plan_dynamics
from qiskit_avgdrift.errors.estimates import FINE
from qiskit_avgdrift.errors.observables.on_patches import ObservableErrors
from qiskit_avgdrift.experiments.dynamics.experiment import Moment
from qiskit_avgdrift.experiments.dynamics.on_device import RunSettings
from qiskit_avgdrift.hamiltonians import heisenberg, hubbard, ising, syk
from qiskit_avgdrift.hamiltonians.drives import Driven
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.interfaces.operator_arguments import as_observables
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.states.given import as_state
from qiskit_avgdrift.synthesis.costs import DEPTH
from tests.experiments.dynamics.references import (
    exact_values,
    free_fermion_z,
    on_each,
    pauli,
)

IDEAL = StatevectorEstimator()
MPS = {"method": "matrix_product_state", "max_memory_mb": -1}
CHAINS = EstimatorV2(
    options={"backend_options": MPS | {"matrix_product_state_truncation_threshold": 1e-9}}
)


@pytest.fixture(scope="module")
def quench():
    observables = {"middle": pauli(6, "ZZ", 2, 3), "edge": 2 * pauli(6, "Z", 0) + pauli(6, "I", 0)}
    observables["one"] = pauli(6, "I", 0)
    return plan_dynamics(
        heisenberg(6), [1.5, 0, -0.4, 0.7, 1.5], observables, "010101"
    ), observables


def test_values_come_in_the_order_of_the_times_given(quench):
    experiment, observables = quench
    found = pickle.loads(pickle.dumps(experiment)).read(IDEAL.run(experiment.pubs()).result())
    expected = exact_values(heisenberg(6), experiment.times, observables.values(), "010101")
    errors = np.abs(found.values - expected).max(axis=1)
    assert 0.01 / 3 < errors.max() <= 0.01
    assert (errors <= experiment.errors + 1e-12).all()
    assert found.stderr.shape == (5, 3)
    assert found.names == ("middle", "edge", "one")
    assert len(found.plot().axes[0].containers) == 3


def test_precision_is_shared_among_the_circuits_of_a_value(quench):
    experiment, _ = quench
    assert 1 < experiment.shot_factor <= 10
    assert experiment.run(EstimatorV2(), precision=0.02).stderr[:, :2] == pytest.approx(0.02)
    assert all(len({pub.precision for pub in job}) == 1 for job in experiment.jobs(0.02))
    assert len(experiment.jobs(1e-4)) > len(experiment.pubs()) > len(experiment.jobs()) == 1


def test_other_results_are_refused(quench):
    experiment, _ = quench
    with pytest.raises(ValueError, match="PUBs, and 1 results"):
        experiment.read(IDEAL.run(experiment.pubs()[:1]).result())


@pytest.mark.parametrize(
    ("hamiltonian", "state", "error"),
    [
        (ising(5) + pauli(5, "Y", 2), "+0r0-", 1e-6),
        (hubbard(3), "100110", 0.01),
        (heisenberg(3, field=0.5), np.arange(8) / np.linalg.norm(np.arange(8)), 0.01),
    ],
    ids=["tight", "fermions", "entangled"],
)
def test_the_error_holds(hamiltonian, state, error):
    width, times = hamiltonian.num_qubits, [0.5, 1.2]
    observables = [*on_each(width, "Z"), pauli(width, "XZY", 0, 1, 2)]
    experiment = plan_dynamics(hamiltonian, times, observables, state, error, max_shot_factor=1)
    expected = exact_values(hamiltonian, times, observables, state)
    assert np.abs(experiment.run(EstimatorV2()).values - expected).max() <= error
    assert experiment.shot_factor == pytest.approx(1)


def test_draws_are_spread_over_circuits_and_show_in_the_standard_error():
    hamiltonian, observables, times = syk(5, seed=1), on_each(5, "Z"), np.array([0.5])
    names, sums, _ = as_observables(observables)
    groups, driven = group_hamiltonian(hamiltonian), Driven([as_pauli_sum(hamiltonian)])
    question = Quench(driven, as_state("01001"), times, sums, 0.1)
    method = Formula("", groups._fragments, Strategy(sampling="systematic"), circuits=8)
    expected = ObservableErrors(question).find(method, 0.5, 6, FINE).error
    moments = {0.5: Moment(method.runs(0.5, 6), 6, expected, "simulated", True)}
    settings = RunSettings(DEPTH, max_gates=10**6, seed=None)
    experiment = DynamicsExperiment(question, names, "draws", moments, settings, None)
    results = IDEAL.run(experiment.pubs()).result()
    found = experiment.read(results)
    means = np.array([each.data.evs for each in results])
    assert found.stderr[0] == pytest.approx(means.std(axis=0, ddof=1) / 8**0.5)
    gap = np.abs(found.values - exact_values(hamiltonian, times, observables, "01001"))
    assert 0 < gap.max() < expected == pytest.approx((gap + found.stderr).max(), rel=0.1)


def test_the_middle_of_a_long_chain_takes_only_its_light_cone():
    experiment = plan_dynamics(heisenberg(100), 1.0, pauli(100, "ZZ", 49, 50), "01" * 50)
    (circuit,) = [pub.circuit for pub in experiment.pubs()]
    assert circuit.num_nonlocal_gates() == experiment.resources.two_qubit <= 160
    assert experiment.bases == ("light cone",)
    expected = exact_values(heisenberg(16), [1.0], [pauli(16, "ZZ", 7, 8)], "01" * 8)
    assert experiment.run(CHAINS).values == pytest.approx(expected, abs=0.01)


def test_a_wave_from_outside_the_largest_patch_is_allowed_for(monkeypatch):
    monkeypatch.setattr("qiskit_avgdrift.errors.observables.on_chains.has_simulator", lambda: False)
    couplings, bits = np.ones(39), np.arange(40) < 8
    state = "".join("01"[bit] for bit in bits[::-1].tolist())
    experiment = plan_dynamics(heisenberg(40, (1, 1, 0)), 4.0, pauli(40, "Z", 20), state, 0.02)
    expected = free_fermion_z(couplings, [4.0], bits)[0, 20]
    assert expected < 0.7
    assert experiment.bases == ("extrapolated",)
    assert experiment.run(CHAINS).values[0, 0] == pytest.approx(expected, abs=0.02)


def test_a_method_that_drops_out_is_listed():
    experiment = plan_dynamics([ising(3), (pauli(3, "Y", 0), np.cos)], 1, "IZZ", fit=True)
    assert "a driven system is not fitted" in [each.reason for each in experiment.dropped]
    assert "is not fitted" in repr(experiment)


def test_a_string_too_wide_for_a_patch_is_judged_by_the_whole_state(monkeypatch):
    monkeypatch.setattr("qiskit_avgdrift.errors.observables.on_chains.has_simulator", lambda: False)
    experiment = plan_dynamics(ising(34, field=0.2), 0.3, "Z" * 34, error=0.05)
    assert experiment.bases == ("whole state",)
    fine = SuzukiTrotter(4, 2).synthesize(PauliEvolutionGate(ising(34, field=0.2), 0.3))
    expected = CHAINS.run([(fine, "Z" * 34)]).result()[0].data.evs
    assert experiment.run(CHAINS).values[0, 0] == pytest.approx(expected, abs=0.05)


def test_circuits_and_observables_are_laid_out_on_a_backend():
    hamiltonian = hubbard(3, spin_order="blocked")
    backend = GenericBackendV2(9, coupling_map=CouplingMap.from_grid(3, 3), seed=1)
    observables, state = [pauli(6, "Z", 0), pauli(6, "XY", 3, 4)], "010011"
    experiment = plan_dynamics(hamiltonian, [0.3, 1], observables, state, backend=backend)
    for pub in experiment.pubs():
        for each in pub.circuit.data:
            qubits = tuple(pub.circuit.find_bit(qubit).index for qubit in each.qubits)
            assert each.name == "barrier" or backend.target.instruction_supported(each.name, qubits)
    most = max(pub.circuit.count_ops().get("cx", 0) for pub in experiment.pubs())
    assert experiment.resources.two_qubit == most
    expected = exact_values(hamiltonian, [0.3, 1], observables, state)
    assert np.abs(experiment.run(EstimatorV2()).values - expected).max() <= 0.01


@pytest.mark.parametrize(
    ("hamiltonian", "time", "observable", "value"),
    [(ising(3), 0, "IIZ", 1), (SparsePauliOp("III"), 1, "IIZ", 1), (ising(3), 1, "III", 1)],
)
def test_questions_that_need_no_evolution(hamiltonian, time, observable, value):
    assert plan_dynamics(hamiltonian, time, observable).run(IDEAL).values.tolist() == [[value]]


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"times": []}, ValueError, "at least one"),
        ({"times": [1, np.nan]}, ValueError, "finite real"),
        ({"times": [1j]}, ValueError, "finite real"),
        ({"times": 1e9}, ValueError, "too long"),
        ({"observables": []}, ValueError, "no observables"),
        ({"observables": ["ZZZ", "ZZ"]}, ValueError, "observable 1 has 2 qubits, and the system 3"),
        ({"observables": Pauli("iZZZ")}, ValueError, "observable 0: .* not Hermitian"),
        ({"observables": [1.0]}, TypeError, "observable 0 must be"),
        ({"state": "01"}, ValueError, "the state has 2 qubits"),
        ({"state": QuantumCircuit(4)}, ValueError, "the state has 4 qubits"),
        ({"state": "haar"}, ValueError, "need one state"),
        ({"error": 0}, ValueError, "error must be above zero"),
        ({"error": 1e-14}, ValueError, "lost in rounding"),
        ({"max_shot_factor": 0.5}, ValueError, "at least 1"),
        ({"num_steps": 3}, TypeError, "unknown option 'num_steps'"),
        ({"hamiltonian": [ising(3), (ising(2), abs)]}, ValueError, "Hamiltonian has 2 qubits"),
        ({"hamiltonian": [ising(3), (ising(3), "cos(t)")]}, TypeError, "function of time"),
    ],
)
def test_bad_input_is_named(changes, kind, message):
    with pytest.raises(kind, match=message):
        plan_dynamics(**{"hamiltonian": ising(3), "times": 1, "observables": "ZZZ", **changes})


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        ("heisenberg:2x2", "--state 1001"),
        ("hubbard:3", "--state 011001"),
        ("hubbard:3:periodic", "one spin alone"),
        ("hubbard:3:interaction=0", "one spin alone"),
        ("ising:4", None),
        ("ising:4:periodic", None),
    ],
)
def test_the_commands_neel_state_warns_where_it_is_no_antiferromagnet(source, advice, capsys):
    assert main(["dynamics", source, "--times", "0", "--state", "neel", "--json"]) == 0
    printed = capsys.readouterr()
    (values,) = json.loads(printed.out)["values"]
    assert values == pytest.approx([-1, 1] * (len(values) // 2))
    assert advice in printed.err if advice else "neel" not in printed.err


def test_a_total_that_counts_on_cancellation_says_so():
    arguments = (heisenberg(4), [0.5, 1.0], "IIZI", "0101")
    auto, fine = (plan_dynamics(*arguments, e, backend=FakeManilaV2()) for e in ("auto", 1e-3))
    assert auto.errors[1] > 2 * auto.total_errors[1]
    assert "at t = 1 is far below" in str(auto.advice)
    assert "far below" not in str(fine.advice)


def test_the_command_writes_csv_and_json(tmp_path, capsys):
    arguments = ["dynamics", "ising:3", "--times", "0:1:3", "--state", "neel", "--json"]
    arguments += ["-O", "Z*", "-O", "X0 + 0.5 Y1 Z2", "--drive", "Z1", "0:0,1:2"]
    assert main([*arguments, "-o", str(tmp_path / "values.csv")]) == 0
    data = json.loads(capsys.readouterr().out)
    observables = [*on_each(3, "Z"), pauli(3, "X", 0) + 0.5 * pauli(3, "YZ", 1, 2)]
    hamiltonian = [(ising(3), lambda t: 1), (pauli(3, "Z", 1), lambda t: 2 * t)]
    expected = exact_values(hamiltonian, [0, 0.5, 1], observables, "101")
    assert np.abs(data["values"] - expected).max() <= 0.01
    with open(tmp_path / "values.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["value"]) for row in rows] == np.ravel(data["values"]).tolist()
    assert [row["observable"] for row in rows[:4]] == ["Z0", "Z1", "Z2", "X0 + 0.5 Y1 Z2"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--times", "0:1"], "first:last:count"),
        (["--times", "1", "-O", "Z7"], "acts on qubit 7, and the last is 2"),
        (["--times", "2", "--drive", "X0", "0:0,1:1"], "span zero and all of --times"),
        (["--times", "1", "-o", "values.txt"], ".csv or .json"),
    ],
)
def test_the_command_names_bad_flags(flags, message, capsys):
    assert main(["dynamics", "ising:3", *flags]) == 2
    assert message in capsys.readouterr().err


def test_a_leading_method_without_gates_leaves_no_cheaper_steps_to_try():
    state, observable = "0" * 26 + "1" * 4, pauli(30, "Z", 20)
    experiment = plan_dynamics(heisenberg(30, (0.5, 0.5, 0)), 6, observable, state)
    right = free_fermion_z(np.full(29, 0.5), [6], np.arange(30) < 4, np.zeros(30))[0, 20]
    assert experiment.run(CHAINS).values[0, 0] == pytest.approx(right, abs=0.01)
