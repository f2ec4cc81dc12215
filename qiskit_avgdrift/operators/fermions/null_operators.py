r"""The operators that vanish on a sector and could cancel terms of a Hamiltonian.

Each is :math:`A (N - n)`, where N counts the electrons on a set of qubits whose number n is fixed,
and A is the identity, a Z, or a hop between two qubits of one such set. The Z together give
:math:`N^2 - n^2`. With :math:`D = N - n = (m - 2n - \sum_r Z_r) / 2` on m qubits, every product is
known in closed form, and no integrals or order of spins are needed to find it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_avgdrift.operators.fermions.majorana_form import pop_lowest
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum, num_words, pack_bits
from qiskit_avgdrift.operators.pauli.pauli_sum import distinct_strings
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.support.compiled import ONE

# An operator has a term for each qubit of its set. Unless the Hamiltonian has this share of them
# already, it would add more than it cancels, and is left out. That keeps lattices sparse and quick.
_LEAST_SHARE = 0.25


class NullOperators(NamedTuple):
    """Operators that vanish on a sector, over the strings that they hold.

    Attributes:
        strings: Those strings, with the Hamiltonian's coefficients, which may be zero.
        rows: Where the Hamiltonian has each string, or -1.
        matrix: A column of coefficients for each operator.
        constants: Each operator's coefficient of the identity.
    """

    strings: PauliSum
    rows: np.ndarray
    matrix: sparse.csr_array
    constants: np.ndarray


class _Factors(NamedTuple):
    """Operators A, each the sum of some strings: arrays of (operators, strings, ...)."""

    x: np.ndarray
    z: np.ndarray
    signs: np.ndarray


def null_operators(terms: PauliSum, sector: Sector) -> NullOperators:
    """List the operators for a Hamiltonian that conserves the sector's numbers."""
    width, flips = terms.num_qubits, np.bitwise_count(terms.x).sum(axis=1, dtype=np.uint16)
    near = np.flatnonzero(flips <= 2)
    diagonal, hopping = (terms.take(np.flatnonzero(flips == count)) for count in (0, 2))
    xs, zs, values, columns, count = [], [], [], [], 0
    for qubits, electrons in sector.species:
        # 2 (N - n), whose first string is the identity.
        number = np.vstack([np.zeros((1, num_words(width)), np.uint64), _bits(qubits, width)])
        weights = np.append(len(qubits) - 2.0 * electrons, -np.ones(len(qubits)))
        for factors in (*_diagonal_factors(diagonal, qubits), *_hops(hopping, qubits, sector)):
            # A hop's own two Z anticommute with it, and their products cancel.
            commutes = ~(factors.x[:, :, None] & number).any(axis=3)
            operator, string, other = np.nonzero(commutes)
            xs.append(factors.x[operator, string])
            zs.append(factors.z[operator, string] ^ number[other])
            values.append(factors.signs[operator, string] * weights[other])
            columns.append(count + operator)
            count += len(factors.x)

    identity = np.zeros((1, num_words(width)), np.uint64)
    x, z = np.vstack([identity, *xs, terms.x[near]]), np.vstack([identity, *zs, terms.z[near]])
    first, labels = distinct_strings(x, z)
    ours, theirs = np.split(labels[1:], [sum(map(len, xs))])
    size = ours.max() + 1
    entries = np.concatenate(values), (ours, np.concatenate(columns))
    matrix = sparse.csr_array(entries, shape=(size, count))
    rows, coeffs, shared = np.full(size, -1), np.zeros(size), theirs < size
    rows[theirs[shared]], coeffs[theirs[shared]] = near[shared], terms.coeffs[near[shared]]
    strings = PauliSum(width, x[first[1:size]], z[first[1:size]], coeffs[1:])
    return NullOperators(strings, rows[1:], matrix[1:], matrix[:1].toarray()[0])


def _bits(qubits: np.ndarray, width: int) -> np.ndarray:
    """Return a packed row for each qubit, with its bit alone set."""
    words = np.zeros((len(qubits), num_words(width)), np.uint64)
    words[np.arange(len(qubits)), qubits >> 6] = ONE << (qubits & 63).astype(np.uint64)
    return words


def _diagonal_factors(diagonal: PauliSum, qubits: np.ndarray) -> Iterator[_Factors]:
    """Yield the identity, and each Z that is coupled to enough of the qubits."""
    width, pairs = diagonal.num_qubits, diagonal.z[count_bits(diagonal.z) == 2]
    ends = np.array([pop_lowest(pairs), pop_lowest(pairs)])
    partners = np.bincount(ends[np.isin(ends[::-1], qubits)], minlength=width)
    z = _bits(np.flatnonzero(partners > _LEAST_SHARE * len(qubits)), width)
    z = np.pad(z, ((1, 0), (0, 0)))[:, None]
    yield _Factors(np.zeros_like(z), z, np.ones(z.shape[:2]))


def _hops(hopping: PauliSum, qubits: np.ndarray, sector: Sector) -> Iterator[_Factors]:
    """Yield the real and imaginary hops that appear with a Z on enough of the qubits.

    Fermions hop with a string of Z between the two ends, and spins without.
    """
    width, ends = hopping.num_qubits, hopping.x.copy()
    low, high = pop_lowest(ends), pop_lowest(ends)
    in_first = np.isin(np.arange(width), sector.species[0][0])
    is_imaginary = count_bits(hopping.x & hopping.z) & 1
    inside = pack_bits(np.isin(np.arange(width), qubits)[None])
    of_spins = hopping.z & ~hopping.x
    of_fermions = of_spins ^ _between(low, high, width)
    for has_string, extra in ((True, of_fermions), (False, of_spins)):
        is_dressed = (count_bits(extra) == 1) & (extra & inside).any(axis=1)
        is_dressed &= in_first[low] == in_first[high]
        # A term that reads both ways is one of fermions, so a two-body operator stays two-body.
        is_dressed &= has_string | (count_bits(of_fermions) > 1)
        keys = (low * width + high) * 2 + is_imaginary
        keys, counts = np.unique(keys[is_dressed], return_counts=True)
        keys = keys[counts > 2 * _LEAST_SHARE * (len(qubits) - 2)]
        (p, q), imaginary = np.divmod(keys // 2, width), keys[:, None] % 2 == 1
        at_p, at_q = _bits(p, width), _bits(q, width)
        string = _between(p, q, width) * np.uint64(has_string)
        # XX + YY, or YX - XY.
        z = string | at_p * imaginary, string | at_q | at_p * ~imaginary
        signs = np.where(imaginary, [1.0, -1.0], 1.0)
        yield _Factors(np.stack([at_p | at_q] * 2, axis=1), np.stack(z, axis=1), signs)


def _between(low: np.ndarray, high: np.ndarray, width: int) -> np.ndarray:
    """Return packed rows with the bits strictly between two qubits set."""
    starts = 64 * np.arange(num_words(width))
    below = np.array([(1 << count) - 1 for count in range(65)], np.uint64)
    upper, lower = (below[np.clip(end[:, None] - starts, 0, 64)] for end in (high, low + 1))
    return upper ^ lower
