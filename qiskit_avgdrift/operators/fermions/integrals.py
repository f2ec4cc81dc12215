"""Electronic integrals, and the symmetries that their mapping to qubits relies on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from qiskit_avgdrift.support.checks import finite_number, require_memory
from qiskit_avgdrift.support.units import rounding_level

#: The most spatial orbitals. Their two-body integrals alone take 12 GiB.
MAX_ORBITALS = 200
#: Integrals related by symmetry may differ by this much, relative to the largest.
SYMMETRY_TOLERANCE = 1e-8

Arrays: TypeAlias = tuple[np.ndarray, ...]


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
        """Check and wrap real arrays in chemists' order, shaped as for :func:`from_integrals`.

        Raises:
            ValueError: If they are complex or not finite, or have the wrong shape or symmetry.
        """
        integrals = spatial_integrals(*checked_arrays(one_body, two_body, constant))
        if not isinstance(integrals, Integrals):
            raise ValueError("the integrals are complex, or lack the symmetry (pq|rs) = (qp|rs)")
        return integrals


@dataclass(frozen=True, eq=False)
class GeneralIntegrals:
    """Any Hermitian integrals: (pq|rs) = (rs|pq) = (qp|sr)*, and no more is assumed.

    Attributes:
        one_body: The matrices for alpha and for beta electrons, or one over spin orbitals.
        two_body: The alpha-alpha, alpha-beta and beta-beta tensors, or one over spin orbitals.
        constant: The nuclear repulsion and any frozen-core energy.
        electrons: The numbers of alpha and beta electrons, or their total, where known.
        partners: The spin order in which spin orbitals are listed; None if they are not paired.
    """

    one_body: Arrays
    two_body: Arrays
    constant: float = 0.0
    electrons: tuple[int, int] | int | None = None
    partners: str | None = None


AnyIntegrals: TypeAlias = Integrals | GeneralIntegrals


def spatial_integrals(
    one_body: Arrays, two_body: Arrays, constant: float, electrons: Any = None
) -> AnyIntegrals:
    """Wrap Hermitian arrays, one for all spins or one for each, in the narrowest class."""
    matrices = (one_body[0], one_body[-1])
    tensors = (two_body[0], two_body[len(two_body) // 2], two_body[-1])
    if any(map(np.iscomplexobj, one_body)) or not is_eightfold(two_body):
        return GeneralIntegrals(matrices, tensors, constant, electrons)
    return Integrals(matrices, tensors, constant, electrons)


def checked_arrays(one_body: Any, two_body: Any, constant: Any) -> tuple[Arrays, Arrays, float]:
    """Return one or two Hermitian matrices, one or three whole tensors, and the constant.

    Raises:
        ValueError: If the values are not finite numbers, or a shape is wrong.
    """
    one, two = _numbers("one_body", one_body), _numbers("two_body", two_body)
    if one.ndim not in (2, 3) or one.shape[-1] != one.shape[-2] or not one.size:
        raise ValueError(f"one_body must have shape (n, n) or (2, n, n), not {one.shape}")
    size = one.shape[-1]
    if one.ndim == 3 and len(one) != 2:
        raise ValueError(f"one_body must hold an alpha and a beta matrix, not {len(one)}")
    check_size(size)
    matrices = tuple(one.reshape(-1, size, size))
    if not all(has_symmetry(matrix, (1, 0), conjugate=True) for matrix in matrices):
        raise ValueError(
            "one_body is not symmetric (under the conjugate transpose, if complex), so the "
            "Hamiltonian is not Hermitian"
        )
    if two.shape[:1] == (3,) and two.shape[1:] in _two_body_shapes(size):
        tensors = tuple(unfold(tensor, size) for tensor in two)
    elif two.shape in _two_body_shapes(size):
        tensors = (unfold(two, size),)
    else:
        raise ValueError(
            f"two_body has shape {two.shape}, but {size} orbitals need {(size,) * 4}, "
            "a form packed as by PySCF, or three of these (aa, ab, bb)"
        )
    number = _numbers("constant", constant).squeeze()[()]
    return matrices, tensors, finite_number("constant", number)


def has_symmetry(tensor: np.ndarray, axes: tuple[int, ...], conjugate: bool = False) -> bool:
    """Say whether a tensor equals its transpose, or the conjugate of that, up to rounding."""
    # A slice at a time, so that no second tensor is held.
    largest = max(np.abs(part).max() for part in tensor)
    return all(
        np.abs(part - (image.conj() if conjugate else image)).max() <= SYMMETRY_TOLERANCE * largest
        for part, image in zip(tensor, tensor.transpose(axes), strict=True)
    )


def is_hermitian(two_body: Arrays) -> bool:
    """Say whether (pq|rs) = (qp|sr)*, and (pq|rs) = (rs|pq) within each spin."""
    return all(has_symmetry(tensor, (1, 0, 3, 2), conjugate=True) for tensor in two_body) and all(
        has_symmetry(tensor, (2, 3, 0, 1)) for tensor in two_body[::2]
    )


def is_eightfold(two_body: Arrays) -> bool:
    """Say whether the tensors are real and have every symmetry of real orbitals."""
    return all(
        np.isrealobj(tensor)
        and has_symmetry(tensor, (1, 0, 2, 3))
        and has_symmetry(tensor, (0, 1, 3, 2) if kind == 1 else (2, 3, 0, 1))
        for kind, tensor in enumerate(two_body)
    )


def real_if_possible(array: np.ndarray) -> np.ndarray:
    """Return an array in double precision, without its imaginary part if that is only rounding."""
    if np.iscomplexobj(array):
        real, imaginary = (np.abs(part).max(initial=0) for part in (array.real, array.imag))
        if imaginary > rounding_level(max(real, imaginary)):
            return np.asarray(array, complex)
    return np.asarray(array.real, float)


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


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array") from error
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return real_if_possible(array)
