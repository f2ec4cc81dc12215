"""The Pauli strings that are next to be rotated about, as the present Clifford frame sees them.

A row's *distance* is the number of two-qubit gates that bring it onto one qubit. The last rows are
two copies of X and Z on each qubit. The first copy gives the frame, in which new rows are written.
The second must come *home*, each row to its own qubit, for the gates so far to be undone.

A letter is 0 for the identity and otherwise an axis plus one, so that letters multiply by XOR. A
qubit is *inner* to a row if the row has to pass through it: a fork or link of its subtree on a
device, or a row's home. A gate brings a row one nearer if it clears a qubit that
is not inner or fills one that is, and takes it one further if it does the opposite.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.support.compiled import ONE, integer, subroutine

#: Added to a letter, to make a qubit's code, where the qubit is inner.
INNER = 4
# On a long string, only qubits this close within its support are tried as a pair.
_PAIR_REACH = 6
_MAX_PAIRS = 96


def _change(code_a: int, code_b: int, gate: int) -> int:
    """Return what the gate with axes ``divmod(gate, 3)`` adds to the distance of a row."""
    codes, axes = (code_a, code_b), divmod(gate, 3)
    hits = [code % INNER not in (0, axis + 1) for code, axis in zip(codes, axes, strict=True)]
    if hits[0] == hits[1]:
        return 0
    toggled = codes[hits[0]]
    return 1 if (toggled % INNER == 0) != (toggled >= INNER) else -1


_CHANGES = np.array([[_change(*divmod(cell, 8), gate) for gate in range(9)] for cell in range(64)])
#: 1 where a gate brings a row with the codes ``divmod(cell, 8)`` nearer, or takes it further.
NEARER, FURTHER = (_CHANGES < 0).astype(float), (_CHANGES > 0).astype(float)
_SHORTENING = (_CHANGES < 0) @ (1 << np.arange(9))
#: The power of i in the product of two letters.
PRODUCT_PHASES = np.array([[0, 0, 0, 0], [0, 0, 1, 3], [0, 3, 0, 1], [0, 1, 3, 0]])


class Window(NamedTuple):
    """The rows, and the memory for choosing a gate.

    Attributes:
        edges: The tree that gates follow, as in :mod:`.pauli.trees`; or no rows.
        codes: For each qubit and row, its letter plus ``INNER`` where that applies.
        branches: For each qubit and row, the directions in the tree in which the row goes on.
        signs: 1 for each row that is negated.
        distances: The distance of each row.
        levels: The two-qubit depth so far on each qubit.
        watched: The rows that count in choosing a gate.
        stakes: For each watched row, the gain if it comes nearer and the loss if it goes further.
        pairs: The pairs of qubits to try.
        allowed: For each pair of qubits, one bit for each of its nine gates that may be tried.
        totals: The stakes, added up by the codes of a pair.
        scores: The score of each gate of a pair.
        scratch: One number for each qubit.
    """

    edges: np.ndarray
    codes: np.ndarray
    branches: np.ndarray
    signs: np.ndarray
    distances: np.ndarray
    levels: np.ndarray
    watched: np.ndarray
    stakes: np.ndarray
    pairs: np.ndarray
    allowed: np.ndarray
    totals: np.ndarray
    scores: np.ndarray
    scratch: np.ndarray


def new_window(num_qubits: int, num_slots: int, edges: np.ndarray | None) -> Window:
    """Return a window with empty slots for rows, in the frame of the user's qubits."""
    rows, places = num_slots + 4 * num_qubits, np.arange(4 * num_qubits)
    codes = np.zeros((num_qubits, rows), np.uint8)
    codes[places // 2 % num_qubits, num_slots + places] = INNER + 1 + 2 * (places % 2)
    branches = np.ones((num_qubits, 0 if edges is None else rows), np.int16)
    return Window(
        np.empty((0, 2), np.int64) if edges is None else edges,
        codes,
        branches,
        np.zeros(rows, np.uint8),
        np.zeros(rows, np.int16),
        np.zeros(num_qubits, np.int64),
        np.empty(rows, np.uint32),
        np.empty((rows, 2)),
        np.empty((_MAX_PAIRS, 2), np.int64),
        np.zeros((num_qubits, num_qubits), np.int16),
        np.zeros((64, 2)),
        np.empty(9),
        np.empty(num_qubits, np.int64),
    )


def continued(window: Window, num_slots: int, *, is_home: bool) -> Window:
    """Return an empty window in the same frame. With ``is_home``, that is the new home."""
    width = len(window.codes)
    made = new_window(width, num_slots, window.edges if len(window.edges) else None)
    kept = slice(-4 * width, -2 * width if is_home else None)
    for name in ("codes", "branches", "signs", "distances"):
        getattr(made, name)[..., kept] = getattr(window, name)[..., kept]
    return made


@subroutine
def load_row(window: Window, row: int, x: np.ndarray, z: np.ndarray) -> None:
    """Put a packed string into a slot, as the product of the frame's rows for its letters."""
    codes, letters, edges = window.codes, window.scratch, window.edges
    width, phase, weight = len(codes), 0, 0
    for qubit in range(width):
        letters[qubit] = 0
    for source in range(width):
        has_x = (x[source >> 6] >> np.uint64(source & 63)) & ONE
        has_z = (z[source >> 6] >> np.uint64(source & 63)) & ONE
        phase += integer(has_x & has_z)
        for side in range(2):
            if has_z if side else has_x:
                image = codes.shape[1] - 4 * width + 2 * source + side
                phase += 2 * window.signs[image]
                for qubit in range(width):
                    phase += PRODUCT_PHASES[letters[qubit], codes[qubit, image] & 3]
                    letters[qubit] ^= codes[qubit, image] & 3
    for qubit in range(width):
        codes[qubit, row] = letters[qubit]
        letters[qubit] = letters[qubit] > 0
        weight += letters[qubit]
    window.signs[row], window.distances[row] = (phase >> 1) & 1, weight - 1
    if not len(edges):
        return
    for qubit in range(width):
        window.branches[qubit, row] = 0
    for edge in range(len(edges)):
        child, parent = edges[edge, 0], edges[edge, 1]
        window.branches[parent, row] += letters[child] > 0
        window.branches[child, row] += letters[child] < weight
        letters[parent] += letters[child]
    for qubit in range(width):
        if window.branches[qubit, row] > 1:
            window.distances[row] += 0 if codes[qubit, row] else 2
            codes[qubit, row] |= INNER


@subroutine
def apply_gate(window: Window, a: int, b: int, p: int, q: int) -> None:
    """Conjugate all rows by a gate of :mod:`.pauli.tableau`."""
    on_a, on_b, signs, distances = window.codes[a], window.codes[b], window.signs, window.distances
    own_a, own_b, next_a, next_b = p + 1, q + 1, (p + 1) % 3 + 1, (q + 1) % 3 + 1
    # Without branches, this loop runs on many rows at once.
    for row in range(len(signs)):
        code_a, code_b = on_a[row], on_b[row]
        letter_a, letter_b = code_a & 3, code_b & 3
        hit_a, hit_b = (letter_a != 0) & (letter_a != own_a), (letter_b != 0) & (letter_b != own_b)
        signs[row] ^= hit_a & hit_b & ((letter_a == next_a) ^ (letter_b == next_b))
        toggled = code_b if hit_a else code_a
        is_further = ((toggled & 3) == 0) ^ (toggled >= INNER)
        distances[row] += (hit_a ^ hit_b) * (2 * is_further - 1)
        on_a[row], on_b[row] = code_a ^ (own_a * hit_b), code_b ^ (own_b * hit_a)
    window.levels[a] = window.levels[b] = max(window.levels[a], window.levels[b]) + 1
    for row in range(window.branches.shape[1]):
        letter_a, letter_b = on_a[row] & 3, on_b[row] & 3
        hit_a, hit_b = (letter_a != 0) & (letter_a != own_a), (letter_b != 0) & (letter_b != own_b)
        kept, end = (a, b) if hit_a else (b, a)
        if hit_a != hit_b and window.codes[end, row] < INNER:
            window.branches[kept, row] += 1 if window.codes[end, row] else -1
            is_inner = window.branches[kept, row] > 1
            place = row - len(signs) + 4 * len(window.codes)
            is_inner |= place >= 0 and place // 2 % len(window.codes) == kept
            window.codes[kept, row] = (window.codes[kept, row] & 3) | INNER * is_inner


@subroutine
def propose(window: Window, row: int, count: int) -> int:
    """Add the gates that bring a row nearer to the ``count`` pairs so far; return the new count."""
    codes, support, size = window.codes, window.scratch, 0
    is_tree = len(window.edges) > 0
    for qubit in range(0 if is_tree else len(codes)):
        if codes[qubit, row]:
            support[size] = qubit
            size += 1
    for first in range(len(window.edges) if is_tree else size):
        for second in range(
            first + 1, first + 2 if is_tree else min(size, first + 1 + _PAIR_REACH)
        ):
            if is_tree:
                a, b = window.edges[first, 0], window.edges[first, 1]
            else:
                a, b = support[first], support[second]
            gates = _SHORTENING[8 * codes[a, row] + codes[b, row]]
            if gates and not window.allowed[a, b]:
                if count == len(window.pairs):
                    continue
                window.pairs[count, 0], window.pairs[count, 1] = a, b
                count += 1
            window.allowed[a, b] |= gates
    return count


@subroutine
def best_gate(
    window: Window, num_pairs: int, num_watched: int, depth_penalty: float, kept_row: int
) -> tuple[int, int, int, int]:
    """Return the proposed gate that gains most, less a penalty for each layer that it is late.

    Unless ``kept_row`` is negative, the gate leaves that row as it is.
    """
    codes, totals, scores, levels = window.codes, window.totals, window.scores, window.levels
    best, best_score = (-1, -1, -1, -1), -np.inf
    for pair in range(num_pairs):
        a, b = window.pairs[pair, 0], window.pairs[pair, 1]
        on_a, on_b = codes[a], codes[b]
        for entry in range(num_watched):
            row = window.watched[entry]
            cell = np.uint32(8 * on_a[row] + on_b[row])
            totals[cell, 0] += window.stakes[entry, 0]
            totals[cell, 1] += window.stakes[entry, 1]
        for gate in range(9):
            scores[gate] = -depth_penalty * max(levels[a], levels[b])
        for kind in range(64):
            gain, loss = totals[kind, 0], totals[kind, 1]
            if loss:
                totals[kind, 0] = totals[kind, 1] = 0.0
                for gate in range(9):
                    scores[gate] += gain * NEARER[kind, gate] - loss * FURTHER[kind, gate]
        # From Z down, since a tie should go to the axis that needs no change of basis.
        for gate in range(8, -1, -1):
            p, q = gate // 3, gate % 3
            if (window.allowed[a, b] >> gate) & 1 and scores[gate] > best_score + 1e-9:
                kept_a, kept_b = on_a[kept_row] & 3, on_b[kept_row] & 3
                if kept_row < 0 or (kept_a in (0, p + 1) and kept_b in (0, q + 1)):
                    best, best_score = (a, b, p, q), scores[gate]
        window.allowed[a, b] = 0
    return best
