"""Arrays of integrals as users hold them: in which order of indices, and over what orbitals."""

from typing import Any

import numpy as np

from qiskit_avgdrift.hamiltonians.spin_orbitals import SpinOrbitals, assign_spins
from qiskit_avgdrift.operators.fermions.integrals import (
    SYMMETRY_TOLERANCE,
    AnyIntegrals,
    Arrays,
    checked_arrays,
    is_eightfold,
    is_hermitian,
)
from qiskit_avgdrift.support.checks import one_of

#: The transposition that turns a tensor in each order into (pq|rs).
INDEX_ORDERS = {"chemists": (0, 1, 2, 3), "physicists": (0, 2, 1, 3), "openfermion": (0, 3, 1, 2)}
_OWNERS = {"physicists": "physicists'", "openfermion": "OpenFermion's"}


def read_arrays(
    one_body: Any,
    two_body: Any,
    constant: Any = 0.0,
    *,
    index_order: str | None = None,
    spin_orbitals: SpinOrbitals = None,
    electrons: Any = None,
) -> AnyIntegrals:
    """Check the arguments of :func:`from_integrals`, and settle what they mean.

    Raises:
        ValueError: If they are malformed, not Hermitian or ambiguous.
    """
    matrices, tensors, constant = checked_arrays(one_body, two_body, constant)
    if index_order is not None:
        tensors = _reordered(tensors, one_of("index_order", index_order, INDEX_ORDERS))
    if not is_eightfold(tensors):
        if index_order is None and (order := _likelier_order(tensors)):
            raise ValueError(
                f"two_body is not plainly in chemists' order; it looks like {_OWNERS[order]} "
                f"order: pass index_order={order!r}, or index_order='chemists' if it is meant so"
            )
        if not is_hermitian(tensors):
            raise ValueError(
                "two_body lacks the symmetry (pq|rs) = (rs|pq) = (qp|sr)* of Hermitian integrals "
                "in chemists' order: fill in every element, and check index_order"
            )
    return assign_spins(matrices, tensors, constant, electrons, spin_orbitals)


def _reordered(tensors: Arrays, order: str) -> Arrays:
    return tuple(tensor.transpose(INDEX_ORDERS[order]) for tensor in tensors)


def _likelier_order(tensors: Arrays) -> str | None:
    """Return another order in which tensors without eightfold symmetry make more sense.

    Symmetry alone cannot tell: real orbitals in physicists' order have that of complex orbitals in
    chemists' order. But only in the right order do they look like a force between densities.
    """
    as_given = is_hermitian(tensors)
    if as_given and _is_pair_potential(tensors[0]):
        return None
    others = {order: _reordered(tensors, order) for order in _OWNERS}
    if _is_antisymmetrized(tensors[0]):
        return "physicists"
    for is_plausible in (
        is_eightfold,
        lambda other: is_hermitian(other) and _is_pair_potential(other[0]),
        lambda other: not as_given and is_hermitian(other),
    ):
        for order, other in others.items():
            if is_plausible(other):
                return order
    return None


def _is_antisymmetrized(tensor: np.ndarray) -> bool:
    """Say whether a tensor changes sign with its first two indices, as <pq||rs> does."""
    images = zip(tensor, tensor.swapaxes(0, 1), strict=True)
    rounding = SYMMETRY_TOLERANCE * max(np.abs(part).max() for part in tensor)
    return bool(rounding) and all(np.allclose(a, -b, atol=rounding) for a, b in images)


def _is_pair_potential(tensor: np.ndarray) -> bool:
    """Say whether (pq|sr) is semidefinite and exchange is the lesser, as for a repulsion."""
    if abs(np.einsum("pqqp", tensor)) > (1 + 1e-7) * abs(np.einsum("ppqq", tensor)):
        return False
    pairs = len(tensor) ** 2
    matrix = tensor.swapaxes(2, 3).reshape(pairs, pairs) * np.sign(np.einsum("pqqp", tensor).real)
    matrix[np.diag_indices(pairs)] += 1e-7 * np.abs(tensor).max()
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return bool(matrix.any())
