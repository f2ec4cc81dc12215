"""The lowest states of a sector, by diagonalizing among its determinants.

A small sector is taken whole. In a larger one, each symmetry class grows a selection of the
determinants that matter most. Either way an energy is that of a real state, so no ground energy
lies above it. Determinants are integers here, with qubit 0 as the lowest bit.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from qiskit_avgdrift.operators.fermions.conservation import chopping_tolerance, conserves
from qiskit_avgdrift.operators.fermions.jordan_wigner import SPIN_ORDERS
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum

#: The largest sums that are diagonalized at all.
MAX_QUBITS, MAX_TERMS = 40, 100_000
# A sector is taken whole up to these determinants, and determinants times terms: a few seconds.
_WHOLE_STATES, _WHOLE_WORK = 200_000, 1e8
# The same for a selection, which is made for several classes and in several rounds.
_SELECTED_STATES, _SELECTED_WORK = 20_000, 2e7
_MOST_CLASSES, _GROWTH, _ROUNDS, _MOST_STEPS = 16, 4, 4, 6
_DENSE_STATES = 400
# The lowest single excitations whose own excitations may found a class.
_PARENTS = 32
_CHUNK = 1 << 20


class Level(NamedTuple):
    """The lowest state found in one symmetry class.

    Attributes:
        energy: Its energy, with the constant.
        floor: An estimate of how low the class may really reach.
        states: Its determinants, the heaviest first.
        amplitudes: Their amplitudes.
    """

    energy: float
    floor: float
    states: np.ndarray
    amplitudes: np.ndarray


def index_of(bits: np.ndarray) -> int:
    """Return a determinant as an integer."""
    return sum(1 << qubit for qubit in np.flatnonzero(bits).tolist())


def is_small(terms: PauliSum, sector: Sector | None) -> bool:
    """Say whether :func:`lowest_levels` takes the sector whole, and so is exact."""
    counts = [math.comb(len(qubits), count) for qubits, count in sector.species] if sector else []
    size = math.prod(counts) if sector else 2**terms.num_qubits
    return size <= min(_WHOLE_STATES, _WHOLE_WORK / max(1, len(terms)))


def lowest_levels(
    terms: PauliSum, sector: Sector | None, seeds: Sequence[np.ndarray], ranking: PauliSum
) -> list[Level]:
    """Return a level for each class that may hold the ground state, the lowest first.

    Args:
        terms: A sum within ``MAX_QUBITS`` and ``MAX_TERMS``.
        sector: A sector that it conserves, or None for all states.
        seeds: Low determinants, around which a large sector is searched.
        ranking: The sum whose lowest determinants near the seeds begin a selection.
    """
    space = _Space(terms, sector)
    if is_small(terms, sector):
        return sorted(space.parts_of_ground(), key=lambda level: level.energy)
    singles = space.neighbours(np.array([index_of(bits) for bits in seeds]))
    ranked = _Space(ranking, sector).by_energy
    pool = ranked(np.union1d(singles, space.neighbours(ranked(singles)[:_PARENTS])))
    classes = space.classes(pool)
    firsts = np.sort(np.unique(classes, return_index=True)[1])[:_MOST_CLASSES]
    most = int(min(_SELECTED_STATES, _SELECTED_WORK / max(1, len(terms))))
    sizes = [max(2, most // _GROWTH**power) for power in reversed(range(_ROUNDS))]
    levels = [space.lowest(pool[classes == classes[first]][: sizes[0]]) for first in firsts]
    for size in sizes[1:]:
        levels = sorted((space.grown(level, size) for level in levels), key=lambda x: x.energy)
        levels = [level for level in levels if level.floor <= levels[0].energy]
    return levels


class _Space:
    """A sum as a matrix between the determinants of a sector."""

    def __init__(self, terms: PauliSum, sector: Sector | None) -> None:
        self._terms, self._sector = terms, sector
        x, self._z = (bits[:, 0].astype(np.int64) for bits in (terms.x, terms.z))
        values = terms.coeffs * np.array([1, 1j, -1, -1j])[np.bitwise_count(x & self._z) % 4]
        self._flips, rows = np.unique(x, return_inverse=True)
        self._by_flip = scipy.sparse.csr_array(
            (values if values.imag.any() else values.real, (rows, np.arange(len(x)))),
            shape=(len(self._flips), len(x)),
        )
        self._is_diagonal = x == 0
        self._strong_flips = np.unique(x[np.abs(terms.coeffs) > chopping_tolerance(terms)])

    def classes(self, states: np.ndarray) -> np.ndarray:
        """Label determinants by all conserved strings of Z, and by their spin if it is kept."""
        labels, flips, width = states, self._strong_flips, self._terms.num_qubits
        # Two determinants agree on all such strings if products of the terms join them.
        while pivot := flips.max(initial=0):
            labels, flips = (np.minimum(each, each ^ pivot) for each in (labels, flips))
        for order in SPIN_ORDERS if width % 2 == 0 else ():
            if conserves(self._terms, spins := Sector(width, (0, 0), order)):
                alpha = (1 << spins.species[0][0]).sum()
                return labels * width + np.bitwise_count(states & alpha)
        return labels

    def neighbours(self, states: np.ndarray) -> np.ndarray:
        """Return the determinants of the sector that differ from these in at most two qubits."""
        masks = np.append(0, 1 << np.arange(self._terms.num_qubits))
        return self._inside(np.unique(states[:, None] ^ np.unique(masks[:, None] | masks)))

    def _inside(self, states: np.ndarray) -> np.ndarray:
        return states[self._sector.holds(states)] if self._sector else states

    def _energies(self, states: np.ndarray) -> np.ndarray:
        z, coeffs = self._z[self._is_diagonal], self._terms.coeffs[self._is_diagonal]
        parts = [coeffs @ signs for _, signs in _signs(z, states)]
        return self._terms.constant + np.concatenate([[], *parts])

    def by_energy(self, states: np.ndarray) -> np.ndarray:
        """Return determinants in order of their energy."""
        return states[np.argsort(self._energies(states), kind="stable")]

    def _images(self, states: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield elements in chunks: the determinants reached, the places they came from, values."""
        least = 1e-15 * self._terms.l1_norm
        for start, signs in _signs(self._z, states):
            values = self._by_flip @ signs
            flips, places = np.nonzero(np.abs(values) > least)
            yield states[start + places] ^ self._flips[flips], start + places, values[flips, places]

    def _matrix(self, states: np.ndarray) -> scipy.sparse.csr_array:
        """Return the sum without its constant, among determinants in increasing order."""
        parts = []
        for reached, columns, values in self._images(states):
            rows = np.searchsorted(states, reached)
            kept = states.take(rows, mode="clip") == reached
            parts.append(
                (values[kept], rows[kept].astype(np.int32), columns[kept].astype(np.int32))
            )
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(len(states),) * 2)

    def _level(self, matrix: scipy.sparse.csr_array, states: np.ndarray, v: np.ndarray) -> Level:
        v = v / np.linalg.norm(v)
        energy = self._terms.constant + float(np.vdot(v, matrix @ v).real)
        order = np.argsort(-np.abs(v).round(9), kind="stable")[: np.count_nonzero(v)]
        return Level(energy, energy, states[order], v[order])

    def lowest(self, states: np.ndarray) -> Level:
        """Return the lowest state in the span of some determinants."""
        matrix = self._matrix(states := np.sort(states))
        return self._level(matrix, states, _lowest_vector(matrix, self._terms.l1_norm))

    def parts_of_ground(self) -> list[Level]:
        """Return the exact ground state, in each of the classes that share it."""
        if self._sector is None:
            states = np.arange(2**self._terms.num_qubits)
        else:
            choices = [determinants_of(qubits, count) for qubits, count in self._sector.species]
            states = np.sort(functools.reduce(np.bitwise_or.outer, choices), axis=None)
        matrix = self._matrix(states)
        vector = _lowest_vector(matrix, self._terms.l1_norm)
        classes = np.unique(self.classes(states), return_inverse=True)[1]
        weights = np.bincount(classes, np.abs(vector) ** 2)
        heavy = [k for k in np.argsort(-weights)[:_MOST_CLASSES] if weights[k] > 1e-6]
        return [self._level(matrix, states, vector * (classes == k)) for k in heavy]

    def grown(self, level: Level, size: int) -> Level:
        """Return the level among more determinants, up to a size in all."""
        better = level
        # On a lattice, each step reaches only one hop further.
        for _ in range(_MOST_STEPS):
            added = self._most_wanted(better, size - len(better.states))
            if not len(added):
                break
            better = self.lowest(np.append(better.states, added))
            if len(better.states) >= size:
                break
        # The error falls by half or more in a round; twice the last gain leaves room for less.
        return better._replace(floor=better.energy - 2 * max(0.0, level.energy - better.energy))

    def _most_wanted(self, level: Level, count: int) -> np.ndarray:
        """Return the further determinants that perturbation theory ranks first."""
        reached, columns, values = map(
            np.concatenate, zip(*self._images(level.states), strict=True)
        )
        others, places = np.unique(reached, return_inverse=True)
        pulls = np.zeros(len(others), values.dtype)
        np.add.at(pulls, places, values * level.amplitudes[columns])
        is_new = np.isin(others, self._inside(others)) & ~np.isin(others, level.states)
        strong = np.flatnonzero(is_new)[np.argsort(-np.abs(pulls[is_new]))[: _GROWTH * count]]
        others, pulls = others[strong], np.abs(pulls[strong])
        # What each would gain if it were alone, which stays finite where the gap closes.
        gaps = (self._energies(others) - level.energy) / 2
        gains = np.hypot(gaps, pulls) - gaps
        return others[np.argsort(-gains)[:count]]


def determinants_of(qubits: np.ndarray, count: int) -> np.ndarray:
    """Return each way to fill so many of these qubits."""
    if 2 * count > len(qubits):
        return (1 << qubits).sum() ^ determinants_of(qubits, len(qubits) - count)
    by_count = [np.zeros(1, np.int64)] + [np.empty(0, np.int64)] * count
    for qubit in qubits.tolist():
        for filled in range(count, 0, -1):
            by_count[filled] = np.append(by_count[filled], by_count[filled - 1] | 1 << qubit)
    return by_count[count]


def _signs(z: np.ndarray, states: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield where each chunk of determinants starts, and the sign of each string (row) in them."""
    step = max(1, _CHUNK // max(1, len(z)))
    for start in range(0, len(states), step):
        yield start, 1.0 - 2 * (np.bitwise_count(z[:, None] & states[start : start + step]) & 1)


def _lowest_vector(matrix: scipy.sparse.csr_array, norm: float) -> np.ndarray:
    """Return the lowest eigenvector of a matrix whose eigenvalues lie within ``norm`` of zero."""
    size = matrix.shape[0]
    # A random start has a share in every symmetry, also in those that no string of Z shows.
    start = np.random.default_rng(0).normal(size=size).astype(matrix.dtype)
    if size <= _DENSE_STATES:
        energies, vectors = np.linalg.eigh(matrix.toarray())
        lowest = vectors[:, energies <= energies[0] + 1e-10 * norm]
        shares = lowest.conj().T @ start
        return lowest @ (shares / np.linalg.norm(shares))
    # The tolerance is relative to the eigenvalue, which must therefore stay clear of zero.
    shifted = matrix / (norm or 1.0) - 2 * scipy.sparse.eye_array(size)
    solve = functools.partial(scipy.sparse.linalg.eigsh, shifted, 1, which="SA", v0=start)
    with suppress(scipy.sparse.linalg.ArpackNoConvergence):
        return solve(tol=1e-9, maxiter=200)[1][:, 0]
    return solve(tol=1e-5)[1][:, 0]
