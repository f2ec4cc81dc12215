r"""The Pauli coefficients of an electronic Hamiltonian, laid out as tensors over orbitals.

With :math:`Q_{pq} = i\gamma_{2p}\gamma_{2q+1}` for each spin, every Q and every product of two is
one Pauli string. The tensors hold these strings' coefficients and assume no symmetry among them, so
they lose nothing of an operator whose small terms were dropped.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.fermions.integrals import check_size
from qiskit_avgdrift.operators.fermions.jordan_wigner import from_majoranas, spin_orbital_qubits
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.majorana import majorana_factors, majorana_products
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.support.progress import progress

_BATCH_TERMS = 1 << 15


class MajoranaForm(NamedTuple):
    """An operator as a constant, multiples of Q, and multiples of QQ.

    Attributes:
        constant: The coefficient of the identity.
        quadratic: That of Q_pq, at ``[spin, p, q]``.
        mixed: That of alpha's Q_pq times beta's Q_rs, at ``[p, q, r, s]``.
        same: That of Q_pq Q_rs within a spin, at ``[spin, (p, r), (q, s)]``. The pairs have p < r
            and q < s, in the order of ``np.triu_indices``.
    """

    constant: float
    quadratic: np.ndarray
    mixed: np.ndarray
    same: np.ndarray

    def treats_spins_alike(self, tolerance: float) -> bool:
        """Say whether one eightfold symmetric tensor of integrals gives all the products QQ."""
        matrix = self.mixed.reshape(len(self.mixed) ** 2, -1)
        images = (self.same, antisymmetrized(self.mixed)), *zip(matrix, matrix.T, strict=True)
        return all(np.abs(ours - image).max(initial=0.0) <= tolerance for ours, image in images)

    def rotated(self, rotation: np.ndarray) -> MajoranaForm:
        """Return the same operator over the orbitals that are the columns of each spin's matrix."""
        size = len(self.mixed)
        same = [
            antisymmetrized(_rotated(unpacked(matrix, size), turn, turn)) / 2
            for matrix, turn in zip(self.same, rotation, strict=True)
        ]
        quadratic = rotation.transpose(0, 2, 1) @ self.quadratic @ rotation
        mixed = _rotated(self.mixed, *rotation)
        return MajoranaForm(self.constant, quadratic, mixed, np.array(same))

    def to_terms(self, spin_order: str, cutoff: float) -> PauliSum:
        """Return the operator's Pauli terms that are larger than ``cutoff``."""
        size = len(self.mixed)
        even = 2 * spin_orbital_qubits(size, spin_order)
        pairs = np.stack(np.triu_indices(size, 1), axis=1)

        def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            spin, p, q = places = np.nonzero(np.abs(self.quadratic) > cutoff)
            yield np.stack([even[spin, p], even[spin, q] + 1], axis=1), self.quadratic[places]
            for first, slab in zip(even[0], self.mixed, strict=True):
                q, r, s = places = np.nonzero(np.abs(slab) > cutoff)
                columns = np.full(len(q), first), even[0, q] + 1, even[1, r], even[1, s] + 1
                yield np.stack(columns, axis=1), slab[places]
            for modes, matrix in zip(even, self.same, strict=True):
                for start in range(0, len(pairs), size):
                    slab = matrix[start : start + size]
                    left, right = places = np.nonzero(np.abs(slab) > cutoff)
                    factors = modes[pairs[start + left]], modes[pairs[right]] + 1
                    yield np.stack(factors, axis=2).reshape(-1, 4), slab[places]

        slabs = (self.quadratic, *self.mixed, *self.same)
        count = sum(int(np.count_nonzero(np.abs(slab) > cutoff)) for slab in slabs)
        return from_majoranas(2 * size, count, batches, self.constant)


def majorana_form(terms: PauliSum, spin_order: str) -> tuple[MajoranaForm, np.ndarray]:
    """Lay out the terms on an even number of qubits; also return the rows that have no place."""
    size = terms.num_qubits // 2
    check_size(size, num_tensors=3)
    spins, orbitals = np.divmod(np.argsort(spin_orbital_qubits(size, spin_order).ravel()), size)
    pair, count = np.zeros((size, size), np.int64), size * (size - 1) // 2
    pair[np.triu_indices(size, 1)] = np.arange(count)
    shapes = (2, size, size), (size,) * 4, (2, count, count)
    form = MajoranaForm(terms.constant, *(np.zeros(shape) for shape in shapes))
    placed = np.zeros(len(terms), bool)
    with progress("Recovering integrals", len(terms)) as advance:
        for rows, qubits in _factored(terms):
            # Of an alpha and a beta Majorana, the alpha one comes first.
            for first in range(qubits.shape[1] - 2):
                swap = spins[qubits[:, first]] > spins[qubits[:, first + 2]]
                qubits[swap, first::2] = qubits[swap, first::2][:, ::-1]
            fits = (spins[qubits[:, ::2]] == spins[qubits[:, 1::2]]).all(axis=1)
            rows, qubits = rows[fits], qubits[fits]
            degree = qubits.shape[1]
            powers = majorana_products(2 * qubits + np.arange(degree) % 2, 2 * size)[2]
            values = terms.coeffs[rows] * (1 - ((powers + degree // 2) & 2))
            spin = spins[qubits[:, 0]]
            if degree == 2:
                form.quadratic[(spin, *orbitals[qubits.T])] = values
            else:
                same = spin == spins[qubits[:, 2]]
                form.mixed[tuple(orbitals[qubits[~same].T])] = values[~same]
                p, q, r, s = orbitals[qubits[same].T]
                form.same[spin[same], pair[p, r], pair[q, s]] = values[same]
            placed[rows] = True
            advance(len(rows))
    return form, np.flatnonzero(~placed)


def antisymmetrized(tensor: np.ndarray) -> np.ndarray:
    """Return ``tensor[p, q, r, s] - tensor[p, s, r, q]``, packed as ``MajoranaForm.same`` is."""
    size = len(tensor)
    q, s = np.triu_indices(size, 1)
    rows = [(tensor[p, q, p + 1 :, s] - tensor[p, s, p + 1 :, q]).T for p in range(size)]
    return np.concatenate(rows)


def unpacked(matrix: np.ndarray, size: int) -> np.ndarray:
    """Expand one spin's ``MajoranaForm.same`` to ``[p, q, r, s]``, odd in p, r and in q, s."""
    first, second = np.triu_indices(size, 1)
    tensor = np.zeros((size,) * 4, matrix.dtype)
    p, r = first[:, None], second[:, None]
    tensor[p, first, r, second] = tensor[r, second, p, first] = matrix
    tensor[r, first, p, second] = tensor[p, second, r, first] = -matrix
    return tensor


def _rotated(tensor: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Turn the first two indices by one matrix, and the last two by another."""
    for matrix in (first, first, second, second):
        tensor = np.tensordot(tensor, matrix, (0, 0))
    return tensor


def _factored(terms: PauliSum) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows of terms with the qubits of their Majoranas: (even, odd), once or twice."""
    for start in range(0, len(terms), _BATCH_TERMS):
        span = slice(start, start + _BATCH_TERMS)
        factors = majorana_factors(terms.x[span], terms.z[span])
        evens, odds = (count_bits(bits) for bits in factors)
        for count in (1, 2):
            rows = np.flatnonzero((evens == count) & (odds == count))
            left = [bits.take(rows, axis=0) for bits in factors]
            qubits = [pop_lowest(bits) for _ in range(count) for bits in left]
            yield start + rows, np.stack(qubits, axis=1)


def pop_lowest(words: np.ndarray) -> np.ndarray:
    """Clear the lowest set bit of each row, and return its position."""
    positions, found = np.zeros(len(words), np.int64), np.zeros(len(words), bool)
    for column in words.T:
        lowest = np.where(found, np.uint64(0), column & -column)
        positions += np.where(found, 0, np.bitwise_count(lowest - np.uint64(1)))
        found |= lowest != 0
        column ^= lowest
    return positions
