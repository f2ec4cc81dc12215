"""The symmetry shift (BLISS): lowering the variance by an operator that vanishes on a sector."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qiskit_avgdrift.operators.fermions.conservation import require_conserved
from qiskit_avgdrift.operators.fermions.cost_model import CostModel, cost_model, kinds_of
from qiskit_avgdrift.operators.fermions.inverse_mapping import negligible_size
from qiskit_avgdrift.operators.fermions.null_operators import NullOperators, null_operators
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.progress import progress

# The smoothing of |c| in each round, relative to the terms that a coefficient competes with.
_SMOOTHING = np.geomspace(0.3, 1e-6, 60)
# Coefficients that end below these relative sizes are then made exactly zero, where they can be.
_NEARLY_ZERO = (1e-2, 1e-3, 1e-4)
# The least relative gain that is worth a shift, and one that is worth more terms.
_LEAST_GAIN, _LEAST_GAIN_IF_LONGER = 1e-6, 1e-2


def shifted(terms: PauliSum, sector: Sector, occupied: np.ndarray | None = None) -> PauliSum:
    r"""Return an operator that equals ``terms`` on a sector, and whose groups are lighter.

    It is :math:`H - \sum_s A_s (N_s - n_s)`, with a one-body operator and a constant in
    :math:`A_s` for each number :math:`N_s` that the sector fixes. If no shift lowers the cost of
    :mod:`~qiskit_avgdrift.operators.fermions.cost_model`, it is ``terms`` itself.

    Args:
        terms: Any operator that conserves those numbers.
        sector: Where the two must agree. For a total count, its order of spins plays no part.
        occupied: The bits of a determinant on which the groups will be centred.

    Raises:
        ValueError: If the operator does not conserve the sector's numbers.

    Examples:
        >>> from qiskit_avgdrift.hamiltonians import hubbard
        >>> model = hubbard(6, packed=True)
        >>> len(model), len(shifted(model, Sector(12, 6)))
        (38, 26)
    """
    require_conserved(terms, sector)
    if not len(terms):
        return terms
    model = cost_model(is_centred=occupied is not None)
    with progress("Shifting", len(_SMOOTHING)) as advance:
        operators = null_operators(terms, sector)
        result = _subtract(terms, operators, _fit(terms, operators, model, advance))
    gain = _LEAST_GAIN_IF_LONGER if len(result) > len(terms) else _LEAST_GAIN
    return result if model.of(result) < (1 - gain) * model.of(terms) else terms


def _fit(
    terms: PauliSum, operators: NullOperators, model: CostModel, advance: Callable[[float], None]
) -> np.ndarray:
    """Return the multiples of the operators that leave the least cost, by reweighted least squares.

    The cost is convex, and each round minimizes a parabola that lies above it.
    """
    unit = np.abs(terms.coeffs).max() or 1.0
    matrix, given = operators.matrix, operators.strings.coeffs / unit
    kinds, transposed = kinds_of(operators.strings), matrix.T.tocsr()
    untouched = np.square(terms.coeffs / unit)
    untouched[operators.rows[operators.rows >= 0]] = 0
    untouched = np.bincount(kinds_of(terms), untouched, 3)
    scales, slopes = _scales(matrix, given), np.take(model.l1, kinds) / np.sqrt(terms.num_qubits)

    multiples, coeffs = np.zeros(matrix.shape[1]), given.copy()

    def descend(weights: np.ndarray, damping: float, repeats: int) -> None:
        weighted = transposed.copy()
        weighted.data *= weights[weighted.indices]
        curvature = weighted @ matrix
        # Some combinations of the operators change nothing, which leaves the system singular.
        curvature += sparse.diags_array(damping * curvature.diagonal() + 1e-100)
        solver = splu(curvature.tocsc())
        for _ in range(repeats):
            multiples[:] += solver.solve(weighted @ coeffs)
            coeffs[:] = given - matrix @ multiples

    for smoothing in _SMOOTHING:
        sizes = np.sqrt(coeffs**2 + (smoothing * scales) ** 2)
        norms = np.sqrt(untouched + np.bincount(kinds, sizes**2, 3))
        descend(slopes / sizes + np.take(model.l2, kinds) / norms[kinds], 1e-9, 1)
        advance(1)
    for level in _NEARLY_ZERO:
        descend(1.0 * (np.abs(coeffs) < level * scales), 1e-5, 4)
    return multiples * unit


def _scales(matrix: sparse.csr_array, coeffs: np.ndarray) -> np.ndarray:
    """Return, for each string, the mean size of the terms that share an operator with it."""
    pattern = abs(matrix).sign()
    by_operator = np.abs(coeffs) @ pattern / np.maximum(pattern.sum(axis=0), 1)
    return np.maximum(pattern @ by_operator / np.maximum(pattern.sum(axis=1), 1), 1e-12)


def _subtract(terms: PauliSum, operators: NullOperators, multiples: np.ndarray) -> PauliSum:
    """Return the terms in their order, less those that cancel, and then any new ones."""
    strings, is_old = operators.strings, operators.rows >= 0
    change, dust = operators.matrix @ multiples, negligible_size(terms)
    is_changed = np.abs(change) > dust / 1000
    values = strings.coeffs - change * is_changed
    values[is_changed & (np.abs(values) <= dust)] = 0
    coeffs = terms.coeffs.copy()
    coeffs[operators.rows[is_old]] = values[is_old]
    kept, new = coeffs != 0, ~is_old & (values != 0)
    x, z, coeffs = (
        np.concatenate([ours.compress(kept, axis=0), theirs[new]])
        for ours, theirs in ((terms.x, strings.x), (terms.z, strings.z), (coeffs, values))
    )
    constant = terms.constant - float(operators.constants @ multiples)
    return PauliSum(terms.num_qubits, x, z, coeffs, constant)
