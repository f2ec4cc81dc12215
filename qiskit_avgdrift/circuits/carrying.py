"""Rotations about many Pauli strings, in a Clifford frame that is carried from each to the next.

No gate is undone. Each is chosen among those that bring a nearest string nearer to one qubit, by
what it does for all the strings in a window. A string is rotated about as soon as it is on one
qubit and commutes with all that must come before it.

Strings come in blocks, whose own strings commute. A block *opens* when it takes its place in the
order. The result is exactly the product of the blocks in that order, though their rotations mingle.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.circuits.program import ROTATION, Program
from qiskit_avgdrift.circuits.window import (
    Window,
    apply_gate,
    best_gate,
    load_row,
    propose,
)
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.support.compiled import ZERO, integer, kernel, popcount, subroutine

_UNOPENED = 1 << 60
_ENTERED, _DONE, _OPENED, _FIRST_UNOPENED, _STALLED = range(5)
# Control returns to Python after this many operations, for Ctrl-C.
_BATCH = 1 << 15
_MAX_STALLED = 8
# A string with less at stake than this has no say in the choice of a gate.
_NEGLIGIBLE = 5e-4


class Style(NamedTuple):
    """How to weigh the strings in choosing a gate.

    Attributes:
        power: A string at distance d is worth ``(1 + d) ** -power``.
        blocked: One that waits for k others counts ``(1 + k) ** -blocked`` times.
        unopened: What a string counts while its block is not open; less in a large block.
        homing: What it is worth that a row of the frame comes one gate nearer to its home.
        depth_price: What a gate loses for each layer that it stands later.
        patience: How much nearer a block must be, to be opened before the open ones are done.
        slack: How much further than the nearest a string may be, and still have its gates tried.
    """

    power: float = 0.7
    blocked: float = 1.0
    unopened: float = 0.27
    homing: float = 0.0
    depth_price: float = 0.04
    patience: float = 3.0
    slack: int = 0


class Route(NamedTuple):
    """Gates and rotations for some blocks, which leave the qubits in another frame.

    Attributes:
        program: The operations, with each block running for unit time.
        blocks: For each rotation among them, the number of its block; 0 for gates.
        order: The blocks in the order in which they act.
        window: The frame at the end.
    """

    program: Program
    blocks: np.ndarray
    order: np.ndarray
    window: Window


class _Queue(NamedTuple):
    """The strings, their progress and the output.

    Attributes:
        x: The X bits of the strings, block after block.
        z: Their Z bits.
        owners: The block of each string.
        offsets: Where each block starts, then the end of the last.
        ranks: The place of each block in the order, or ``_UNOPENED``.
        weights: What the strings of each block count until it opens.
        sums: The distances of each block's strings, added up.
        held: The string in each slot of the window, or -1.
        blockers: For each slot, how many strings that do not commute with it must come first.
        counters: The strings entered and done, the blocks opened, the first block not opened, and
            the gates since the last rotation.
        gains: What it is worth that a string comes nearer, from each distance.
        discounts: What a string counts, for each number of blockers.
        ops: The operations found.
        sources: The string of each rotation there, inverted bitwise where it is negated.
    """

    x: np.ndarray
    z: np.ndarray
    owners: np.ndarray
    offsets: np.ndarray
    ranks: np.ndarray
    weights: np.ndarray
    sums: np.ndarray
    held: np.ndarray
    blockers: np.ndarray
    counters: np.ndarray
    gains: np.ndarray
    discounts: np.ndarray
    ops: np.ndarray
    sources: np.ndarray


def carry(
    terms: PauliSum, offsets: np.ndarray, window: Window, style: Style, *, in_turn: bool
) -> Route:
    """Rotate about all the terms, which may repeat, changing the window's frame on the way.

    Args:
        terms: The strings and their rates, block after block.
        offsets: Where each block starts, then the end of the last.
        window: Empty slots, in the frame to start from.
        style: How to weigh the strings.
        in_turn: Keep the blocks in their given order. Otherwise the nearest comes next.
    """
    width, sizes = terms.num_qubits, np.diff(offsets)
    num_slots = len(window.signs) - 4 * width
    gains = -np.diff((1.0 + np.arange(2 * width + 2)) ** -style.power, prepend=1.0)
    room = min(4 * len(terms) + width, _BATCH)
    queue = _Queue(
        terms.x,
        terms.z,
        np.repeat(np.arange(len(sizes)), sizes),
        offsets,
        np.full(len(sizes), _UNOPENED),
        np.where(sizes > 1, style.unopened * sizes**-0.3, 1.0),
        np.zeros(len(sizes)),
        np.full(num_slots, -1),
        np.zeros(num_slots, np.int64),
        np.zeros(5, np.int64),
        gains / gains[1],
        (1.0 + np.arange(num_slots + 1)) ** -style.blocked,
        np.empty((room, 4), np.int32),
        np.zeros(room, np.int64),
    )
    found = [(queue.ops[:0], queue.sources[:0])]
    while queue.counters[_DONE] < len(terms):
        length = _advance(window, queue, style, in_turn)
        found.append((queue.ops[:length].copy(), queue.sources[:length].copy()))
    ops, sources = map(np.concatenate, zip(*found, strict=True))
    strings = np.maximum(sources, ~sources)
    rates = np.where(sources < 0, -1, 1) * terms.coeffs[strings] * (ops[:, 1] == ROTATION)
    return Route(Program(ops, rates), queue.owners[strings], np.argsort(queue.ranks), window)


@subroutine
def _anticommute(queue: _Queue, first: int, second: int) -> int:
    bits = ZERO
    for word in range(queue.x.shape[1]):
        bits ^= queue.x[first, word] & queue.z[second, word]
        bits ^= queue.z[first, word] & queue.x[second, word]
    return popcount(bits) & 1


@subroutine
def _block_later(queue: _Queue, string: int, change: int) -> None:
    """Count a string among the blockers of those that must come after it, or no longer."""
    rank = queue.ranks[queue.owners[string]]
    for slot in range(len(queue.held)):
        other = queue.held[slot]
        if other >= 0 and queue.ranks[queue.owners[other]] > rank:
            queue.blockers[slot] += change * _anticommute(queue, string, other)


@subroutine
def _open(queue: _Queue, block: int) -> None:
    queue.ranks[block] = queue.counters[_OPENED]
    queue.counters[_OPENED] += 1
    for string in queue.held:
        if string >= 0 and queue.owners[string] == block:
            _block_later(queue, string, integer(1))


@subroutine
def _refill(window: Window, queue: _Queue, in_turn: bool) -> None:
    """Fill the empty slots, and open the blocks whose turn has come."""
    counters, held = queue.counters, queue.held
    for slot in range(len(held) if counters[_ENTERED] < len(queue.x) else 0):
        string = counters[_ENTERED]
        if held[slot] < 0 and string < len(queue.x):
            load_row(window, slot, queue.x[string], queue.z[string])
            rank, blockers = queue.ranks[queue.owners[string]], 0
            for other in held:
                if other >= 0 and queue.ranks[queue.owners[other]] < rank:
                    blockers += _anticommute(queue, string, other)
            held[slot], queue.blockers[slot] = string, blockers
            counters[_ENTERED] += 1
    for block in range(counters[_FIRST_UNOPENED], len(queue.ranks)):
        if queue.ranks[block] == _UNOPENED:
            is_cut = queue.offsets[block + 1] > counters[_ENTERED]
            if queue.offsets[block] >= counters[_ENTERED] or not (in_turn or is_cut):
                break
            _open(queue, block)
        counters[_FIRST_UNOPENED] += 1


@subroutine
def _size(queue: _Queue, block: int) -> int:
    return queue.offsets[block + 1] - queue.offsets[block]


@subroutine
def _survey(window: Window, queue: _Queue, patience: float) -> tuple[int, int]:
    """Set the stakes; return the slot to work on and the number of watched rows."""
    held, distances, ranks, owners = queue.held, window.distances, queue.ranks, queue.owners
    is_busy = False
    for string in held:
        if string >= 0:
            queue.sums[owners[string]] = 0.0
    for slot in range(len(held)):
        if held[slot] >= 0:
            queue.sums[owners[held[slot]]] += distances[slot]
            is_busy |= ranks[owners[held[slot]]] != _UNOPENED

    nearest, least, num_watched = integer(-1), np.inf, integer(0)
    for slot in range(len(held)):
        if held[slot] < 0:
            continue
        block, distance = owners[held[slot]], distances[slot]
        is_open = ranks[block] != _UNOPENED
        weight = queue.discounts[queue.blockers[slot]] * (1.0 if is_open else queue.weights[block])
        if weight * queue.gains[max(distance, 1)] > _NEGLIGIBLE:
            window.watched[num_watched] = slot
            window.stakes[num_watched, 0] = weight * queue.gains[distance]
            window.stakes[num_watched, 1] = weight * queue.gains[distance + 1]
            num_watched += 1
        is_cut = queue.offsets[block + 1] > queue.counters[_ENTERED]
        if queue.blockers[slot] or (is_cut and not is_open):
            continue
        reach = float(distance)
        if not is_open and _size(queue, block) > 1:
            # A tie goes to a string that commits to nothing.
            reach = queue.sums[block] / _size(queue, block) + patience * is_busy + 1e-3
        if reach < least:
            nearest, least = slot, reach
    return nearest, num_watched


@kernel
def _advance(window: Window, queue: _Queue, style: Style, in_turn: bool) -> int:
    """Add operations until all strings are done or the buffer is full; return how many."""
    held, distances, ranks, owners = queue.held, window.distances, queue.ranks, queue.owners
    counters, length = queue.counters, 0
    while counters[_DONE] < len(queue.x) and length < len(queue.ops):
        _refill(window, queue, in_turn)
        nearest, num_watched = _survey(window, queue, style.patience)
        string = held[nearest]
        block = owners[string]
        if ranks[block] == _UNOPENED and (not distances[nearest] or _size(queue, block) > 1):
            _open(queue, block)
            if distances[nearest]:
                continue
        if not distances[nearest]:
            a = 0
            while not window.codes[a, nearest] & 3:
                a += 1
            b, p, q = ROTATION, (window.codes[a, nearest] & 3) - 1, 0
            queue.sources[length] = ~string if window.signs[nearest] else string
            held[nearest] = -1
            _block_later(queue, string, integer(-1))
            counters[_DONE] += 1
            counters[_STALLED] = 0
        else:
            num_pairs = propose(window, nearest, integer(0))
            # After many gates without a rotation, only the nearest count, which ensures an end.
            furthest = distances[nearest] + style.slack * (counters[_STALLED] < _MAX_STALLED)
            counters[_STALLED] += 1
            for slot in range(len(held)):
                if held[slot] >= 0 and distances[slot] <= furthest and not queue.blockers[slot]:
                    block = owners[held[slot]]
                    is_free = _size(queue, block) == 1 and not in_turn
                    if (is_free or ranks[block] != _UNOPENED) and num_pairs < len(window.pairs):
                        num_pairs = propose(window, slot, num_pairs)
            for row in range(
                len(distances) - 2 * len(window.codes), len(distances) * (style.homing > 0)
            ):
                window.watched[num_watched] = row
                window.stakes[num_watched, 0] = window.stakes[num_watched, 1] = style.homing
                num_watched += 1
            a, b, p, q = best_gate(window, num_pairs, num_watched, style.depth_price, integer(-1))
            apply_gate(window, a, b, p, q)
            queue.sources[length] = 0
        queue.ops[length, 0], queue.ops[length, 1] = a, b
        queue.ops[length, 2], queue.ops[length, 3] = p, q
        length += 1
    return length
