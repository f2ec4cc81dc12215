"""States held as their nonzero amplitudes, and what Pauli sums do to them.

A determinant reaches few of the 2^n basis states, so this serves far wider molecules than a dense
vector would.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.simulation.moments.pairs import BlockMoments
from qiskit_avgdrift.simulation.statevectors.kernel_groups import Passes, fill_rates
from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.support.compiled import borrowed, kernel, plain_array, popcount, subroutine

_ENTRIES_AT_ONCE = 1 << 21


class SparseStates(NamedTuple):
    """States on a common support: row k of ``amplitudes`` is state k, at ``indices``."""

    indices: np.ndarray
    amplitudes: np.ndarray


class _Images(NamedTuple):
    """Where a block takes some states: a row for each basis state reached, the support first.

    Attributes:
        places: One more than the row of each basis state; zero for those not reached.
        indices: The basis state of each row.
        rows: The real parts of all states' amplitudes, and then the imaginary parts.
        elements: Room for one pass's matrix elements.
        sums: Room for a number for each column of ``rows``.
    """

    places: np.ndarray
    indices: np.ndarray
    rows: np.ndarray
    elements: np.ndarray
    sums: np.ndarray


def vector_moments(blocks: Blocks, states: SparseStates) -> list[BlockMoments]:
    """Return the moments of the blocks in each of some normalized states."""
    passes, size = Passes.of(blocks), len(states.indices)
    found: list[BlockMoments] = []
    places = np.zeros(2**blocks.terms.num_qubits, np.int32)
    places[states.indices] = 1 + np.arange(size)
    reach = min(len(places), size * (1 + int(np.diff(passes.first_pass).max(initial=0))))
    indices, batch = np.empty(reach, np.int64), max(1, _ENTRIES_AT_ONCE // reach)
    indices[:size] = states.indices
    for start in range(0, len(states.amplitudes), batch):
        part = states.amplitudes[start : start + batch].T
        columns = plain_array(np.hstack([part.real, part.imag]), float)
        width = columns.shape[1]
        images = _Images(places, indices, np.zeros((reach, width)), np.empty(size), np.empty(width))
        means, variances = np.zeros((2, len(blocks), width // 2))
        _apply_blocks(passes, columns, images, means, variances)
        found += map(BlockMoments, means.T, variances.T)
    return found


def in_rotated_orbitals(states: SparseStates, rotation: np.ndarray, order: str) -> SparseStates:
    """Return the states' amplitudes over the determinants of a basis of ``OrbitalBases``."""
    size = rotation.shape[-1]
    spins = spin_orbital_qubits(size, order)
    masks = (1 << spins).sum(axis=1)
    counts = np.bitwise_count(states.indices[:, None] & masks).astype(int) @ [size + 1, 1]
    signed = states.amplitudes * _blocking_signs(states.indices, spins)
    rows, parts, known = np.vstack([signed.real, signed.imag]), [], dict[tuple, np.ndarray]()
    for count in np.unique(counts).tolist():
        inside, strings, minors, places = counts == count, [], [], []
        for qubits, mask, matrix, number in zip(
            spins, masks, rotation, divmod(count, size + 1), strict=True
        ):
            filled = _subsets(size, number)[0]
            strings.append((1 << qubits[filled]).sum(axis=1))
            used, place = np.unique(states.indices[inside] & mask, return_inverse=True)
            taken = filled[np.searchsorted(strings[-1], used)]
            # In a closed shell both spins have the same minors.
            if (key := (matrix.tobytes(), number, taken.tobytes())) not in known:
                known[key] = _minors(matrix, taken)
            minors.append(known[key])
            places.append(place)
        # The minors are real, and so act on the real and imaginary parts as on more states.
        table = np.zeros((len(minors[0]), len(rows), len(minors[1])))
        table[places[0], :, places[1]] = rows[:, inside].T
        half = (minors[0].T @ table.reshape(len(table), -1)).reshape(-1, len(minors[1]))
        rotated = (half @ minors[1]).reshape(len(strings[0]), len(rows), -1).swapaxes(0, 1)
        parts.append((np.add.outer(*strings).ravel(), rotated.reshape(len(rows), -1)))
    indices, rotated = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    real, imaginary = np.split(rotated * _blocking_signs(indices, spins), 2)
    return SparseStates(indices, real + 1j * imaginary)


@memoized(64)
def _subsets(size: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return sets of orbitals in binary order, and the places of those that lack one member."""
    sets = np.array(list(itertools.combinations(range(size), count)), int)
    sets = sets[np.argsort((1 << sets).sum(axis=1))]
    if not count:
        return sets, sets
    smaller = (1 << _subsets(size, count - 1)[0]).sum(axis=1)
    return sets, np.searchsorted(smaller, (1 << sets).sum(axis=1, keepdims=True) - (1 << sets))


def _minors(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the determinants of an orthogonal matrix on some sets of rows, and any columns."""
    size, count = len(matrix), rows.shape[1]
    if 2 * count > size:
        # By Jacobi's theorem the complements' minors are the same but for a sign, and smaller.
        signs = [1 - 2 * (each.sum(axis=1) & 1) for each in (rows, _subsets(size, count)[0])]
        others = np.nonzero((rows[:, :, None] != np.arange(size)).all(axis=1))[1]
        complements = _minors(matrix, others.reshape(len(rows), -1))[:, ::-1]
        return np.linalg.det(matrix) * np.outer(*signs) * complements
    # Laplace's expansion along each row in turn.
    minors = np.ones((1, len(rows)))
    for taken in range(count):
        (columns, smaller), entries = _subsets(size, taken + 1), matrix[rows[:, taken]].T
        minors = (-1.0) ** (taken + np.arange(taken + 1)) @ (entries[columns] * minors[smaller])
    return minors.T


def _blocking_signs(indices: np.ndarray, spins: np.ndarray) -> np.ndarray:
    """Return the sign of moving each determinant's alpha electrons before its beta ones."""
    alpha, beta = (1 << spins).sum(axis=1)
    # Each bit becomes the parity of the beta electrons up to it.
    below = indices & beta
    for shift in (1, 2, 4, 8, 16, 32):
        below ^= below << shift
    return 1.0 - 2.0 * (np.bitwise_count(indices & alpha & below) & 1)


@subroutine
def _moments_of_pass(
    passes: Passes,
    run: int,
    states: np.ndarray,
    images: _Images,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Find the moments of a block that takes each basis state to one other, without its image."""
    places, indices, _, elements, sums = images
    flip, count, term = passes.x[run], len(mean), passes.first_term[run]
    is_odd = popcount(np.uint64(flip & passes.z[term])) & 1
    fill_rates(passes, run, indices, elements)
    for at in range(len(states)):
        # Each pair of basis states is taken once, for both of its matrix elements.
        other = places[indices[at] ^ flip] - 1
        if other < at or not elements[at]:
            continue
        value, state, image = elements[at] * (2 if flip else 1), states[at], states[other]
        for k in range(0 if is_odd else count):
            mean[k] += value * (image[k] * state[k] + image[count + k] * state[count + k])
        for k in range(count if is_odd else 0):
            mean[k] += value * (image[count + k] * state[k] - image[k] * state[count + k])
    if flip and passes.first_term[run + 1] == term + 1:
        for k in range(count):
            variance[k] = max(0.0, passes.rates[term] ** 2 - mean[k] ** 2)
        return
    # A diagonal block can have a large mean, which is taken away first.
    for k in range(count):
        sums[k] = 0.0 if flip else mean[k]
    for at in range(len(states)):
        value, state = elements[at], states[at]
        for k in range(count if value or not flip else 0):
            variance[k] += (value - sums[k]) ** 2 * (state[k] ** 2 + state[count + k] ** 2)
    for k in range(count if flip else 0):
        variance[k] = max(0.0, variance[k] - mean[k] ** 2)


@kernel
def _apply_blocks(
    passes: Passes, states: np.ndarray, images: _Images, means: np.ndarray, variances: np.ndarray
) -> None:
    passes, states, images, means, variances = borrowed((passes, states, images, means, variances))
    places, indices, rows, elements, sums = images
    size, count = len(states), means.shape[1]
    for block in range(len(means)):
        reached, first = size, passes.first_pass[block]
        if passes.first_pass[block + 1] == first + 1:
            _moments_of_pass(passes, first, states, images, means[block], variances[block])
            continue
        for run in range(first, passes.first_pass[block + 1]):
            fill_rates(passes, run, indices, elements)
            is_odd = popcount(np.uint64(passes.x[run] & passes.z[passes.first_term[run]])) & 1
            for at in range(size):
                value, target = elements[at], indices[at] ^ passes.x[run]
                if not value:
                    continue
                if not places[target]:
                    indices[reached], places[target] = target, reached + 1
                    reached += 1
                row, state = rows[places[target] - 1], states[at]
                for k in range(0 if is_odd else len(row)):
                    row[k] += value * state[k]
                for k in range(count if is_odd else 0):
                    row[k] -= value * state[count + k]
                    row[count + k] += value * state[k]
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
