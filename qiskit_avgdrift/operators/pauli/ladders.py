"""Products of creation and annihilation operators, under the Jordan-Wigner mapping."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qiskit_avgdrift.operators.pauli.majorana import majorana_products
from qiskit_avgdrift.operators.pauli.pauli_sum import check_width, num_words
from qiskit_avgdrift.support.checks import require_memory

#: The X bits, Z bits and complex coefficients of Pauli strings that may repeat.
Strings: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
POWERS_OF_I = np.array([1, 1j, -1, -1j])


class Ladders(NamedTuple):
    """Products of one length, a row each: the factors' modes, and whether each one creates."""

    coeffs: np.ndarray
    modes: np.ndarray
    creates: np.ndarray


def as_numbers(coeffs: Any) -> np.ndarray:
    """Return coefficients as a complex array, or raise ``ValueError`` if one is a symbol."""
    try:
        return np.asarray(coeffs, dtype=complex)
    except (TypeError, RuntimeError) as error:
        raise ValueError("the operator has unbound parameters in its coefficients") from error


def by_length(terms: Iterable[tuple[Sequence[Any], Any]]) -> Iterator[tuple[np.ndarray, Any]]:
    """Sort (factors, coefficient) pairs into an array of each for every number of factors."""
    found = defaultdict(list)
    for term in terms:
        found[len(term[0])].append(term)
    for same in found.values():
        factors, coeffs = zip(*same, strict=True)
        yield np.array(factors, np.int64), as_numbers(coeffs)


def ladders_of(terms: Iterable[tuple[Sequence[tuple[int, int]], Any]]) -> list[Ladders]:
    """Pack (factors, coefficient) pairs, where a factor is a mode and whether it creates."""
    return [
        Ladders(coeffs, *np.moveaxis(factors.reshape(len(coeffs), -1, 2), 2, 0))
        for factors, coeffs in by_length(terms)
    ]


def tensor_ladders(tensor: np.ndarray, creates: Sequence[int]) -> Ladders:
    """Return a product for each entry of a tensor, whose axes create or annihilate."""
    tensor = np.array(as_numbers(tensor))
    for axis in range(0, tensor.ndim - 1, 2):
        if creates[axis] == creates[axis + 1]:
            # Such neighbours anticommute, so one order of the two is enough.
            pairs = np.moveaxis(tensor, (axis, axis + 1), (-2, -1))
            pairs[...] = np.triu(pairs - pairs.swapaxes(-2, -1), 1)
    modes = np.argwhere(tensor)
    return Ladders(tensor[tensor != 0], modes, np.broadcast_to(np.array(creates, int), modes.shape))


def map_ladders(products: Sequence[Ladders], qubits: np.ndarray, width: int) -> Strings:
    """Expand products into Pauli strings on ``width`` qubits, with mode k on ``qubits[k]``.

    Raises:
        MemoryError: If the strings would not fit.
    """
    count = sum(len(each.coeffs) << each.modes.shape[1] for each in products)
    words = num_words(check_width(width))
    require_memory(count * (48 * words + 80), f"expanding fermionic terms into {count:,} strings")
    parts = [(*np.empty((2, 0, words), np.uint64), np.empty(0, complex))]
    for coeffs, modes, creates in products:
        length, even = modes.shape[1], 2 * qubits[modes]
        # A ladder operator is (even Majorana +- i odd Majorana) / 2, with minus for creation.
        for choice in itertools.product((0, 1), repeat=length):
            odd = np.array(choice, int)
            x, z, powers = majorana_products(even + odd, width)
            powers = powers + (1 + 2 * creates) @ odd
            parts.append((x, z, coeffs * POWERS_OF_I[powers & 3] / 2**length))
    x, z, coeffs = map(np.concatenate, zip(*parts, strict=True))
    return x, z, coeffs
