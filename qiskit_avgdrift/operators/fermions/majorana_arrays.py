"""Dense arrays of coefficients of Majorana products, written out as Pauli terms on all threads."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits
from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.compiled import borrowed, kernel, plain_array, popcount
from qiskit_avgdrift.support.executors import thread_map
from qiskit_avgdrift.support.progress import progress

# On fewer qubits, starting threads takes longer than the work.
_MIN_THREADED_QUBITS = 40
# NumPy writes fewer terms in less time than it takes to compile the kernel, or to load it.
_MIN_COMPILED_TERMS = 1_000_000
_NO_MAJORANA = np.zeros(1, np.int64)


class Slab(NamedTuple):
    r"""The sum of ``coeffs[a, b, c, d]`` times :math:`(i\gamma_a\gamma_b)(i\gamma_c\gamma_d)`.

    The other fields give the Majoranas along each axis. Without the last two there is one pair.
    """

    coeffs: np.ndarray
    first: np.ndarray
    second: np.ndarray
    third: np.ndarray = _NO_MAJORANA
    fourth: np.ndarray = _NO_MAJORANA


class _Workspace(NamedTuple):
    """Pair ``k`` is ``1j ** pair_powers[k]`` times X on ``pair_x[k]`` times Z on ``pair_z[k]``."""

    pair_x: np.ndarray
    pair_z: np.ndarray
    pair_powers: np.ndarray
    x: np.ndarray
    z: np.ndarray
    coeffs: np.ndarray
    cutoff: float


def sum_slabs(
    num_qubits: int, slabs: Sequence[Callable[[], Slab]], constant: float, cutoff: float
) -> PauliSum:
    """Return the terms above ``cutoff``, in order; they must be distinct and Hermitian.

    Each slab is built twice, to count its terms and to write them in place. So only the result and
    one slab for each thread are ever held, and the result does not depend on the threads.

    Raises:
        MemoryError: If the terms would not fit.
    """
    run = thread_map if num_qubits >= _MIN_THREADED_QUBITS else lambda *job: list(map(*job))
    counts = run(lambda build: np.count_nonzero(np.abs(build().coeffs) > cutoff), slabs)
    starts, pairs = np.cumsum([0, *counts]), _pairs(num_qubits)
    total, words = int(starts[-1]), pairs[0].shape[1]
    require_memory(total * (16 * words + 16), f"a Hamiltonian of {total:,} terms")
    x, z = np.empty((2, total, words), np.uint64)
    work = _Workspace(*pairs, x, z, np.empty(total), cutoff)
    write_terms = _write_terms if total >= _MIN_COMPILED_TERMS else _write_few_terms
    with progress("Mapping to qubits", total) as advance:

        def write(index: int) -> None:
            slab = slabs[index]()
            left = (slab.first[:, None] * 2 * num_qubits + slab.second).ravel()
            right = (slab.third[:, None] * 2 * num_qubits + slab.fourth).ravel()
            coeffs = plain_array(slab.coeffs.reshape(len(left), len(right)), np.float64)
            write_terms(work, starts[index], coeffs, left, right)
            advance(int(counts[index]))

        run(write, np.flatnonzero(counts).tolist())
    return PauliSum(num_qubits, x, z, work.coeffs, constant)


def _pairs(num_qubits: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tabulate i times each product of two Majoranas; one taken twice stands for the identity."""
    qubits, is_odd = np.divmod(np.arange(2 * num_qubits), 2)
    has_z = np.arange(num_qubits) < (qubits + is_odd)[:, None]
    x, z = pack_bits(np.arange(num_qubits) == qubits[:, None]), pack_bits(has_z)
    powers = 1 + is_odd[:, None] + is_odd + 2 * has_z[:, qubits]
    np.fill_diagonal(powers, 0)
    x, z = ((bits[:, None] ^ bits).reshape(powers.size, -1) for bits in (x, z))
    return x, z, powers.ravel()


def _write_few_terms(
    work: _Workspace, row: int, coeffs: np.ndarray, left: np.ndarray, right: np.ndarray
) -> None:
    """Write the products of pairs whose coefficients pass the cutoff, starting at a row."""
    i, j = np.nonzero(np.abs(coeffs) > work.cutoff)
    one, other, rows = left[i], right[j], slice(row, row + len(i))
    x, z = work.pair_x[one] ^ work.pair_x[other], work.pair_z[one] ^ work.pair_z[other]
    # Each Z that moves past an X gives -1, and each XZ is -iY. Only the count modulo 4 matters.
    turns = 2 * np.bitwise_count(work.pair_z[one] & work.pair_x[other]) - np.bitwise_count(x & z)
    powers = work.pair_powers[one] + work.pair_powers[other] + turns.sum(axis=1, dtype=np.int64)
    work.x[rows], work.z[rows], work.coeffs[rows] = x, z, coeffs[i, j] * (1 - (powers & 2))


@kernel
def _write_terms(
    work: _Workspace, row: int, coeffs: np.ndarray, left: np.ndarray, right: np.ndarray
) -> None:
    """Do as :func:`_write_few_terms` does."""
    work, coeffs, left, right = borrowed((work, coeffs, left, right))
    pair_x, pair_z, pair_powers, out_x, out_z, out_coeffs, cutoff = work
    for i in range(len(left)):
        for j in range(len(right)):
            if abs(coeffs[i, j]) > cutoff:
                one, other = left[i], right[j]
                power = pair_powers[one] + pair_powers[other]
                for word in range(pair_x.shape[1]):
                    x = pair_x[one, word] ^ pair_x[other, word]
                    z = pair_z[one, word] ^ pair_z[other, word]
                    power += 2 * popcount(pair_z[one, word] & pair_x[other, word]) - popcount(x & z)
                    out_x[row, word] = x
                    out_z[row, word] = z
                out_coeffs[row] = coeffs[i, j] * (1 - (power & 2))
                row += 1
