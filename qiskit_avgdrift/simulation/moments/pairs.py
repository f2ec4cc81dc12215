r"""The mean and variance of each block, from the expectation of each two of its terms.

:math:`\mathrm{Var}(H_j) = \sum_{a, b} c_a c_b (\langle P_a P_b \rangle - \langle P_a \rangle
\langle P_b \rangle)`, and a product of two strings is one string. In a product state its
expectation is a product over qubits, and in a sector it depends only on its number of Z.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import pack_bits
from qiskit_avgdrift.support.compiled import (
    ONE,
    ZERO,
    borrowed,
    kernel,
    lowest_bit,
    popcount,
    subroutine,
)


class BlockMoments(NamedTuple):
    """The expectation and the variance of each block."""

    means: np.ndarray
    variances: np.ndarray


class Expectations(NamedTuple):
    """A rule for the expectation of any Pauli string.

    Attributes:
        letters: For a product state, each qubit's expectation of I, X, Z and Y.
        coherent: The qubits on which X or Y has any expectation, packed.
        species: For a sector, the packed qubits of each fixed number; no rows otherwise.
        by_weight: For each species, the expectation of so many Z among its qubits.
    """

    letters: np.ndarray
    coherent: np.ndarray
    species: np.ndarray
    by_weight: np.ndarray

    @classmethod
    def of_product(cls, letters: np.ndarray) -> Expectations:
        """Return the rule for a product of qubits, which may be mixed."""
        coherent = pack_bits(np.abs(letters[None, :, 1::2]).sum(axis=2) > 0)
        return cls(np.ascontiguousarray(letters), coherent[0], coherent[:0], np.empty((0, 0)))

    @classmethod
    def of_sector(cls, sector: Sector) -> Expectations:
        """Return the rule for the average over a sector."""
        width, species = sector.num_qubits, sector.species
        masks = pack_bits(np.array([np.isin(np.arange(width), qubits) for qubits, _ in species]))
        by_weight = np.zeros((len(species), width + 1))
        for row, (qubits, count) in zip(by_weight, species, strict=True):
            row[: len(qubits) + 1] = _mean_parities(len(qubits), count)
        return cls(np.empty((0, 4)), np.zeros_like(masks[0]), masks, by_weight)


def _mean_parities(size: int, count: int) -> list[float]:
    """Return the mean of 0, 1, ... Z over bitstrings of ``count`` ones: Krawtchouk polynomials."""
    # The recurrence is unstable in floats, and exact in integers.
    total = math.comb(size, count)
    sums = [total, total * (size - 2 * count) // max(1, size)]
    for weight in range(1, size):
        sums.append(((size - 2 * count) * sums[-1] - weight * sums[-2]) // (size - weight))
    return [each / total for each in sums[: size + 1]]


def letters_of(factors: np.ndarray) -> np.ndarray:
    """Return the expectations of I, X, Z and Y, from each qubit's two amplitudes."""
    cross, weights = 2 * factors[:, 0].conj() * factors[:, 1], np.abs(factors) ** 2
    letters = np.column_stack([weights.sum(axis=1), cross.real, weights @ [1, -1], cross.imag])
    return np.where(np.abs(np.round(letters) - letters) < 1e-14, np.round(letters), letters)


class _Terms(NamedTuple):
    x: np.ndarray
    z: np.ndarray
    members: np.ndarray
    coeffs: np.ndarray
    offsets: np.ndarray


def pair_moments(blocks: Blocks, rule: Expectations) -> BlockMoments:
    """Return the moments of blocks, in a time that goes as the sum of their squared sizes."""
    terms = _Terms(blocks.terms.x, blocks.terms.z, blocks.members, blocks.coeffs, blocks.offsets)
    means, variances = np.zeros((2, len(blocks)))
    alone = np.empty(blocks.sizes.max(initial=0))
    _sum_pairs(terms, rule, alone, np.empty((2, len(rule.coherent)), np.uint64), means, variances)
    return BlockMoments(means, np.maximum(variances, 0))


@subroutine
def _expectation(rule: Expectations, string: np.ndarray) -> float:
    """Return the expectation of the string whose X and Z words are the two rows."""
    value = 1.0
    for kind in range(len(rule.species)):
        weight = 0
        for word in range(string.shape[1]):
            if string[0, word]:
                return 0.0
            weight += popcount(string[1, word] & rule.species[kind, word])
        value *= rule.by_weight[kind, weight]
    for word in range(0 if len(rule.species) else string.shape[1]):
        bits = string[0, word] | string[1, word]
        while bits and value:
            bit = np.uint64(lowest_bit(bits))
            letter = ((string[0, word] >> bit) & ONE) | (((string[1, word] >> bit) & ONE) << ONE)
            value *= rule.letters[64 * word + lowest_bit(bits), letter]
            bits &= bits - ONE
    return value


@kernel
def _sum_pairs(
    terms: _Terms,
    rule: Expectations,
    alone: np.ndarray,
    string: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    terms, rule, alone, string, means, variances = borrowed(
        (terms, rule, alone, string, means, variances)
    )
    x, z, members, coeffs, offsets = terms
    for block in range(len(means)):
        start = offsets[block]
        for first in range(start, offsets[block + 1]):
            a = members[first]
            for word in range(x.shape[1]):
                string[0, word], string[1, word] = x[a, word], z[a, word]
            mean = alone[first - start] = _expectation(rule, string)
            means[block] += coeffs[first] * mean
            covariance = coeffs[first] * (1 - mean * mean)
            for second in range(start, first):
                b, incoherent = members[second], ZERO
                for word in range(x.shape[1]):
                    incoherent |= (x[a, word] ^ x[b, word]) & ~rule.coherent[word]
                if incoherent:
                    continue
                power = 0
                for word in range(x.shape[1]):
                    string[0, word] = x[a, word] ^ x[b, word]
                    string[1, word] = z[a, word] ^ z[b, word]
                    power += popcount(x[a, word] & z[a, word]) + popcount(x[b, word] & z[b, word])
                    power += 2 * popcount(z[a, word] & x[b, word])
                    power -= popcount(string[0, word] & string[1, word])
                # The two orders of an anticommuting pair cancel.
                both = 0.0 if power & 1 else (1 - (power & 2)) * _expectation(rule, string)
                covariance += 2 * coeffs[second] * (both - mean * alone[second - start])
            variances[block] += coeffs[first] * covariance
