r"""The Jordan-Wigner mapping, from integrals straight to packed bits.

With :math:`a_p = (\gamma_{2p} + i\gamma_{2p+1}) / 2`, an electronic Hamiltonian is a constant plus
products of two and of four distinct Majoranas. Each product is one Pauli string, and its
coefficient is a sum of a few integrals, so no terms need to be collected.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qiskit_avgdrift.operators.fermions.integrals import AnyIntegrals, Arrays, Integrals
from qiskit_avgdrift.operators.fermions.majorana_arrays import Slab, sum_slabs
from qiskit_avgdrift.operators.pauli import PauliSum, num_words
from qiskit_avgdrift.operators.pauli.majorana import majorana_products
from qiskit_avgdrift.operators.pauli.pauli_sum import check_width
from qiskit_avgdrift.support.checks import one_of, require_memory
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.support.units import rounding_level

#: Coefficients up to this size, in hartree, are dropped, as in the paper.
CUTOFF = 1e-12
SPIN_ORDERS = ("interleaved", "blocked")
# The weights with which the even and odd Majoranas of p (row) and q (column) make up a+_p a_q.
_BILINEAR = np.array([[1, 1j], [-1j, 1]]) / 4


def spin_orbital_qubits(num_orbitals: int, spin_order: str) -> np.ndarray:
    """Return the qubit of each spin (row) and spatial orbital (column)."""
    qubits = np.arange(2 * num_orbitals)
    if one_of("spin_order", spin_order, SPIN_ORDERS) == "blocked":
        return qubits.reshape(2, -1)
    return qubits.reshape(-1, 2).T


def jordan_wigner(
    integrals: AnyIntegrals, spin_order: str = "interleaved", cutoff: float | None = None
) -> PauliSum:
    """Map an electronic Hamiltonian to qubits.

    Coefficients up to ``cutoff`` are dropped; by default, those that are rounding in any unit.

    Raises:
        ValueError: If spin orbitals that are not paired are asked for in blocked order.
        MemoryError: If the terms would not fit.
    """
    qubits = _qubits(integrals, spin_order)
    constant, quadratic = _contractions(integrals)
    build = _real_slabs if isinstance(integrals, Integrals) else _general_slabs
    slabs = build(quadratic, integrals.two_body, 2 * qubits)
    if cutoff is None:
        arrays = (*integrals.one_body, *integrals.two_body)
        # A row at a time, since a whole tensor can take gigabytes.
        cutoff = rounding_level(max(np.abs(row).max() for each in arrays for row in each), CUTOFF)
    return sum_slabs(qubits.size, list(slabs), constant, cutoff)


def _qubits(integrals: AnyIntegrals, spin_order: str) -> np.ndarray:
    """Return the qubit of each orbital, in a row for each one-body matrix."""
    size = len(integrals.one_body[0])
    if isinstance(integrals, Integrals) or len(integrals.one_body) == 2:
        return spin_orbital_qubits(size, spin_order)
    qubits = np.arange(size)
    if integrals.partners is not None:
        listed = spin_orbital_qubits(size // 2, integrals.partners)
        qubits[listed] = spin_orbital_qubits(size // 2, spin_order)
    elif one_of("spin_order", spin_order, SPIN_ORDERS) == "blocked":
        raise ValueError(
            "spin_order='blocked' needs to know which spin orbitals are partners: set "
            "spin_orbitals to 'interleaved' or 'blocked'"
        )
    return qubits[None]


def _contractions(integrals: AnyIntegrals) -> tuple[float, list[np.ndarray]]:
    """Return the constant, and for each spin half the Fock matrix of half-filled orbitals."""
    tensors, constant, quadratic = integrals.two_body, integrals.constant, []
    has_spins = len(tensors) == 3
    if has_spins:
        constant += np.einsum("pprr", tensors[1]) / 4
    for spin, (one_body, same) in enumerate(zip(integrals.one_body, tensors[::2], strict=True)):
        kinetic = one_body - np.einsum("prrq->pq", same) / 2
        coulomb = np.einsum("pqrr->pq", same)
        if has_spins:
            coulomb = coulomb + np.einsum(("pqrr->pq", "rrpq->pq")[spin], tensors[1])
        quadratic.append(kinetic / 2 + coulomb / 4)
        constant += np.trace(kinetic) / 2 + (np.einsum("pprr", same) + np.einsum("pqqp", same)) / 8
    return float(constant.real), quadratic


def _real_slabs(
    quadratic: list[np.ndarray], two_body: Arrays, even: np.ndarray
) -> Iterator[Callable[[], Slab]]:
    """Yield the terms of real orbitals, where only pairs of an even and an odd Majorana occur."""
    aa, ab, bb = two_body
    ascending = np.triu(np.ones(quadratic[0].shape), 1)[:, None, :] / 4

    def mixed(p: int) -> Slab:
        return Slab(ab[p] / 4, even[0, p : p + 1], even[0] + 1, even[1], even[1] + 1)

    def same(p: int, tensor: np.ndarray, modes: np.ndarray) -> Slab:
        part = tensor[p, :, p + 1 :]
        coeffs = (part - part.transpose(2, 1, 0)) * ascending
        return Slab(coeffs, modes[p : p + 1], modes + 1, modes[p + 1 :], modes + 1)

    for matrix, modes in zip(quadratic, even, strict=True):
        yield partial(Slab, matrix, modes, modes + 1)
    for p in range(len(ab)):
        yield from (partial(mixed, p), partial(same, p, aa, even[0]), partial(same, p, bb, even[1]))


def _general_slabs(
    quadratic: list[np.ndarray], two_body: Arrays, even: np.ndarray
) -> Iterator[Callable[[], Slab]]:
    """Yield the terms of any Hermitian integrals, with the Majoranas of each term ascending."""
    majoranas = (even[:, :, None] + np.arange(2)).reshape(len(even), -1)
    ascending = np.triu(np.ones((majoranas.shape[1],) * 2), 1)

    def pair_products(tensor: np.ndarray, first: int) -> np.ndarray:
        """Expand (pq|rs) at one p into pairs (A, B) and (C, D), where A is number ``first``."""
        right = np.kron(tensor, _BILINEAR) - np.kron(tensor.swapaxes(1, 2), _BILINEAR.T)
        parts = [-2 * (weight * right).real for weight in _BILINEAR[first % 2]]
        return np.stack(parts, axis=1).reshape(-1, *right.shape[1:])

    def mixed(first: int) -> Slab:
        coeffs = pair_products(two_body[1][first // 2], first)[first + 1 :] * ascending
        alpha, beta = majoranas
        return Slab(coeffs, alpha[first : first + 1], alpha[first + 1 :], beta, beta)

    def same(first: int, tensor: np.ndarray, modes: np.ndarray) -> Slab:
        p, later = first // 2, slice(first % 2 + 1, None)
        pairs = pair_products(tensor[p, p:, p:, p:], first)[later, later, later]
        # Four Majoranas split into two pairs in three ways.
        coeffs = pairs - pairs.transpose(1, 0, 2) + pairs.transpose(1, 2, 0)
        is_ordered = ascending[first + 1 :, first + 1 :]
        coeffs *= is_ordered[:, :, None] * is_ordered
        return Slab(coeffs, modes[first : first + 1], *(modes[first + 1 :],) * 3)

    for matrix, modes in zip(quadratic, majoranas, strict=True):
        yield partial(Slab, 4 * np.kron(matrix, _BILINEAR).imag * ascending, modes, modes)
    for first in range(len(ascending) - 1):
        if len(two_body) == 3:
            yield partial(mixed, first)
        for tensor, modes in zip(two_body[::2], majoranas, strict=True):
            yield partial(same, first, tensor, modes)


def from_majoranas(
    num_qubits: int,
    num_terms: int,
    batches: Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]],
    constant: float = 0.0,
) -> PauliSum:
    """Sum batches of (indices, coefficients) of distinct Majorana products.

    Each pair of Majoranas carries a factor of i, which makes the product Hermitian.
    """
    words = num_words(check_width(num_qubits))
    require_memory(num_terms * (16 * words + 16), f"a Hamiltonian of {num_terms:,} terms")
    x, z = np.empty((2, num_terms, words), np.uint64)
    coeffs, done = np.empty(num_terms), 0
    with progress("Mapping to qubits", num_terms) as advance:
        for indices, values in batches():
            span = slice(done, done + len(values))
            x[span], z[span], powers = majorana_products(indices, num_qubits)
            coeffs[span] = values * (1 - ((powers + indices.shape[1] // 2) & 2))
            done = span.stop
            advance(len(values))
    return PauliSum(num_qubits, x, z, coeffs, constant)
