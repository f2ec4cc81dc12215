r"""Moments of blocks written in rotated orbitals, in a determinant, by Wick's theorem.

A string is a product of Majoranas. In a real determinant with density matrix :math:`D`, the
expectation of :math:`k` even and :math:`k` odd ones is a minor of :math:`G = 2D - 1`, up to a sign.
The same holds for the mixed states whose orbitals are filled independently.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.bases import GIVEN, OrbitalBases
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.pauli import PauliSum, unpack_bits
from qiskit_avgdrift.operators.pauli.majorana import majorana_factors
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.simulation.moments.pairs import BlockMoments
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.support.compiled import ONE, borrowed, kernel, lowest_bit, popcount, subroutine

# A two-body term has at most so many Majoranas. So has, of each kind, a product of two with a mean.
_ORDER = 4
_ENTRIES_AT_ONCE = 1 << 14


def determinant_moments(
    blocks: Blocks, bases: OrbitalBases | None, label: int, density: np.ndarray
) -> BlockMoments:
    """Return the moments of blocks that share a basis, given D between the user's qubits."""
    if bases is not None and label != GIVEN:
        spins, turn = spin_orbital_qubits(len(density) // 2, bases.spin_order), 0 * density
        for qubits, rotation in zip(spins, bases.rotations[label], strict=True):
            turn[np.ix_(qubits, qubits)] = rotation
        density = turn.T @ density @ turn
    terms, means, variances = blocks.terms, *np.zeros((2, len(blocks)))
    if len(blocks) == 1 and not blocks[0].x.any() and count_bits(blocks[0].z).max() <= 2:
        means[0], variances[0] = _diagonal_moments(blocks[0], density)
    else:
        x, z = terms.x[blocks.members], terms.z[blocks.members]
        strings = _Strings(x, z, *majorana_factors(x, z), blocks.coeffs, blocks.offsets)
        # A term that stands alone is multiplied by no other, so it may be twice as long.
        most = _ORDER if blocks.sizes.max() > 1 else 2 * _ORDER
        if (count_bits(strings.even) + count_bits(strings.odd)).max() > most:
            raise UnsuitableMethod("a block in rotated orbitals is more than a two-body operator")
        work = _Workspace(
            2 * density - np.eye(len(density)),
            np.empty(blocks.sizes.max()),
            np.empty((2, 2 * _ORDER), np.int64),
            np.empty((_ORDER, _ORDER)),
        )
        _sum_pairs(strings, work, means, variances)
    return BlockMoments(means, np.maximum(variances, 0))


def _diagonal_moments(terms: PauliSum, density: np.ndarray) -> tuple[float, float]:
    """Return the moments of Z and ZZ terms in closed form; pair by pair would take too long."""
    width, bits = len(density), unpack_bits(terms.z, len(density))
    ends = bits.argmax(axis=1), width - 1 - bits[:, ::-1].argmax(axis=1)
    couplings = np.zeros((width, width))
    couplings[ends] = couplings[ends[::-1]] = terms.coeffs
    # With Z = 1 - 2n, the block is a constant, fields on n, and couplings of n n.
    fields = -2 * couplings.sum(axis=1)
    np.fill_diagonal(couplings, 0)
    couplings *= 4
    filled, holes = np.diag(density), np.eye(width) - density
    mean = terms.coeffs.sum() + fields @ filled
    mean += (filled @ couplings @ filled - (couplings * density**2).sum()) / 2
    fock = np.diag(fields + couplings @ filled) - couplings * density
    singles = np.trace(density @ fock @ holes @ fock)
    direct = np.trace(np.linalg.matrix_power(couplings @ (density * holes), 2))
    exchange, size = 0.0, max(1, _ENTRIES_AT_ONCE // width**2)
    for rows in (slice(first, first + size) for first in range(0, width, size)):
        near = np.flatnonzero(density[rows].any(axis=0))
        crossed = (
            density[rows, near, None] * couplings[np.ix_(near, near)] * holes[rows, None, near]
        )
        exchange += np.vdot(couplings[rows], ((holes[:, near] @ crossed) * density[:, near]).sum(2))
    return mean, singles + (direct - exchange) / 2


class _Strings(NamedTuple):
    x: np.ndarray
    z: np.ndarray
    even: np.ndarray
    odd: np.ndarray
    coeffs: np.ndarray
    offsets: np.ndarray


class _Workspace(NamedTuple):
    contractions: np.ndarray
    alone: np.ndarray
    modes: np.ndarray
    minor: np.ndarray


@subroutine
def _product(strings: _Strings, work: _Workspace, a: int, b: int) -> float:
    """Return the real part of the expectation of two strings' product, or of ``a`` if b < 0."""
    x, z, modes, minor = strings.x, strings.z, work.modes, work.minor
    evens = odds = power = 0
    for word in range(x.shape[1]):
        even, odd = strings.even[a, word], strings.odd[a, word]
        power += popcount(x[a, word] & z[a, word])
        if b >= 0:
            even, odd = even ^ strings.even[b, word], odd ^ strings.odd[b, word]
            power += popcount(x[b, word] & z[b, word]) + 2 * popcount(z[a, word] & x[b, word])
        while even:
            modes[0, evens] = 64 * word + lowest_bit(even)
            even, evens = even & (even - ONE), evens + 1
        while odd:
            modes[1, odds] = 64 * word + lowest_bit(odd)
            odd, odds = odd & (odd - ONE), odds + 1
    if evens != odds or power & 1:
        return 0.0
    swaps = power // 2 + evens * (evens + 1) // 2
    for row in range(_ORDER):
        for column in range(_ORDER):
            if row < evens and column < evens:
                minor[row, column] = work.contractions[modes[0, row], modes[1, column]]
                swaps += modes[1, column] < modes[0, row]
            else:
                minor[row, column] = row == column
    total = 0.0
    for i, j, k, m in (
        (0, 1, 2, 3), (2, 0, 1, 3), (0, 3, 1, 2), (1, 2, 0, 3), (3, 1, 0, 2), (2, 3, 0, 1)
    ):  # fmt: skip
        upper = minor[0, i] * minor[1, j] - minor[0, j] * minor[1, i]
        total += upper * (minor[2, k] * minor[3, m] - minor[2, m] * minor[3, k])
    return -total if swaps & 1 else total


@kernel
def _sum_pairs(
    strings: _Strings, work: _Workspace, means: np.ndarray, variances: np.ndarray
) -> None:
    strings, work, means, variances = borrowed((strings, work, means, variances))
    coeffs, alone = strings.coeffs, work.alone
    for block in range(len(means)):
        start = strings.offsets[block]
        for a in range(start, strings.offsets[block + 1]):
            mean = alone[a - start] = _product(strings, work, a, np.int64(-1))
            means[block] += coeffs[a] * mean
            covariance = coeffs[a] * (1 - mean * mean)
            for b in range(start, a):
                both = _product(strings, work, a, b)
                covariance += 2 * coeffs[b] * (both - mean * alone[b - start])
            variances[block] += coeffs[a] * covariance
