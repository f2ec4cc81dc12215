"""The one search logs each decision, whichever question it serves."""

import logging
from collections import defaultdict

import numpy as np
import pytest

from qiskit_avgdrift import energy_cost, plan, plan_dynamics
from qiskit_avgdrift.hamiltonians import heisenberg, ising

LOGGER = "qiskit_avgdrift.planning"


@pytest.fixture
def decisions(caplog):
    """Gives what was logged so far, as the rest of each message under its first word."""
    caplog.set_level(logging.DEBUG, LOGGER)

    def by_verb():
        found = defaultdict(list)
        for name, level, message in caplog.record_tuples:
            if name == LOGGER:
                assert level == logging.INFO
                verb, rest = message.split(" ", 1)
                found[verb].append(rest)
        return found

    return by_verb


def names(messages):
    return [message.partition(": ")[0] for message in messages]


def test_a_plan_logs_how_it_came_to_its_choice(decisions):
    best, said = plan(ising(3), 1.0, 1e-3, state="000").best, decisions()
    for verb in ("built", "tried", "confirmed"):
        assert best.name in names(said[verb])
    assert "term-by-term qDRIFT" in names(said["built"])
    (chosen,) = said["chose"]
    assert chosen.startswith(f"{best.name}: {best.num_steps} steps cost {best.cost:g}")
    assert "(simulated whole); next is" in chosen


def test_a_fit_is_logged_as_any_method_is(decisions):
    best, said = plan(heisenberg(4), 2.0, 1e-3, "two_qubit", fit=True).best, decisions()
    assert names(said["chose"]) == [best.name] == ["fitted"]
    for verb in ("built", "tried", "confirmed"):
        assert "fitted" in names(said[verb])


def test_observables_log_their_choice_and_what_dropped_out(decisions):
    driven = [heisenberg(3), (ising(3, coupling=0.0), np.cos)]
    experiment, said = plan_dynamics(driven, 0.5, "IZI", "010", fit=True), decisions()
    assert names(said["chose"]) == [experiment.method]
    for verb in ("built", "tried", "confirmed"):
        assert experiment.method in names(said[verb])
    assert "fitted: a driven system is not fitted" in said["dropped"]
    assert set(said["dropped"]) == {": ".join(each) for each in experiment.dropped}


def test_phase_estimation_logs_its_choice(decisions):
    about = {"protocol": "phase", "stderr": 0.02, "overlap": 1, "cost": "toffoli"}
    found, said = energy_cost(ising(3, field=0.4), state="000", **about), decisions()
    assert names(said["chose"]) == [found.best.method]
    assert found.best.method in names(said["confirmed"])
    assert len(said["built"]) > 1
    assert set(names(said["tried"])) <= set(names(said["built"]))
    assert said["tried"]
