import csv
import json
import sys

import pytest
from qiskit import qpy
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift.interfaces.cli import main
from tests.helpers import cached_molecule, exact, infidelity, rz_depth


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run_command(line):
        assert main(line.split()) == 0, capsys.readouterr().err
        output = capsys.readouterr().out
        return json.loads(output) if "--json" in line else output

    return run_command


def load_qpy(path):
    with open(path, "rb") as file:
        return qpy.load(file)


def test_analyze_and_reuse_a_saved_decomposition(run):
    data = run("analyze LiH --json --save lih.npz")
    assert (data["num_qubits"], data["num_terms"]) == (12, 630)
    assert 9.6 < data["improvement_factor"] < data["improvement_limit"]
    assert data["infidelity_bound"] == pytest.approx(data["time"] ** 2 * data["variance"] / 100)
    assert run("analyze lih.npz --json") == data
    assert run("compile lih.npz -n 7 --json")["rz_depth"] <= 7
    assert "bound" not in run("analyze lih.npz --sampling systematic")
    assert main(["analyze", "lih.npz", "--grouping", "single"]) == 2


def test_json_has_no_infinity(run, tmp_path):
    (tmp_path / "terms.csv").write_text("ZI,1\nIZ,2\n")
    assert run("analyze terms.csv --json")["improvement_factor"] is None
    assert run("compile terms.csv --json")["num_steps"] == 1


@pytest.mark.parametrize(
    "method", ["", "--grouping overlap", "--sampling hybrid --head 1", "--plan"]
)
def test_compile_writes_the_circuit_that_it_describes(run, method):
    data = run(f"compile H2 -t 1 --infidelity 1e-3 --seed 1 -o h2.qpy --json {method}")
    (circuit,) = load_qpy("h2.qpy")
    assert (data["rz_depth"], data["two_qubit"]) == (rz_depth(circuit), circuit.count_ops()["cx"])
    assert infidelity(circuit, exact(cached_molecule("H2"), 1)) < 5e-3
    assert data["qdrift"]["rz_depth"] > 3 * data["rz_depth"]
    assert data["qdrift"]["infidelity_bound"] == pytest.approx(1e-3, rel=0.01)


def test_compile_an_ensemble_for_a_backend(run):
    text = run("compile syk:4 --cost two_qubit --backend fake_manila --count 3 --seed 1 -o all.qpy")
    assert "two-qubit gates on the device" in text
    circuits, target = load_qpy("all.qpy"), FakeManilaV2().target
    assert circuits[0] != circuits[1] != circuits[2]
    for instruction in circuits[0].data:
        qubits = tuple(circuits[0].find_bit(qubit).index for qubit in instruction.qubits)
        assert target.instruction_supported(instruction.name, qubits)


def test_compile_for_a_basis_and_a_coupling_map(run):
    data = run(
        "compile syk:4 --cost two_qubit --basis-gates cz,rz,sx --coupling-map line:5 "
        "--seed 1 -o c.qpy --json"
    )
    # Some draws have a tiny rotation or a swap, which a barrier protects.
    assert set(load_qpy("c.qpy")[0].count_ops()) - {"barrier"} == {"cz", "rz", "sx"}
    assert data["device_two_qubit"] <= data["two_qubit"]


def test_compile_to_clifford_t(run):
    data = run("compile H2 -t 0.5 --clifford-t --seed 1 --json")
    assert data["infidelity_bound"] <= 0.01
    assert data["t_count"] < data["qdrift"]["t_count"]


def test_simulate(run):
    data = run("simulate H2 --seed 1 --json")
    assert data["infidelity"] == pytest.approx(data["infidelity_bound"], rel=0.2)
    assert data["qdrift"]["infidelity"] > 3 * data["infidelity"]
    assert "do not cover" in run("simulate H2 --inputs hartree_fock --engine aer --trajectories 2")


def test_plan(run):
    costs = [candidate["cost"] for candidate in run("plan ising:4 -t 2 --json")["candidates"]]
    assert len(costs) > 5
    assert costs == sorted(costs)


def test_reproduce(run, tmp_path):
    run("reproduce --syk 5 --molecule h2 --realizations 1 --states 20 --trajectories 100 -o out")
    with (tmp_path / "out" / "figure1.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["system"] for row in rows] == ["syk:5", "H2"]
    for row in rows:
        for factor in ("I_M", "I_r", "I_sig"):
            published = float(row[f"{factor}_published"])
            assert float(row[f"{factor}_packets"]) == pytest.approx(published, rel=0.15)
    assert (tmp_path / "out" / "figure1.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("analyze nothing.txt", "is no file"),
        ("analyze .", "directory"),
        ("analyze syk:x", "no valid size"),
        ("analyze syk:4 --basis 6-31g", "cannot apply"),
        ("analyze H2 --time nan", "finite"),
        ("analyze H2 --head 3", "needs --sampling hybrid"),
        ("analyze H2 --cost two_qubit=x", "write weights"),
        ("analyze H2 --bogus", "No such option"),
        ("compile H2 --steps 0", "--steps"),
        ("compile H2 --steps 5 --infidelity 0.1", "only one"),
        ("compile H2 --steps 1000000000000", "max_gates"),
        ("compile H2 -o out.txt", "format"),
        ("compile H2 -o missing/out.qpy", "no folder"),
        ("compile H2 --backend fake_torin", "fake_torino"),
        ("compile H2 --coupling-map line:3", "3 qubits"),
        ("compile H2 --coupling-map star", "cannot read"),
        ("compile H2 --basis-gates rz", "basis"),
        ("simulate ising:60", "GiB"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, capsys, tmp_path, line, cause):
    assert main(line.split()) == 2
    output, error = capsys.readouterr()
    assert (output, error.count("\n"), list(tmp_path.iterdir())) == ("", 1, [])
    assert cause in error


def test_a_missing_extra_gives_the_install_line(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyscf", None)
    assert main(["analyze", "H2"]) == 2
    assert "pip install '.[chem]'" in capsys.readouterr().err
