"""Blocks that a user brings."""

from collections.abc import Sequence

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.pauli_sum import distinct_strings


def given_groups(parts: Sequence[PauliSum]) -> Blocks:
    """Make a block of each sum that has terms; sums may share strings."""
    if not parts:
        raise ValueError("the list of groups is empty")
    widths = sorted({part.num_qubits for part in parts})
    if len(widths) > 1:
        raise ValueError(f"the groups act on different numbers of qubits: {widths}")
    x, z, shares = map(np.concatenate, zip(*((p.x, p.z, p.coeffs) for p in parts), strict=True))
    first, members = distinct_strings(x, z)
    constant = sum(part.constant for part in parts)
    terms = PauliSum(widths[0], x[first], z[first], np.bincount(members, shares), constant)
    offsets = offsets_of(np.array([len(part) for part in parts if len(part)]))
    return Blocks(terms, members, offsets, None if len(first) == len(x) else shares, kind="any")
