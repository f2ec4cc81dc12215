import json
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.quantum_info import Operator

from qiskit_avgdrift import AvgDrift, ensemble
from qiskit_avgdrift.hamiltonians import load
from qiskit_avgdrift.interfaces.cli import flags, main
from qiskit_avgdrift.synthesis.export import to_qasm
from tests.helpers import evolution_circuit, exact


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run_line(line, status=0):
        assert main(["compile", *line.split()]) == status
        return capsys.readouterr()

    return run_line


@pytest.mark.parametrize("basis", ["ecr,rz,sx,x", "iswap,u", "rxx,rx,ry", "cz,r"])
def test_device_qasm_reads_back_with_its_phase_and_layout(run, tmp_path, basis):
    method = "-t 0.3 --sampling trotter2 --infidelity 1e-6 --seed 1"
    line = f"syk:3 {method} --basis-gates {basis} --coupling-map 0-2,2-1 -o c.qasm --json"
    data, text = json.loads(run(line).out), (tmp_path / "c.qasm").read_text()
    assert f"// final_layout: {data['final_layout']}" in text

    def placing(layout):
        states = np.arange(8)
        return np.eye(8)[:, sum((states >> k & 1) << qubit for k, qubit in enumerate(layout))]

    matrix = Operator(qasm3.loads(text)).data
    matrix = placing(data["final_layout"]).T @ matrix @ placing(data["initial_layout"])
    np.testing.assert_allclose(matrix, exact(load("syk:3"), 0.3), atol=5e-3)


def test_every_defined_gate_keeps_its_phase():
    circuit = QuantumCircuit(2, global_phase=0.3)
    for gate in (circuit.ecr, circuit.iswap, circuit.csx, circuit.cs, circuit.dcx):
        gate(0, 1)
    circuit.sxdg(0)
    circuit.ryy(0.4, 0, 1)
    circuit.rzx(0.5, 1, 0)
    assert Operator(qasm3.loads(to_qasm(circuit))) == Operator(circuit)


def test_a_seed_draws_as_it_does_in_python(run, tmp_path):
    data = json.loads(run("ising:3 -t 0.4 --seed 3 --count 2 -o c.qpy --json").out)
    circuit = evolution_circuit(load("ising:3"), 0.4, AvgDrift(seed=3))
    with (tmp_path / "c.qpy").open("rb") as file:
        circuits = qpy.load(file)
    expected = ensemble(circuit, None, 2, optimization_level=0).circuits
    assert list(map(Operator, circuits)) == list(map(Operator, expected))
    depths = [each.depth(lambda step: step.name == "cx") for each in circuits]
    assert data["two_qubit_depth"] == round(np.mean(depths))


def test_advice_to_plan(run):
    advice = r"With --plan, the planner's estimate is at least \d+ times cheaper"
    assert re.search(advice, run("ising:4 -t 2").out)
    output, error = run("ising:4 -t 2 --json")
    assert json.loads(output)["count"] == 1
    assert re.fullmatch(advice + ".\n", error)
    assert re.fullmatch(f".*max_gates.*{advice}.\n", run("ising:4 -t 2 --max-gates 500", 2).err)
    for quiet in ("-t 0.01", "-t 2 --plan", "-t 2 -n 1000"):
        assert "planner" not in "".join(run(f"ising:4 {quiet}"))


def test_a_short_file_is_no_interruption(run, monkeypatch):
    def read(_):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(flags, "Job", read)
    assert "ended too early" in run("ising:3", 2).err
