"""Groups grown together with their Cliffords, for few two-qubit gates.

At a fixed bound, a circuit costs about ``(sum_j |H_j| sqrt(C_j)) ** 2``, where a step of group j
costs ``C_j``. So the largest term left opens a group and is brought onto one qubit, with all the
candidates carried along through the same gates. The next member is the commuting candidate that
most lowers the group's ``|H_j| sqrt(C_j)`` relative to what its members would cost elsewhere,
which favours terms that the gates so far have already shortened. The group is cut where that ratio
was lowest. Members need not be independent, so a group may take several Rz layers.
"""

import numpy as np

from qiskit_avgdrift.grouping.blocks import Blocks, heaviest_first, window_sizes
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.shortening import choose_gate, count_gates, gates_alone, workspace
from qiskit_avgdrift.pauli.tableau import (
    PRIORITY_BITS,
    apply_gate,
    build_tableau,
    letter,
    row_mask,
    set_priority,
)
from qiskit_avgdrift.support.compiled import ONE, ZERO, integer, kernel, lowest_bit, subroutine
from qiskit_avgdrift.support.progress import progress

# Control returns to Python after this many terms, for the progress bar and for Ctrl-C.
_BATCH_TERMS = 1 << 10
_SHORTLIST = 96
_WINDOW = 16384
# A group is given up after this many members that did not improve it.
_PATIENCE = 8
# Even a step without two-qubit gates is not free, or it would take all the probability.
_MIN_STEP_COST = 0.2


def network_groups(
    terms: PauliSum,
    edges: np.ndarray | None = None,
    *,
    effort: float = 1.0,
    rotation_cost: float = 0.0,
    step_cost: float = 0.0,
) -> Blocks:
    """Partition the terms into commuting groups, each with the gates that implement it.

    Args:
        terms: The Hamiltonian, with at least one term.
        edges: The tree that gates must follow, as in :mod:`qiskit_avgdrift.pauli.trees`.
        effort: Scales how many later terms each group looks through.
        rotation_cost: The cost of an Rz, counted in two-qubit gates.
        step_cost: The fixed cost of a step, likewise.
    """
    width, size = terms.num_qubits, len(terms)
    order = heaviest_first(terms.coeffs)
    ordered = terms.take(order)
    magnitudes = np.abs(ordered.coeffs)
    magnitudes = np.maximum(magnitudes / magnitudes[0], 1e-60)
    tableau = build_tableau(ordered)
    alive, scratch, alone = row_mask(size), workspace(width), gates_alone(ordered, edges)
    costs = (_MIN_STEP_COST + step_cost, float(rotation_cost))
    # In another group, a term would typically share over half of its gates.
    prices = magnitudes * np.sqrt(sum(costs) + 2 * np.minimum(alone, 1 + 0.35 * alone))
    windows = window_sizes(magnitudes, effort * _WINDOW)
    words = min(len(tableau), int(windows.max()) // 64 + 2)
    longest = 16 * width + 64
    work = (
        np.empty((words, width, 3), np.uint64),
        np.empty(words, np.uint64),
        np.empty(words, np.int64),
        np.empty(64 * words, np.int64),
        np.empty(_SHORTLIST, np.int64),
        np.empty(_SHORTLIST),
    )
    lookahead = (
        np.empty((1, width, 3), np.uint64),
        np.empty((1, PRIORITY_BITS), np.uint64),
        np.zeros(width, bool),
    )
    members, ends, gates = np.empty(size, np.int64), np.zeros((size + 1, 2), np.int64), []
    found = np.empty((4 * width * longest, 4), np.int16)
    start, count = 0, 0
    with progress("Grouping", size) as advance:
        while start < size:
            stop, (members_before, gates_before) = min(start + _BATCH_TERMS, size), ends[count]
            start, count = _open_groups(
                tableau, alive, magnitudes, prices, windows, edges, costs, start, stop,
                longest, members, ends, count, found, work, lookahead, scratch,
            )  # fmt: skip
            gates.append(found[: ends[count, 1] - gates_before].copy())
            advance(ends[count, 0] - members_before)
    offsets, gate_offsets = ends[: count + 1].T.copy()
    found = np.concatenate(gates)
    return Blocks(terms, order[members], offsets, None, found, gate_offsets, "commuting")


@subroutine
def _shortlist(
    work: tuple[np.ndarray, ...],
    words: int,
    magnitudes: np.ndarray,
    prices: np.ndarray,
    edges: np.ndarray | None,
    scratch: np.ndarray,
    totals: tuple[float, float, float],
) -> int:
    """List the candidates that would leave the group's ratio lowest, best first; count them."""
    frame, live, origin, counts, rows, scores = work
    squares, cost, price = totals
    listed = 0
    for word in range(words):
        bits = live[word]
        if bits:
            count_gates(frame, word, bits, edges, scratch, counts)
        while bits:
            bit = lowest_bit(bits)
            bits &= bits - ONE
            row, term = 64 * word + bit, 64 * origin[word] + bit
            score = (squares + magnitudes[term] ** 2) * (cost + 2 * counts[row])
            if listed == len(rows) and score >= scores[-1] * (price + prices[term]) ** 2:
                continue
            score /= (price + prices[term]) ** 2
            place = min(listed, len(rows) - 1)
            while place and scores[place - 1] > score:
                rows[place], scores[place] = rows[place - 1], scores[place - 1]
                place -= 1
            rows[place], scores[place] = row, score
            listed = min(listed + 1, len(rows))
    return listed


@subroutine
def _keep_commuting(frame: np.ndarray, live: np.ndarray, words: int, row: int) -> None:
    live[row >> 6] &= ~(ONE << np.uint64(row & 63))
    for word in range(words):
        if live[word]:
            clash = ZERO
            for qubit in range(frame.shape[1]):
                axis = letter(frame, row, qubit)
                if axis >= 0:
                    clash ^= frame[word, qubit, axis]
            live[word] &= ~clash


@subroutine
def _copy_row(frame: np.ndarray, row: int, ahead: np.ndarray, place: int) -> None:
    for qubit in range(frame.shape[1]):
        for axis in range(3):
            bit = (frame[row >> 6, qubit, axis] >> np.uint64(row & 63)) & ONE
            kept = ahead[0, qubit, axis] if place else ZERO
            ahead[0, qubit, axis] = kept | bit << np.uint64(place)


@subroutine
def _multiply_all(frame: np.ndarray, words: int, ahead: np.ndarray) -> None:
    """Multiply every candidate by the first row of ``ahead``, up to a phase."""
    for word in range(words):
        for qubit in range(frame.shape[1]):
            for axis in range(3):
                frame[word, qubit, axis] ^= ZERO - (ahead[0, qubit, axis] & ONE)


@kernel
def _open_groups(
    tableau: np.ndarray,
    alive: np.ndarray,
    magnitudes: np.ndarray,
    prices: np.ndarray,
    windows: np.ndarray,
    edges: np.ndarray | None,
    costs: tuple[float, float],
    start: int,
    stop: int,
    longest: int,
    members: np.ndarray,
    ends: np.ndarray,
    count: int,
    found: np.ndarray,
    work: tuple[np.ndarray, ...],
    lookahead: tuple[np.ndarray, ...],
    scratch: np.ndarray,
) -> tuple[int, int]:
    """Open groups at the terms left from ``start``, until ``stop`` or until ``found`` is full.

    Returns the next term to look at and the count of groups.
    """
    frame, live, origin, counts, rows, _ = work
    ahead, priorities, held = lookahead
    width, gates_before = tableau.shape[1], ends[count, 1]
    for leader in range(start, stop):
        if not (alive[leader >> 6] >> np.uint64(leader & 63)) & ONE:
            continue
        first_member, num_gates = ends[count, 0], ends[count, 1] - gates_before
        if num_gates + 2 * width * longest > len(found):
            return leader, count
        words = integer(0)
        for word in range(leader >> 6, min(len(alive), ((leader + windows[leader]) >> 6) + 1)):
            if alive[word]:
                live[words], origin[words] = alive[word], word
                for qubit in range(width):
                    for axis in range(3):
                        frame[words, qubit, axis] = tableau[word, qubit, axis]
                words += 1

        row, listed = leader & 63, 0
        squares, cost, price, best_ratio, best_size = 0.0, costs[0], 0.0, np.inf, 0
        for size in range(1, min(longest, len(members) - first_member) + 1):
            term = 64 * origin[row >> 6] + (row & 63)
            count_gates(frame, row >> 6, ONE << np.uint64(row & 63), edges, scratch, counts)
            needed = counts[row]
            members[first_member + size - 1] = term
            squares += magnitudes[term] ** 2
            cost += 2 * needed + costs[1]
            price += prices[term]
            totals = (squares, cost + costs[1], price)
            _keep_commuting(frame, live, words, row)
            _copy_row(frame, row, ahead, integer(0))
            if size == 1:
                # The terms worth sparing are those that differ little from the first.
                _multiply_all(frame, words, ahead)
                listed = _shortlist(work, words, magnitudes, prices, edges, scratch, totals)
                _multiply_all(frame, words, ahead)

            for plane in range(priorities.shape[1]):
                priorities[0, plane] = ZERO
            place = integer(1)
            for entry in range(listed if needed else 0):
                other = rows[entry]
                if place < 64 and (live[other >> 6] >> np.uint64(other & 63)) & ONE:
                    _copy_row(frame, other, ahead, place)
                    set_priority(priorities, place, 62 // (3 + place))
                    place += 1
            for _ in range(needed):
                a, b, p, q = choose_gate(ahead, integer(0), priorities, held, edges, scratch)
                apply_gate(ahead, integer(0), a, b, p, q)
                for word in range(words):
                    if live[word]:
                        apply_gate(frame, word, a, b, p, q)
                found[num_gates, 0], found[num_gates, 1] = a, b
                found[num_gates, 2], found[num_gates, 3] = p, q
                num_gates += 1

            ratio = squares * cost / price**2
            if ratio <= best_ratio:
                best_ratio, best_size = ratio, size
                ends[count + 1, 0] = first_member + size
                ends[count + 1, 1] = gates_before + num_gates
            if size - best_size >= _PATIENCE:
                break
            listed = _shortlist(work, words, magnitudes, prices, edges, scratch, totals)
            if not listed:
                break
            row = rows[0]
        for member in range(first_member, ends[count + 1, 0]):
            alive[members[member] >> 6] ^= ONE << np.uint64(members[member] & 63)
        count += 1
    return stop, count
