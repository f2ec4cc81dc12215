"""The candidates of a group that grows with its Clifford, and ranking them as its next member.

A candidate's score is the ratio that the group would have with it: ``squares * cost / apart ** 2``,
where ``squares`` adds up the members' squared coefficients, ``cost`` is that of a step, and
``apart`` is what the members would add to ``sum_j |H_j| sqrt(C_j)`` in other groups. Each term's
share of that is in ``Values.prices``.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.pauli.frames import count_strip, counter_bits, counting_room
from qiskit_avgdrift.support.compiled import ONE, ZERO, integer, lowest_bit, subroutine
from qiskit_avgdrift.support.simd import STRIP_WORDS, clamp, load, nonzero_words, store

SHORTLIST = 3 * STRIP_WORDS
#: A key of the shortlist is a score in fixed point, followed by this many bits of the row.
ROW_BITS = 26
NO_KEY = (1 << 63) - 1
_SCORE_UNIT = 2.0**24


class Values(NamedTuple):
    """What each term is worth, and the most favourable value in each word of 64 terms."""

    squares: np.ndarray
    prices: np.ndarray
    least_squares: np.ndarray
    top_prices: np.ndarray

    @classmethod
    def of(cls, squares: np.ndarray, prices: np.ndarray) -> "Values":
        """Return the values of terms with these squared coefficients and costs in other groups."""
        starts = np.arange(0, len(squares), 64)
        least, top = np.minimum.reduceat(squares, starts), np.maximum.reduceat(prices, starts)
        return cls(squares, prices, least, top)


class Candidates(NamedTuple):
    """The terms in a group's window, as the group's gates have left them.

    Attributes:
        frame: Their strings, as in :mod:`.pauli.frames`.
        live: A bit for each that commutes with the group and is not in it.
        digits: The result of :func:`count_strip`.
        marks: Its scratch memory.
        keys: A zero, then the keys of the best in order, then ``NO_KEY`` for each missing.
    """

    frame: np.ndarray
    live: np.ndarray
    digits: np.ndarray
    marks: np.ndarray
    keys: np.ndarray

    @classmethod
    def room_for(cls, words: int, num_qubits: int, edges: np.ndarray | None) -> "Candidates":
        """Return a workspace for windows of at most this many words."""
        # With an odd number of strips, the qubits do not compete for the same lines of the cache.
        words = (-(-words // STRIP_WORDS) | 1) * STRIP_WORDS
        return cls(
            frame=np.zeros((num_qubits, 3, words), np.uint64),
            live=np.zeros(words, np.uint64),
            digits=np.zeros((counter_bits(num_qubits, edges), words), np.uint64),
            marks=counting_room(num_qubits),
            keys=np.zeros(1 + SHORTLIST, np.uint64),
        )


@subroutine
def gates_for(digits: np.ndarray, row: int, edges: np.ndarray | None) -> int:
    """Return the gates that a row needed when the candidates were last ranked."""
    count = -1 if edges is None else 0
    for digit in range(len(digits)):
        count += integer((digits[digit, row >> 6] >> np.uint64(row & 63)) & ONE) << digit
    return count


@subroutine
def rank_candidates(
    candidates: Candidates,
    window: tuple[int, int],
    values: Values,
    totals: tuple[float, float, float],
    edges: np.ndarray | None,
) -> None:
    """Fill ``candidates.keys``, for a group with the totals ``squares``, ``cost`` and ``apart``.

    ``window`` is the word of the terms at which the candidates start, and their number of words.
    """
    (first_word, words), (squares, cost, apart) = window, totals
    digits, keys = candidates.digits, candidates.keys
    for place in range(1, len(keys)):
        keys[place] = NO_KEY
    worst = (NO_KEY >> ROW_BITS) / _SCORE_UNIT
    for strip in range(0, words, STRIP_WORDS):
        live_words = nonzero_words(load(candidates.live, strip))
        if live_words:
            count_strip(candidates.frame, strip, edges, candidates.marks, digits)
        while live_words:
            word = strip + lowest_bit(live_words)
            live_words &= live_words - ONE
            # Most rows need too many gates to make the list, whatever else is true of them.
            most_cost = worst * (apart + values.top_prices[first_word + word]) ** 2
            most_cost /= squares + values.least_squares[first_word + word]
            most = (most_cost - cost) / 2 + (1 if edges is None else 0)
            rows = candidates.live[word] & _at_most(digits, word, most)
            while rows:
                row = 64 * word + lowest_bit(rows)
                rows &= rows - ONE
                term = 64 * first_word + row
                score = (squares + values.squares[term]) * (
                    cost + 2 * gates_for(digits, row, edges)
                )
                scale = (apart + values.prices[term]) ** 2
                if score < worst * scale:
                    _insert(keys, integer(score / scale * _SCORE_UNIT) << ROW_BITS | row)
                    worst = (integer(keys[SHORTLIST]) >> ROW_BITS) / _SCORE_UNIT


@subroutine
def _at_most(digits: np.ndarray, word: int, most: float) -> np.uint64:
    """Return the rows of a word whose counts are at most ``most``."""
    if most < 0:
        return ZERO
    rows = ~ZERO
    if most < 1 << len(digits):
        for digit in range(len(digits)):
            is_set, zeros = np.uint64(-((integer(most) >> digit) & 1)), ~digits[digit, word]
            rows = (rows & zeros) | (is_set & (rows | zeros))
    return rows


@subroutine
def _insert(keys: np.ndarray, key: int) -> None:
    """Put a key in its place and drop the last, without a branch: each place takes the median."""
    for at in range(SHORTLIST - STRIP_WORDS, -1, -STRIP_WORDS):
        store(keys, at + 1, clamp(np.uint64(key), load(keys, at), load(keys, at + 1)))
