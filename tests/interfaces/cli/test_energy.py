import json
from pathlib import Path

import pytest

from qiskit_avgdrift.interfaces.cli import devices, main
from tests.helpers import cached_molecule, lowest_energy


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("qubit.txt").write_text("X 0.3\nZ 0.4\n")

    def run_line(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return run_line


def test_a_molecule_needs_no_further_flag(run):
    found = json.loads(run("energy H2 --seed 1 --json --plot spectrum.png").out)
    exact = lowest_energy(cached_molecule("H2"), 2)
    assert abs(found["energy"] - exact) < 4 * found["stderr"] < 1.6e-3
    assert Path("spectrum.png").read_bytes().startswith(b"\x89PNG")


def test_an_fcidump_needs_no_further_flag(run):
    lines = ["&FCI NORB=2,NELEC=2,MS2=0, &END", "0.2 1 2 1 2", "-0.5 1 1 0 0", "1.0 0 0 0 0"]
    Path("pair.fcidump").write_text("\n".join(lines) + "\n")
    energy = float(run("energy pair.fcidump --seed 1 --precision 0.01").out.split()[1])
    assert energy == pytest.approx(0.5 - (0.5**2 + 0.2**2) ** 0.5, abs=0.01)


def test_the_start_is_searched_for_and_named(run):
    line = "energy hubbard:2:interaction=8 --electrons 1,1 --precision 0.02 --seed 1"
    found = json.loads(run(f"{line} --json").out)
    assert (found["energy"], found["doubts"]) == (pytest.approx(-0.47214, abs=0.02), [])
    assert "mean field" in found["state"]
    assert found["state"] in run(line).out
    named = json.loads(run(f"{line} --json --state hartree_fock").out)
    assert named["state"] == "Hartree-Fock, 0011"
    assert "-0.4721" in named["doubts"][-1]


@pytest.mark.parametrize("route", ["--engine aer", "--backend fake_manila"])
def test_built_circuits_run_on_a_sampler(run, route, monkeypatch):
    # Few times and one group keep the circuits few and short.
    monkeypatch.setattr("qiskit_avgdrift.experiments.energies.spectrum_design._MAX_TIMES", 8)
    Path("spin.txt").write_text("Z 0.4\n")
    flags = f"--precision 0.1 --shots 2000 --max-rounds 1 --seed 1 --json {route}"
    found = json.loads(run(f"energy spin.txt --state 1 {flags}").out)
    assert found["energy"] == pytest.approx(-0.4, abs=0.1)


def test_the_estimate_names_its_bounds(run):
    line = "estimate qubit.txt --state 1 --precision 0.01"
    found = json.loads(run(f"{line} --json").out)
    assert found["best"]["total"]["t_count"] < found["paper"]["total"]["t_count"]
    assert found["paper"]["basis"]["num_steps"] in run(line).out


@pytest.mark.parametrize(("flag", "spent"), [("", 500_000), ("--shots 20000", 20_000)])
def test_typed_shots_are_spent_whatever_the_overlap(run, flag, spent):
    line = f"estimate qubit.txt --state 1 --precision 0.01 --overlap 0.1 --json {flag}"
    assert json.loads(run(line).out)["best"]["shots"] == pytest.approx(spent, rel=0.03)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("energy qubit.txt", "--electrons"),
        ("energy H2 --precision -1", "--precision"),
        ("energy H2 --time 1", "--time"),
        ("energy H2 --plot spectrum.txt", ".png"),
        ("energy H2 --plot nowhere/spectrum.png", "no folder"),
        ("energy H2 --engine aer --backend fake_manila", "either"),
        ("estimate H2 --state haar", "needs a state"),
    ],
)
def test_bad_input_is_one_line(run, line, message):
    (error,) = run(line, status=2).err.splitlines()
    assert message in error


def test_a_wide_estimate_states_its_range(run):
    flags = "--protocol phase --overlap 1 --stderr 1 --cost toffoli"
    assert "the best method costs" in run(f"estimate ising:26 --state {'0' * 26} {flags}").out


def test_a_tiny_energy_is_printed_with_its_digits(run):
    Path("tiny.txt").write_text("Z 4e-10\n")
    energy = float(run("energy tiny.txt --state 1 --precision 1e-11 --seed 1").out.split()[1])
    assert energy == pytest.approx(-4e-10, abs=1e-11)


def test_the_phase_protocol_is_priced_and_run_in_toffoli_gates(run):
    flags = "qubit.txt --state 1 --protocol phase --overlap 0.9 --stderr 0.01 --cost toffoli"
    priced = json.loads(run(f"estimate {flags} --ancillas 16 --json").out)
    found = json.loads(run(f"energy {flags} --ancillas 16 --seed 1 --json").out)
    assert found["energy"] == pytest.approx(-0.5, abs=0.03)
    assert found["toffolis"] == pytest.approx(priced["toffolis"], rel=0.1)
    assert 2 <= priced["logical_qubits"] <= 18
    assert "total: Toffoli gates" in run(f"estimate {flags}").out
    assert "--plot needs --protocol spectrum" in run(f"energy {flags} --plot a.png", 2).err
    assert "only one of" in run(f"estimate {flags} --precision 0.1", 2).err


def test_a_basis_alone_has_room_and_feed_forward_for_ancillas(run):
    flags = "--state 1 --protocol phase --overlap 0.9 --precision 0.3 --cost toffoli --seed 1"
    line = f"energy qubit.txt {flags} --basis-gates cx,rz,sx,x --json"
    assert json.loads(run(line).out)["energy"] == pytest.approx(-0.5, abs=0.3)
    assert "if_else" in devices.as_backend({"basis_gates": ["cx"], "coupling_map": None}, None)


def test_a_backend_is_read_once(run, monkeypatch):
    names, read = [], devices.read_backend
    monkeypatch.setattr(devices, "read_backend", lambda name: names.append(name) or read(name))
    assert "limit" in run("energy qubit.txt --state 1 --backend fake_manila --max-gates 1", 2).err
    assert names == ["fake_manila"]
