"""``plan_samples``: what its circuits conserve and cost, and how close their bitstrings are."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

from qiskit_avgdrift import Evidence, as_pauli_sum, load_experiment, plan_samples
from qiskit_avgdrift.hamiltonians import from_integrals, heisenberg, hubbard, ising
from qiskit_avgdrift.methods.excitations import SampledExcitations
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.fermions.excitations import TwoBodyTerms
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.states.determinants import Determinants
from tests.experiments.samples.references import (
    anderson,
    distribution,
    evolved,
    in_sector,
    spin_free_integrals,
    variation,
)

INTEGRALS = spin_free_integrals(4, 0)
MOLECULE = from_integrals(*INTEGRALS)
RING = GenericBackendV2(11, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_ring(11), seed=1)


def is_native(circuit, backend):
    return all(
        backend.target.instruction_supported(
            e.name, tuple(circuit.find_bit(q).index for q in e.qubits)
        )
        for e in circuit.data
    )


@pytest.mark.parametrize(("order", "backend"), [("interleaved", RING), ("blocked", None)])
def test_every_circuit_conserves_each_spin_and_fits(order, backend):
    operator, about = from_integrals(*INTEGRALS, spin_order=order), {"spin_order": order, "seed": 1}
    experiment = plan_samples(
        operator, electrons=(2, 1), budget=60, backend=backend, circuits=6, **about
    )
    pubs = experiment.pubs(shots=7)
    assert [pub.shots for pub in pubs] == [7] * 6 and experiment.errors is None
    assert 45 < experiment.resources.two_qubit <= 60
    for pub in pubs:
        found = distribution(pub.circuit)
        assert found[in_sector(8, (2, 1), order)].sum() == pytest.approx(1) and found.max() < 0.99
        assert pub.circuit.num_nonlocal_gates() <= 60
        assert backend is None or is_native(pub.circuit, backend)


def test_a_budget_of_depth_holds():
    experiment = plan_samples(MOLECULE, electrons=4, budget=25, cost="two_qubit_depth", circuits=3)
    depths = [each.depth(lambda gate: len(gate.qubits) == 2) for each in experiment.circuits]
    assert 10 < max(depths) <= 25


def sampled(bits, **fields):
    start = Determinants.of(np.array([bits], bool), np.ones(1))
    terms = TwoBodyTerms(as_pauli_sum(MOLECULE), Sector(8, (0, 0)))
    return SampledExcitations("", None, Strategy(), terms=terms, start=start, **fields)


def test_sampled_excitations_tend_to_the_evolution():
    exact, errors = evolved(MOLECULE, "00001111", 1.5), []
    for count in (10, 20_000):
        ((steps, schedule, _),) = sampled([1] * 4 + [0] * 4).runs(1.5, count)
        state, indices = np.eye(256, dtype=complex)[15], np.arange(256)
        for modes, flips, before, angle, *_ in steps.rotations(schedule):
            sources = indices[(indices[:, None] >> np.array(modes) & 1 == before).all(axis=1)]
            if not flips:
                state[sources] *= np.exp(-1j * angle)
                continue
            ends, phases = sources.copy(), np.full(len(sources), angle / abs(angle))
            for mode in modes[:flips][::-1]:
                phases, ends = phases * (-1.0) ** np.bitwise_count(ends % 2**mode), ends ^ 2**mode
            cos, sin, (first, second) = (
                np.cos(abs(angle)),
                np.sin(abs(angle)),
                state[[sources, ends]],
            )
            state[sources] = cos * first - 1j * sin * phases.conj() * second
            state[ends] = cos * second - 1j * sin * phases * first
        errors.append(variation(np.abs(state) ** 2, exact))
    assert errors[1] < 0.015 < 0.03 < errors[0] and exact[15] < 0.95


def test_samples_are_spread_evenly_and_seldom_repeat():
    method, rng = sampled([1] * 4 + [0] * 4), np.random.default_rng(0)
    circuits = method.random_circuits(np.ones(200), 5, rng)
    keys = [[row.tobytes() for row in np.hstack(e.form.excitations[:3])[:5]] for e in circuits]
    rows = [row.tobytes() for row in np.hstack(method.weights.form.excitations[:3])]
    expected = 1000 * method.weights.probabilities(np.ones(1), method.weights.windows(1, 5))
    counts = [sum(own.count(row) for own in keys) for row in rows]
    assert np.abs(counts - expected).max() < 1 + 1e-9
    assert np.mean([len(set(own)) for own in keys]) > 4.8


@pytest.mark.parametrize(
    ("operator", "state", "backend", "electrons"),
    [
        (hubbard(3), "011001", RING, (2, 1)),
        (from_integrals(*anderson(4)), "00001111", RING, (2, 2)),
        (from_integrals(*spin_free_integrals(3, 1)), "110011", None, (2, 2)),
        (ising(4), "0+01", None, None),
    ],
    ids=["hubbard", "anderson", "molecule", "ising"],
)
def test_a_quench_has_its_counting_statistics(operator, state, backend, electrons):
    times = [1.0, 0.0, -0.4]
    experiment = plan_samples(operator, state, times=times, error=0.05, backend=backend, circuits=9)
    circuits = iter(experiment.circuits)
    for row in experiment.summary()["by_time"]:
        own = [distribution(next(circuits)) for _ in range(row["circuits"])]
        exact = evolved(operator, state, row["time"])
        assert variation(np.mean(own, axis=0), exact) <= 0.05 >= row["error"]
        assert electrons is None or np.sum(own * ~in_sector(len(state), electrons)) < 1e-7
    assert variation(evolved(operator, state, 1), evolved(operator, state, 0)) > 0.1
    assert experiment.times.tolist() == times and experiment.evidence[1] is Evidence.PROVED


def test_samples_come_by_time_in_the_order_of_the_hamiltonian():
    hop = SparsePauliOp.from_sparse_list([(p, [0, 1], 0.5) for p in ("XX", "YY")], 3)
    experiment = plan_samples(hop, "101", times=[np.pi / 2, 0], backend=CouplingMap.from_line(5))
    for result in (experiment.run(StatevectorSampler(), shots=9), experiment.run(shots=9)):
        assert [each.get_counts() for each in result.by_time] == [{"110": 9}, {"101": 9}]
        assert result.samples.get_counts() == {"110": 9, "101": 9} and result.in_sector.all()
    json.dumps([experiment.summary(), result.summary()], allow_nan=False)


def test_a_lattice_gets_a_trotter_series_once_that_reaches_further():
    operator, about = from_integrals(*anderson(5)), {"electrons": (2, 2), "backend": RING}
    few, many = (
        plan_samples(operator, "0000110011", budget=b, circuits=n, **about)
        for b, n in ((20, 2), (300, None))
    )
    assert few.method == "sampled excitations" and "trotter2" in many.method
    # The impurity walks through its bath, for two gates a hop each way.
    assert len(many.circuits) == 8 and many.summary()["by_time"][0]["steps"] >= 9
    assert max(each.num_nonlocal_gates() for each in many.circuits) <= 300
    assert is_native(many.circuits[-1], RING)
    assert distribution(many.circuits[-1])[in_sector(10, (2, 2))].sum() == pytest.approx(1)


def test_an_entangled_start_counts_against_the_budget():
    start = QuantumCircuit(4)
    start.x([1, 3])
    start.h([0, 2])
    start.cx([0, 2], [1, 3])
    experiment = plan_samples(heisenberg(4), start, times=0.5, budget=30)
    (circuit,) = experiment.circuits
    error = variation(distribution(circuit), evolved(heisenberg(4), start, 0.5))
    assert circuit.num_nonlocal_gates() <= 30 and error <= experiment.errors[0] < 0.1


def test_the_determinants_of_a_wide_state_are_shared_out_by_their_weights():
    hops = [(p + "Z" + p, [k, k + 1, k + 2], 0.5) for p in "XY" for k in range(0, 58, 2)]
    operator = SparsePauliOp.from_sparse_list([*hops, ("ZZ", [1, 3], 1)], 60)
    state = {((0,), (0,)): 0.75**0.5, ((0,), (29,)): -0.5}
    experiment = plan_samples(operator, state, budget=3, circuits=8, seed=2)
    bits = experiment.run(shots=2).samples.to_bool_array(order="little")
    assert bits[:, [1, 59]].mean(axis=0).tolist() == [0.75, 0.25] and not bits[:, 0].all()


def test_an_eigenstate_gets_one_circuit():
    experiment = plan_samples(hubbard(2), "0101")
    assert experiment.run(shots=3).samples.get_counts() == {"0101": 3}


@pytest.mark.parametrize(("second", "seen"), [("1001", 5), ("1010", 2)])
def test_a_sum_may_be_led_by_an_eigenstate(second, seen):
    experiment = plan_samples(hubbard(2), {"0101": 0.8, second: 0.6}, budget=4, circuits=12, seed=1)
    counts = experiment.run().samples.get_counts()
    assert len(counts) == seen and counts["0101"] / 12_000 == pytest.approx(0.64, abs=0.09)


def test_a_wide_circuit_keeps_its_promised_electrons():
    start = QuantumCircuit(28)
    start.x(range(1, 28, 2))
    start.append(XXPlusYYGate(1.0), [0, 1])
    experiment = plan_samples(heisenberg(28), start, times=0, electrons=14)
    assert experiment.run(shots=4).in_sector.all()


def test_a_stiff_impurity_gets_sampled_excitations_at_any_budget():
    operator = from_integrals(*anderson(3, onsite=30))
    assert plan_samples(operator, "001111", budget=1e5, circuits=1).method == "sampled excitations"


def test_a_seed_fixes_the_circuits_in_any_unit():
    first, again, other = (
        plan_samples(unit * MOLECULE, electrons=4, budget=20, circuits=2, seed=seed)
        for unit, seed in ((1, 1), (2.0**-60, 1), (1, 2))
    )
    np.testing.assert_allclose(again.times * 2.0**-60, first.times)
    assert first.circuits == again.circuits != other.circuits


def test_a_saved_experiment_has_the_same_pubs_and_reads_their_results(tmp_path):
    experiment = plan_samples(MOLECULE, electrons=4, budget=20, circuits=2, backend=RING, shots=5)
    jobs = [StatevectorSampler().run(job) for job in experiment.jobs()]
    experiment.save(tmp_path / "samples.npz")
    for copy in (load_experiment(tmp_path / "samples.npz"), pickle.loads(pickle.dumps(experiment))):
        assert copy.read(jobs).samples == experiment.read(jobs).samples
        assert repr(copy) == repr(experiment) and "to meet no error" in repr(copy)
        assert copy.pubs()[1].circuit.cregs[0].name == "meas"
        np.testing.assert_allclose(*(distribution(e.circuits[1]) for e in (copy, experiment)))


def test_circuits_that_were_not_built_yet_are_saved_and_pickled_whole(tmp_path):
    experiment = plan_samples(MOLECULE, electrons=4, times=[0.1, 0.2], error=0.05, circuits=4)
    jobs = [StatevectorSampler().run(job) for job in experiment.jobs(shots=5)]
    experiment.save(tmp_path / "samples.npz")
    for copy in (load_experiment(tmp_path / "samples.npz"), pickle.loads(pickle.dumps(experiment))):
        assert copy.read(jobs).samples == experiment.read(jobs).samples
        np.testing.assert_allclose(*(distribution(e.circuits[-1]) for e in (copy, experiment)))
    assert b"Unbuilt" not in pickle.dumps(experiment)


def test_the_limit_on_gates_counts_circuits_that_are_not_built_yet():
    arguments = {"state": "010101", "times": [0.5, 1], "error": 0.05}
    gates = sum(map(len, plan_samples(heisenberg(6), **arguments).circuits))
    assert plan_samples(heisenberg(6), max_gates=int(1.1 * gates), **arguments).circuits
    with pytest.raises(ValueError, match="raise max_gates"):
        plan_samples(heisenberg(6), max_gates=int(0.9 * gates), **arguments)


def test_the_files_of_format_4_open():
    data = Path(__file__).parents[2] / "data"
    samples, energy = (
        load_experiment(data / f"experiment4_{k}.npz") for k in ("samples", "energy")
    )
    # A Hubbard dimer at U = 4: its singlet, and its triplet.
    assert samples.run().ground_energy().energy == pytest.approx(2 - 8**0.5)
    assert energy.run().energy == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("operator", "arguments", "message"),
    [
        (ising(4), {"state": "0011"}, "does not conserve the number"),
        (ising(4), {"electrons": 2}, "does not conserve the number"),
        (
            from_integrals(
                np.diag([0, 1.0]),
                np.ones((2,) * 4) * np.eye(2)[::-1] * np.eye(2)[::-1, :, None, None],
            ),
            {"electrons": 2, "budget": 2},
            "nothing fits a budget of 2: the least that will do is 3",
        ),
        (MOLECULE, {"electrons": 4, "error": 0.1}, "an error needs times"),
        (MOLECULE, {"electrons": 4, "times": 1, "error": 0.1, "budget": 9}, "not both"),
        (MOLECULE, {"electrons": 4, "times": 1, "error": 1}, "under 1"),
        (MOLECULE, {"electrons": 4, "circuits": 0}, "circuits must be"),
        (MOLECULE, {"state": "haar"}, "need one state"),
        (MOLECULE, {}, "give electrons"),
        (MOLECULE, {"state": {"00001111": 1, "00000111": 1}, "electrons": 4}, "does not have 4"),
        (MOLECULE, {"electrons": 4, "backend": CouplingMap.from_line(7)}, "7"),
        (MOLECULE, {"electrons": 4, "budget": 20, "max_gates": 100}, "raise max_gates"),
    ],
)
def test_bad_arguments_are_refused(operator, arguments, message):
    with pytest.raises(ValueError, match=message):
        plan_samples(operator, **arguments)
