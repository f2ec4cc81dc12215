"""Sums such as ``f(t) A + conj(f(t)) A^dagger``, rewritten with Hermitian parts and real drives.

With ``A = R + iI`` and ``f = a + ib``, each term is ``(aR - bI) + i (aI + bR)``. The first brackets
add up to the Hamiltonian, and the second must add up to zero at every time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.hamiltonians.drives import Drive, Driven
from qiskit_avgdrift.operators.pauli import PauliSum, as_pauli_sum
from qiskit_avgdrift.operators.pauli.pauli_sum import HERMITIAN_TOLERANCE, distinct_strings

# Two tables of one function agree to better than this share of its integral.
_SAME = 1e-8


class _Piece(NamedTuple):
    """A Hermitian operator with a real drive, and the drive's integral over each panel."""

    operator: PauliSum
    drive: Drive
    areas: np.ndarray


def with_real_drives(
    operators: Sequence[tuple[PauliSum, PauliSum]], drives: Sequence[Drive]
) -> Driven:
    """Return the sum of ``f (R + iI)``, given each R and I and each f.

    Raises:
        ValueError: If it is not Hermitian at some time.
    """
    plain, mixed = [], []
    for (real, imaginary), drive in zip(operators, drives, strict=True):
        if _is_zero(imaginary) and np.isrealobj(drive.values.c):
            plain.append((real, drive))
        else:
            mixed.append((real, imaginary, drive))
    if mixed:
        knots = np.unique(np.concatenate([drive.values.x for *_, drive in mixed]))
        hermitian, skew = [], []
        for real, imaginary, drive in mixed:
            a, b = (drive.component(take) for take in (np.real, np.imag))
            areas = np.diff(drive.integral(knots))
            least = HERMITIAN_TOLERANCE * np.abs(areas).sum()
            if np.abs(areas.real).sum() > least:
                hermitian.append(_Piece(real, a, areas.real))
                skew.append(_Piece(imaginary, a, areas.real))
            if np.abs(areas.imag).sum() > least:
                hermitian.append(_Piece(_scaled(imaginary, -1.0), b, areas.imag))
                skew.append(_Piece(real, b, areas.imag))
        _require_zero([each for each in skew if not _is_zero(each.operator)], knots)
        plain += _merged([each for each in hermitian if len(each.operator)])
    if not plain:
        return Driven([operators[0][0].take(np.empty(0, int))])
    return Driven([part for part, _ in plain], [drive for _, drive in plain])


def _is_zero(terms: PauliSum) -> bool:
    return not (len(terms) or terms.constant)


def _scaled(terms: PauliSum, factor: float) -> PauliSum:
    return terms.take(np.arange(len(terms)), factor * terms.coeffs)


def _require_zero(pieces: Sequence[_Piece], knots: np.ndarray) -> None:
    if not pieces:
        return
    operators, areas = [each.operator for each in pieces], np.array([each.areas for each in pieces])
    x, z = (np.vstack([getattr(each, bits) for each in operators]) for bits in "xz")
    first, labels = distinct_strings(x, z)
    # A column for each operator; the last row is the identity's.
    coeffs = np.zeros((len(first) + 1, len(pieces)))
    columns = np.repeat(np.arange(len(pieces)), list(map(len, operators)))
    coeffs[labels, columns] = np.concatenate([each.coeffs for each in operators])
    coeffs[-1] = [each.constant for each in operators]
    # The triangular factor gives each combination of columns its norm, in fewer rows.
    left = np.linalg.norm(np.linalg.qr(coeffs, mode="r") @ areas, axis=0)
    if left.sum() > _SAME * np.linalg.norm(coeffs, axis=0) @ np.abs(areas).sum(axis=1):
        time = knots[left.argmax()]
        raise ValueError(
            f"the Hamiltonian is not Hermitian near t = {time:.4g}: a part that is not Hermitian, "
            "or has a complex drive, needs its adjoint with the conjugate drive"
        )


def _merged(pieces: Sequence[_Piece]) -> list[tuple[PauliSum, Drive]]:
    """Add up operators whose drives differ by a factor, so that A and its adjoint share gates."""
    groups: list[tuple[_Piece, list[PauliSum]]] = []
    for piece in pieces:
        for leader, operators in groups:
            factor = piece.areas @ leader.areas / (leader.areas @ leader.areas)
            left = np.abs(piece.areas - factor * leader.areas).sum()
            if left <= _SAME * np.abs(piece.areas).sum():
                operators.append(_scaled(piece.operator, factor))
                break
        else:
            groups.append((piece, [piece.operator]))
    return [(as_pauli_sum(operators), leader.drive) for leader, operators in groups]
