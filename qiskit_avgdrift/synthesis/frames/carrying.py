"""Rotations about many Pauli strings, in a Clifford frame that is carried from each to the next.

No gate is undone. Each is chosen among those that bring a nearest string nearer to one qubit, by
what it does for all the strings in a window. A string is rotated about as soon as it is on one
qubit and commutes with all that must come before it.

The result is exactly the product of the blocks in the order of opening, though their rotations
mingle; see :mod:`.rotation_queue`.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.compiled import borrowed, integer, kernel, subroutine
from qiskit_avgdrift.synthesis.frames.rotation_queue import (
    DONE,
    ENTERED,
    STALLED,
    UNOPENED,
    Queue,
    block_later,
    open_block,
    refill,
    size_of,
)
from qiskit_avgdrift.synthesis.frames.upcoming_strings import (
    Window,
    apply_gate,
    best_gate,
    propose,
)
from qiskit_avgdrift.synthesis.program import ROTATION, Program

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
    """Gates and rotations for some blocks, which may leave the qubits in another frame.

    Attributes:
        program: The operations, with each block running for unit time.
        blocks: For each rotation among them, the number of its block; 0 for gates.
        order: The blocks in the order in which they act.
        window: The frame at the end; None if that is the first one, and the phase is exact.
    """

    program: Program
    blocks: np.ndarray
    order: np.ndarray
    window: Window | None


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
    queue = Queue(
        terms.x,
        terms.z,
        np.repeat(np.arange(len(sizes)), sizes),
        offsets,
        np.full(len(sizes), UNOPENED),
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
    while queue.counters[DONE] < len(terms):
        length = _advance(window, queue, style, in_turn)
        found.append((queue.ops[:length].copy(), queue.sources[:length].copy()))
    ops, sources = map(np.concatenate, zip(*found, strict=True))
    strings = np.maximum(sources, ~sources)
    rates = np.where(sources < 0, -1, 1) * terms.coeffs[strings] * (ops[:, 1] == ROTATION)
    return Route(Program(ops, rates), queue.owners[strings], np.argsort(queue.ranks), window)


@subroutine
def _nearest(window: Window, queue: Queue, patience: float) -> int:
    """Return the slot to work on."""
    held, distances, ranks, owners = queue.held, window.distances, queue.ranks, queue.owners
    # Most often a string is ready, and needs no block opened.
    for slot in range(len(held)):
        if not distances[slot] and held[slot] >= 0 and not queue.blockers[slot]:
            block = owners[held[slot]]
            if ranks[block] != UNOPENED or size_of(queue, block) == 1:
                return slot
    is_busy = False
    for string in held:
        if string >= 0:
            queue.sums[owners[string]] = 0.0
    for slot in range(len(held)):
        if held[slot] >= 0:
            queue.sums[owners[held[slot]]] += distances[slot]
            is_busy |= ranks[owners[held[slot]]] != UNOPENED

    nearest, least = integer(-1), np.inf
    for slot in range(len(held)):
        if held[slot] < 0 or queue.blockers[slot]:
            continue
        block, reach = owners[held[slot]], float(distances[slot])
        if ranks[block] == UNOPENED:
            if queue.offsets[block + 1] > queue.counters[ENTERED]:
                continue
            if size_of(queue, block) > 1:
                # A tie goes to a string that commits to nothing.
                reach = queue.sums[block] / size_of(queue, block) + patience * is_busy + 1e-3
        if reach < least:
            nearest, least = slot, reach
    return nearest


@subroutine
def _watch(window: Window, queue: Queue) -> int:
    """Set the stakes of the strings that have a say, and return their number."""
    held, num_watched = queue.held, integer(0)
    for slot in range(len(held)):
        if held[slot] < 0:
            continue
        block, distance = queue.owners[held[slot]], window.distances[slot]
        weight = queue.discounts[queue.blockers[slot]]
        weight *= queue.weights[block] if queue.ranks[block] == UNOPENED else 1.0
        if weight * queue.gains[max(distance, 1)] > _NEGLIGIBLE:
            window.watched[num_watched] = slot
            window.stakes[num_watched, 0] = weight * queue.gains[distance]
            window.stakes[num_watched, 1] = weight * queue.gains[distance + 1]
            num_watched += 1
    return num_watched


@kernel
def _advance(window: Window, queue: Queue, style: Style, in_turn: bool) -> int:
    """Add operations until all strings are done or the buffer is full; return how many."""
    window, queue, style = borrowed((window, queue, style))
    held, distances, ranks, owners = queue.held, window.distances, queue.ranks, queue.owners
    counters, length = queue.counters, 0
    while counters[DONE] < len(queue.x) and length < len(queue.ops):
        refill(window, queue, in_turn)
        nearest = _nearest(window, queue, style.patience)
        string = held[nearest]
        block = owners[string]
        if ranks[block] == UNOPENED and (not distances[nearest] or size_of(queue, block) > 1):
            open_block(queue, block)
            if distances[nearest]:
                continue
        if not distances[nearest]:
            a = 0
            while not window.codes[a, nearest] & 3:
                a += 1
            b, p, q = ROTATION, (window.codes[a, nearest] & 3) - 1, 0
            queue.sources[length] = ~string if window.signs[nearest] else string
            held[nearest] = -1
            block_later(queue, string, integer(-1))
            counters[DONE] += 1
            counters[STALLED] = 0
        else:
            num_pairs, num_watched = propose(window, nearest, integer(0)), _watch(window, queue)
            # After many gates without a rotation, only the nearest count, which ensures an end.
            furthest = distances[nearest] + style.slack * (counters[STALLED] < _MAX_STALLED)
            counters[STALLED] += 1
            for slot in range(len(held)):
                if held[slot] >= 0 and distances[slot] <= furthest and not queue.blockers[slot]:
                    block = owners[held[slot]]
                    is_free = size_of(queue, block) == 1 and not in_turn
                    if (is_free or ranks[block] != UNOPENED) and num_pairs < len(window.pairs):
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
