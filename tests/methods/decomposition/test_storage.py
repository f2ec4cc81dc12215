import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

from qiskit_avgdrift import Decomposition, group_hamiltonian, load_experiment
from qiskit_avgdrift.hamiltonians import hubbard, ising
from qiskit_avgdrift.methods.decomposition.storage import HEADER
from tests.helpers import assert_same_operator, exact, infidelity, random_operator

DATA = Path(__file__).parents[2] / "data"
OPERATOR = random_operator(4, 30, seed=1)
ON_A_LINE = {"cost": "two_qubit", "coupling_map": [(0, 1), (1, 2), (2, 3)]}


@pytest.mark.parametrize(
    "make",
    [
        lambda: group_hamiltonian(OPERATOR),
        lambda: group_hamiltonian(OPERATOR, "overlap"),
        lambda: group_hamiltonian(OPERATOR, **ON_A_LINE),
        lambda: group_hamiltonian(random_operator(64, 9, seed=1)),
        lambda: group_hamiltonian(SparsePauliOp("II", 2)),
        lambda: Decomposition.from_groups([SparsePauliOp(["XX", "ZZ"]), -SparsePauliOp("XX")]),
    ],
)
def test_round_trip(tmp_path, make):
    saved = make()
    saved.save(tmp_path / "groups")
    loaded = Decomposition.load(tmp_path / "groups")
    assert loaded.summary() == saved.summary()
    assert loaded.circuit(0.3, 20, seed=1) == saved.circuit(0.3, 20, seed=1)


@pytest.mark.parametrize("name", ["overlap", "line"])
def test_files_of_format_1_open(name):
    loaded = Decomposition.load(DATA / f"format1_{name}.npz")
    assert_same_operator(sum(loaded.groups, SparsePauliOp("IIII", 2)), hubbard(2))
    assert infidelity(loaded.circuit(0.3, 5, sampling="trotter2"), exact(hubbard(2), 0.3)) < 1e-4


def test_files_of_format_2_open():
    loaded = Decomposition.load(DATA / "format2_state.npz")
    start = Statevector.from_label("1001")
    end = start.copy().evolve(loaded.circuit(0.3, 2, sampling="trotter4"))
    assert str(loaded.inputs) == "1001, (1, 1) electrons"
    np.testing.assert_allclose(end.data, exact(hubbard(2), 0.3) @ start.data, atol=1e-4)


def test_files_of_format_4_open():
    loaded = Decomposition.load(DATA / "format4_dead_qubit.npz")
    place = loaded.steps.placement
    assert (place.hardware.dead_qubits, place.avoids_dead) == ((1,), True)
    assert infidelity(loaded.circuit(0.3, 5, sampling="trotter2"), exact(ising(4), 0.3)) < 1e-4


def test_files_of_format_5_open():
    hamiltonian = SparsePauliOp(["ZZZZII", "IIZZZZ", "XIIIII", "IIXIII", "IIIIXI"])
    loaded, matrix = Decomposition.load(DATA / "format5_reordered.npz"), exact(hamiltonian, 1)
    assert loaded.steps.aim.reorders
    assert infidelity(loaded.circuit(1, 20, sampling="trotter2"), matrix) < 1e-4
    found = load_experiment(DATA / "experiment5_dynamics.npz").run(StatevectorEstimator())
    right = Statevector(matrix[:, 0].copy()).expectation_value(SparsePauliOp("IIIZII")).real
    assert found.values[-1, 0] == pytest.approx(right, abs=0.01)


def test_pickles_of_the_first_release_open():
    stored = pickle.loads((DATA / "release_objects.pickle").read_bytes())
    assert repr(stored["synthesis"]) == "AvgDrift(infidelity=0.001, sampling='hybrid', seed=2)"
    assert stored["errors"].prediction.is_bound
    assert stored["resources"].two_qubit == stored["resources"][2]
    assert "qDRIFT" in repr(stored["plan"])
    assert stored["decompositions"][0].predict(1, 10) == stored["prediction"]
    for groups in stored["decompositions"]:
        circuit = groups.circuit(0.3, 5, sampling="trotter2")
        assert infidelity(circuit, exact(hubbard(2), 0.3)) < 1e-4


def test_pickles_of_the_second_release_open():
    stored = pickle.loads((DATA / "release2_objects.pickle").read_bytes())
    for groups in stored["decompositions"].values():
        start, steps = np.eye(16)[3], groups.steps_for(0.3, infidelity=1e-5, sampling="trotter2")
        end = Operator(groups.circuit(0.3, steps, sampling="trotter2")).data @ start
        ideal = exact(groups.hamiltonian.to_sparse_pauli_op(), 0.3) @ start
        assert 1 - abs(np.vdot(ideal, end)) ** 2 < 1e-4
    best = stored["plan"].best
    assert best.name in repr(stored["plan"])
    circuit = best.synthesis.synthesize(PauliEvolutionGate(ising(3), 1))
    assert circuit.count_ops()["cx"] == best.cost
    assert stored["synthesis"].replace(seed=1).settings["signal_error"] == 1e-2
    assert stored["energy"].energy == pytest.approx(-1.137, abs=2e-2)
    assert all(repr(each) for each in stored.values())


@pytest.mark.parametrize("name", ["overlap", "line"])
def test_reordered_members_are_refused_or_harmless(tmp_path, name):
    arrays, refused = dict(np.load(DATA / f"format1_{name}.npz")), 0
    for seed in range(8):
        order = np.random.default_rng(seed).permutation(len(arrays["members"]))
        moved = {key: arrays[key][order] for key in ("members", "shares") if key in arrays}
        np.savez(tmp_path / "groups.npz", **arrays | moved)
        try:
            circuit = Decomposition.load(tmp_path / "groups.npz").circuit(
                0.3, 9, sampling="trotter2"
            )
        except ValueError as error:
            assert "members" in str(error)
            refused += 1
        else:
            assert infidelity(circuit, exact(hubbard(2), 0.3)) < 1e-4
    assert refused


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        (HEADER, lambda h: json.dumps(json.loads(str(h)) | {"version": 99}), "upgrade"),
        ("members", lambda a: a + 1, "members"),
        ("members", np.zeros_like, "shares"),
        ("members", lambda a: a[::-1], "members"),
        ("members", lambda a: a.astype(float), "members"),
        ("offsets", lambda a: a.astype(float), "offsets"),
        ("coeffs", lambda a: -a, "changed after it was saved"),
        (HEADER, lambda h: json.dumps(json.loads(str(h)) | {"kind": "new"}), "settings"),
        ("gate_offsets", lambda a: a + 1, "gates"),
        ("gates", lambda a: a + 9, "gates"),
        ("edges", lambda a: a[::-1], "edges"),
        ("x", lambda a: a << np.uint64(9), "strings"),
        ("probabilities", lambda a: 2 * a, "probabilities"),
    ],
)
def test_damage_is_found(tmp_path, name, change, cause):
    path = tmp_path / "groups.npz"
    group_hamiltonian(OPERATOR, **ON_A_LINE).save(path)
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {name: change(arrays[name])})
    with pytest.raises(ValueError, match=cause):
        Decomposition.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **_arrays):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "groups").write_text("old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        group_hamiltonian(OPERATOR).save(tmp_path / "groups")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
