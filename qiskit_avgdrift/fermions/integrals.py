"""Electronic integrals, checked for the symmetry that the mapping assumes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_avgdrift.support.checks import finite_number, require_memory

#: The most spatial orbitals. Their two-body integrals alone take 12 GiB.
MAX_ORBITALS = 200
#: Integrals related by symmetry may differ by this much, relative to the largest.
SYMMETRY_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Integrals:
    """Real integrals over spatial orbitals, two-body ones as ``(pq|rs)`` in chemists' order.

    Attributes:
        one_body: The matrices for alpha and for beta electrons.
        two_body: The alpha-alpha, alpha-beta and beta-beta tensors.
        constant: The nuclear repulsion and any frozen-core energy.
        electrons: The numbers of alpha and beta electrons, where the source gives them.
    """

    one_body: tuple[np.ndarray, np.ndarray]
    two_body: tuple[np.ndarray, np.ndarray, np.ndarray]
    constant: float = 0.0
    electrons: tuple[int, int] | None = None

    @property
    def num_orbitals(self) -> int:
        """The number of spatial orbitals."""
        return len(self.one_body[0])

    @classmethod
    def from_arrays(cls, one_body: Any, two_body: Any, constant: float = 0.0) -> Integrals:
        """Check and wrap the arrays that :func:`from_integrals` describes.

        Raises:
            ValueError: If they are complex or not finite, or have the wrong shape or symmetry.
        """
        one, two = _real("one_body", one_body), _real("two_body", two_body)
        if one.ndim not in (2, 3) or one.shape[-1] != one.shape[-2] or not one.size:
            raise ValueError(f"one_body must have shape (n, n) or (2, n, n), not {one.shape}")
        size = one.shape[-1]
        if one.ndim == 3 and len(one) != 2:
            raise ValueError(f"one_body must hold an alpha and a beta matrix, not {len(one)}")
        check_size(size)
        for matrix in one.reshape(-1, size, size):
            if not _is_symmetric(matrix, (1, 0)):
                raise ValueError("one_body is not symmetric, so the Hamiltonian is not Hermitian")
        if two.shape[:1] == (3,) and two.shape[1:] in _two_body_shapes(size):
            aa, ab, bb = (unfold(tensor, size) for tensor in two)
            _check_two_body(aa, same_spin=True)
            _check_two_body(ab, same_spin=False)
            _check_two_body(bb, same_spin=True)
        elif two.shape in _two_body_shapes(size):
            aa = ab = bb = unfold(two, size)
            _check_two_body(aa, same_spin=True)
        else:
            raise ValueError(
                f"two_body has shape {two.shape}, but {size} orbitals need {(size,) * 4}, "
                "a form packed as by PySCF, or three of these (aa, ab, bb)"
            )
        matrices = (one, one) if one.ndim == 2 else (one[0], one[1])
        number = _real("constant", constant).squeeze()[()]
        return cls(matrices, (aa, ab, bb), finite_number("constant", number))


def check_size(num_orbitals: int, num_tensors: int = 1) -> None:
    """Refuse a number of orbitals that is over the limit, or whose integrals would not fit."""
    if not 1 <= num_orbitals <= MAX_ORBITALS:
        raise ValueError(f"the number of orbitals must be 1 to {MAX_ORBITALS}, not {num_orbitals}")
    require_memory(8 * num_tensors * num_orbitals**4, f"holding {num_orbitals} orbitals' integrals")


def pair_index(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the place of each unordered pair in a packed lower triangle."""
    larger = np.maximum(first, second)
    return larger * (larger + 1) // 2 + np.minimum(first, second)


def _two_body_shapes(size: int) -> list[tuple[int, ...]]:
    pairs = size * (size + 1) // 2
    return [(size,) * 4, (pairs, pairs), (pairs * (pairs + 1) // 2,)]


def unfold(tensor: np.ndarray, size: int) -> np.ndarray:
    """Expand the fourfold or eightfold packed form to four indices."""
    if tensor.ndim == 1:
        tensor = tensor[pair_index(*np.ogrid[(slice(size * (size + 1) // 2),) * 2])]
    if tensor.ndim == 2:
        pairs = pair_index(*np.ogrid[:size, :size])
        tensor = tensor[pairs][:, :, pairs]
    return tensor


def _real(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array") from error
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    if array.dtype.kind == "c" and np.abs(array.imag).max(initial=0) > 1e-12:
        raise ValueError(f"{name} is complex; only real integrals are supported")
    return np.asarray(array.real, dtype=float)


def _is_symmetric(tensor: np.ndarray, *permutations: tuple[int, ...]) -> bool:
    tolerance = SYMMETRY_TOLERANCE * max(tensor.max(), -tensor.min())
    return all(
        np.abs(part - image).max() <= tolerance
        for axes in permutations
        for part, image in zip(tensor, tensor.transpose(axes), strict=True)
    )


def _check_two_body(tensor: np.ndarray, *, same_spin: bool) -> None:
    symmetries = [(1, 0, 2, 3), (2, 3, 0, 1) if same_spin else (0, 1, 3, 2)]
    if _is_symmetric(tensor, *symmetries):
        return
    hint = "physicists' order and spin orbitals do not have it"
    for convention, axes in (("physicists'", (0, 2, 1, 3)), ("OpenFermion's", (0, 3, 1, 2))):
        if _is_symmetric(tensor.transpose(axes), *symmetries):
            hint = f"they look like {convention} order: pass two_body.transpose{axes}"
    raise ValueError(
        f"two_body lacks the symmetry (pq|rs) = (qp|rs) = (rs|pq) of chemists' order; {hint}"
    )
