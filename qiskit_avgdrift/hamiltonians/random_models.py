"""The Sachdev-Ye-Kitaev model."""

import math
from collections.abc import Iterator

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.operators.fermions.jordan_wigner import from_majoranas
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.checks import Seed, generator, positive_integer, positive_number
from qiskit_avgdrift.support.progress import shows_progress


@shows_progress("Building the SYK model")
def syk(
    num_qubits: int, seed: Seed = None, *, coupling: float = 1.0, packed: bool = False
) -> SparsePauliOp | PauliSum:
    r"""Return a random quartic SYK Hamiltonian on ``2 * num_qubits`` Majoranas.

    :math:`H = \sum_{a<b<c<d} J_{abcd} \gamma_a \gamma_b \gamma_c \gamma_d`, with
    :math:`\gamma_a^2 = 1` and normal couplings of variance :math:`3! J^2 / (2n)^3`.

    Args:
        num_qubits: The number of qubits n, at least 2.
        seed: Fixes the couplings.
        coupling: The scale J.
        packed: Return a :class:`PauliSum`.

    Raises:
        ValueError: If there are fewer than two qubits.
        MemoryError: If the terms would not fit.

    Examples:
        >>> len(syk(4, seed=1))
        70
    """
    modes = 2 * positive_integer("num_qubits", num_qubits)
    if modes < 4:
        raise ValueError("the SYK model needs at least 2 qubits")
    rng, scale = generator(seed), positive_number("coupling", coupling) * math.sqrt(6 / modes**3)

    def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        index = np.arange(modes)
        ascending = (index[:, None, None] < index[:, None]) & (index[:, None] < index)
        triples = np.argwhere(ascending).astype(np.int32)
        for first in range(modes - 3):
            rest = triples[np.searchsorted(triples[:, 0], first + 1) :]
            # The sign undoes the factor of i on each of the two pairs.
            yield np.insert(rest, 0, first, axis=1), -rng.normal(0, scale, len(rest))

    return from_majoranas(num_qubits, math.comb(modes, 4), batches).export(packed)
