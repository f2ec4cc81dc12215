"""Products of packed Pauli strings, over whole arrays at once.

A string is a pair of arrays (x, z) whose last axis runs over words; other axes broadcast.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

Strings: TypeAlias = tuple[np.ndarray, np.ndarray]


def count_bits(words: np.ndarray) -> np.ndarray:
    """Count the set bits along the last axis."""
    return np.bitwise_count(words).sum(axis=-1, dtype=np.int64)


def anticommute(first: Strings, second: Strings) -> np.ndarray:
    """Say where two strings anticommute."""
    return count_bits((first[0] & second[1]) ^ (first[1] & second[0])) & 1 == 1


def product_power(factors: Sequence[Strings]) -> np.ndarray:
    """Return k, from 0 to 3, where the product of the factors is ``1j ** k`` times a string."""
    x, z = factors[0]
    power = count_bits(x & z)
    for next_x, next_z in factors[1:]:
        power = power + count_bits(next_x & next_z) + 2 * count_bits(z & next_x)
        x, z = x ^ next_x, z ^ next_z
    return (power - count_bits(x & z)) & 3


def linear_keys(strings: Strings) -> np.ndarray:
    """Hash each row to a word, so that the key of a product is the XOR of its factors' keys."""
    rng, keys = np.random.default_rng(0), np.zeros(len(strings[0]), np.uint64)
    for words in strings:
        for column in np.ascontiguousarray(words).view(np.uint16).T:
            table = np.zeros(1, np.uint64)
            for image in rng.integers(2**64, size=16, dtype=np.uint64):
                table = np.concatenate([table, table ^ image])
            keys ^= table[column]
    return keys
