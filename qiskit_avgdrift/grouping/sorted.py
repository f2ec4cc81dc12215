"""Greedy groups of commuting, independent terms of similar size.

The largest term left opens a group, and each later term joins if it commutes with the group and is
independent of it. Terms are sliced into pages of bit columns, one column for each generator of the
Pauli group, which marks the terms that anticommute with it. A member then rules out a page's
candidates with one XOR a word for each generator in it. The generators are one-qubit Paulis or
Majoranas, whichever makes the terms shorter; a Jordan-Wigner term has at most four of the latter.
"""

import numpy as np

from qiskit_avgdrift.grouping.blocks import Blocks, heaviest_first, window_sizes
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.gf2 import extend_basis
from qiskit_avgdrift.pauli.majorana import majorana_factors
from qiskit_avgdrift.pauli.products import count_bits
from qiskit_avgdrift.pauli.tableau import row_mask
from qiskit_avgdrift.support.compiled import ONE, ZERO, integer, kernel, lowest_bit, subroutine
from qiskit_avgdrift.support.progress import progress

_PAGE_WORDS = 64
_PAGE_TERMS = 64 * _PAGE_WORDS
_WINDOW_PER_QUBIT = 1200
# Control returns to Python after this many terms, for the progress bar and for Ctrl-C.
_BATCH_TERMS = 1 << 15


def sorted_groups(terms: PauliSum, *, effort: float = 1.0, min_ratio: float = 0.0) -> Blocks:
    """Partition the terms into groups of Rz depth one.

    Args:
        terms: The Hamiltonian.
        effort: Scales how many later terms each group looks through.
        min_ratio: A term joins only if it is at least this fraction of the group's largest.
    """
    if not len(terms):
        return Blocks(terms, np.empty(0, np.int64), np.zeros(1, np.int64))
    order = heaviest_first(terms.coeffs)
    magnitudes = np.abs(terms.coeffs[order])
    windows = window_sizes(magnitudes, effort * _WINDOW_PER_QUBIT * terms.num_qubits)
    np.maximum(windows, _PAGE_TERMS, out=windows)
    if min_ratio:
        ends = np.searchsorted(-magnitudes, -min_ratio * magnitudes, side="right")
        windows = np.clip(ends - np.arange(len(terms)), 1, windows).astype(np.int32)
    del magnitudes
    factors, pages = _slice_into_pages(terms, order)
    alive = np.zeros(len(pages) * _PAGE_WORDS, np.uint64)
    alive[: -(-len(terms) // 64)] = row_mask(len(terms))

    width = terms.num_qubits
    members, offsets = np.empty(len(terms), np.int64), np.zeros(len(terms) + 1, np.int64)
    scratch = (
        np.empty((width + 1, factors.shape[1]), np.uint64),
        np.empty(64 * factors.shape[1], np.int64),
        np.empty((2 * width + 4) * min(width, len(terms)), np.int32),
        np.zeros(width + 1, np.int64),
        np.zeros((2, _PAGE_WORDS), np.uint64),
    )
    count = 0
    with progress("Grouping", len(terms)) as advance:
        for start in range(0, len(terms), _BATCH_TERMS):
            stop = min(start + _BATCH_TERMS, len(terms))
            count = _open_groups(
                factors, pages, alive, windows, start, stop, members, offsets, count, *scratch
            )
            advance(stop - start)
    return Blocks(terms, order[members], offsets[: count + 1].copy())


def _slice_into_pages(terms: PauliSum, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each term's generators as a bit vector, and the pages of anticommutation columns."""
    width, words = terms.num_qubits, terms.x.shape[1]
    sample = slice(None, None, -(-len(terms) // 1024))
    x, z = terms.x[sample], terms.z[sample]
    as_majoranas = np.bitwise_count(majorana_factors(x, z)).sum() < np.bitwise_count((x, z)).sum()

    factors = np.empty((len(terms), 2 * words), np.uint64)
    # The last column stays zero, to pad a member's generators to a multiple of four.
    pages = np.zeros((-(-len(terms) // _PAGE_TERMS), 2 * width + 1, _PAGE_WORDS), np.uint64)
    for start in range(0, len(terms), _BATCH_TERMS):
        rows = order[start : start + _BATCH_TERMS]
        x, z = terms.x.take(rows, axis=0), terms.z.take(rows, axis=0)
        if as_majoranas:
            vectors = clashes = np.hstack(majorana_factors(x, z))
            # An even product anticommutes with its own factors, an odd one with all the others.
            is_odd = count_bits(x) & 1 == 1
            if is_odd.any():
                every = np.tile(row_mask(width), 2)
                clashes = np.where(is_odd[:, None], vectors ^ every, vectors)
        else:
            vectors, clashes = np.hstack([x, z]), np.hstack([z, x])
        factors[start : start + len(rows)] = vectors
        _fill_pages(clashes, start, pages)
    return factors, pages


@kernel
def _fill_pages(clashes: np.ndarray, start: int, pages: np.ndarray) -> None:
    width, words = pages.shape[1] // 2, clashes.shape[1] // 2
    for row in range(len(clashes)):
        page, place = (start + row) // _PAGE_TERMS, (start + row) % _PAGE_TERMS
        for word in range(2 * words):
            first_column = 64 * word if word < words else width + 64 * (word - words)
            bits = clashes[row, word]
            while bits:
                column = first_column + lowest_bit(bits)
                pages[page, column, place >> 6] |= ONE << np.uint64(place & 63)
                bits &= bits - ONE


@subroutine
def _rule_out(
    pages: np.ndarray, page: int, columns: np.ndarray, start: int, stop: int, masks: np.ndarray
) -> bool:
    """Clear from ``masks[0]`` the terms that anticommute with a member; say if any are left."""
    page, left = np.uint64(page), ZERO  # type: ignore[assignment]
    for at in range(start, stop, 4):
        # Unsigned indices spare the check for negative ones, which lets these loops vectorize.
        a, b = np.uint64(columns[at]), np.uint64(columns[at + 1])
        c, d = np.uint64(columns[at + 2]), np.uint64(columns[at + 3])
        if at + 4 < stop:
            for word in range(_PAGE_WORDS):
                masks[1, word] ^= pages[page, a, word] ^ pages[page, b, word]
                masks[1, word] ^= pages[page, c, word] ^ pages[page, d, word]
            continue
        for word in range(_PAGE_WORDS):
            clash = pages[page, a, word] ^ pages[page, b, word] ^ masks[1, word]
            masks[0, word] &= ~(clash ^ pages[page, c, word] ^ pages[page, d, word])
            left |= masks[0, word]
    if stop - start > 4:
        for word in range(_PAGE_WORDS):
            masks[1, word] = ZERO
    return bool(left)


@subroutine
def _list_columns(vector: np.ndarray, width: int, columns: np.ndarray, end: int) -> int:
    """Append a member's generators to ``columns``, padded to fours, and return the new end."""
    words = len(vector) // 2
    for word in range(2 * words):
        first_column = 64 * word if word < words else width + 64 * (word - words)
        bits = vector[word]
        while bits:
            columns[end] = first_column + lowest_bit(bits)
            end += 1
            bits &= bits - ONE
    while end & 3:
        columns[end] = 2 * width
        end += 1
    return end


@kernel
def _open_groups(
    factors: np.ndarray,
    pages: np.ndarray,
    alive: np.ndarray,
    windows: np.ndarray,
    start: int,
    stop: int,
    members: np.ndarray,
    offsets: np.ndarray,
    count: int,
    basis: np.ndarray,
    pivots: np.ndarray,
    columns: np.ndarray,
    ends: np.ndarray,
    masks: np.ndarray,
) -> int:
    """Open a group at each term left from ``start`` to ``stop``; return the count of groups."""
    width = pages.shape[1] // 2
    for leader in range(start, stop):
        if not (alive[leader >> 6] >> np.uint64(leader & 63)) & ONE:
            continue
        for bit in range(len(pivots)):
            pivots[bit] = -1
        size = integer(0)
        horizon = min(leader + windows[leader], len(factors))
        for page in range(leader // _PAGE_TERMS, (horizon - 1) // _PAGE_TERMS + 1):
            for word in range(_PAGE_WORDS):
                masks[0, word] = alive[page * _PAGE_WORDS + word]
            for member in range(size):
                if not _rule_out(pages, page, columns, ends[member], ends[member + 1], masks):
                    break
            for word in range(_PAGE_WORDS):
                while masks[0, word] and size < width:
                    term = page * _PAGE_TERMS + 64 * word + lowest_bit(masks[0, word])
                    masks[0, word] &= masks[0, word] - ONE
                    if term < horizon and extend_basis(basis, pivots, size, factors[term]):
                        alive[term >> 6] ^= ONE << np.uint64(term & 63)
                        members[offsets[count] + size] = term
                        ends[size + 1] = _list_columns(factors[term], width, columns, ends[size])
                        _rule_out(pages, page, columns, ends[size], ends[size + 1], masks)
                        size += 1
            if size == width:
                break
        offsets[count + 1] = offsets[count] + size
        count += 1
    return count
