import itertools

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift import (
    energy_cost,
    plan,
    plan_correlator,
    plan_dynamics,
    plan_energy,
    plan_samples,
)
from qiskit_avgdrift.experiments.dynamics import on_device, printing
from qiskit_avgdrift.experiments.printed_plans import dropout_lines, few_times
from qiskit_avgdrift.hamiltonians import heisenberg, ising, syk
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.planning.search import Dropout
from qiskit_avgdrift.support.tables import Report, Table

TIMES = np.linspace(0.1, 0.9, 9)
PHASE = {"protocol": "phase", "stderr": 0.1, "overlap": 1, "cost": "toffoli"}
PLANS = {
    "evolution": lambda: plan(syk(3, seed=1), 1.0, 1e-3),
    "dynamics": lambda: plan_dynamics(ising(2), TIMES, "IZ", shots=100),
    "correlator": lambda: plan_correlator(ising(2), TIMES, "IZ", "ZI", state="00"),
    "samples": lambda: plan_samples(ising(2), "00", times=TIMES),
    "cost": lambda: energy_cost(ising(2), state="00", **PHASE),
}


def width(text):
    return max(map(len, str(text).splitlines()))


@pytest.mark.parametrize("kind", PLANS)
def test_a_plan_is_brief_and_narrow_with_the_rest_on_request(kind):
    brief = PLANS[kind]()
    whole = brief.details()
    assert max(width(brief), width(whole)) <= 100
    assert "details()" in str(brief) and "details()" not in str(whole)
    rows, all_rows = (each._repr_html_().count("<tr>") for each in (brief, whole))
    assert rows <= 12 and rows < all_rows


def test_a_wide_states_label_is_folded():
    printed = str(plan_energy(ising(110), 4.0, "0" * 110))
    assert width(printed) <= 100 and printed.count("0") > 110


@pytest.mark.parametrize(
    "command",
    [
        "plan syk:3",
        "dynamics ising:2 -t 0:1:9 --no-run",
        "correlator ising:2 -t 0:1:9 --source Z0 --no-run",
        "samples ising:2 -t 0.1:0.9:9 --state 00 --no-run",
        "estimate ising:2 --state 00 --precision 0.1",
    ],
)
def test_a_command_has_a_flag_for_the_rest(command, capsys):
    printed = []
    for flag in ("", "--details"):
        assert main(f"{command} {flag}".split()) == 0
        printed.append(capsys.readouterr().out)
    assert max(map(width, printed)) <= 100
    assert printed[0].count(" | ") < printed[1].count(" | ")


@pytest.mark.parametrize("source", [(), ("ZII",)])
def test_a_large_plan_builds_only_the_times_that_it_shows(source, monkeypatch):
    make = plan_correlator if source else plan_dynamics
    experiment = make(ising(3), TIMES, "IZI", *source, state="000", backend=FakeManilaV2())
    built, build = [], on_device.built
    monkeypatch.setattr(on_device, "built", lambda *given: built.append(1) or build(*given))
    monkeypatch.setattr(printing, "_MANY_OPERATIONS", 0)
    brief, for_brief = str(experiment), len(built)
    assert "on which alone the advice is based" in brief and "machine time" not in brief
    whole = str(experiment.details())
    assert for_brief < len(built) <= len(experiment.pubs())

    def rows(text):
        return [line.replace(" ", "") for line in text.splitlines() if " | " in line]

    assert len(rows(brief)) == 12 and set(rows(brief)) < set(rows(whole))


def test_the_times_shown_span_all_in_their_given_order():
    times = np.array([3, -9, 0, 1, 7, 2, 5, 4, 6])
    assert times[few_times(times, True)].tolist() == [-9, 0, 2, 4, 6]


def test_a_reason_for_dropping_out_is_given_once():
    reasons = {
        "a": "3 steps are too many",
        "b": "1,200 steps are too many",
        **dict.fromkeys("cde", "no"),
    }
    dropped = [Dropout(*each) for each in reasons.items()]
    assert dropout_lines(dropped, True) == [
        "Dropped out: a; b (3 steps are too many)",
        "Dropped out: c and 2 more (no)",
    ]
    assert dropout_lines(dropped, False)[1:] == [
        "Dropped out: b (1,200 steps are too many)",
        "Dropped out: c; d; e (no)",
    ]


def test_a_wide_table_rounds_its_numbers_and_loses_no_word():
    name = " ".join(f"word{k}" for k in range(30))
    table = Table(["name", *["a long title"] * 5], [[name, *[123_456_789_012_345] * 5]])
    printed = str(Report([table]))
    assert width(printed) <= 100 < width(table)
    assert printed.count("1.235e+14") == 5 and set(name.split()) < set(printed.split())


def test_a_cost_that_is_no_resource_has_its_own_column():
    in_t_gates, in_layers = (plan(heisenberg(4), 1, 1e-2, cost) for cost in ("t_count", "rz_depth"))
    rows = [row.split("|") for row in str(in_t_gates).splitlines()]
    header, _, first, *_ = itertools.dropwhile(lambda row: row[0].strip() != "method", rows)
    place = [each.strip() for each in header].index("cost")
    assert first[place].strip() == f"{in_t_gates.best.cost:,.0f}"
    assert "cost" not in str(in_layers)
