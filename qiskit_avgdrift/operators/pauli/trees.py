"""Shortening the rows of a tableau when gates must follow a spanning tree of the qubits.

``edges`` lists the tree as (child, parent) rows, children first. A row needs one gate for each edge
of the subtree that joins its qubits, and one more for each qubit there that it skips.
"""

import numpy as np

from qiskit_avgdrift.operators.pauli.tableau import PRIORITY_BITS, apply_gate, letter
from qiskit_avgdrift.support.compiled import ONE, ZERO, popcount, subroutine


@subroutine
def trace_subtrees(tableau: np.ndarray, word: int, edges: np.ndarray, scratch: np.ndarray) -> None:
    """Mark the subtree that joins each row's qubits.

    Leaves in ``scratch[0, q]`` the rows whose subtree has the edge from ``q`` to its parent, and in
    ``scratch[1, q]`` the rows whose subtree passes through ``q`` without acting on it.
    """
    below, forks, fork_above = 0, 1, 2
    for qubit in range(tableau.shape[1]):
        support = tableau[word, qubit, 0] | tableau[word, qubit, 1]
        scratch[below, qubit] = scratch[forks, qubit] = support
        scratch[fork_above, qubit] = ZERO
    for edge in range(len(edges)):
        child, parent = edges[edge, 0], edges[edge, 1]
        scratch[forks, parent] |= scratch[below, parent] & scratch[below, child]
        scratch[below, parent] |= scratch[below, child]
    for edge in range(len(edges) - 1, -1, -1):
        child, parent = edges[edge, 0], edges[edge, 1]
        scratch[fork_above, child] = scratch[fork_above, parent] | scratch[forks, parent]
    for qubit in range(tableau.shape[1]):
        support = tableau[word, qubit, 0] | tableau[word, qubit, 1]
        scratch[0, qubit] &= scratch[fork_above, qubit]
        scratch[1, qubit] = (scratch[0, qubit] | scratch[forks, qubit]) & ~support


@subroutine
def choose_on_tree(
    tableau: np.ndarray, row: int, priorities: np.ndarray, edges: np.ndarray, scratch: np.ndarray
) -> tuple[int, int, int, int]:
    """Return the gate at a leaf of ``row`` that leaves all rows cheapest, counted by priority."""
    trace_subtrees(tableau, row >> 6, edges, scratch)
    used, degree = 3, 4
    for qubit in range(tableau.shape[1]):
        has_edge = (scratch[0, qubit] >> np.uint64(row & 63)) & ONE
        scratch[used, qubit] = scratch[degree, qubit] = has_edge
    for edge in range(len(edges)):
        scratch[degree, edges[edge, 1]] += scratch[used, edges[edge, 0]]
    best, best_score = (-1, -1, -1, -1), 1 << 62
    for end in range(2 * len(edges)):
        a, b = edges[end >> 1, end & 1], edges[end >> 1, 1 - (end & 1)]
        if not scratch[used, edges[end >> 1, 0]] or scratch[degree, b] != ONE:
            continue
        on_a, on_b = letter(tableau, row, a), letter(tableau, row, b)
        for axes in range(9):
            p, q = axes // 3, axes % 3
            # Clear the leaf b, or first spread onto its neighbour if the row skips that.
            if not ((p != on_a and q == on_b) if on_a >= 0 else q != on_b):
                continue
            score = 0
            for word in range(len(priorities)):
                apply_gate(tableau, word, a, b, p, q)
                trace_subtrees(tableau, word, edges, scratch)
                apply_gate(tableau, word, a, b, p, q)
                for qubit in range(tableau.shape[1]):
                    for plane in range(PRIORITY_BITS):
                        rows = priorities[word, plane]
                        score += popcount(scratch[0, qubit] & rows) << plane
                        score += popcount(scratch[1, qubit] & rows) << plane
            if score < best_score:
                best, best_score = (a, b, p, q), score
    return best
