import numpy as np
import pytest
from qiskit.quantum_info import Operator

from qiskit_avgdrift.synthesis.building import circuit_of
from qiskit_avgdrift.synthesis.program import ROTATION, X_AXIS, Z_AXIS, Program, gates_of
from qiskit_avgdrift.synthesis.reordering import reordered
from tests.helpers import assert_implements


@pytest.mark.parametrize("share_of_z", [0.4, 0.8, 0.995])
def test_reordering_keeps_the_matrix_and_saves_layers(share_of_z):
    # With nearly all axes equal, runs are longer than a gate looks back.
    rng, other = np.random.default_rng(1), (1 - share_of_z) / 2
    pairs = [rng.choice(5, 2, replace=False) for _ in range(600)]
    ops = np.hstack([pairs, rng.choice(3, (600, 2), p=[other, other, share_of_z])]).astype(np.int32)
    ops[::4, 1], ops[::4, 3] = ROTATION, 0
    program = Program(ops, rng.normal(size=600) * (ops[:, 1] == ROTATION))
    found = reordered(program, 5)
    assert_implements(circuit_of(found, 5, "cx"), Operator(circuit_of(program, 5, "cx")).data)
    assert found.resources(5).two_qubit_depth < program.resources(5).two_qubit_depth


@pytest.mark.parametrize(("target", "depth"), [(Z_AXIS, 2), (X_AXIS, 9)])
def test_a_chain_takes_two_layers_only_if_its_gates_commute(target, depth):
    chain = gates_of([(qubit, qubit + 1, Z_AXIS, target) for qubit in range(9)])
    assert reordered(chain, 10).resources(10).two_qubit_depth == depth
