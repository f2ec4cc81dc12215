r"""The Jordan-Wigner mapping, from integrals straight to packed bits.

With :math:`Q_{pq} = i\gamma_{2p}\gamma_{2q+1}`, a symmetric sum of :math:`a_p^\dagger a_q` is the
same sum of :math:`(\delta_{pq} + Q_{pq}) / 2`. The Hamiltonian is then a sum of distinct Majorana
products, each of which is one Pauli string, so no terms need to be collected.
"""

from collections.abc import Callable, Iterator

import numpy as np

from qiskit_avgdrift.fermions.integrals import Integrals
from qiskit_avgdrift.pauli import PauliSum, num_words
from qiskit_avgdrift.pauli.majorana import majorana_products
from qiskit_avgdrift.pauli.pauli_sum import check_width
from qiskit_avgdrift.support.checks import one_of, require_memory
from qiskit_avgdrift.support.progress import progress

#: Coefficients up to this size, in the integrals' unit, are dropped, as in the paper.
CUTOFF = 1e-12
SPIN_ORDERS = ("interleaved", "blocked")


def spin_orbital_qubits(num_orbitals: int, spin_order: str) -> np.ndarray:
    """Return the qubit of each spin (row) and spatial orbital (column)."""
    qubits = np.arange(2 * num_orbitals)
    if one_of("spin_order", spin_order, SPIN_ORDERS) == "blocked":
        return qubits.reshape(2, -1)
    return qubits.reshape(-1, 2).T


def jordan_wigner(integrals: Integrals, spin_order: str = "interleaved") -> PauliSum:
    """Map an electronic Hamiltonian to qubits."""
    even = 2 * spin_orbital_qubits(integrals.num_orbitals, spin_order)
    aa, ab, bb = integrals.two_body
    constant = integrals.constant + np.einsum("pprr", ab) / 4
    quadratic = []
    for one_body, same, mixed in zip(
        integrals.one_body, (aa, bb), ("pqrr->pq", "rrpq->pq"), strict=True
    ):
        kinetic = one_body - np.einsum("prrq->pq", same) / 2
        quadratic.append(kinetic / 2 + (np.einsum("pqrr->pq", same) + np.einsum(mixed, ab)) / 4)
        constant += np.trace(kinetic) / 2 + (np.einsum("pprr", same) + np.einsum("pqpq", same)) / 8

    def tensors() -> Iterator[tuple[np.ndarray, tuple[np.ndarray, ...]]]:
        """Yield slabs of coefficients of Q or QQ, with the Majoranas along each axis."""
        for matrix, modes in zip(quadratic, even, strict=True):
            yield matrix, (modes, modes + 1)
        ascending = np.triu(np.ones(quadratic[0].shape), 1)[:, None, :]
        for p in range(integrals.num_orbitals):
            row = slice(p, p + 1)
            yield ab[row] / 4, (even[0, row], even[0] + 1, even[1], even[1] + 1)
            for same, modes in zip((aa, bb), even, strict=True):
                slab = same[row, :, p + 1 :]
                slab = (slab - slab.transpose(0, 3, 2, 1)) * (ascending / 4)
                yield slab, (modes[row], modes + 1, modes[p + 1 :], modes + 1)

    def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for tensor, majoranas in tensors():
            places = np.nonzero(np.abs(tensor) > CUTOFF)
            columns = [axis[place] for axis, place in zip(majoranas, places, strict=True)]
            yield np.stack(columns, axis=1, dtype=np.int32), tensor[places]

    count = sum(int(np.count_nonzero(np.abs(tensor) > CUTOFF)) for tensor, _ in tensors())
    return from_majoranas(2 * integrals.num_orbitals, count, batches, float(constant))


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
