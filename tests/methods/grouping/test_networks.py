import numpy as np
import pytest

from qiskit_avgdrift import as_pauli_sum
from qiskit_avgdrift.hamiltonians import syk
from qiskit_avgdrift.methods.grouping.networks import network_groups
from qiskit_avgdrift.operators.pauli import unpack_bits
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.synthesis.coupling import spanning_tree
from tests.helpers import cached_molecule


def anticommutes(x, z, qubit, axis):
    return (z[:, qubit] & (axis < 2)) ^ (x[:, qubit] & (axis > 0))


def reach_one_qubit(group, gates):
    """Say whether every term is on one qubit at some point, by a plain simulation of the gates."""
    x, z = (unpack_bits(bits, group.num_qubits).copy() for bits in (group.x, group.z))
    reached = (x | z).sum(axis=1) == 1
    for a, b, p, q in gates.tolist():
        hit_a, hit_b = anticommutes(x, z, a, p), anticommutes(x, z, b, q)
        for qubit, axis, hit in ((a, p, hit_b), (b, q, hit_a)):
            x[:, qubit] ^= hit & (axis < 2)
            z[:, qubit] ^= hit & (axis > 0)
        reached |= (x | z).sum(axis=1) == 1
    return reached.all()


@pytest.mark.parametrize("on_tree", [False, True])
def test_the_gates_of_a_group_bring_each_member_onto_one_qubit(on_tree):
    terms = syk(9, seed=4, packed=True)  # More terms than a strip holds.
    pairs = [((qubit - 1) // 2, qubit) for qubit in range(1, 9)]
    blocks = network_groups(terms, spanning_tree(np.array(pairs), 9) if on_tree else None)
    assert np.array_equal(np.sort(blocks.members), np.arange(len(terms)))
    for index in range(len(blocks)):
        assert structure(blocks[index])[1] is None
        assert reach_one_qubit(blocks[index], blocks.known_gates(index))
    if on_tree:
        assert {(min(a, b), max(a, b)) for a, b in blocks.gates[:, :2].tolist()} <= set(pairs)


@pytest.mark.parametrize(("name", "most"), [("LiH", 185), ("N2", 12_800)])
def test_the_gates_at_a_fixed_bound(name, most):
    blocks = network_groups(as_pauli_sum(cached_molecule(name)))
    assert (blocks.hs_norms @ np.sqrt(2 * np.diff(blocks.gate_offsets) + 0.2)) ** 2 <= most
