"""Majorana operators under the Jordan-Wigner mapping, on packed bits.

Majorana ``2j`` is ``X_j`` and Majorana ``2j + 1`` is ``Y_j``, each with Z on all lower qubits.
"""

import numpy as np

from qiskit_avgdrift.operators.pauli.pauli_sum import num_words
from qiskit_avgdrift.support.compiled import ONE, ZERO, kernel, plain_array, popcount


def majorana_products(
    indices: np.ndarray, num_qubits: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Multiply out each row of Majorana indices, from left to right.

    Returns:
        The X bits, the Z bits and ``k``, where the product is ``1j ** k`` times that Pauli string.
    """
    x, z = np.zeros((2, len(indices), num_words(num_qubits)), np.uint64)
    powers = np.empty(len(indices), np.int8)
    _multiply(plain_array(indices, np.int32), x, z, powers)
    return x, z, powers


@kernel
def _multiply(indices: np.ndarray, x: np.ndarray, z: np.ndarray, powers: np.ndarray) -> None:
    for row in range(len(indices)):
        power = 0  # The product so far is i^power X^x Z^z.
        for factor in range(indices.shape[1]):
            index = indices[row, factor]
            word, bit = index >> 7, ONE << np.uint64((index >> 1) & 63)
            if z[row, word] & bit:
                power += 2
            x[row, word] ^= bit
            z[row, word] ^= bit - ONE
            for below in range(word):
                z[row, below] ^= ~ZERO
            if index & 1:
                z[row, word] ^= bit
                power += 1
        for word in range(x.shape[1]):
            power -= popcount(x[row, word] & z[row, word])
        powers[row] = power & 3


def majorana_factors(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which even and which odd Majoranas multiply to each string, up to a phase."""
    above = x >> ONE  # Becomes, at each qubit, the parity of the X bits above it.
    for shift in (1, 2, 4, 8, 16, 32):
        above ^= above >> np.uint64(shift)
    carry = np.zeros(len(x), np.uint64)
    for word in reversed(range(x.shape[1])):
        parity = (above[:, word] ^ x[:, word]) & ONE
        above[:, word] ^= carry
        carry ^= -parity
    odd = z ^ above
    return x ^ odd, odd
