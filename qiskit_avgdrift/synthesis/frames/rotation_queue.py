"""The strings that wait for their rotation, and which of them may go next.

Strings come in blocks, whose own strings commute. A block *opens* when it takes its place in the
order. A string is *blocked* by each waiting string of an earlier block that anticommutes with it.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.pauli.gf2 import rows_anticommute
from qiskit_avgdrift.support.compiled import integer, subroutine
from qiskit_avgdrift.synthesis.frames.upcoming_strings import Window, load_row

UNOPENED = 1 << 60
ENTERED, DONE, OPENED, FIRST_UNOPENED, STALLED = range(5)


class Queue(NamedTuple):
    """The strings, their progress and the output.

    Attributes:
        x: The X bits of the strings, block after block.
        z: Their Z bits.
        owners: The block of each string.
        offsets: Where each block starts, then the end of the last.
        ranks: The place of each block in the order, or ``UNOPENED``.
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


@subroutine
def block_later(queue: Queue, string: int, change: int) -> None:
    """Count a string among the blockers of those that must come after it, or no longer."""
    rank = queue.ranks[queue.owners[string]]
    for slot in range(len(queue.held)):
        other = queue.held[slot]
        if other >= 0 and queue.ranks[queue.owners[other]] > rank:
            queue.blockers[slot] += change * rows_anticommute(queue.x, queue.z, string, other)


@subroutine
def open_block(queue: Queue, block: int) -> None:
    """Give a block the next place in the order."""
    queue.ranks[block] = queue.counters[OPENED]
    queue.counters[OPENED] += 1
    for string in queue.held:
        if string >= 0 and queue.owners[string] == block:
            block_later(queue, string, integer(1))


@subroutine
def refill(window: Window, queue: Queue, in_turn: bool) -> None:
    """Fill the empty slots, and open the blocks whose turn has come."""
    counters, held = queue.counters, queue.held
    for slot in range(len(held) if counters[ENTERED] < len(queue.x) else 0):
        string = counters[ENTERED]
        if held[slot] < 0 and string < len(queue.x):
            load_row(window, slot, queue.x[string], queue.z[string])
            rank, blockers = queue.ranks[queue.owners[string]], 0
            for other in held:
                if other >= 0 and queue.ranks[queue.owners[other]] < rank:
                    blockers += rows_anticommute(queue.x, queue.z, string, other)
            held[slot], queue.blockers[slot] = string, blockers
            counters[ENTERED] += 1
    for block in range(counters[FIRST_UNOPENED], len(queue.ranks)):
        if queue.ranks[block] == UNOPENED:
            is_cut = queue.offsets[block + 1] > counters[ENTERED]
            if queue.offsets[block] >= counters[ENTERED] or not (in_turn or is_cut):
                break
            open_block(queue, block)
        counters[FIRST_UNOPENED] += 1


@subroutine
def size_of(queue: Queue, block: int) -> int:
    """Return the number of a block's strings."""
    return queue.offsets[block + 1] - queue.offsets[block]
