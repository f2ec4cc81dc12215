"""What every experiment shares: PUBs, jobs, running, reading, and files."""

import dataclasses
import functools
import json
import lzma
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, QFTGate, RZZGate, UGate
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_unitary
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer.primitives import SamplerV2
from scipy.linalg import expm

from qiskit_avgdrift import (
    AvgDrift,
    Evidence,
    Experiment,
    ensemble,
    estimate_energy,
    estimate_errors,
    estimate_signal,
    group_hamiltonian,
    load_experiment,
    plan,
    plan_dynamics,
    plan_energy,
)
from qiskit_avgdrift.experiments.primitives import jobs
from qiskit_avgdrift.experiments.saving import archive
from qiskit_avgdrift.hamiltonians import heisenberg, ising, syk
from qiskit_avgdrift.interfaces import saved

DATA = Path(__file__).parents[1] / "data"
IDEAL, TIME = StatevectorEstimator(), 0.7
LINE = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), seed=1)
TRIANGLE = ising([(0, 1), (1, 2), (0, 2)])


def evolved(hamiltonian, state, time=TIME):
    return Statevector(expm(-1j * time * hamiltonian.to_matrix()) @ Statevector(state).data)


def entangling():
    circuit = QuantumCircuit(3)
    circuit.ry(0.8, 0)
    circuit.cx(0, 2)
    return circuit


@functools.cache
def made(name):
    quench = (heisenberg(3), [0.0, TIME], {"z": "IIZ", "sum": SparsePauliOp(["ZZI", "IXX"], 2)})
    driven = [SparsePauliOp(["ZZ"]), (SparsePauliOp(["XI", "IX"]), np.cos)]
    return {
        "plan": lambda: plan(
            TRIANGLE, TIME, 1e-4, "two_qubit", state=entangling(), backend=LINE, routing="own"
        ),
        "random plan": lambda: plan(syk(3, seed=1), TIME, 0.02, bounds_only=True, seed=1),
        "dynamics": lambda: plan_dynamics(*quench, entangling(), 0.01, LINE),
        "driven dynamics": lambda: plan_dynamics(driven, TIME, "IZ", "00", 1e-4),
        "no dynamics": lambda: plan_dynamics(SparsePauliOp("II"), 1.0, "IZ"),
    }[name]()


@functools.cache
def pickles():
    path = DATA / "objects_57a1487" / "objects.pickles.xz"
    return pickle.loads(lzma.decompress(path.read_bytes()))


def reloaded(experiment, folder):
    experiment.save(folder / "saved")
    return load_experiment(folder / "saved")


def test_a_plans_circuits_are_the_evolution_and_prepare_nothing():
    choice = made("plan")
    for candidate in (choice, choice.candidates[1]):
        (circuit,) = candidate.circuits(1, seed=1)
        end = Statevector(entangling()).evolve(circuit)
        assert 1 - abs(end.inner(evolved(TRIANGLE, entangling()))) ** 2 < 1e-3
    assert json.loads(json.dumps(choice.summary()))["method"] == choice.best.name


def test_random_circuits_are_seeded_and_independent():
    choice, exact = made("random plan"), expm(-1j * TIME * syk(3, seed=1).to_matrix())
    first, second = circuits = choice.circuits(2, seed=3)
    assert first != second
    assert circuits == choice.circuits(2, seed=3) != choice.circuits(2, seed=4)
    assert abs(np.vdot(exact, Operator(first).data)) / 8 > 0.95


@pytest.mark.parametrize("name", ["plan", "random plan"])
def test_a_plan_gives_the_probabilities_and_values_of_the_evolved_state(name):
    choice, is_random = made(name), name == "random plan"
    start = QuantumCircuit(3) if is_random else entangling()
    exact = evolved(syk(3, seed=1) if is_random else TRIANGLE, start)
    assert len(choice.pubs(circuits=4)) == (4 if is_random else 1)
    found = choice.run(SamplerV2(seed=1), shots=4000, circuits=4)
    for bits, chance in exact.probabilities_dict().items():
        assert found.mean.get(bits, 0) == pytest.approx(chance, abs=0.04)
    assert 0 < max(found.stderr.values()) < 0.04
    observables = ["IIZ", "YIX"]
    sent = [IDEAL.run(job) for job in choice.jobs(observables=observables, circuits=4)]
    values = [exact.expectation_value(SparsePauliOp(each)).real for each in observables]
    assert choice.read(sent).mean == pytest.approx(values, abs=0.1 if is_random else 0.02)


def test_a_plans_pubs_are_in_the_gates_of_its_backend():
    circuit = made("plan").pubs()[0].circuit
    for each in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in each.qubits)
        assert each.name == "barrier" or LINE.target.instruction_supported(each.name, qubits)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda choice: choice.run(IDEAL), TypeError, "need a SamplerV2.*give observables="),
        (lambda choice: choice.run(IDEAL, ["IIZ"]), TypeError, "by keyword, as observables="),
        (lambda choice: choice.run(SamplerV2(), observables="ZZZ"), TypeError, "an EstimatorV2"),
        (lambda choice: choice.pubs(shot=1), TypeError, "unknown option 'shot'"),
        (lambda choice: choice.pubs(0.1), ValueError, "precision is for an estimator"),
        (lambda choice: choice.pubs(observables="Z"), ValueError, "1 qubits"),
        (lambda choice: choice.pubs(circuits=1), ValueError, "at least 2"),
        (lambda choice: choice.circuits(0), ValueError, "count"),
        (lambda choice: choice.read([]), ValueError, "two circuits"),
        (lambda choice: choice.read({"00": 5}), TypeError, "not str"),
        (lambda choice: choice.read(IDEAL.run(made("dynamics").pubs())), ValueError, "another"),
    ],
)
def test_bad_input_gets_a_clear_error(call, error, message):
    with pytest.raises(error, match=message):
        call(made("random plan"))


@dataclasses.dataclass
class Flips(Experiment):
    """A whole question: the share of ones after some turns."""

    angles: np.ndarray

    kind = "flips"

    def _pubs(self, shots=40):
        for angle in self.angles:
            circuit = QuantumCircuit(1)
            circuit.ry(angle, 0)
            circuit.measure_all()
            yield SamplerPub(circuit, None, shots)

    @property
    def _num_pubs(self):
        return len(self.angles)

    def _answer(self, outcomes):
        return [each.bits.get_counts() for each in outcomes]

    def summary(self):
        return {"angles": self.angles.tolist()}


@pytest.mark.parametrize(("shots", "sent"), [(40, [80, 40]), (240, [80] * 9)])
def test_a_new_question_is_split_into_jobs_read_and_saved(shots, sent, monkeypatch, tmp_path):
    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", 100)
    monkeypatch.setitem(saved.KINDS, "flips", (__name__, "Flips"))
    experiment, executions = Flips(np.pi * np.array([1, 2, 3])), []

    class Counting(StatevectorSampler):
        def run(self, pubs, *, shots):
            executions.append(len(pubs) * shots)
            return super().run(pubs, shots=shots)

    assert experiment.run(Counting(), shots=shots) == [{bit: shots} for bit in "101"]
    assert executions == sent
    results = [StatevectorSampler().run(job) for job in experiment.jobs(shots=shots)]
    assert reloaded(experiment, tmp_path).read(results) == [{bit: shots} for bit in "101"]
    with pytest.raises(ValueError, match="PUBs, and"):
        experiment.read(results[:-1])
    with pytest.raises(ValueError, match="in their order"):
        experiment.read(results[::-1])


@pytest.mark.parametrize(
    "name",
    [
        *("plan", "random plan", "dynamics", "driven dynamics", "no dynamics"),
        *(f"old dynamics {kind}" for kind in ("of products", "of draws", "fitted")),
        "old plan with a fit",
    ],
)
def test_a_loaded_experiment_is_the_saved_one(name, tmp_path):
    experiment = pickle.loads(pickles()[name[4:]]) if name.startswith("old") else made(name)
    width = experiment.summary()["num_qubits"] if "plan" in name else 0
    options = {"observables": "Z" * width, "circuits": 2, "seed": 5} if width else {}
    before = experiment.pubs(**options)
    results = IDEAL.run(before).result()
    loaded = reloaded(experiment, tmp_path)
    for ours, theirs in zip(loaded.pubs(**options), before, strict=True):
        assert ours.circuit == theirs.circuit
        assert ours.circuit.metadata == theirs.circuit.metadata
        assert ours.observables.tolist() == theirs.observables.tolist()
    assert (loaded.summary(), repr(loaded)) == (experiment.summary(), repr(experiment))
    np.testing.assert_equal(vars(loaded.read(results)), vars(experiment.read(results)))


def test_any_circuit_for_a_state_and_any_target_are_saved(tmp_path):
    state = QuantumCircuit(3, global_phase=0.3)
    state.initialize([0.6, 0.8j], 1)
    state.prepare_state([0.6, 0, 0, 0.8], [2, 0])
    state.unitary(random_unitary(4, seed=1), [1, 0])
    state.barrier()
    state.append(entangling().to_gate(), [2, 0, 1])
    target = Target(num_qubits=3)
    target.add_instruction(UGate(*map(Parameter, "abc")))
    target.add_instruction(RZZGate(Parameter("a")), angle_bounds=[(0, np.pi / 2)])
    loaded = reloaded(
        dataclasses.replace(made("plan"), preparation=state, backend=target), tmp_path
    )
    assert loaded.preparation == state
    angles = (-0.01, 0, np.pi / 2, 1.58)
    allowed = [loaded.backend.supported_angle_bound("rzz", [angle]) for angle in angles]
    assert allowed == [False, True, True, False]

    state.append(QFTGate(2), [2, 0])
    state.cx(1, 0, ctrl_state=0)
    loaded = reloaded(dataclasses.replace(made("plan"), preparation=state), tmp_path)
    assert Statevector(loaded.preparation) == Statevector(state)


def test_dynamics_state_their_evidence():
    assert made("dynamics").evidence == (Evidence.PROVED, Evidence.SIMULATED_WHOLE)


def test_old_plans_say_what_they_lack(tmp_path):
    old = pickle.loads((DATA / "release2_objects.pickle").read_bytes())["plan"]
    assert json.loads(json.dumps(old.summary()))["time"] is None
    for call in (lambda: old.circuits(1), old.pubs, lambda: old.save(tmp_path / "plan")):
        with pytest.raises(ValueError, match="plan again"):
            call()
    on_backend = pickle.loads(pickles()["plan on a backend"])
    assert on_backend.circuits(1)[0].num_qubits == 4
    with pytest.raises(ValueError, match="too little of its backend"):
        on_backend.pubs()


def test_a_cut_or_flipped_file_is_never_misread(tmp_path):
    path, whole = tmp_path / "saved", (DATA / "experiment1_plan.npz").read_bytes()
    summary, rng = (
        load_experiment(DATA / "experiment1_plan.npz").summary(),
        np.random.default_rng(1),
    )
    for length in (0, 100, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="not a whole"):
            load_experiment(path)
    refused = 0
    for place in rng.integers(len(whole), size=60).tolist():
        flipped = bytearray(whole)
        flipped[place] ^= 1 << place % 8
        path.write_bytes(flipped)
        try:
            assert load_experiment(path).summary() == summary
        except ValueError:
            refused += 1
    assert refused > 45


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('{"version": 1', '{"version": 9', "format version 9.*upgrade"),
        ('"time": 0.7', '"time": 0.8', "changed after it was saved"),
        ('"kind": "plan"', '"kind": "energy"', "changed after it was saved"),
        ("{", "", "header cannot be read"),
    ],
)
def test_an_edited_header_is_refused(old, new, message, tmp_path):
    arrays = dict(np.load(DATA / "experiment1_plan.npz"))
    header = str(arrays["avgdrift_experiment"]).replace(old, new, 1)
    np.savez(tmp_path / "edited.npz", **arrays | {"avgdrift_experiment": header})
    with pytest.raises(ValueError, match=message):
        load_experiment(tmp_path / "edited.npz")


def test_files_of_other_kinds_are_named(tmp_path):
    np.savez(tmp_path / "foreign.npz", a=[1])
    Flips(np.zeros(1)).save(tmp_path / "flips")
    for path, message in {
        tmp_path / "foreign.npz": "not a saved experiment",
        tmp_path / "flips": "kind 'flips'",
        DATA / "format1_line.npz": "Decomposition.load",
        DATA / "release3_job.pickle": "not a whole .npz",
    }.items():
        with pytest.raises(ValueError, match=message):
            load_experiment(path)


def test_the_files_of_format_1_open():
    exact = evolved(heisenberg(2), Statevector.from_label("01"))
    value = exact.expectation_value(SparsePauliOp("IZ")).real
    choice, dynamics, spectrum, phase = (
        load_experiment(DATA / f"experiment1_{name}.npz")
        for name in ("plan", "dynamics", "spectrum", "phase")
    )
    assert choice.run(IDEAL, observables="IZ").mean == pytest.approx(value, abs=0.02)
    assert dynamics.run(IDEAL).values[0, 0] == pytest.approx(value, abs=0.02)
    for each in (spectrum, phase):
        assert each.run().energy == pytest.approx(-1, abs=each.summary()["precision"])


def test_the_files_of_format_2_open():
    exact = evolved(heisenberg(2), Statevector.from_label("01"))
    value = exact.expectation_value(SparsePauliOp("IZ")).real
    choice, dynamics = (
        load_experiment(DATA / f"experiment2_{name}.npz") for name in ("plan", "dynamics")
    )
    assert choice.budget == 3 >= choice.circuits(1)[0].num_nonlocal_gates()
    assert choice.run(IDEAL, observables="IZ").mean == pytest.approx(value, abs=0.02)
    assert dynamics.run(IDEAL, precision=1e-4).values[0, 0] == pytest.approx(value, abs=0.02)
    assert dynamics.advice.shots == 1000 and dynamics.num_layers == 1
    assert 0.01 < dynamics.total_errors[0] < 0.1


def test_the_files_of_format_3_open():
    dynamics, correlator = (
        load_experiment(DATA / f"experiment3_{name}.npz") for name in ("dynamics", "correlator")
    )
    start = Statevector(entangling())
    end = evolved(heisenberg(3), start)
    result = dynamics.run(IDEAL)
    assert result.values[0, 0] == pytest.approx(abs(end.inner(start)) ** 2, abs=0.02)
    assert 0 < result.trotter_errors[0, 0] < 0.02
    moved = evolved(heisenberg(3), start.evolve(SparsePauliOp("IIX"))).evolve(SparsePauliOp("XII"))
    assert correlator.run(IDEAL).values[0, 0] == pytest.approx(end.inner(moved), abs=0.03)


def test_the_number_of_circuits_keeps_its_former_names():
    groups, circuit = group_hamiltonian(SparsePauliOp(["X", "Z"])), QuantumCircuit(1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 0.2, synthesis=AvgDrift(4)), [0])
    calls = [
        ("count", lambda **n: ensemble(circuit, None, seed=1, num_processes=1, **n).circuits),
        ("num_draws", lambda **n: estimate_signal(groups, [0.1], SamplerV2(), **n).shots),
        ("num_trajectories", lambda **n: estimate_errors(groups, 0.5, 4, 2, seed=1, **n)),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for former, call in calls:
            assert call(**{former: 3}) == call(circuits=3) != call(circuits=2)
    flip = group_hamiltonian(SparsePauliOp("X"))
    with pytest.warns(UserWarning, match="the signal fell") as caught:
        estimate_energy(flip, SamplerV2(seed=1), precision=0.1 / np.pi, num_draws=2)
    assert caught[0].filename == __file__


@dataclasses.dataclass
class Measured(Flips):
    circuit: QuantumCircuit

    kind = "measured"

    def _pubs(self):
        return (SamplerPub(self.circuit, None, 1) for _ in self.angles)


def test_a_measured_circuit_keeps_its_bits_when_saved(monkeypatch, tmp_path):
    monkeypatch.setitem(saved.KINDS, "measured", (__name__, "Measured"))
    circuit = QuantumCircuit(3, 2)
    circuit.x(2)
    circuit.measure([2, 0], [1, 0])
    experiment = reloaded(Measured(np.ones(1), circuit), tmp_path)
    assert experiment.run(StatevectorSampler()) == [{"10": 1}]
    with pytest.raises(TypeError, match="need a SamplerV2"):
        experiment.run(GenericBackendV2(3))


exact_evolutions = pytest.mark.filterwarnings(
    "ignore:the state's circuit holds", "ignore::scipy.sparse.SparseEfficiencyWarning"
)


def evolving(synthesis=None):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    terms = SparsePauliOp(["XY", "ZI", "IZ"], [1, 0.7, -0.4])
    circuit.append(PauliEvolutionGate(terms, 0.9, synthesis=synthesis), [0, 1])
    return circuit


@exact_evolutions
@pytest.mark.parametrize("kind", ["plan", "dynamics", "energy"])
def test_an_evolution_in_a_state_is_saved_as_it_is(kind, tmp_path):
    terms, state = SparsePauliOp(["ZZ", "IZ"], [1, 0.3]), evolving()
    experiment = {
        "plan": lambda: plan(terms, TIME, 0.01, state=state),
        "dynamics": lambda: plan_dynamics(terms, TIME, "XY", state),
        "energy": lambda: plan_energy(terms, 0.5, state, protocol="phase", overlap=1, seed=1),
    }[kind]()
    ours, theirs = (
        Statevector(each.pubs()[0].circuit.remove_final_measurements(inplace=False))
        for each in (reloaded(experiment, tmp_path), experiment)
    )
    assert ours == theirs


@exact_evolutions
def test_nested_evolutions_keep_their_action_and_synthesis(tmp_path):
    inner, state = evolving(SuzukiTrotter(4, reps=2)), QuantumCircuit(3)
    gate = inner.data[1].operation
    state.append(gate, [0, 1])
    state.append(inner.to_gate(), [2, 0])
    state.append(gate.control(), [2, 0, 1])
    state.append(evolving().to_gate().control(annotated=False), [1, 0, 2])
    state.append(inner.to_gate().inverse(annotated=True).control(annotated=True), [0, 1, 2])
    state.append(PauliEvolutionGate([gate.operator, SparsePauliOp("XX")], 0.3), [1, 2])
    loaded = reloaded(dataclasses.replace(made("plan"), preparation=state), tmp_path).preparation
    assert Operator(loaded) == Operator(state)
    assert loaded.data[0].operation.definition == gate.definition


@exact_evolutions
def test_a_synthesis_that_cannot_be_saved_still_runs(tmp_path):
    choice = dataclasses.replace(made("plan"), preparation=evolving(AvgDrift(2)))
    assert len(choice.pubs()) == 1
    with pytest.raises(ValueError, match="AvgDrift, that cannot be saved"):
        choice.save(tmp_path / "saved")


def test_a_plan_refuses_mixed_or_incomplete_results():
    choice = made("random plan")
    first, other, longer = (
        list(IDEAL.run(choice.pubs(observables=observables, circuits=count)).result())
        for observables, count in (("IIZ", 3), ("IZI", 3), ("IIZ", 4))
    )
    assert choice.read(first).mean == pytest.approx(np.mean([each.data.evs for each in first]))
    for results, message in (
        (first[:2] + other[2:], "different observables"),
        (first + longer[3:], "different numbers of circuits"),
        (first[:2], "3 circuits, and results of 2"),
    ):
        with pytest.raises(ValueError, match=message):
            choice.read(results)


def test_shots_that_all_agree_have_an_error():
    found = plan(SparsePauliOp("Z"), TIME, 0.01, state="1").run(StatevectorSampler(), shots=50)
    assert (found.mean, found.stderr) == ({"1": 1.0}, {"1": pytest.approx(0.5 / 50)})


def test_every_answer_has_a_plain_summary():
    def plain(answer):
        return json.loads(json.dumps(answer.summary()))

    choice = plan(SparsePauliOp("Z"), TIME, 0.01, state="1")
    assert plain(choice.run(StatevectorSampler()))["mean"] == {"1": 1.0}
    assert plain(choice.run(IDEAL, observables="Z"))["mean"] == pytest.approx(-1)
    assert plain(choice.run(IDEAL, observables=["Z", "X"]))["mean"] == pytest.approx([-1, 0])
    assert plain(made("no dynamics").run(IDEAL))["values"] == [[1.0]]
    groups = group_hamiltonian(SparsePauliOp("Z"))
    assert plain(estimate_signal(groups, [np.pi], SamplerV2(), circuits=2))["real"] == [-1.0]
    found = plain(estimate_energy(groups, SamplerV2(seed=1), precision=0.1, circuits=2))
    assert (found["energy"], len(found["signals"])) == (pytest.approx(1, abs=0.3), 2)


def test_loaded_dynamics_keep_the_tag_of_their_file(tmp_path):
    experiment = made("driven dynamics")
    fields = experiment._saved_fields()
    archive.write(tmp_path / "saved", experiment.kind, "former", fields, experiment._records)
    assert "former-0" in load_experiment(tmp_path / "saved").pubs()[0].circuit.metadata.values()


def test_a_familys_circuits_are_held_to_one_limit():
    best = plan(SparsePauliOp(["X", "Z"]), TIME, 0.01, seed=1).best
    synthesis = best.synthesis.replace(planned_for=best.synthesis.planned_for.by("single"))
    (one,) = dataclasses.replace(best, synthesis=synthesis).circuits(1)
    tight = dataclasses.replace(best, synthesis=synthesis.replace(max_gates=10 * len(one)))
    assert len(tight.circuits(2)) == 2
    with pytest.raises(ValueError, match="together need about"):
        tight.circuits(30)
