"""Groups of the terms that flip the same qubits, for product formulas.

For fermions such a group is one excitation, so it conserves the number of particles as the whole
Hamiltonian does. Its strings differ little, and are cheap to apply one after another.
"""

import dataclasses

import numpy as np

from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.products import count_bits


def flip_groups(terms: PauliSum) -> Blocks:
    """Group terms by their X bits, in an order that does not depend on how they were listed.

    The diagonal terms, if there are any, make the first group.
    """
    # Strings with equal X bits commute if their numbers of Y are both even or both odd.
    is_odd = count_bits(terms.x & terms.z) & 1
    order = np.lexsort([*terms.z.T, is_odd, *terms.x.T])
    x, is_odd = terms.x[order], is_odd[order]
    ends = np.flatnonzero((x[1:] != x[:-1]).any(axis=1) | (is_odd[1:] != is_odd[:-1])) + 1
    return Blocks(terms, order, np.concatenate([[0], ends, [len(terms)]]), kind="commuting")


def taken_apart(blocks: Blocks) -> Blocks:
    """Return the groups of :func:`flip_groups` with each term alone, but for the diagonal ones."""
    is_kept = ~blocks.terms.x[blocks.members].any(axis=1)
    offsets = np.union1d(blocks.offsets, np.flatnonzero(~is_kept))
    return dataclasses.replace(blocks, offsets=offsets)


def with_first_halved(blocks: Blocks) -> Blocks:
    """Return a partition with half of its first block moved into a new, last one.

    A formula of second order then applies that block after every sweep, not every second one. This
    quarters the error between it and the others, which is most of the error if it is heavy.
    """
    size, shares = blocks.offsets[1], blocks.coeffs
    shares[:size] /= 2
    return Blocks(
        blocks.terms,
        np.append(blocks.members, blocks.members[:size]),
        np.append(blocks.offsets, len(shares) + size),
        np.append(shares, shares[:size]),
        kind=blocks.kind,
    )
