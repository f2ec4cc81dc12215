"""Rotations on a few qubits, by a beam search for gates that also bring the frame back home.

A greedy search sees one gate ahead, and goes home only when it is done. Here many circuits of equal
length grow side by side by every possible gate, and those with the least left to do are kept.

A circuit's state is a row of words: one for each string, then for X and Z on each qubit, and then
the two-qubit depth on each qubit. A string's word has two bits for each of its letters, as in
:mod:`.upcoming_strings`, some flags, and a counter. That counts the strings that block it, as in
:mod:`.rotation_queue`; once it is done the word no longer changes, and the counter says when.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.support.compiled import borrowed, integer, kernel, popcount, subroutine
from qiskit_avgdrift.synthesis.frames.restoring import turns_home
from qiskit_avgdrift.synthesis.frames.upcoming_strings import FURTHER, INNER, NEARER
from qiskit_avgdrift.synthesis.program import ROTATION, Program, concatenate

_LETTERS, _LOW_BITS = (1 << 24) - 1, 0x555555
_NEGATED, _OPEN, _DONE = 1 << 24, 1 << 25, 1 << 26
_COUNTER = 32
_REMEMBERED_STATES = 1 << 16
_MIXER = 0x2545F4914F6CDD1D
# So many times the beam's width are made in full, since a gate's score ignores what it unblocks.
_SHORTLIST = 3
# Each gate without a rotation leaves this share of the weights that could keep a search in place.
_FADING = 0.5


class Weights(NamedTuple):
    """What is left to do, in units of one string.

    Attributes:
        homing: What each gate counts that a row of the frame is away from its home.
        idling: What it counts that a qubit waits for one layer.
        power: A string at distance d counts ``1 + bonus - (1 + d) ** -power``.
        bonus: See ``power``.
        blocked: The share of that last term that a string loses while it is blocked.
    """

    homing: float
    idling: float
    power: float = 1.0
    bonus: float = 0.6
    blocked: float = 0.7


class _Work(NamedTuple):
    """What all states share.

    Attributes:
        owners: The block of each string.
        clashes: 1 for each two strings that anticommute.
        pairs: The pairs of qubits.
        left: What a string counts, if free and if blocked, at each distance.
        seen: The hashes of states that were reached, each at the place that its low bits give.
        totals: The gain and loss at stake, added up by the codes of a pair.
        stakes: Those of each row.
        rows: The rows that are not done, each with its home above its letters.
    """

    owners: np.ndarray
    clashes: np.ndarray
    pairs: np.ndarray
    left: np.ndarray
    seen: np.ndarray
    totals: np.ndarray
    stakes: np.ndarray
    rows: np.ndarray


def closed_circuit(
    letters: np.ndarray, owners: np.ndarray, beam: int, weights: Weights, most: int
) -> tuple[Program, np.ndarray] | None:
    """Return rotations at unit rates about some strings, up to a phase; None past ``most`` gates.

    The circuit is the product of the blocks, in the order of their first rotations.

    Args:
        letters: For each string, its letter on each of at most 12 qubits.
        owners: The block of each string.
        beam: How many circuits are kept.
        weights: How they are ranked.
        most: The most gates to try.

    Returns:
        The program, and for each of its operations the string that it rotates about, or -1.
    """
    size, width = letters.shape
    has_x, has_z = (letters % 3 != 0).astype(int), (letters > 1).astype(int)
    nearness = np.outer([1, 1 - weights.blocked], (1.0 + np.arange(width + 1)) ** -weights.power)
    work = _Work(
        owners,
        (has_x @ has_z.T + has_z @ has_x.T) & 1,
        np.column_stack(np.triu_indices(width, 1)),
        1 + weights.bonus - nearness,
        np.zeros(_REMEMBERED_STATES, np.int64),
        np.zeros((64, 2)),
        np.empty((size + 2 * width, 2)),
        np.empty(size + 2 * width, np.int64),
    )
    places = 4 ** np.arange(width)
    start = [letters @ places, np.outer(places, [1, 3]).ravel(), np.zeros(width, np.int64)]
    states, choices, history = np.concatenate(start)[None], np.array([-1]), []
    num_gates, given, fewest, stalled = 9 * len(work.pairs), weights, size, 0
    for step in range(most + 1):
        children = np.empty((len(choices), states.shape[1]), np.int64)
        ranks = np.empty(len(choices))
        _grow(work, weights, states, choices, step, children, ranks)
        kept = np.argsort(ranks, kind="stable")[: min(beam, np.count_nonzero(ranks < np.inf))]
        if not len(kept):
            break
        states = children[kept]
        history.append(choices[kept])
        if ranks[kept[0]] < 0:
            return _program(states[0], history, work)
        waiting = int(np.count_nonzero(states[0, :size] & _DONE == 0))
        fewest, stalled = min(fewest, waiting), (stalled + 1) * (waiting >= fewest)
        # Where nothing gets done, only the strings count, or else only the way home.
        share = _FADING**stalled
        homing = given.homing * (share if waiting else 1.0)
        weights = given._replace(homing=homing, idling=given.idling * share)
        scores = np.repeat(ranks[kept], num_gates)
        _score_gates(work, weights, states, scores)
        choices = _least(scores, _SHORTLIST * beam)
    return None


def _least(scores: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the least scores, ascending, with ties broken alike on any machine."""
    count = min(count, len(scores))
    places = np.flatnonzero(scores <= np.partition(scores, count - 1)[count - 1])
    return places[np.argsort(scores[places], kind="stable")[:count]]


def _program(
    state: np.ndarray, history: list[np.ndarray], work: _Work
) -> tuple[Program, np.ndarray]:
    """Trace the best state's gates back, and put each rotation after the gate that allowed it."""
    size, parent, gates = len(work.owners), 0, []
    for choices in history[:0:-1]:
        parent, choice = divmod(int(choices[parent]), 9 * len(work.pairs))
        gates.append((*work.pairs[choice // 9], *divmod(choice % 9, 3)))
    width = (len(state) - size) // 3
    words = state[:-width]
    letters = words[:, None] >> 2 * np.arange(width) & 3
    qubits, signs = letters.argmax(axis=1), np.where(words & _NEGATED, -1, 1)
    rotations = np.column_stack(
        [qubits, 0 * qubits + ROTATION, letters.max(axis=1) - 1, 0 * qubits]
    )
    ops = np.vstack([np.reshape(gates[::-1], (-1, 4)), rotations[:size]]).astype(np.int32)
    times = np.append(size * np.arange(1, len(history)), words[:size] >> _COUNTER)
    order = np.argsort(times, kind="stable")
    rates = np.append(np.zeros(len(gates)), signs[:size])
    turns = turns_home((signs * letters.max(axis=1))[size:])
    sources = np.append(np.maximum(order - len(gates), -1), np.full(len(turns.ops), -1))
    return concatenate([Program(ops[order], rates[order]), turns]), sources


@subroutine
def _weight(word: int) -> int:
    return popcount(np.uint64((word | word >> 1) & _LOW_BITS))


@subroutine
def _mixed(value: int) -> int:
    value = (value ^ value >> 29) * _MIXER
    return (value ^ value >> 32) * _MIXER


@kernel
def _score_gates(work: _Work, weights: Weights, states: np.ndarray, scores: np.ndarray) -> None:
    """Add to the score of each state, pair and gate what that gate changes."""
    work, weights, states, scores = borrowed((work, weights, states, scores))
    size, totals, stakes, rows = len(work.owners), work.totals, work.stakes, work.rows
    width = (states.shape[1] - size) // 3
    for parent in range(len(states)):
        state, count = states[parent], 0
        for row in range(size + 2 * width):
            word = state[row]
            if row >= size:
                rows[count] = word & _LETTERS | 1 << _COUNTER + (row - size >> 1)
                stakes[count, 0] = stakes[count, 1] = weights.homing
            elif not word & _DONE:
                rows[count] = word & _LETTERS
                waits, distance = integer(word >> _COUNTER > 0), _weight(word) - 1
                nearer = work.left[waits, max(distance - 1, 0)] * (waits or distance > 1)
                stakes[count, 0] = work.left[waits, distance] - nearer
                stakes[count, 1] = work.left[waits, distance + 1] - work.left[waits, distance]
            count += not word & _DONE
        for pair in range(len(work.pairs)):
            a, b = work.pairs[pair, 0], work.pairs[pair, 1]
            for row in range(count):
                word = rows[row]
                code_a = (word >> 2 * a & 3) + INNER * (word >> _COUNTER + a & 1)
                code_b = (word >> 2 * b & 3) + INNER * (word >> _COUNTER + b & 1)
                cell = np.uint32(8 * code_a + code_b)
                totals[cell, 0] += stakes[row, 0]
                totals[cell, 1] += stakes[row, 1]
            first = 9 * (parent * len(work.pairs) + pair)
            idle = abs(state[size + 2 * width + a] - state[size + 2 * width + b])
            for gate in range(9):
                scores[first + gate] += weights.idling * idle
            for kind in range(64):
                gain, loss = totals[kind, 0], totals[kind, 1]
                if loss:
                    totals[kind, 0] = totals[kind, 1] = 0.0
                    for gate in range(9):
                        change = loss * FURTHER[kind, gate] - gain * NEARER[kind, gate]
                        scores[first + gate] += change


@subroutine
def _rotate(work: _Work, state: np.ndarray, time: int) -> None:
    """Mark as done each string that is on one qubit and not blocked, until there is none."""
    size, owners, row = len(work.owners), work.owners, 0
    while row < size:
        if state[row] >= _DONE or _weight(state[row]) > 1:
            row += 1
            continue
        for member in range(0 if state[row] & _OPEN else size):
            if owners[member] == owners[row]:
                state[member] |= _OPEN
                for other in range(size):
                    is_later = not state[other] & _OPEN
                    state[other] += work.clashes[member, other] * is_later << _COUNTER
        for other in range(size):
            is_waiting = not state[other] & _DONE
            state[other] -= work.clashes[row, other] * is_waiting << _COUNTER
        state[row] |= _DONE | time << _COUNTER
        time, row = time + 1, 0


@kernel
def _grow(
    work: _Work,
    weights: Weights,
    states: np.ndarray,
    choices: np.ndarray,
    step: int,
    children: np.ndarray,
    ranks: np.ndarray,
) -> None:
    """Apply each chosen gate to its state, or no gate for -1, and rank what is left to do.

    The rank is infinite for a state that was reached before, and negative for a finished one.
    """
    work, weights, states, choices = borrowed((work, weights, states, choices))
    children, ranks = borrowed((children, ranks))
    size, num_gates = len(work.owners), max(1, 9 * len(work.pairs))
    width = (states.shape[1] - size) // 3
    levels = size + 2 * width
    for child in range(len(choices)):
        choice, state = choices[child], children[child]
        for row in range(len(state)):
            state[row] = states[max(choice, 0) // num_gates, row]
        if choice >= 0:
            a, b = work.pairs[choice % num_gates // 9, 0], work.pairs[choice % num_gates // 9, 1]
            own_a, own_b = choice % 9 // 3 + 1, choice % 3 + 1
            next_a, next_b = own_a % 3 + 1, own_b % 3 + 1
            for row in range(levels):
                word = state[row]
                on_a, on_b = word >> 2 * a & 3, word >> 2 * b & 3
                hit_a, hit_b = (on_a != 0) & (on_a != own_a), (on_b != 0) & (on_b != own_b)
                change = own_a * hit_b << 2 * a | own_b * hit_a << 2 * b
                change |= _NEGATED * (hit_a & hit_b & ((on_a == next_a) ^ (on_b == next_b)))
                state[row] = word ^ change * (not word & _DONE)
            state[levels + a] = state[levels + b] = max(state[levels + a], state[levels + b]) + 1
        _rotate(work, state, step * size)

        left, away, idle, deepest, key = 0.0, 0, -2 * step, 0, 0
        for row in range(size):
            word = state[row]
            key = key * _MIXER + (word >> 25 & 3)
            if not word & _DONE:
                left += work.left[integer(word >> _COUNTER > 0), _weight(word) - 1]
        key = _mixed(key)
        for qubit in range(width):
            idle, deepest = idle + state[levels + qubit], max(deepest, state[levels + qubit])
            low, high = 0, 0
            for row in range(size, levels):
                letter = state[row] >> 2 * qubit & 3
                low, high = 2 * low + (letter & 1), 2 * high + (letter >> 1)
                away += (letter != 0) != (row - size >> 1 == qubit)
            # Gates on one qubit only permute these three, so such frames count as one.
            for column in (low, high, low ^ high):
                key += _mixed(column << 8 | qubit)
        place = key >> 32 & len(work.seen) - 1
        if not left and not away:
            ranks[child] = -1 / (1 + deepest)
        elif work.seen[place] == key:
            ranks[child] = np.inf
        else:
            ranks[child] = left + weights.homing * away + weights.idling * idle
        work.seen[place] = key
