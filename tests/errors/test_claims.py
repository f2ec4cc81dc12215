"""Every error that we state, held against the exact channel of the transpiled gates."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import HLSConfig

from qiskit_avgdrift import BOTH_WAYS, AvgDrift, group_hamiltonian, plan
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from tests.helpers import cached_molecule, controlled_matrix, exact, random_operator
from tests.methods.fitting.helpers import fit

BASIS = ["cx", "rz", "sx", "x"]


def ground_state(operator):
    return np.linalg.eigh(operator.to_matrix())[1][:, 0]


def multiplied_out(circuit):
    """What ``Operator.from_circuit`` gives for gates of the basis, in a tenth of its time."""
    matrix, rows = np.eye(2**circuit.num_qubits, dtype=complex), np.arange(2**circuit.num_qubits)
    for each in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in each.qubits]
        if each.name == "cx":
            matrix = matrix[rows ^ (rows >> qubits[0] & 1) << qubits[1]]
        elif each.name != "barrier":
            (qubit,) = qubits
            matrix = (each.matrix @ matrix.reshape(-1, 2, len(rows) << qubit)).reshape(matrix.shape)
    # This keeps the global phase, and any swaps that the transpiler turned into a layout.
    whole = circuit.copy_empty_like()
    whole.append(UnitaryGate(matrix, check_input=False), whole.qubits)
    return Operator.from_circuit(whole).data


def matrix_of(gate, level=2, **options):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    gates = transpile(circuit, basis_gates=BASIS, optimization_level=level, **options)
    return multiplied_out(gates)


def loss(matrix, ideal, state):
    return 1 - abs(np.vdot(ideal @ state, matrix @ state)) ** 2


def with_plus(state):
    return np.kron(state, [2**-0.5] * 2)


def sparse(terms, width=4):
    return SparsePauliOp.from_sparse_list(terms, width)


@pytest.mark.parametrize("route", ["carried", "plugin", "planning plugin", "plan", "wrapped"])
def test_a_control_exposes_the_phase(route):
    # Qiskit controls a wrapped gate one gate at a time, which is slow.
    operator, time = (ising(3), 8) if route == "wrapped" else (ising(5), 20)
    state = ground_state(operator)
    options, config = {"infidelity": 1e-3, "state": state}, None
    synthesis = AvgDrift(sampling="trotter2", **options)
    if route == "plan":
        synthesis = plan(operator, time, **options).synthesis
    elif route.endswith("plugin"):
        options |= {"plan": True} if route == "planning plugin" else {"sampling": "trotter2"}
        synthesis, config = None, HLSConfig(PauliEvolution=[("avgdrift", options)])
    gate = PauliEvolutionGate(operator, time, synthesis=synthesis)
    if route == "wrapped":
        circuit = QuantumCircuit(3)
        circuit.append(gate, circuit.qubits)
        gate = circuit.to_gate()
    matrix = matrix_of(gate.control(1, annotated=False), 1, hls_config=config)
    ideal = controlled_matrix(exact(operator, time), 1, 1)
    assert 1e-4 < loss(matrix, ideal, with_plus(state)) <= 1e-3


def test_a_control_both_ways_exposes_twice_the_phase():
    operator = ising(4)
    state = ground_state(operator)
    groups = group_hamiltonian(operator, state=state)
    steps = groups.steps_for(10, infidelity=1e-3, sampling="trotter2", controlled=BOTH_WAYS)
    matrix = Operator(groups.circuit(10, steps, sampling="trotter2", controls={4: BOTH_WAYS})).data
    ideal = np.kron(np.diag([1, 0]), exact(operator, 10))
    ideal += np.kron(np.diag([0, 1]), exact(operator, -10))
    assert 8e-4 < loss(matrix, ideal, np.kron([2**-0.5] * 2, state)) <= 1e-3


@pytest.mark.parametrize(("time", "factor"), [(4, 1), (-9, 1), (0.2, 1), (1, 5)])
def test_a_plan_meets_its_target_on_another_gate(time, factor):
    operator = cached_molecule("H2")
    planned = plan(operator, 1, 1e-3, state="0011").synthesis
    state = Statevector.from_label("0011").data
    for synthesis in (planned, AvgDrift(**planned.settings), pickle.loads(pickle.dumps(planned))):
        gate = PauliEvolutionGate(factor * operator, time)
        drawn = [Operator(synthesis.synthesize(gate, seed=seed)).data for seed in range(12)]
        ideal = exact(factor * operator, time)
        assert np.mean([loss(each, ideal, state) for each in drawn]) <= 1.15e-3


def test_a_plan_keeps_its_steps_on_its_own_gate_and_gives_way_to_the_user():
    operator = ising(4)
    best = plan(operator, 2, 1e-4, simulate=False).best
    synthesis, groups, sampling = best.synthesis, best.decomposition, best.synthesis.sampling
    expected = groups.circuit(2, best.num_steps, sampling=sampling)
    assert synthesis.synthesize(PauliEvolutionGate(operator, 2)) == expected
    with pytest.warns(UserWarning, match="only at the time it was made for"):
        synthesis.synthesize(PauliEvolutionGate(operator, Parameter("t")))
    synthesis.num_steps = 3
    expected = groups.circuit(9, 3, sampling=sampling)
    assert synthesis.synthesize(PauliEvolutionGate(operator, 9)) == expected


@pytest.mark.parametrize("level", [2, 3])
def test_transpiling_keeps_the_rotations_that_a_signal_needs(level):
    terms = [("XX", [0, 1], 1), ("ZZ", [1, 2], 1), ("ZZ", [2, 3], 0.002), ("ZZ", [0, 1], 0.0017)]
    operator = sparse([*terms, ("Z", [3], 0.3)])
    state = ground_state(operator)
    synthesis = AvgDrift(signal_error=1e-4, state=state, seed=1)
    gate = PauliEvolutionGate(operator, 0.3)
    for seed in range(3):
        circuit = synthesis.synthesize(gate, seed=seed)
        optimized = transpile(circuit, basis_gates=BASIS, optimization_level=level)
        change = Operator(optimized).data - Operator(circuit).data
        assert abs(np.vdot(state, change @ state)) <= 1e-6


@pytest.mark.parametrize(
    ("operator", "time"), [(heisenberg(3, (1, 1.0003, 0.9995)), 1), (ising(3, field=0.01), 0.1)]
)
def test_transpiling_keeps_angles_apart_that_are_nearly_equal(operator, time):
    state = Statevector.from_label("0+1")
    synthesis = AvgDrift(infidelity=1e-10, sampling="trotter4", cost="two_qubit", state=state)
    matrix = matrix_of(PauliEvolutionGate(operator, time, synthesis=synthesis))
    assert loss(matrix, exact(operator, time), state.data) <= 1.01e-10


def test_rotations_that_no_barrier_may_guard_get_a_warning():
    circuit, operator = QuantumCircuit(2), sparse([("XX", [0, 1], 1), ("Z", [0], 1e-3)], 2)
    synthesis = AvgDrift(signal_error=1e-6, sampling="trotter2")
    circuit.append(PauliEvolutionGate(operator, 0.3, synthesis=synthesis), circuit.qubits)
    with pytest.warns(UserWarning, match="may then drop rotations"):
        circuit.to_gate().control(1, annotated=False)


def nearly_conserving():
    hops = [(pair, [q, q + 1], 1e-5) for q in range(3) for pair in ("XX", "YY")]
    return sparse([*hops, *((p, [q], c) for q in range(4) for p, c in (("Z", 1), ("X", 9e-7)))])


def test_a_leak_from_the_sector_counts_against_a_shift():
    operator = nearly_conserving()
    shifted = group_hamiltonian(operator, electrons=2)
    with pytest.raises(ValueError, match="give shift=False"):
        shifted.steps_for(1e5, infidelity=1e-3)
    assert shifted.predict(1e5, 10**9).infidelity > 0.028
    assert shifted.steps_for(1, infidelity=1e-3) == 1
    # Without the shift, the unit field takes far more draws than a circuit may hold.
    with pytest.raises(ValueError, match="over the limit"):
        AvgDrift(infidelity=1e-3, electrons=2, max_gates=10**4).synthesize(
            PauliEvolutionGate(operator + sparse([("XX", [0, 1], 1), ("YY", [0, 1], 1)]), 1e5)
        )
    best = plan(operator, 1e5, 1e-3, electrons=2, bounds_only=True).best
    assert not best.synthesis.shift


def test_the_diamond_bound_holds_outside_the_sector_of_a_shift():
    operator, time, steps = hubbard(2), 0.1, 200
    groups = group_hamiltonian(operator, electrons=2)
    step = sum(
        chance * np.kron(each := exact(group, time / steps / chance), each.conj())
        for group, chance in zip(groups.groups, groups.probabilities, strict=True)
    )
    ideal = exact(operator, time)
    change = np.linalg.matrix_power(step, steps) - np.kron(ideal, ideal.conj())

    def worst(indices):
        states = [np.eye(16)[[a, b]].sum(axis=0) / 2**0.5 for a, b in indices]
        images = [(change @ np.outer(each, each).ravel()).reshape(16, 16) for each in states]
        return max(np.linalg.norm(each, "nuc") for each in images)

    anywhere = worst(itertools.combinations(range(16), 2))
    inside = worst(itertools.combinations([k for k in range(16) if k.bit_count() == 2], 2))
    assert inside <= groups.diamond_bound(time, steps, in_sector=True) < anywhere
    assert anywhere <= groups.diamond_bound(time, steps)


def test_the_planning_plugin_refuses_what_it_chooses():
    config = HLSConfig(PauliEvolution=[("avgdrift", {"plan": True, "factorization": {}})])
    with pytest.raises(Exception, match="chooses factorization itself"):
        matrix_of(PauliEvolutionGate(ising(3), 1), hls_config=config)


OPERATORS = {
    "chain": heisenberg(3, coupling=(1, 1, 0.4), field=0.002),
    "fermions": hubbard(2),
    "random": random_operator(3, 7, seed=3) + random_operator(3, 5, seed=4) * 3e-4,
}


@settings(max_examples=30)
@given(
    name=st.sampled_from(sorted(OPERATORS)),
    inputs=st.sampled_from(["haar", "sector", "basis", "ground"]),
    goal=st.sampled_from(["infidelity", "signal_error"]),
    control=st.sampled_from([None, 0, 1]),
    sampling=st.sampled_from(["iid", "systematic", "hybrid", "trotter1", "trotter2", "trotter4"]),
    cost=st.sampled_from(["rz_depth", "two_qubit"]),
    level=st.integers(0, 3),
    reach=st.sampled_from([0.1, 1.0, 4.0]),
)
def test_each_target_holds_on_the_transpiled_gates(
    name, inputs, goal, control, sampling, cost, level, reach
):
    operator, rng = OPERATORS[name], np.random.default_rng(0)
    width, is_drawn = operator.num_qubits, "trotter" not in sampling
    time = reach / np.abs(operator.coeffs).sum()
    target = (3e-3 if is_drawn or sampling == "trotter1" else 1e-5) * reach**2
    states, about = rng.normal(size=(200, 2 << width)).view(complex), {}
    if inputs == "sector" and name != "random":
        states, about = states * (np.bitwise_count(np.arange(2**width)) == 2), {"electrons": 2}
    elif inputs in ("basis", "ground"):
        states = (ground_state(operator) if inputs == "ground" else np.eye(2**width)[3] + 0j)[None]
        about = {"state": states[0]}
    states = states.T / np.linalg.norm(states, axis=1)
    synthesis = AvgDrift(sampling=sampling, cost=cost, **about, **{goal: target})
    gate, ideal = PauliEvolutionGate(operator, time), exact(operator, time)
    if control is not None:
        gate, ideal = gate.control(1, ctrl_state=control), controlled_matrix(ideal, 1, control)
        # A signal is that of the branch that evolves.
        held = [2**-0.5] * 2 if goal == "infidelity" else np.eye(2)[control]
        states = np.kron(states, np.array(held)[:, None])
    circuits = [synthesis.synthesize(gate, seed=seed) for seed in range(10 if is_drawn else 1)]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        gates = [transpile(each, basis_gates=BASIS, optimization_level=level) for each in circuits]
    ends = np.array([multiplied_out(each) @ states for each in gates])
    if goal == "infidelity":
        samples = 1 - np.abs(np.einsum("ak,dak->dk", (ideal @ states).conj(), ends)) ** 2
        error, noise = samples.mean(), samples.mean(axis=1).std()
    else:
        samples = np.einsum("ak,dak->dk", states.conj(), ends - ideal @ states)
        error, noise = np.abs(samples.mean(axis=0)).mean(), samples.std(axis=0).mean()
    assert error <= 1.15 * target + 2.5 * noise / len(circuits) ** 0.5


LATTICES = {
    "fermions": hubbard(2),
    "blocked fermions": hubbard(2, spin_order="blocked"),
    "chain": heisenberg(4, coupling=(1, 1, 0.4), field=0.3),
    "ring": ising(grid(4, periodic=True)),
}


@settings(max_examples=5)
@given(
    name=st.sampled_from(sorted(LATTICES)),
    state=st.text("01+-rl", min_size=4, max_size=4),
    routing=st.sampled_from([None, "own", "qiskit"]),
    is_controlled=st.booleans(),
    level=st.integers(0, 3),
)
@example(name="fermions", state="0+1+", routing=None, is_controlled=False, level=2)
@example(name="fermions", state="r+-l", routing="own", is_controlled=True, level=1)
def test_each_fit_has_its_stated_error_on_the_transpiled_gates(
    name, state, routing, is_controlled, level
):
    operator, start = LATTICES[name], Statevector.from_label(state).data
    device = {"coupling_map": CouplingMap.from_line(4), "routing": routing} if routing else {}
    groups = fit(operator, 1.5, 1e-5, state=state, effort=0.2, **device)
    # A state at rest needs no fit.
    assume(groups is not None)
    circuit = groups.circuit(1.5, 1, controls={4: 1} if is_controlled else None)
    wanted = exact(operator, 1.5) @ start
    if is_controlled:
        start, wanted = np.append(start, start), np.append(start, wanted)
    gates = transpile(circuit, basis_gates=BASIS, optimization_level=level)
    found = np.linalg.norm(multiplied_out(gates) @ start - wanted) ** 2
    stated = groups.predict(1.5, 1).infidelity
    assert stated <= 1e-5
    assert found == pytest.approx(stated, rel=0.02, abs=1e-10)
