r"""A smooth stand-in for the sum of the groups' norms, which sets the variance.

Groups hold about as many terms of like size as there are qubits, m. Many small terms then add their
l1 norm over :math:`\sqrt m` to that sum, and a few large ones their l2 norm. The model takes some
of both norms for each of three kinds of term, which tend to form groups of their own.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.pauli import PauliSum

#: The kinds of term: a single Z, a product of several, and the rest.
FIELD, COUPLING, FLIP = range(3)


class CostModel(NamedTuple):
    """The weights of the l1 norm over sqrt(m), and of the l2 norm, for each kind of term."""

    l1: tuple[float, float, float]
    l2: tuple[float, float, float]

    def of(self, terms: PauliSum) -> float:
        """Return the modelled sum of the groups' norms."""
        kinds = kinds_of(terms)
        sums, squares = (np.bincount(kinds, np.abs(terms.coeffs) ** k, 3) for k in (1, 2))
        return float(sums @ self.l1 / np.sqrt(terms.num_qubits) + np.sqrt(squares) @ self.l2)


def cost_model(*, is_centred: bool) -> CostModel:
    """Return the model for random states, or for groups that are centred on a determinant.

    Near a determinant the Z terms barely fluctuate, but they must not become free: it moves.
    """
    if is_centred:
        return CostModel((0.1, 1.0, 1.0), (0.4, 0.0, 0.3))
    return CostModel((0.4, 1.0, 1.0), (0.6, 0.3, 0.3))


def kinds_of(terms: PauliSum) -> np.ndarray:
    """Return the kind of each term."""
    kinds, diagonal = np.full(len(terms), FLIP, np.int8), np.flatnonzero(~terms.x.any(axis=1))
    kinds[diagonal] = np.where(np.bitwise_count(terms.z[diagonal]).sum(axis=1) > 1, COUPLING, FIELD)
    return kinds
