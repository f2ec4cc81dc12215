"""What `estimate --json` says of the shots gives its totals, and is what the circuits hold."""

import json
from collections import Counter

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import energy_cost
from qiskit_avgdrift.experiments.energies.budget import MethodCost
from qiskit_avgdrift.experiments.energies.phase_shots import shot_circuit
from qiskit_avgdrift.experiments.energies.phase_tuner import PhaseSearch
from qiskit_avgdrift.experiments.energies.target import DEFAULT_SHOTS, EnergyTarget
from qiskit_avgdrift.hamiltonians import syk
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.interfaces.energies import task_of


def summed(method):
    totals = Counter()
    for schedule in method["schedules"]:
        for row in schedule["rounds"]:
            steps = (row["min_time"] + row["max_time"]) / 2 / (2 * schedule["step"])
            shot = {k: n + steps * schedule["per_step"][k] for k, n in schedule["per_shot"].items()}
            shot["t_gates"] += shot["rotations"] * row["t_per_rotation"]
            totals.update({name: row["shots"] * count for name, count in shot.items()})
            totals["shots"] += row["shots"]
    return totals


def error_of(schedule, overlap):
    """Return the root mean square error, by the formula of docs/theory/phase_estimation.md."""
    information = 0.0
    for row in schedule["rounds"]:
        times = np.linspace(row["min_time"], row["max_time"], 201)[1::2]
        each = np.mean(times**2 * np.exp(-2 * schedule["damping"] * times))
        information += (0.7 if row["is_aimed"] else 0.4) * row["shots"] * each
    return np.sqrt(schedule["bias"] ** 2 + 1 / (min(overlap, 0.98) ** 2 * information))


@pytest.mark.parametrize("protocol", ["phase", "spectrum"])
@pytest.mark.parametrize("flags", ["--cost toffoli", "--cost toffoli --ancillas 0", ""])
def test_the_totals_follow_from_the_json_alone(protocol, flags, capsys):
    command = f"estimate H2 --overlap 0.9 --stderr 0.01 --protocol {protocol}"
    assert main(f"{command} {flags} --json".split()) == 0
    data = json.loads(capsys.readouterr().out)
    has_adders = data["best"]["logical_counts"]["total"]["cczCount"] > 0
    assert has_adders == (flags == "--cost toffoli")
    for method in filter(None, (data[name] for name in ("paper", "independent", "best"))):
        totals, counts = summed(method), method["logical_counts"]
        assert totals["shots"] == method["shots"]
        for name in ("rz_depth", "rz_count", "two_qubit"):
            assert totals[name] == pytest.approx(method["total"][name])
        found = [totals[name] for name in ("toffoli_gates", "t_gates", "measurements")]
        stated = [counts["total"][name] for name in ("cczCount", "tCount", "measurementCount")]
        assert found == pytest.approx(stated, abs=1.001)
        if flags:
            assert counts["total"]["numQubits"] == method["toffolis"][0]["logical_qubits"]
        else:
            assert totals["t_gates"] == pytest.approx(method["total"]["t_count"])
        for part, own in counts.items():
            whole = method["toffolis"][0][part] if flags else method[part]["t_count"] / 2
            assert own["cczCount"] + own["tCount"] / 2 == pytest.approx(whole, abs=1.501)
        if protocol == "phase":
            assert 0.009 < error_of(method["schedules"][0], data["overlap"]) < 0.01001


def test_the_steps_of_a_lone_group_count_once():
    method = energy_cost(SparsePauliOp(["ZZ", "ZI"]), 0.1, "+0").summary()["best"]
    assert summed(method)["rz_count"] == pytest.approx(method["total"]["rz_count"])
    assert method["schedules"][0]["per_step"]["rz_count"] == 0


@pytest.mark.parametrize("way", ["best", "of_qdrift"])
def test_a_built_shot_has_the_scheduled_operations(way):
    task = task_of(syk(4, seed=1), {"state": "0011", "cost": "toffoli"})
    design = getattr(PhaseSearch(task, EnergyTarget("phase", 0.02, 1.0, DEFAULT_SHOTS, None)), way)
    (schedule,) = MethodCost.of_recipe(design, True).schedules
    multiple, rng = round(4000 / design.cost(design.interval)), np.random.default_rng(0)
    circuit = shot_circuit(design, multiple, 1.0, task.start.circuit(), rng)
    built, stated = circuit.count_ops(), schedule.operations(multiple * design.interval)
    assert circuit.num_qubits == schedule.logical_qubits
    assert built["p"] == stated.rotations == schedule.angle_bits - 3
    assert [built["ccx"], built["t"], built["measure"]] == pytest.approx(
        [stated.toffoli_gates, stated.t_gates, stated.measurements], rel=0.1
    )
