"""The order of modes on a linear chain that needs the fewest fermionic swaps for some excitations.

Before each excitation its modes gather around one of them, the *anchor*, and none is sent back.
The first order is free, since the input is a determinant, and so is the last, since bits can be
read into any place. A swap of two modes that no gate has touched is free too. The first order and
the anchors are annealed.
"""

import math
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.fermions.excitations import NO_MODE
from qiskit_avgdrift.support.compiled import borrowed, kernel, subroutine

# The moves of an annealing for each excitation, and the most excitations that all its moves route.
_MOVES, _MOST_ROUTED = 400, 300_000
# Its first and last temperatures, in swaps.
_HOT, _COLD = 2.0, 0.3


class _Workspace(NamedTuple):
    """The mode at each site, the site of each mode, which are touched, and one row of sites."""

    holders: np.ndarray
    sites: np.ndarray
    is_touched: np.ndarray
    own: np.ndarray


def planned_swaps(
    modes: np.ndarray, num_flips: np.ndarray, is_line: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first order of the modes, and rows of an excitation and a site to swap before it.

    A site swaps with the next one. After its swaps, an excitation's modes lie side by side, and so
    do the two that a hop flips.

    Args:
        modes: A padded row for each excitation, with the modes that it flips first.
        num_flips: How many each flips.
        is_line: Whether only neighbours are coupled. If not, only touched modes pay for a swap.
    """
    used, first, labels = np.unique(np.append(NO_MODE, modes), True, True)
    rows, size = labels[1:].reshape(modes.shape).astype(np.int64) - 1, len(used) - 1
    order, anchors = np.argsort(first[1:]).astype(np.int64), np.ones(len(rows), np.int64)
    moves = min(_MOVES * len(rows), _MOST_ROUTED // max(1, len(rows)))
    space = _Workspace(*(np.zeros(each, np.int64) for each in (size, size, size, 4)))
    swaps = np.empty((3 * size * len(rows) + 1, 2), np.int64)
    chances = np.random.default_rng(0).random((moves, 4))
    count = _anneal(
        rows, num_flips.astype(np.int64), is_line, order, anchors, chances, space, swaps
    )
    return used[1:][order], swaps[:count]


@kernel
def _anneal(
    rows: np.ndarray,
    num_flips: np.ndarray,
    is_line: bool,
    order: np.ndarray,
    anchors: np.ndarray,
    chances: np.ndarray,
    space: _Workspace,
    swaps: np.ndarray,
) -> int:
    """Improve the order and the anchors in place; write their swaps, and return how many."""
    rows, num_flips, order = borrowed(rows), borrowed(num_flips), borrowed(order)
    anchors, space, swaps = borrowed(anchors), borrowed(space), borrowed(swaps)
    best, count = 1 << 60, 0
    # The last turn changes nothing, and leaves the swaps of what was kept.
    for move in range(len(chances) + 1):
        source, target, row, anchor, allowed = 0, 0, 0, anchors[0], 0.0
        if move < len(chances):
            kind, first, second, chance = chances[move]
            allowed = -math.log(1 - chance) * _HOT * (_COLD / _HOT) ** (move / len(chances))
            if kind < 0.75:
                source, target = int(first * len(order)), int(second * len(order))
            else:
                row = int(first * len(rows))
                anchor = int(second * 4)
        former, anchors[row] = anchors[row], anchor
        _move(order, source, target)
        paid, count = _route(rows, num_flips, is_line, order, anchors, space, swaps)
        if paid <= best + allowed:
            best = paid
        else:
            anchors[row] = former
            _move(order, target, source)
    return count


@subroutine
def _move(order: np.ndarray, source: int, target: int) -> None:
    step = 1 if target > source else -1
    for at in range(source, target, step):
        order[at], order[at + step] = order[at + step], order[at]


@subroutine
def _route(
    rows: np.ndarray,
    num_flips: np.ndarray,
    is_line: bool,
    order: np.ndarray,
    anchors: np.ndarray,
    space: _Workspace,
    swaps: np.ndarray,
) -> tuple[int, int]:
    """Write all swaps; return how many are paid for, and how many there are."""
    holders, sites, is_touched, own = space
    for site in range(len(order)):
        holders[site], sites[order[site]], is_touched[site] = order[site], site, 0
    paid, count = 0, 0
    for row in range(len(rows)):
        size, start = 0, count
        while size < 4 and rows[row, size] != NO_MODE:
            at, site = size, sites[rows[row, size]]
            while at and own[at - 1] > site:
                own[at], at = own[at - 1], at - 1
            own[at], size = site, size + 1
        anchor = anchors[row] % size
        for member in range(anchor - 1, -1, -1):
            for site in range(own[member], own[anchor] - anchor + member):
                swaps[count, 1], count = site, count + 1
        for member in range(anchor + 1, size):
            for site in range(own[member] - 1, own[anchor] - anchor + member - 1, -1):
                swaps[count, 1], count = site, count + 1
        if size == 3 and own[1] == sites[rows[row, 2]]:
            # A hop's control may not lie between its two modes.
            swaps[count, 1], count = own[anchor] - anchor + 1, count + 1
        for swap in range(start, count):
            site, swaps[swap, 0] = swaps[swap, 1], row
            left, right = holders[site], holders[site + 1]
            holders[site], holders[site + 1], sites[left], sites[right] = (
                right,
                left,
                site + 1,
                site,
            )
            paid += is_touched[left] + is_touched[right] > (0 if is_line else 1)
        for member in range(num_flips[row]):
            is_touched[rows[row, member]] = 1
    return paid, count
