"""A tableau turned so that thousands of rows go through a gate, or are counted, at once.

``frame[qubit, axis, word]`` is ``tableau[word, qubit, axis]`` of
:mod:`.pauli.tableau`. Rows are handled a strip of words at a time, and ``word``
below is the first word of a strip.
"""

import numpy as np

from qiskit_avgdrift.operators.pauli.pauli_sum import PauliSum
from qiskit_avgdrift.operators.pauli.tableau import build_tableau
from qiskit_avgdrift.support.compiled import ONE, integer, subroutine
from qiskit_avgdrift.support.simd import STRIP_WORDS, load, store


def build_frame(terms: PauliSum) -> np.ndarray:
    """Slice the strings of a sum by qubit. A strip of zeros follows, so one may start anywhere."""
    tableau = build_tableau(terms)
    frame = np.zeros((terms.num_qubits, 3, len(tableau) + STRIP_WORDS), np.uint64)
    frame[:, :, : len(tableau)] = tableau.transpose(1, 2, 0)
    return frame


@subroutine
def start_of(frame: np.ndarray, qubit: int, axis: int) -> int:
    """Return the offset in a frame, taken as flat, of the words of a qubit's axis, modulo three."""
    return (3 * qubit + axis % 3) * frame.shape[2]


@subroutine
def bit_of(frame: np.ndarray, qubit: int, axis: int, row: int) -> np.uint64:
    """Return one if a row anticommutes with an axis on a qubit, and else zero."""
    return (frame[qubit, axis, row >> 6] >> np.uint64(row & 63)) & ONE


@subroutine
def apply_to_strip(frame: np.ndarray, word: int, a: int, b: int, p: int, q: int) -> None:
    """Conjugate a strip of rows by a gate, without tracking their signs."""
    hit_a = load(frame, start_of(frame, a, p) + word)
    hit_b = load(frame, start_of(frame, b, q) + word)
    for turn in range(1, 3):
        on_a, on_b = start_of(frame, a, p + turn) + word, start_of(frame, b, q + turn) + word
        store(frame, on_a, load(frame, on_a) ^ hit_b)
        store(frame, on_b, load(frame, on_b) ^ hit_a)


def counting_room(num_qubits: int) -> np.ndarray:
    """Return the scratch memory that :func:`count_strip` needs."""
    return np.zeros((4 * num_qubits, STRIP_WORDS), np.uint64)


def counter_bits(num_qubits: int, edges: np.ndarray | None) -> int:
    """Return how many binary digits :func:`count_strip` writes."""
    return (num_qubits if edges is None else 2 * num_qubits).bit_length()


@subroutine
def count_strip(
    frame: np.ndarray, word: int, edges: np.ndarray | None, marks: np.ndarray, digits: np.ndarray
) -> None:
    """Count in binary, into ``digits[:, word]`` and on, the qubits of each row of a strip.

    On a tree, count instead the gates that bring the row onto one qubit.
    """
    count = len(frame)
    for qubit in range(count):
        at = 3 * qubit * frame.shape[2] + word
        store(marks, qubit * STRIP_WORDS, load(frame, at) | load(frame, at + frame.shape[2]))
    if edges is not None:
        _mark_subtrees(edges, marks)
        count *= 2
    # Full adders fold the marks into one digit, and into half as many carries for the next.
    for digit in range(len(digits)):
        total = load(marks, (count - 1) * STRIP_WORDS)
        if not count & 1:
            total = total ^ total
        count >>= 1
        for pair in range(count):
            first = load(marks, 2 * pair * STRIP_WORDS)
            second = load(marks, (2 * pair + 1) * STRIP_WORDS)
            store(marks, pair * STRIP_WORDS, (first & second) | (total & (first ^ second)))
            total = total ^ first ^ second
        store(digits, digit * digits.shape[1] + word, total)


@subroutine
def _mark_subtrees(edges: np.ndarray, marks: np.ndarray) -> None:
    """Turn the rows' supports into the two sets of marks of ``trees.trace_subtrees``."""
    size = marks.size // 4
    below, forks, fork_above, support = 0, size, 2 * size, 3 * size
    for at in range(0, size, STRIP_WORDS):
        rows = load(marks, at)
        store(marks, forks + at, rows)
        store(marks, support + at, rows)
        store(marks, fork_above + at, rows ^ rows)
    for edge in range(len(edges)):
        child, parent = integer(edges[edge, 0]) * STRIP_WORDS, integer(edges[edge, 1]) * STRIP_WORDS
        old, new = load(marks, below + parent), load(marks, below + child)
        store(marks, forks + parent, load(marks, forks + parent) | (old & new))
        store(marks, below + parent, old | new)
    for edge in range(len(edges) - 1, -1, -1):
        child, parent = integer(edges[edge, 0]) * STRIP_WORDS, integer(edges[edge, 1]) * STRIP_WORDS
        rows = load(marks, fork_above + parent) | load(marks, forks + parent)
        store(marks, fork_above + child, rows)
    for at in range(0, size, STRIP_WORDS):
        has_edge = load(marks, below + at) & load(marks, fork_above + at)
        passes = has_edge | load(marks, forks + at)
        store(marks, below + at, has_edge)
        store(marks, forks + at, passes ^ load(marks, support + at))
