"""Counting and choosing the gates that bring a row of a tableau onto one qubit.

``edges`` is a tree as in :mod:`.pauli.trees`, or None where any two qubits may
interact. Numba drops the branch not taken, so only users of a coupling map compile the tree's code.
"""

import numpy as np

from qiskit_avgdrift.operators.pauli.pauli_sum import PauliSum
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.operators.pauli.tableau import PRIORITY_BITS, build_tableau, letter, row_mask
from qiskit_avgdrift.operators.pauli.trees import choose_on_tree, trace_subtrees
from qiskit_avgdrift.support.compiled import (
    ONE,
    borrowed,
    integer,
    kernel,
    lowest_bit,
    popcount,
    subroutine,
)

# On a long string, only qubits this close within its support are tried as a pair.
_PAIR_REACH = 12
_COUNTER_BITS = 24
# The rows of the scratch memory that are used here; `trees` has its own use for them.
_QUBITS, _AXES, _DIGITS = 0, 1, 3


def workspace(num_qubits: int) -> np.ndarray:
    """Return the scratch memory that :func:`count_gates` and :func:`choose_gate` need."""
    return np.zeros((5, max(num_qubits, _COUNTER_BITS)), np.uint64)


@subroutine
def count_gates(
    tableau: np.ndarray,
    word: int,
    rows: np.uint64,
    edges: np.ndarray | None,
    scratch: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Write into ``counts`` how many gates bring each of a word's ``rows`` onto one qubit."""
    on_tree = 0
    if edges is not None:
        on_tree = 1
        trace_subtrees(tableau, word, edges, scratch)
    planes = 0  # Each row has a binary counter; a word holds one digit of all 64.
    for qubit in range(tableau.shape[1]):
        for kind in range(1 + on_tree):
            support = tableau[word, qubit, 0] | tableau[word, qubit, 1]
            carry = rows & (scratch[kind, qubit] if on_tree else support)
            for plane in range(planes):
                digit = scratch[_DIGITS, plane]
                scratch[_DIGITS, plane] = digit ^ carry
                carry &= digit
            if carry:
                scratch[_DIGITS, planes] = carry
                planes += 1
    while rows:
        bit = lowest_bit(rows)
        count = on_tree - 1
        for plane in range(planes):
            count += int((scratch[_DIGITS, plane] >> np.uint64(bit)) & ONE != 0) << plane
        counts[64 * word + bit] = count
        rows &= rows - ONE


@subroutine
def choose_gate(
    tableau: np.ndarray,
    row: int,
    priorities: np.ndarray,
    held: np.ndarray,
    edges: np.ndarray | None,
    scratch: np.ndarray,
) -> tuple[int, int, int, int]:
    """Return the gate that shortens ``row`` and leaves the other rows lightest, by priority.

    A qubit marked in ``held`` carries a finished one-qubit row, which the gate keeps as it is; on a
    tree none may be held.
    """
    if edges is not None:
        return choose_on_tree(tableau, row, priorities, edges, scratch)
    size = 0
    for qubit in range(tableau.shape[1]):
        axis = letter(tableau, row, qubit)
        if axis >= 0:
            scratch[_QUBITS, size], scratch[_AXES, size] = qubit, axis
            size += 1
    # A gate with the row's own axis on b, and another axis on a, clears b and keeps a.
    best, best_change = (-1, -1, -1, -1), 1 << 62
    for kept in range(size):
        a, on_a = integer(scratch[_QUBITS, kept]), integer(scratch[_AXES, kept])
        if held[a]:
            continue
        for cleared in range(max(0, kept - _PAIR_REACH), min(size, kept + _PAIR_REACH + 1)):
            b, q = integer(scratch[_QUBITS, cleared]), integer(scratch[_AXES, cleared])
            for turn in range(1, 3 if cleared != kept else 0):
                p = (on_a + turn) % 3
                change = p & 1  # A tie goes against Y, whose basis takes more one-qubit gates.
                for word in range(len(priorities)):
                    hit_a, hit_b = tableau[word, a, p], tableau[word, b, q]
                    toggled_a, toggled_b = hit_b & ~hit_a, hit_a & ~hit_b
                    # These rows gain the gate's axis on that qubit, or lose it if they have it.
                    lost = toggled_a & tableau[word, a, (p + 1) % 3]
                    lost |= toggled_b & tableau[word, b, (q + 1) % 3]
                    gained = (toggled_a | toggled_b) ^ lost
                    for plane in range(PRIORITY_BITS):
                        rows = priorities[word, plane]
                        change += (popcount(gained & rows) - popcount(lost & rows)) << (plane + 1)
                if change < best_change:
                    best, best_change = (a, b, p, q), change
    return best


def gates_alone(terms: PauliSum, edges: np.ndarray | None) -> np.ndarray:
    """Return how many gates bring each term, taken by itself, onto one qubit."""
    if edges is None:
        return count_bits(terms.x | terms.z) - 1
    tableau, counts = build_tableau(terms), np.empty(len(terms), np.int64)
    _count_all(tableau, row_mask(len(terms)), edges, workspace(terms.num_qubits), counts)
    return counts


@kernel
def _count_all(
    tableau: np.ndarray,
    rows: np.ndarray,
    edges: np.ndarray,
    scratch: np.ndarray,
    counts: np.ndarray,
) -> None:
    tableau, rows, edges, scratch, counts = borrowed((tableau, rows, edges, scratch, counts))
    for word in range(len(rows)):
        count_gates(tableau, word, rows[word], edges, scratch, counts)
