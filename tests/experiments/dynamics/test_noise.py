"""Budgets, the least total error, the advice and the metric."""

import functools
import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift import load_experiment, plan_dynamics
from qiskit_avgdrift.errors.noise import Noise, error_parts
from qiskit_avgdrift.hamiltonians import heisenberg, ising, syk
from qiskit_avgdrift.interfaces.cli import main
from tests.experiments.dynamics.references import (
    exact_values,
    noisy_means,
    noisy_values,
    on_each,
)

CHAIN, NEEL, SPINS, TIMES = heisenberg(4), "0101", on_each(4, "Z"), (0.0, 0.4, 1.2)
DEVICE, IDEAL = FakeManilaV2(), StatevectorEstimator()
EXACT = exact_values(CHAIN, TIMES, SPINS, NEEL)


@functools.cache
def planned(times=TIMES, **options):
    return plan_dynamics(CHAIN, times, SPINS, NEEL, **options)


def longest(experiment):
    return max(pub.circuit.num_nonlocal_gates() for pub in experiment.pubs())


def noisy_errors(experiment):
    return np.abs(noisy_values(experiment, DEVICE) - EXACT).max(axis=1)


def test_the_gates_of_a_target_reach_that_target():
    budget = longest(planned(backend=DEVICE))
    experiment = planned(backend=DEVICE, budget=budget)
    assert longest(experiment) <= budget
    assert np.abs(experiment.run(IDEAL).values - EXACT).max() <= experiment.error <= 0.01
    assert experiment.steps[1] < experiment.steps[2]


def test_a_budget_holds_for_every_random_circuit():
    operator, spins = syk(4, seed=1), on_each(4, "Z")
    experiment = plan_dynamics(operator, 0.3, spins, NEEL, budget=16, circuits=4)
    assert len(experiment.pubs()) == 4 and longest(experiment) <= 16
    errors = experiment.run(IDEAL).values - exact_values(operator, [0.3], spins, NEEL)
    assert np.abs(errors).max() <= experiment.error


def test_an_entangled_start_counts_against_the_budget():
    start = QuantumCircuit(4)
    start.h(0)
    start.cx(0, [1, 2, 3])
    start.x(1)
    assert 20 < longest(plan_dynamics(CHAIN, 1.0, SPINS, start, budget=30)) <= 30
    with pytest.raises(
        ValueError, match=r"nothing fits a budget of 2: the least that will do is \d"
    ):
        plan_dynamics(CHAIN, 1.0, SPINS, start, budget=2)


def test_auto_beats_the_default_and_qiskit_by_hand():
    default, auto = planned(backend=DEVICE), planned(backend=DEVICE, error="auto")
    by_hand = []
    for steps in (2, 3, 4, 6):
        circuit = QuantumCircuit(4)
        circuit.x([0, 2])
        gate = PauliEvolutionGate(
            CHAIN, 1.2, synthesis=SuzukiTrotter(2, steps, preserve_order=False)
        )
        circuit.append(gate, range(4))
        circuit = transpile(circuit, DEVICE, seed_transpiler=1)
        means = noisy_means(circuit, [each.apply_layout(circuit.layout) for each in SPINS], DEVICE)
        by_hand.append(np.abs(means - EXACT[2]).max())
    assert noisy_errors(auto)[2] < min(*by_hand, noisy_errors(default)[2])


@pytest.mark.parametrize("options", [{}, {"error": "auto"}])
def test_the_total_is_what_a_noisy_simulator_shows(options):
    experiment = planned(backend=DEVICE, **options)
    assert experiment.total_errors == pytest.approx(noisy_errors(experiment), rel=0.1)


def test_few_shots_count_and_are_asked_for():
    experiment = planned((1.2,), backend=DEVICE, error="auto", shots=30)
    assert sum(pub.precision**-2 for pub in experiment.pubs()) == pytest.approx(30)
    assert experiment.shot_factor == 1 < planned(backend=DEVICE, error="auto").shot_factor
    rng, values = np.random.default_rng(1), noisy_values(experiment, DEVICE)[0]
    drawn = 2 * rng.binomial(30, (1 + values) / 2, (2000, 4)) / 30 - 1
    expected = np.abs(drawn - EXACT[2]).max(axis=1).mean()
    assert experiment.total_errors[0] == pytest.approx(expected, rel=0.1)


def test_the_advice_says_what_a_run_takes():
    experiment = planned(backend=DEVICE)
    advice, text = experiment.advice, str(experiment)
    assert [row["total_error"] for row in advice.by_time] == experiment.total_errors.tolist()
    precision = float(text.split("precision=")[1].split(",")[0])
    shots = sum(pub.precision**-2 for pub in experiment.pubs(precision))
    assert advice.shots == pytest.approx(shots, rel=0.02)
    assert 250e-6 < advice.machine_time / advice.shots < 300e-6
    assert advice.lost_from is None and text.startswith(experiment.method)
    assert f"{advice.shots:,} shots take" in text and "machine time" in experiment._repr_html_()


def test_a_lost_signal_is_the_first_thing_said():
    partly = planned((0.2, 8.0), backend=DEVICE, error=0.05)
    assert partly.advice.lost_from == 8
    assert str(partly).splitlines()[0] == "The signal is lost in noise from t = 8 on."
    assert "cannot run usefully" in str(planned((8.0,), backend=DEVICE, error=0.05)).splitlines()[0]


def test_without_error_rates_the_total_is_the_methods_error():
    experiment = planned()
    assert experiment.total_errors == pytest.approx(experiment.errors)
    assert experiment.advice.machine_time is None and "no rates" in str(experiment.advice)


def test_a_root_mean_square_is_over_all_values_and_takes_fewer_gates():
    times, options = (0.4, 0.8, 1.2, 1.6, 2.0), {"error": 0.02, "max_shot_factor": 1}
    worst, mean = (planned(times, metric=each, **options) for each in ("max", "rms"))
    errors = mean.run(IDEAL).values - exact_values(CHAIN, times, SPINS, NEEL)
    assert 0.014 < np.sqrt(np.mean(errors**2)) <= 0.02 < np.abs(errors).max()
    assert longest(mean) < 0.9 * longest(worst)


def test_copies_keep_the_settings_and_the_advice(tmp_path):
    experiment = planned((1.2,), backend=DEVICE, error="auto", shots=30)
    experiment.save(tmp_path / "saved")
    for copy in (load_experiment(tmp_path / "saved"), pickle.loads(pickle.dumps(experiment))):
        assert (copy.error, str(copy)) == (experiment.error, str(experiment))
        assert copy.pubs()[0].precision == experiment.pubs()[0].precision


SILENT = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), noise_info=False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 50, "error": 0.01}, "not both"),
        ({"error": "auto"}, "error rates.*no backend"),
        ({"error": "auto", "backend": SILENT}, "error rates.*states none"),
        ({"error": "auto", "backend": CouplingMap.from_line(4)}, "states none"),
        ({"error": "best"}, "or 'auto'"),
        ({"metric": "mean"}, "metric must be one of"),
        ({"shots": 0}, "shots must be"),
        ({"budget": -1}, "budget must be"),
        ({"max_layers": 1.5}, "max_layers must be"),
        ({"max_layers": 1}, "max_layers=1 cannot be met.*need 2 layers"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(ValueError, match=cause):
        plan_dynamics(ising(4), 1.0, on_each(4, "X"), "+0+0", **options)


def test_the_command(capsys):
    line = "dynamics ising:3 -t 1 --backend fake_manila --json --error auto --budget 8 --shots 500"
    assert main([*line.split(), "--metric", "rms", "--max-layers", "2"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["plan"][0]["two_qubit"] <= 8 and found["num_layers"] <= 2
    assert found["metric"] == "rms" and found["total_errors"] == [found["advice"]["total"]]
    assert main(["dynamics", "ising:3", "-t", "1", "--budget", "8", "--error", "0.01"]) == 2
    assert "not both" in capsys.readouterr().err


@pytest.mark.parametrize(("shift", "total"), [(-0.04, 0.06), (-0.1, 0.025), (0.1, 0.2)])
def test_noise_cancels_the_methods_error_no_further_than_it_may_drift(shift, total):
    noise = Noise.none(np.full(4, 0.6))._replace(shifts=np.full(4, shift))
    parts = error_parts(planned()._emitter.quench, 0.1, np.full(4, 0.5), [1.0], [noise], None, True)
    assert parts.total == pytest.approx(total)
