"""What an FCIDUMP's indices say about its spins and its symmetry, as pure functions.

``indices`` has a row of four for each record, counted from 0, with -1 where the file has a zero.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.hamiltonians.files.fcidump_header import Header
from qiskit_avgdrift.operators.fermions.integrals import pair_index

# The spins of the four indices in Molpro's blocks: aa, bb, ab, then h_a and h_b.
_BLOCK_SPINS = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 0, 0]])
#: Copies of one integral may always differ by this much, in hartree or a unit like it.
DUPLICATE_TOLERANCE = 1e-7


class Layout(NamedTuple):
    """The number of orbitals, and the orbital and the spin that each index stands for."""

    size: int
    orbitals: np.ndarray
    spins: np.ndarray


def ranks_of(indices: np.ndarray) -> np.ndarray:
    """Return how many indices each record has."""
    return np.count_nonzero(indices >= 0, axis=1)


def plain_layout(size: int, indices: np.ndarray) -> Layout:
    """Take each index for an orbital of its own."""
    return Layout(size, indices, np.zeros(indices.shape, np.int8))


def molpro_layout(size: int, indices: np.ndarray) -> Layout:
    """Take each record's spins from the block that it is in."""
    return Layout(size, indices, _BLOCK_SPINS[np.minimum(block_numbers(indices), 4)])


def paired_layout(size: int, indices: np.ndarray, order: str) -> Layout:
    """Take indices for ``2 * size`` spin orbitals, with partners in an order."""
    present = np.maximum(indices, 0)
    if order == "blocked":
        return Layout(size, present % size, present // size)
    return Layout(size, present // 2, present % 2)


def block_numbers(indices: np.ndarray) -> np.ndarray:
    """Count the records without indices, which close Molpro's blocks, up to each record."""
    return np.cumsum(indices[:, 0] < 0)


def has_molpro_blocks(header: Header, indices: np.ndarray) -> bool:
    """Say whether the file is unrestricted in Molpro's way: blocks, each closed by zeros."""
    return header.is_unrestricted and block_numbers(indices)[-1] > 1


def exceeds_norb(header: Header, indices: np.ndarray) -> np.ndarray:
    """Mark the records with an index above NORB, where Qiskit Nature puts beta orbitals."""
    return indices.max(axis=1) >= header.size


def flips_spin(layout: Layout, ranks: np.ndarray) -> np.ndarray:
    """Mark the records that would turn an electron of one spin into one of the other."""
    differs = layout.spins[:, ::2] != layout.spins[:, 1::2]
    return (differs & (ranks[:, None] >= [2, 4])).any(axis=1)


def covers_both_spins(layout: Layout, ranks: np.ndarray) -> bool:
    """Say whether there are beta one-body integrals, and alpha-beta ones among the two-body."""
    two_body = layout.spins[ranks == 4]
    has_mixed = not len(two_body) or (two_body[:, 0] != two_body[:, 2]).any()
    return bool(layout.spins[ranks == 2, 0].any() and has_mixed)


class Orientations(NamedTuple):
    """What is listed of each family of (pq|rs), (qp|rs), (rs|pq)... with p != q and r != s.

    Real orbitals give all eight one value. Complex orbitals give one value to the four that are
    *parallel*, with p > q and r > s or the reverse, and another to the four that are *crossed*.

    Attributes:
        parallel: The value listed for each family's parallel half, or zero.
        crossed: That for its crossed half.
        is_exchange: Whether the family is that of (pq|pq) and (pq|qp).
    """

    parallel: np.ndarray
    crossed: np.ndarray
    is_exchange: np.ndarray


def is_crossed(indices: np.ndarray) -> np.ndarray:
    """Mark the two-body records whose pairs run in opposite directions."""
    return (indices[:, 0] - indices[:, 1]) * (indices[:, 2] - indices[:, 3]) < 0


def lists_every_adjoint(indices: np.ndarray) -> bool:
    """Say whether (qp|sr) is listed for each (pq|rs), so that the file leaves nothing implied."""
    places = (indices.max() + 1) ** np.arange(4)
    return bool(np.isin(indices[:, [1, 0, 3, 2]] @ places, indices @ places).all())


def orientations(indices: np.ndarray, values: np.ndarray) -> Orientations:
    """Sort two-body records with p != q and r != s into their families."""
    left, right = pair_index(*indices.T[:2]), pair_index(*indices.T[2:])
    _, first, families = np.unique(pair_index(left, right), return_index=True, return_inverse=True)
    halves = np.zeros((2, len(first)))
    halves[is_crossed(indices).astype(int), families] = values
    return Orientations(halves[0], halves[1], (left == right)[first])


def listed_symmetry(
    header: Header, indices: np.ndarray, values: np.ndarray, tolerance: float
) -> tuple[int, bool]:
    """Return the symmetry, 4 or 8, by which to complete two-body records, and if that is certain.

    The indices must tell the spins apart.
    """
    if np.iscomplexobj(values):
        # Imaginary round-off does not make up for the records that an eightfold listing leaves out.
        is_real = np.abs(values.imag).max() <= tolerance
        is_eightfold = is_real and listed_symmetry(header, indices, values.real, 0.0) == (8, True)
        return (8 if is_eightfold and _lacks_exchange(indices) else 4), True
    telling = (indices[:, ::2] != indices[:, 1::2]).all(axis=1)
    telling &= np.abs(values) > 10 * DUPLICATE_TOLERANCE
    indices, values = indices[telling], values[telling]
    is_flagged = header.is_general or header.has_general_one_body
    if not len(values):
        return (4 if is_flagged else 8), True
    if _may_be_whole(indices) and lists_every_adjoint(indices):
        return 4, True
    if not is_crossed(indices).any():
        return 8, not header.is_general
    if is_flagged:
        return 4, True
    parallel, crossed, is_exchange = orientations(indices, values)
    differs = np.abs(parallel - crossed) > 20 * DUPLICATE_TOLERANCE
    if (differs & (parallel != 0) & (crossed != 0)).any():
        return 4, False
    # No symmetry makes the exchange integral (pq|qp) vanish, so (pq|pq) alone must stand for it.
    if not differs.any() or (differs & is_exchange & (crossed == 0)).any():
        return 8, True
    return (4 if (differs & ~is_exchange).any() else 8), False


def _lacks_exchange(indices: np.ndarray) -> bool:
    """Say whether some (pq|pq) is listed without (pq|qp), which no symmetry makes vanish."""
    pairs = indices[(indices[:, ::2] != indices[:, 1::2]).all(axis=1)]
    parallel, crossed, is_exchange = orientations(pairs, np.ones(len(pairs)))
    return bool((is_exchange & (parallel > crossed)).any())


def _may_be_whole(indices: np.ndarray) -> bool:
    """Say whether first pairs run both ways. Most files fail this, which spares them a search."""
    is_ascending = indices[:, 0] < indices[:, 1]
    return bool(is_ascending.any() and not is_ascending.all())
