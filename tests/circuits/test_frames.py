import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import Decomposition, Hybrid
from qiskit_avgdrift.circuits.control import BOTH_WAYS
from qiskit_avgdrift.circuits.coupling import Device
from qiskit_avgdrift.circuits.frame_steps import FrameSteps
from qiskit_avgdrift.circuits.networks import Aim
from qiskit_avgdrift.grouping.flips import flip_groups, with_first_halved
from qiskit_avgdrift.pauli import as_pauli_sum
from tests.circuits.references import assert_follows, assert_is_its_schedule
from tests.helpers import operators, random_operator

TREE = np.array([(0, 2), (1, 2), (2, 3), (3, 4)])
SAMPLINGS = ["iid", "trotter1", "trotter2", "trotter4"]
SAMPLINGS += [Hybrid(head=5, order=order, draws=3) for order in (1, 2, 4)]


def in_frames(operator, pairs=None, halved=False):
    blocks = flip_groups(as_pauli_sum(operator))
    if halved and not blocks[0].x.any():
        blocks = with_first_halved(blocks)
    steps = FrameSteps(blocks, Device.of(pairs, operator.num_qubits), Aim(effort=0.1))
    return Decomposition(steps, blocks.hs_norms / blocks.hs_norms.sum(), "given")


@settings(max_examples=80)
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
