import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import (
    BOTH_WAYS,
    AvgDrift,
    Decomposition,
    Hybrid,
    as_pauli_sum,
    group_hamiltonian,
)
from qiskit_avgdrift.hamiltonians import grid, hubbard, syk
from qiskit_avgdrift.operators.flips import flip_groups, with_first_halved
from qiskit_avgdrift.synthesis.coupling import CouplingTree
from qiskit_avgdrift.synthesis.frames import frame_steps, route_search
from qiskit_avgdrift.synthesis.frames.frame_steps import FrameSteps
from qiskit_avgdrift.synthesis.frames.route_search import Aim
from tests.helpers import cached_molecule, operators, random_operator, terms_of
from tests.synthesis.references import assert_follows, assert_is_its_schedule, rotations_of

TREE = np.array([(0, 2), (1, 2), (2, 3), (3, 4)])
SAMPLINGS = ["iid", "trotter1", "trotter2", "trotter4"]
SAMPLINGS += [Hybrid(head=5, order=order, draws=3) for order in (1, 2, 4)]


def in_frames(operator, pairs=None, halved=False, depth_share=0.0):
    blocks = flip_groups(as_pauli_sum(operator))
    if halved and not blocks[0].x.any():
        blocks = with_first_halved(blocks)
    steps = FrameSteps(
        blocks,
        CouplingTree.of(pairs, operator.num_qubits),
        Aim(depth_share, 0.1, reorders=True, edition=2),
    )
    return Decomposition(steps, blocks.hs_norms / blocks.hs_norms.sum(), "given")


@settings(max_examples=50)
@given(
    operator=operators((1, 2, 3, 4), 20),
    sampling=st.sampled_from(SAMPLINGS),
    halved=st.booleans(),
    control=st.sampled_from([(), (), (0,), (1,), (BOTH_WAYS,), (1, 0)]),
)
def test_a_circuit_is_its_schedule(operator, sampling, halved, control):
    width = operator.num_qubits
    operator += SparsePauliOp(["Z" * width], 7.0)
    controls = dict(enumerate(control, width))
    assert_is_its_schedule(in_frames(operator, None, halved), sampling, controls)


@pytest.mark.parametrize("sampling", SAMPLINGS[:3] + SAMPLINGS[4:6], ids=str)
@pytest.mark.parametrize("controls", [{}, {2: 1}, {4: BOTH_WAYS}, {0: 0, 3: 1}], ids=str)
def test_gates_follow_the_device_with_controls_on_it(sampling, controls):
    busy = [qubit for qubit in range(5) if qubit not in controls]
    operator = random_operator(len(busy), 25, seed=2).apply_layout(busy, 5)
    circuit = assert_is_its_schedule(in_frames(operator, TREE, True), sampling, controls)
    assert_follows(circuit, TREE)


@pytest.mark.parametrize("depth_share", [0.0, 1.0])
@pytest.mark.parametrize("pairs", [None, TREE], ids=["all to all", "tree"])
def test_windows_smaller_than_a_block_and_short_stretches(monkeypatch, depth_share, pairs):
    for name in ("_MOST_SLOTS", "_FEWEST_SLOTS", "_SLOTS_IN_TURN"):
        monkeypatch.setattr(route_search, name, 3)
    monkeypatch.setattr(frame_steps, "STEPS_AT_ONCE", 2)
    monkeypatch.setattr(frame_steps, "_OPS_AT_ONCE", 50)
    decomposition = in_frames(random_operator(5, 150, seed=1), pairs, True, depth_share)
    assert decomposition.steps.blocks.sizes.max() > 3
    assert_is_its_schedule(decomposition, "trotter1", {})
    assert_is_its_schedule(decomposition, Hybrid(head=9, draws=5), {5: 1})


@pytest.mark.parametrize("parameter", [None, Parameter("t")], ids=str)
def test_gates_follow_the_device_to_controls_past_the_last_qubit(parameter, tmp_path):
    pairs = [(0, 1), (1, 2), (1, 4), (3, 4)]
    in_frames(random_operator(3, 20, seed=2), pairs).save(tmp_path / "frames.npz")
    decomposition = Decomposition.load(tmp_path / "frames.npz")
    circuit = assert_is_its_schedule(decomposition, "trotter2", {3: 1, 4: 0}, parameter=parameter)
    assert_follows(circuit, pairs)


def test_a_wide_circuit_rotates_about_each_term_and_restores_its_frame():
    operator = hubbard(grid(5, 7))
    groups = group_hamiltonian(operator, cost="two_qubit", sampling="trotter1", effort=0.1)
    found = rotations_of(groups.circuit(0.5, 1, sampling="trotter1"))
    found["I" * operator.num_qubits] = groups.hamiltonian.constant
    assert found == pytest.approx(terms_of(operator))


def in_passes(operator, sampling, steps=1, time=0.3, cost="two_qubit"):
    synthesis = AvgDrift(steps, sampling=sampling, cost=cost, protect=False)
    return synthesis.synthesize(PauliEvolutionGate(operator, time))


def count_and_depth(circuit):
    return circuit.count_ops()["cx"], circuit.depth(lambda instruction: instruction.name == "cx")


@pytest.mark.parametrize(("name", "gates", "depth"), [("LiH", 962, 537), ("hubbard", 145, 58)])
def test_one_sweep_is_cheap_whatever_the_order_of_the_terms(name, gates, depth):
    operator = cached_molecule(name, align_orbitals=True) if name == "LiH" else hubbard(grid(3, 3))
    circuit = in_passes(operator, "trotter1")
    assert np.less_equal(count_and_depth(circuit), (gates, depth)).all()
    assert circuit == in_passes(
        operator[np.random.default_rng(0).permutation(len(operator))], "trotter1"
    )
    shallow = in_passes(operator, "trotter1", cost="two_qubit_depth")
    assert count_and_depth(shallow)[1] < 0.9 * count_and_depth(circuit)[1]


def test_terms_go_singly_where_no_number_is_conserved():
    circuit = in_passes(syk(5, seed=1), "trotter1")
    assert count_and_depth(circuit)[0] < circuit.count_ops()["rz"] == 210


def test_two_steps_evolve_a_molecule_and_keep_its_electrons():
    operator, state = cached_molecule("LiH", align_orbitals=True), Statevector.from_int(15, 2**12)
    circuit = in_passes(operator, "trotter2", 2, 2.0)
    found = state.evolve(circuit).data
    expected = expm_multiply(-2j * operator.to_matrix(sparse=True), state.data)
    assert count_and_depth(circuit)[0] < 3450
    assert abs(1 - np.vdot(expected, found)) < 0.02
    assert 1 - abs(np.vdot(expected, found)) ** 2 < 1e-4
    assert np.linalg.norm(found[np.bitwise_count(np.arange(2**12)) != 4]) < 1e-10
