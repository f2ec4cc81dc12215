"""The grouping of Morisaki and Fujii: four-orbital packets, packed by disjoint orbitals."""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, heaviest_first, offsets_of
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.gf2 import extend_basis
from qiskit_avgdrift.operators.pauli.pauli_sum import MAX_QUBITS
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.support.compiled import ONE, ZERO, borrowed, kernel, lowest_bit, popcount

# Both numbers are the paper's.
_CANDIDATES_PER_SIZE = 16
_OPEN_GROUPS = 8


class _Packing(NamedTuple):
    """The groups of packets so far. Those of one size form a list, from the newest.

    Attributes:
        occupied: The sites that each group uses.
        newest: The newest group of each size, or -1.
        older: The next group in each group's list, or -1.
    """

    occupied: np.ndarray
    newest: np.ndarray
    older: np.ndarray


class _Slots(NamedTuple):
    """The groups that remaining strings may still join, each in a slot, and one spare slot.

    Attributes:
        queue: The slots, from the newest group to the oldest and then the free ones.
        groups: The number of the group in each slot.
        ranks: Its size.
        bases: Its echelon basis, as in :func:`extend_basis`.
        pivots: The pivots of that basis.
    """

    queue: np.ndarray
    groups: np.ndarray
    ranks: np.ndarray
    bases: np.ndarray
    pivots: np.ndarray


def packet_groups(terms: PauliSum) -> Blocks:
    """Partition the terms as in the paper's appendix.

    Strings without the canonical Jordan-Wigner shape go with the remaining strings, so the groups
    are valid for any operator.
    """
    keys = np.empty(len(terms), np.int64)
    _packet_keys(terms.x, terms.z, keys)
    group_of = np.empty(len(terms), np.int64)
    count = _pack_packets(terms, keys, group_of)
    _group_remaining(terms, np.flatnonzero(keys < 0), group_of, count)
    return Blocks(terms, np.argsort(group_of, kind="stable"), offsets_of(np.bincount(group_of)))


def _pack_packets(terms: PauliSum, keys: np.ndarray, group_of: np.ndarray) -> int:
    rows = np.flatnonzero(keys >= 0)
    rows = rows[np.argsort(keys[rows])]
    starts = np.flatnonzero(np.diff(keys[rows], prepend=-1))
    order = heaviest_first(np.add.reduceat(np.abs(terms.coeffs[rows]), starts))
    placed = np.empty(len(order), np.int64)
    packing = _Packing(
        occupied=np.zeros((len(order), terms.x.shape[1]), np.uint64),
        newest=np.full(terms.num_qubits // 4 + 1, -1, np.int64),
        older=np.empty(len(order), np.int64),
    )
    count = _place_packets(terms.x[rows[starts[order]]], packing, placed)
    placed[order] = placed.copy()
    group_of[rows] = np.repeat(placed, np.diff(starts, append=len(rows)))
    return count


def _group_remaining(terms: PauliSum, rows: np.ndarray, group_of: np.ndarray, count: int) -> None:
    x, z = terms.x[rows], terms.z[rows]
    y_parity = count_bits(x & z) & 1
    order = np.lexsort((*z.T, y_parity, *x.T))
    x, z, y_parity = x[order], z[order], y_parity[order]
    opens_set = np.ones(len(rows), bool)
    opens_set[1:] = (x[1:] != x[:-1]).any(axis=1) | (y_parity[1:] != y_parity[:-1])
    vectors = np.hstack([x, z])
    slots = _Slots(
        queue=np.arange(_OPEN_GROUPS + 1),
        groups=np.empty(_OPEN_GROUPS + 1, np.int64),
        ranks=np.empty(_OPEN_GROUPS + 1, np.int64),
        bases=np.empty((_OPEN_GROUPS + 1, terms.num_qubits + 1, vectors.shape[1]), np.uint64),
        pivots=np.empty((_OPEN_GROUPS + 1, 64 * vectors.shape[1]), np.int64),
    )
    placed = np.empty(len(rows), np.int64)
    _fill_independent(vectors, opens_set, slots, placed)
    group_of[rows[order]] = count + placed


@kernel
def _packet_keys(x: np.ndarray, z: np.ndarray, keys: np.ndarray) -> None:
    """Key each canonical string by its four sites and its packet; give the others -1."""
    x, z, keys = borrowed((x, z, keys))
    for row in range(len(x)):
        sites, num_sites, num_y, first_is_y = 0, 0, 0, False
        inside, canonical = ZERO, True  # `inside` is all ones between the sites of a pair.
        for word in range(x.shape[1]):
            bits, parity_string = x[row, word], inside
            num_y += popcount(bits & z[row, word])
            while bits and num_sites < 5:
                bit = ONE << np.uint64(lowest_bit(bits))
                first_is_y |= num_sites == 0 and z[row, word] & bit != ZERO
                sites = sites * MAX_QUBITS + 64 * word + lowest_bit(bits)
                num_sites += 1
                parity_string ^= ~(bit - ONE)
                inside = ~inside
                bits ^= bit
            canonical &= (z[row, word] ^ parity_string) & ~x[row, word] == ZERO
        # The strings on four sites make four packets: by the parity of their Ys, and in halves.
        in_second_half = num_y > 2 or (num_y == 2 and not first_is_y)
        kind = 2 * (num_y & 1) + (1 if in_second_half else 0)
        keys[row] = 4 * sites + kind if canonical and num_sites == 4 else -1


@kernel
def _place_packets(sites: np.ndarray, packing: _Packing, placed: np.ndarray) -> int:
    """Put each packet in the largest recent group that leaves its sites free; count the groups."""
    sites, packing, placed = borrowed((sites, packing, placed))
    occupied, newest, older = packing
    count = 0
    for packet in range(len(sites)):
        home, size = -1, len(newest) - 1
        while home < 0 and size > 1:
            size -= 1
            group, newer = newest[size], -1
            for _ in range(_CANDIDATES_PER_SIZE):
                if group < 0:
                    break
                shared = ZERO
                for word in range(sites.shape[1]):
                    shared |= occupied[group, word] & sites[packet, word]
                if not shared:
                    home = group
                    if newer < 0:
                        newest[size] = older[group]
                    else:
                        older[newer] = older[group]
                    break
                group, newer = older[group], group
        if home < 0:
            home, size = count, 0
            count += 1
        for word in range(sites.shape[1]):
            occupied[home, word] |= sites[packet, word]
        older[home], newest[size + 1] = newest[size + 1], home
        placed[packet] = home
    return count


@kernel
def _fill_independent(
    vectors: np.ndarray, opens_set: np.ndarray, slots: _Slots, placed: np.ndarray
) -> None:
    """Split commuting sets into independent groups, trying the newest open groups first."""
    vectors, opens_set, slots, placed = borrowed((vectors, opens_set, slots, placed))
    queue, groups, ranks, bases, pivots = slots
    count, num_open = 0, 0
    for at in range(len(vectors)):
        if opens_set[at]:
            num_open = 0
        for place in range(num_open + 1):
            slot = queue[place]
            if place == num_open:
                for bit in range(pivots.shape[1]):
                    pivots[slot, bit] = -1
                ranks[slot], groups[slot] = 0, count
                count += 1
                for later in range(place, 0, -1):
                    queue[later] = queue[later - 1]
                queue[0] = slot
                num_open, place = min(num_open + 1, _OPEN_GROUPS), 0
            if extend_basis(bases[slot], pivots[slot], ranks[slot], vectors[at]):
                placed[at] = groups[slot]
                ranks[slot] += 1
                if ranks[slot] == bases.shape[1] - 1:
                    for later in range(place, _OPEN_GROUPS):
                        queue[later] = queue[later + 1]
                    queue[_OPEN_GROUPS] = slot
                    num_open -= 1
                break
