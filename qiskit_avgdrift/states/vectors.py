"""States held as their nonzero amplitudes, and what Pauli sums do to them.

A determinant reaches few of the 2^n basis states, so this serves far wider molecules than a dense
vector would.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from qiskit_avgdrift.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.products import count_bits
from qiskit_avgdrift.states.pairs import BlockMoments
from qiskit_avgdrift.support.compiled import kernel, plain_array, popcount, subroutine

# Matrix elements below this fraction of the largest coefficient reach no new state.
_NEGLIGIBLE = 1e-8
_ENTRIES_AT_ONCE = 1 << 21


class SparseStates(NamedTuple):
    """States on a common support: row k of ``amplitudes`` is state k, at ``indices``."""

    indices: np.ndarray
    amplitudes: np.ndarray


class _Flips(NamedTuple):
    """Terms sorted by block and X pattern. Each run of one pattern maps a basis state to one."""

    first_run: np.ndarray
    first_term: np.ndarray
    x: np.ndarray
    z: np.ndarray
    rates: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks) -> _Flips:
        x, z = blocks.terms.x[blocks.members], blocks.terms.z[blocks.members]
        rates = blocks.coeffs * np.array([1, 1j, -1, -1j])[count_bits(x & z) & 3]
        keys = np.column_stack([x[:, 0].astype(np.int64), blocks.block_of(np.arange(len(x)))])
        order = np.lexsort(keys.T)
        starts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(axis=1))
        runs = np.searchsorted(starts, blocks.offsets), np.append(starts, len(x))
        return cls(*runs, keys[order[starts], 0], z[order, 0].astype(np.int64), rates[order])


class _Images(NamedTuple):
    """Where a block takes some states: a row for each basis state reached, the support first.

    Attributes:
        places: One more than the row of each basis state; zero for those not reached.
        indices: The basis state of each row.
        rows: The real parts of all states' amplitudes, and then the imaginary parts.
        elements: Room for one run's matrix elements.
        sums: Room for a number for each column of ``rows``.
    """

    places: np.ndarray
    indices: np.ndarray
    rows: np.ndarray
    elements: np.ndarray
    sums: np.ndarray


def vector_moments(blocks: Blocks, states: SparseStates) -> list[BlockMoments]:
    """Return the moments of the blocks in each state."""
    flips, size = _Flips.of(blocks), len(states.indices)
    found: list[BlockMoments] = []
    places = np.zeros(2**blocks.terms.num_qubits, np.int32)
    places[states.indices] = 1 + np.arange(size)
    reach = min(len(places), size * (1 + int(np.diff(flips.first_run).max(initial=0))))
    indices, batch = np.empty(reach, np.int64), max(1, _ENTRIES_AT_ONCE // reach)
    indices[:size] = states.indices
    for start in range(0, len(states.amplitudes), batch):
        part = states.amplitudes[start : start + batch].T
        columns = plain_array(np.hstack([part.real, part.imag]), float)
        width = columns.shape[1]
        images = _Images(
            places, indices, np.zeros((reach, width)), np.empty((2, size)), np.empty(width)
        )
        means, variances = np.zeros((2, len(blocks), width // 2))
        _apply_blocks(flips, columns, images, means, variances)
        found += map(BlockMoments, means.T, variances.T)
    return found


def reachable_matrix(
    terms: PauliSum, start: np.ndarray, max_states: int, max_entries: int
) -> tuple[np.ndarray, csc_array] | None:
    """Return the basis states that a sum leads to, ``start`` first, and its matrix on them.

    Returns None where there would be more states or matrix elements than allowed.
    """
    flips, least = _Flips.of(Blocks.of_all(terms)), _NEGLIGIBLE * np.abs(terms.coeffs).max()
    is_real, batch = not flips.rates.imag.any(), max(1, _ENTRIES_AT_ONCE // len(flips.x))
    # Places count from one, so that the untouched pages of this array stand for "not reached".
    places, indices, done = np.zeros(2**terms.num_qubits, np.int32), start, 0
    places[start] = 1 + np.arange(len(start))
    rows: list[np.ndarray] = []
    entries, counts = [], [np.zeros(1, int)]
    while done < len(indices):
        if len(indices) > max_states or sum(map(len, rows)) > max_entries:
            return None
        sources = indices[done : done + batch]
        table = np.empty((len(flips.x), 2, len(sources)))
        _tabulate(flips, sources, table)
        elements = (table[:, 0] if is_real else table[:, 0] + 1j * table[:, 1]).T
        kept = np.abs(elements) > least
        targets = (sources[:, None] ^ flips.x)[kept]
        new = np.unique(targets[places[targets] == 0])
        places[new] = 1 + len(indices) + np.arange(len(new))
        indices, done = np.append(indices, new), done + len(sources)
        entries.append(elements[kept])
        rows.append(places[targets] - 1)
        counts.append(kept.sum(axis=1))
    starts = np.cumsum(np.concatenate(counts), dtype=np.int32)
    return indices, csc_array((np.concatenate(entries), np.concatenate(rows), starts), (done, done))


def in_rotated_orbitals(states: SparseStates, rotation: np.ndarray, order: str) -> SparseStates:
    """Return the states' amplitudes over the determinants of a basis of ``OrbitalBases``."""
    spins = spin_orbital_qubits(rotation.shape[-1], order)
    masks = (1 << spins).sum(axis=1)
    counts = np.bitwise_count(states.indices[:, None] & masks)
    signed, parts = states.amplitudes * _blocking_signs(states.indices, spins), []
    for numbers in np.unique(counts, axis=0):
        inside, strings, minors, places = (counts == numbers).all(axis=1), [], [], []
        for qubits, mask, matrix, number in zip(spins, masks, rotation, numbers, strict=True):
            filled = np.array(list(itertools.combinations(range(len(qubits)), number)), int)
            filled = filled[np.argsort((1 << filled).sum(axis=1))]
            strings.append((1 << qubits[filled]).sum(axis=1))
            used, place = np.unique(states.indices[inside] & mask, return_inverse=True)
            rows = filled[np.searchsorted(strings[-1], used)]
            minors.append(np.linalg.det(matrix[rows[:, None, :, None], filled[None, :, None, :]]))
            places.append(place)
        table = np.zeros((len(signed), len(minors[0]), len(minors[1])), complex)
        table[:, places[0], places[1]] = signed[:, inside]
        rotated = (minors[0].T @ table @ minors[1]).reshape(len(signed), -1)
        parts.append((np.add.outer(*strings).ravel(), rotated))
    indices, amplitudes = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return SparseStates(indices, amplitudes * _blocking_signs(indices, spins))


def _blocking_signs(indices: np.ndarray, spins: np.ndarray) -> np.ndarray:
    """Return the sign of moving each determinant's alpha electrons before its beta ones."""
    swaps, beta = np.zeros(len(indices), int), (1 << spins[1]).sum()
    for qubit in spins[0]:
        swaps += (indices >> qubit & 1) * np.bitwise_count(indices & beta & ((1 << qubit) - 1))
    return 1 - 2 * (swaps & 1)


@subroutine
def _fill_elements(flips: _Flips, run: int, indices: np.ndarray, elements: np.ndarray) -> None:
    """Write the real and the imaginary parts of what a run multiplies each basis state by."""
    for at in range(elements.shape[1]):
        elements[0, at] = elements[1, at] = 0.0
    for term in range(flips.first_term[run], flips.first_term[run + 1]):
        z, rate = flips.z[term], flips.rates[term]
        part, value = (elements[1], rate.imag) if rate.imag else (elements[0], rate.real)
        for at in range(len(part)):
            part[at] += -value if popcount(np.uint64(z & indices[at])) & 1 else value


@kernel
def _tabulate(flips: _Flips, indices: np.ndarray, table: np.ndarray) -> None:
    for run in range(len(flips.x)):
        _fill_elements(flips, run, indices, table[run])


@kernel
def _apply_blocks(
    flips: _Flips, states: np.ndarray, images: _Images, means: np.ndarray, variances: np.ndarray
) -> None:
    places, indices, rows, elements, sums = images
    size, count = len(states), means.shape[1]
    for block in range(len(means)):
        reached = size
        for run in range(flips.first_run[block], flips.first_run[block + 1]):
            _fill_elements(flips, run, indices, elements)
            for at in range(size):
                real, imaginary, target = (
                    elements[0, at],
                    elements[1, at],
                    indices[at] ^ flips.x[run],
                )
                if not (real or imaginary):
                    continue
                if not places[target]:
                    indices[reached], places[target] = target, reached + 1
                    reached += 1
                row, state = rows[places[target] - 1], states[at]
                for k in range(len(row)):
                    row[k] += real * state[k]
                for k in range(count if imaginary else 0):
                    row[k] -= imaginary * state[count + k]
                    row[count + k] += imaginary * state[k]
        for at in range(size):
            for k in range(count):
                means[block, k] += states[at, k] * rows[at, k]
                means[block, k] += states[at, count + k] * rows[at, count + k]
        # With the mean taken away first, the variance is a sum of squares.
        for k in range(count):
            sums[k] = sums[count + k] = 0.0
            for at in range(size):
                rows[at, k] -= means[block, k] * states[at, k]
                rows[at, count + k] -= means[block, k] * states[at, count + k]
        for at in range(reached):
            row = rows[at]
            for k in range(len(row)):
                sums[k] += row[k] * row[k]
                row[k] = 0.0
        for k in range(count):
            variances[block, k] = sums[k] + sums[count + k]
        for at in range(size, reached):
            places[indices[at]] = 0
