import io
import multiprocessing
import os
import re
import sys
import threading
from contextlib import contextmanager

import pytest
from qiskit import transpile

from qiskit_avgdrift import AvgDrift, estimate_errors, group_hamiltonian, plan
from qiskit_avgdrift.experiments.accuracy import measurement
from qiskit_avgdrift.hamiltonians import heisenberg, ising
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.support import progress as module
from qiskit_avgdrift.support.progress import progress, progress_hidden
from qiskit_avgdrift.support.progress_lines import SWITCH, Status, TerminalLine, line_for_user
from tests.helpers import evolution_circuit

# Only a test that fails waits so long.
PATIENCE = 60


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def isatty(self):
        return True

    def flush(self):
        with self.changed:
            self.changed.notify_all()

    def wait_for(self, text):
        with self.changed:
            assert self.changed.wait_for(lambda: text in self.getvalue(), PATIENCE)

    def screen(self):
        rows = []
        for line in self.getvalue().split("\n"):
            row = ""
            for part in line.split("\r"):
                row = part + row[len(part) :]
            rows.append(row.rstrip())
        return rows


@pytest.fixture
def on_terminal(monkeypatch):
    """Pytest sets standard error after the fixtures, so a test calls this itself."""
    monkeypatch.setattr(module, "QUIET_SECONDS", 0)
    monkeypatch.setattr(module, "REDRAW_SECONDS", 0.005)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv(SWITCH, raising=False)
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)

    def start():
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())
        return terminal

    return start


def test_the_line_names_the_stages_makes_way_and_leaves_nothing(on_terminal):
    terminal, threads = on_terminal(), threading.active_count()
    with pytest.raises(KeyboardInterrupt), progress("Outer"), progress("Middle"):
        with progress("Inner", 4) as advance:
            advance(1)
            terminal.wait_for("Outer: Inner [###.........] 25% 0:")
        with progress_hidden():
            print("A word", file=sys.stderr)
        terminal.wait_for("Outer: Middle 0:")
        raise KeyboardInterrupt
    assert terminal.screen() == ["A word", ""]
    assert threading.active_count() == threads


def test_quick_work_shows_nothing(on_terminal, monkeypatch):
    terminal = on_terminal()
    monkeypatch.setattr(module, "QUIET_SECONDS", 1e9)
    with progress("Quick"):
        threading.Event().wait(0.05)
    assert not terminal.getvalue()


def test_a_forecast_starts_from_the_guess_and_follows_the_pace(on_terminal, monkeypatch):
    terminal, clock = on_terminal(), [0.0]
    monkeypatch.setattr(module, "monotonic", lambda: clock[0])
    with progress("Slow", 10, forecast="about", seconds=40) as advance, progress("Inner"):
        terminal.wait_for("0:00, about 40 seconds left")
        clock[0] = 300.0
        advance(5)
        terminal.wait_for("50% 5:00, about 4.6 minutes left")


def test_a_line_never_wraps():
    terminal = Terminal()
    TerminalLine(terminal).draw(Status(f"{'Outer' * 20}: Inner", 0.5, "0:03"))
    assert terminal.screen() == ["Inner [######......] 50% 0:03"]


def test_only_a_person_is_shown_a_line(on_terminal, monkeypatch):
    on_terminal()
    assert line_for_user() is not None
    (closed := io.StringIO()).close()
    for owner, name, value in (
        (sys, "stderr", io.StringIO()),
        (sys, "stderr", closed),
        (sys, "stderr", None),
        (multiprocessing, "parent_process", object),
        (os, "environ", {SWITCH: "0"}),
    ):
        with monkeypatch.context() as changed:
            changed.setattr(owner, name, value)
            assert line_for_user() is None


def test_a_command_prints_clear_of_the_line(on_terminal, monkeypatch):
    monkeypatch.setattr(sys, "stdout", terminal := on_terminal())
    assert main(["plan", "ising:3"]) == 0
    assert "avgdrift plan: " in terminal.getvalue()
    assert not re.search(r"avgdrift plan|\d:\d\d", "\n".join(terminal.screen()))


def transpile_evolutions(count, circuits=1):
    batch = [evolution_circuit(ising(3), 0.1, AvgDrift(3), count) for _ in range(circuits)]
    transpile(batch, basis_gates=["cx", "u"], optimization_level=0, num_processes=1)


@pytest.mark.parametrize("circuits", [1, 3])
def test_the_gates_of_a_transpilation_share_one_line_that_ends_with_it(
    circuits, on_terminal, monkeypatch
):
    terminal, lines, built = on_terminal(), set(), AvgDrift._circuit
    monkeypatch.setattr(module, "PAUSE_SECONDS", 1e9)

    def watched(*arguments):
        terminal.wait_for("Synthesizing the evolutions")
        lines.add(module._display.line)
        return built(*arguments)

    monkeypatch.setattr(AvgDrift, "_circuit", watched)
    transpile_evolutions(4, circuits)
    assert len(lines) == 1
    assert terminal.screen() == [""] and module._display.line is None


def test_the_line_ends_where_no_more_gates_will_come(on_terminal, monkeypatch):
    on_terminal()
    monkeypatch.setattr(module, "PAUSE_SECONDS", 1e9)
    ours, qiskits = (evolution_circuit(ising(3), 0.1, each) for each in (AvgDrift(3), None))
    transpile([ours, qiskits], basis_gates=["cx", "u"], num_processes=1)
    assert module._display.line is None
    with pytest.raises(ValueError, match="max_gates") as _kept:
        evolution_circuit(ising(3), 0.1, AvgDrift(3000, max_gates=10)).decompose()
    assert module._display.line is None


def test_a_stage_that_spans_calls_ends_at_a_pause(on_terminal, monkeypatch):
    terminal = on_terminal()
    monkeypatch.setattr(module, "PAUSE_SECONDS", 1e9)
    with module.span_calls("Many calls", None):
        pass
    terminal.wait_for("Many calls 0:")
    monkeypatch.setattr(module, "PAUSE_SECONDS", 0)
    with terminal.changed:
        assert terminal.changed.wait_for(lambda: terminal.screen() == [""], PATIENCE)


def test_a_fit_says_how_long_it_may_take(on_terminal):
    terminal = on_terminal()
    plan(heisenberg(5), 1.7, 2e-3, cost="two_qubit", fit=True)
    assert re.search(r"Fitting the gates .*, up to \d+ seconds left", terminal.getvalue())


@pytest.mark.parametrize("sampling", ["iid", "trotter2"])
def test_measuring_errors_does_the_work_that_it_forecast(sampling, monkeypatch):
    stages, done = [], []

    @contextmanager
    def recorded(_description, total, **forecast):
        stages.append((total, forecast))
        yield done.append

    monkeypatch.setattr(measurement, "progress", recorded)
    estimate_errors(group_hamiltonian(ising(4)), 0.3, 20, 1, 50, sampling, seed=1)
    ((total, forecast),) = stages
    assert forecast["seconds"] > 0
    assert max(done) < sum(done) == pytest.approx(total)


def test_a_notebook_gets_one_output_that_ends_empty(tmp_path):
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import run_kernel

    seen, outputs = tmp_path / "seen", []
    cell = f"""
import os, time
from qiskit_avgdrift.support import progress
progress.QUIET_SECONDS = 0
print("kept")
with progress.progress("Waiting"):
    while not os.path.exists({str(seen)!r}):
        time.sleep(0.01)
"""

    def watch(message):
        if message["msg_type"] not in ("status", "execute_input"):
            outputs.append((message["msg_type"], message["content"]))
        if message["msg_type"] == "display_data":
            seen.touch()

    with run_kernel(env=os.environ | {SWITCH: "1"}) as kernel:
        kernel.execute_interactive(cell, output_hook=watch, timeout=PATIENCE)
    assert "".join(content["text"] for kind, content in outputs if kind == "stream") == "kept\n"
    (kind, first), *updates = (each for each in outputs if each[0] != "stream")
    assert kind == "display_data" and "Waiting" in first["data"]["text/html"]
    assert {kind for kind, _ in updates} == {"update_display_data"}
    assert updates[-1][1]["data"] == {} and updates[-1][1]["transient"] == first["transient"]
