"""Growing one group together with its Clifford; :mod:`.networks` describes the method."""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.methods.grouping.shortlist import (
    NO_KEY,
    ROW_BITS,
    Candidates,
    Values,
    gates_for,
    rank_candidates,
)
from qiskit_avgdrift.operators.pauli.frames import apply_to_strip, bit_of, start_of
from qiskit_avgdrift.operators.pauli.shortening import choose_gate, workspace
from qiskit_avgdrift.operators.pauli.tableau import PRIORITY_BITS, apply_gate, set_priority
from qiskit_avgdrift.support.compiled import ONE, ZERO, borrowed, integer, kernel, subroutine
from qiskit_avgdrift.support.simd import STRIP_WORDS, load, nonzero_words, store

# A group is given up after this many members that did not improve it.
_PATIENCE = 8
_X, _Y = integer(0), integer(1)


class Pool(NamedTuple):
    """The terms to group, heaviest first.

    Attributes:
        frame: Their strings, as in :mod:`.pauli.frames`.
        alive: A bit for each that is in no group yet, in as many words as the frame has.
        values: What each is worth to a group.
        step_cost: The fixed cost of a step, counted in two-qubit gates.
        rotation_cost: The cost of an Rz, likewise.
    """

    frame: np.ndarray
    alive: np.ndarray
    values: Values
    step_cost: float
    rotation_cost: float


class Growth(NamedTuple):
    """A group as it grows.

    Attributes:
        members: Its terms.
        gates: The gates that bring each in turn onto one qubit.
        ahead: A tableau of the newest member and the best candidates, by which gates are chosen.
        rows: Where those stand among the candidates.
        priorities: How much each of them counts.
        held: No qubit, as :func:`choose_gate` needs to be told.
        scratch: Its scratch memory.
    """

    members: np.ndarray
    gates: np.ndarray
    ahead: np.ndarray
    rows: np.ndarray
    priorities: np.ndarray
    held: np.ndarray
    scratch: np.ndarray

    @classmethod
    def room_for(cls, num_terms: int, num_qubits: int) -> "Growth":
        """Return a workspace for a group of these terms."""
        longest = min(16 * num_qubits + 64, num_terms)
        return cls(
            members=np.empty(longest, np.int64),
            gates=np.empty((2 * num_qubits * longest, 4), np.int16),
            ahead=np.empty((1, num_qubits, 3), np.uint64),
            rows=np.empty(60, np.int64),
            priorities=np.empty((1, PRIORITY_BITS), np.uint64),
            held=np.zeros(num_qubits, bool),
            scratch=workspace(num_qubits),
        )


@kernel
def grow_group(
    pool: Pool,
    leader: int,
    words: int,
    needed: int,
    edges: np.ndarray | None,
    candidates: Candidates,
    growth: Growth,
) -> tuple[int, int]:
    """Take a group from the pool, and return how many members and gates of ``growth`` it has.

    The window is ``words`` words from that of the ``leader``, which takes ``needed`` gates.
    """
    pool, candidates, growth = borrowed((pool, candidates, growth))
    frame, live, values, ahead = candidates.frame, candidates.live, pool.values, growth.ahead
    first_word, row, num_gates = leader >> 6, leader & 63, 0
    _copy_window(pool, first_word, words, candidates)
    squares, cost, apart = 0.0, pool.step_cost, 0.0
    best_ratio, best_size, best_gates = np.inf, 0, 0
    for size in range(1, len(growth.members) + 1):
        term = growth.members[size - 1] = 64 * first_word + row
        squares += values.squares[term]
        cost += 2 * needed + pool.rotation_cost
        apart += values.prices[term]
        if squares * cost / apart**2 <= best_ratio:
            best_ratio, best_size, best_gates = squares * cost / apart**2, size, num_gates + needed
        if size - best_size >= _PATIENCE:
            break
        totals = (squares, cost + pool.rotation_cost, apart)
        _keep_commuting(frame, live, words, row)
        if size == 1:
            # The terms worth sparing are those that differ little from the first.
            _multiply_others(frame, live, words, row)
            rank_candidates(candidates, (first_word, words), values, totals, edges)
            _multiply_others(frame, live, words, row)
        if needed:
            _look_ahead(candidates, row, edges, growth)
        for _ in range(needed):
            a, b, p, q = choose_gate(
                ahead, integer(0), growth.priorities, growth.held, edges, growth.scratch
            )
            apply_gate(ahead, integer(0), a, b, p, q)
            for word in range(0, words, STRIP_WORDS):
                apply_to_strip(frame, word, a, b, p, q)
            gate = growth.gates[num_gates]
            gate[0], gate[1], gate[2], gate[3] = a, b, p, q
            num_gates += 1
        rank_candidates(candidates, (first_word, words), values, totals, edges)
        if integer(candidates.keys[1]) == NO_KEY:
            break
        row = integer(candidates.keys[1]) & ((1 << ROW_BITS) - 1)
        needed = gates_for(candidates.digits, row, edges)
    for member in range(best_size):
        term = growth.members[member]
        pool.alive[term >> 6] ^= ONE << np.uint64(term & 63)
    return best_size, best_gates


@subroutine
def _copy_window(pool: Pool, first_word: int, words: int, candidates: Candidates) -> None:
    source, frame = pool.frame, candidates.frame
    for word in range(0, words, STRIP_WORDS):
        store(candidates.live, word, load(pool.alive, first_word + word))
    for line in range(3 * len(frame)):
        for word in range(0, words, STRIP_WORDS):
            strip = load(source, line * source.shape[2] + first_word + word)
            store(frame, line * frame.shape[2] + word, strip)


@subroutine
def _keep_commuting(frame: np.ndarray, live: np.ndarray, words: int, row: int) -> None:
    """Drop from ``live`` a row, and those that anticommute with it."""
    live[row >> 6] &= ~(ONE << np.uint64(row & 63))
    for word in range(0, words, STRIP_WORDS):
        flipped = rows = load(live, word)
        for qubit in range(len(frame) if nonzero_words(rows) else 0):
            # The bits of the row on X and Y are 01 for X, 10 for Y and 11 for Z.
            code = bit_of(frame, qubit, _X, row) << ONE | bit_of(frame, qubit, _Y, row)
            if code:
                flipped = flipped ^ load(frame, start_of(frame, qubit, integer(code) - 1) + word)
        store(live, word, rows & flipped)


@subroutine
def _multiply_others(frame: np.ndarray, live: np.ndarray, words: int, row: int) -> None:
    """Multiply the live rows by a row that is not, up to a phase."""
    for line in range(3 * len(frame)):
        if bit_of(frame, line // 3, line % 3, row):
            for word in range(0, words, STRIP_WORDS):
                at = line * frame.shape[2] + word
                store(frame, at, load(frame, at) ^ load(live, word))


@subroutine
def _look_ahead(candidates: Candidates, row: int, edges: np.ndarray | None, growth: Growth) -> None:
    """Copy a row and the best live candidates into ``growth.ahead``, and set their priorities."""
    frame, rows, ahead = candidates.frame, growth.rows, growth.ahead[0]
    for plane in range(PRIORITY_BITS):
        growth.priorities[0, plane] = ZERO
    rows[0], count = row, integer(1)
    for place in range(1, len(candidates.keys)):
        key = integer(candidates.keys[place])
        if key == NO_KEY or count == len(rows):
            break
        other = rows[count] = key & ((1 << ROW_BITS) - 1)
        if (candidates.live[other >> 6] >> np.uint64(other & 63)) & ONE:
            set_priority(growth.priorities, count, 62 // (3 + count))
            count += 1
    for qubit in range(len(frame)):
        on_x, on_y = ZERO, ZERO
        # Without a tree, gates touch only the qubits of the row.
        if edges is not None or bit_of(frame, qubit, _X, row) | bit_of(frame, qubit, _Y, row):
            for place in range(count):
                on_x |= bit_of(frame, qubit, _X, rows[place]) << np.uint64(place)
                on_y |= bit_of(frame, qubit, _Y, rows[place]) << np.uint64(place)
        ahead[qubit, 0], ahead[qubit, 1], ahead[qubit, 2] = on_x, on_y, on_x ^ on_y
