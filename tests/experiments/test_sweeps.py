import csv
import json
import os

import numpy as np
import pytest
from distributed import Client, LocalCluster

from qiskit_avgdrift import estimate_errors, group_hamiltonian, sweep
from qiskit_avgdrift.hamiltonians import syk

TASKS = [str(number) for number in range(8)]


def square(task):
    return {"task": task, "square": int(task) ** 2}


def read(path):
    with path.open(newline="") as file:
        return [int(row["square"]) for row in csv.DictReader(file)]


def test_an_interrupted_sweep_resumes(tmp_path):
    path, calls = tmp_path / "rows.csv", []

    def interrupted(task):
        calls.append(task)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return square(task)

    with pytest.raises(KeyboardInterrupt):
        sweep(interrupted, TASKS, path, settings={"size": (1, 2)})
    assert read(path) == [0, 1, 4]
    with pytest.raises(ValueError, match=r"other settings \(size\)"):
        sweep(interrupted, TASKS, path, settings={"size": (1, 3)})
    assert sweep(interrupted, TASKS, path, settings={"size": (1, 2)}) == list(map(square, TASKS))
    assert calls == [*TASKS[:4], *TASKS[3:]]
    assert read(path) == [number**2 for number in range(8)]


def test_a_state_of_format_1_resumes(tmp_path):
    state = {"version": 1, "settings": {}, "tasks": ["1", "2"], "rows": {"2": {"square": -1}}}
    (tmp_path / "rows.csv.state.json").write_text(json.dumps(state))
    sweep(square, ["1", "2"], tmp_path / "rows.csv")
    assert read(tmp_path / "rows.csv") == [1, -1]


def test_awkward_settings_and_results_resume(tmp_path):
    path = tmp_path / "rows.csv"
    settings = {"file": path, "cut": [np.nan], "tasks": 3, "z": np.complex64(1j), "set": {"a", 1}}
    row = {"signal": 1 - 2j, "small": np.complex64(0.5j), "many": np.array([1j, 2])}
    first = sweep(lambda _: row, ["a"], path, settings=settings)
    assert first == [{"signal": 1 - 2j, "small": 0.5j, "many": [1j, 2]}]
    assert sweep(lambda _: 1 / 0, ["a"], path, settings=settings) == first
    assert complex(next(csv.DictReader(path.read_text().splitlines()))["signal"]) == 1 - 2j
    for change in ({"tasks": 4}, {"cut": [0.0]}, {"file": tmp_path}):
        with pytest.raises(ValueError, match=f"other settings .{next(iter(change))}"):
            sweep(square, ["a"], path, settings=settings | change)
    with pytest.raises(TypeError, match="cannot store the settings: a function"):
        sweep(square, ["a"], path, settings={"f": square})


def test_text_stays_text(tmp_path):
    texts = ["=1+1", "@SUM(A1)", "-XZ", "007", 'a,"b"\nc', "", "é"]
    rows = sweep(lambda task: {"=name": task, "number": -1.5}, texts, tmp_path / "rows.csv")
    assert [row["=name"] for row in rows] == texts
    with (tmp_path / "rows.csv").open(newline="", encoding="utf-8") as file:
        names, numbers = zip(*csv.reader(file), strict=True)
    assert names == ("'=name", "'=1+1", "'@SUM(A1)", "'-XZ", *texts[3:])
    assert set(numbers[1:]) == {"-1.5"}
    assert b'"007",-1.5' in (tmp_path / "rows.csv").read_bytes()


def test_someone_elses_file_is_not_overwritten(tmp_path):
    (tmp_path / "rows.csv").write_text("precious")
    with pytest.raises(ValueError, match="exists"):
        sweep(square, TASKS, tmp_path / "rows.csv")


def test_a_cluster_gives_the_same_results_and_survives_losing_a_worker(tmp_path):
    marker, decomposition = tmp_path / "died", group_hamiltonian(syk(4, seed=1))

    def dies_once(task):
        if task == "3" and not marker.exists():
            marker.touch()
            os._exit(1)
        return {"task": task, "square": int(task) ** 2}

    def measure(client):
        return estimate_errors(decomposition, 0.2, 20, 6, 10, seed=1, client=client)

    expected = measure(None)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        rows = sweep(dies_once, TASKS, tmp_path / "rows.csv", client=cluster.scheduler_address)
        assert marker.exists()
        assert rows == list(map(square, TASKS))
        assert measure(client) == expected
