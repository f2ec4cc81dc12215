"""Groups of the terms that flip the same qubits, for product formulas.

For fermions such a group is one excitation, so it conserves the number of particles as the whole
Hamiltonian does. Its strings differ little, and are cheap to apply one after another.
"""

import dataclasses

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.pauli_sum import distinct_strings
from qiskit_avgdrift.operators.pauli.products import count_bits


def cut_by_flip(
    blocks: Blocks, *, commuting: bool = False, ignored: np.ndarray | None = None
) -> Blocks:
    """Cut each block into parts of one X pattern. Patterns and terms come as they first appear.

    Args:
        blocks: The blocks.
        commuting: Also part even from odd numbers of Ys, so that the terms of a part commute.
        ignored: A packed mask of qubits whose flips do not count.
    """
    x = blocks.terms.x[blocks.members]
    is_odd = count_bits(x & blocks.terms.z[blocks.members]) & 1 if commuting else 0
    if ignored is not None:
        x &= ~ignored
    first, labels = distinct_strings(x, x)
    owners = np.repeat(np.arange(len(blocks)), blocks.sizes)
    keys = 2 * (owners * len(first) + labels) + is_odd
    order = np.argsort(keys, kind="stable")
    offsets = np.append(np.flatnonzero(np.diff(keys[order], prepend=-1)), len(keys))
    return blocks.regrouped(order, offsets, "commuting" if commuting else "any")


def by_flip(terms: PauliSum, ignored: np.ndarray | None = None) -> Blocks:
    """Gather the terms of a sum that flip the same qubits, apart from those of a packed mask."""
    return cut_by_flip(Blocks.of_all(terms), ignored=ignored)


def flip_groups(terms: PauliSum) -> Blocks:
    """Group commuting terms by their X bits, in an order that does not depend on their listing.

    The diagonal terms, if there are any, make the first group.
    """
    order = np.lexsort([*terms.z.T, *terms.x.T])
    return cut_by_flip(dataclasses.replace(Blocks.of_all(terms), members=order), commuting=True)


def taken_apart(blocks: Blocks) -> Blocks:
    """Return the groups of :func:`flip_groups` with each term alone, but for the diagonal ones."""
    is_kept = ~blocks.terms.x[blocks.members].any(axis=1)
    offsets = np.union1d(blocks.offsets, np.flatnonzero(~is_kept))
    return dataclasses.replace(blocks, offsets=offsets)


def with_first_halved(blocks: Blocks) -> Blocks:
    """Return a partition with half of its first block moved into a new, last one.

    A formula of second order then applies that block after every pass, not every second one. This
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
