"""Pauli strings sliced by qubit, and the two-qubit Cliffords that act on them.

Axes 0, 1, 2 are X, Y, Z. Bit ``r`` of ``tableau[w, q, axis]`` says that row ``64 w + r``
anticommutes with that axis on qubit ``q``.

A gate ``(a, b, P, Q)`` is the controlled Pauli ``(I + P_a + Q_b - P_a Q_b) / 2``, of which CX is
the case P = Z, Q = X. Each is its own inverse and costs one CX, and up to one-qubit gates they are
all the Cliffords that do. So no one-qubit gate need be searched over.
"""

import numpy as np

from qiskit_avgdrift.operators.pauli.pauli_sum import PauliSum
from qiskit_avgdrift.support.compiled import ONE, ZERO, kernel, lowest_bit, subroutine

#: Rows have integer priorities of this many bits; ``priorities[word, k]`` holds bit ``k`` of each.
PRIORITY_BITS = 4


def build_tableau(terms: PauliSum) -> np.ndarray:
    """Slice the strings of a sum by qubit."""
    tableau = np.zeros((-(-len(terms) // 64), terms.num_qubits, 3), np.uint64)
    _slice(terms.x, terms.z, tableau)
    return tableau


@kernel
def _slice(x: np.ndarray, z: np.ndarray, tableau: np.ndarray) -> None:
    for row in range(len(x)):
        bit = ONE << np.uint64(row & 63)
        for word in range(x.shape[1]):
            for axis in range(3):
                bits = (z[row, word] if axis < 2 else ZERO) ^ (x[row, word] if axis else ZERO)
                while bits:
                    tableau[row >> 6, 64 * word + lowest_bit(bits), axis] |= bit
                    bits &= bits - ONE


def row_mask(num_rows: int) -> np.ndarray:
    """Return words with one bit set for each row."""
    mask = np.full(-(-num_rows // 64), ~ZERO)
    if num_rows % 64:
        mask[-1] = (1 << num_rows % 64) - 1
    return mask


@subroutine
def letter(tableau: np.ndarray, row: int, qubit: int) -> int:
    """Return the axis that a row has on a qubit, or -1 for the identity."""
    bit = ONE << np.uint64(row & 63)
    if tableau[row >> 6, qubit, 0] & bit:
        return 2 if tableau[row >> 6, qubit, 1] & bit else 1
    return 0 if tableau[row >> 6, qubit, 1] & bit else -1


@subroutine
def apply_gate(tableau: np.ndarray, word: int, a: int, b: int, p: int, q: int) -> np.uint64:
    """Conjugate one word of rows by a gate, and return the rows whose sign flips."""
    hit_a, hit_b = tableau[word, a, p], tableau[word, b, q]
    flips = hit_a & hit_b & (tableau[word, a, (p + 1) % 3] ^ tableau[word, b, (q + 1) % 3])
    for turn in range(1, 3):
        tableau[word, a, (p + turn) % 3] ^= hit_b
        tableau[word, b, (q + turn) % 3] ^= hit_a
    return flips


@subroutine
def set_priority(priorities: np.ndarray, row: int, priority: int) -> None:
    """Record a row's priority, in words that were zero before."""
    for plane in range(PRIORITY_BITS):
        priorities[row >> 6, plane] |= np.uint64((priority >> plane) & 1) << np.uint64(row & 63)
