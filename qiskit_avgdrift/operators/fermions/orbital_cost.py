r"""The weighted l1 norm of a Hamiltonian in rotated orbitals, with its gradient.

The symmetry shift (BLISS) is
:math:`(\mu + \sum_\sigma \xi_\sigma \cdot Q_\sigma)(d + \sum_\sigma \mathrm{tr}\,
Q_\sigma)`, whose second factor is twice N - n if d is the number of qubits less 2n. It takes
:math:`\xi \otimes 1 + 1 \otimes \xi` from each tensor of ``MajoranaForm``, and
:math:`d \xi + \mu` from each matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.fermions.majorana_form import MajoranaForm, unpacked
from qiskit_avgdrift.support.executors import thread_map

# A tile of about this many coefficients stays in the processor's cache while it is worked on.
_TILE_ENTRIES = 1 << 17
# Up to so many orbitals, threads cost more than they save.
_FEW_ORBITALS = 30


class Point(NamedTuple):
    """A rotation and a symmetry shift, or the gradient of a cost with respect to them.

    Attributes:
        rotations: A matrix R for each spin, or one for both. Its gradient is that with respect to
            X, in R (1 + X).
        shifts: As many matrices xi, in the given orbitals.
        offset: The number mu.
    """

    rotations: np.ndarray
    shifts: np.ndarray
    offset: float


class Penalty(NamedTuple):
    """The weights of ``|c|`` for a single Z and for two; that of any other term is 1.

    Within ``smoothing`` of zero, a parabola stands in for ``|c|``.
    """

    field: float
    coupling: float
    smoothing: float = 1e-12

    def of(self, coeffs: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the sum of the smoothed ``|c|``, without weights, and its derivatives."""
        signs = (coeffs * (1 / self.smoothing)).clip(-1, 1)
        return float(np.vdot(signs, coeffs) - self.smoothing / 2 * np.vdot(signs, signs)), signs


class _Tensor(NamedTuple):
    """Coefficients at ``[p, r, q, s]``, where p, q and r, s belong to two of the rotations.

    The operator holds each entry ``direct`` times, and each entry less that at ``[p, r, s, q]``
    ``exchange`` times; fractions make up for entries that name the same term.
    """

    entries: np.ndarray
    spins: tuple[int, int]
    direct: float
    exchange: float


@dataclass(frozen=True, eq=False)
class OrbitalCost:
    """An operator's cost as a function of its orbitals and its symmetry shift, in single precision.

    Attributes:
        rotations: From the user's orbitals to those of the arrays below.
        matrices: The one-body coefficients of each spin, in units of the largest coefficient.
        tensors: The two-body ones.
        penalty: What each coefficient costs.
        imbalance: The number d.
        may_shift: Whether there is a sector, without which a point's shift must be zero.
        scratch: Room for one tensor.
    """

    rotations: np.ndarray
    matrices: np.ndarray
    tensors: list[_Tensor]
    penalty: Penalty
    imbalance: int
    may_shift: bool
    scratch: np.ndarray

    @classmethod
    def of(
        cls, form: MajoranaForm, electrons: int | None, penalty: Penalty, *, spins_alike: bool
    ) -> OrbitalCost:
        """Return the cost of an operator; if its spins are alike, they share one rotation."""
        size = len(form.mixed)
        unit = max(float(np.abs(part).max(initial=0.0)) for part in form[1:])

        def entries(tensor: np.ndarray) -> np.ndarray:
            return (tensor / unit).transpose(0, 2, 1, 3).astype(np.float32, order="C")

        if spins_alike:
            tensors = [_Tensor(entries(form.mixed), (0, 0), 1.0, 0.5)]
        else:
            tensors = [_Tensor(entries(form.mixed), (0, 1), 1.0, 0.0)] + [
                _Tensor(entries(unpacked(matrix / 2, size)), (spin, spin), 0.0, 0.25)
                for spin, matrix in enumerate(form.same)
            ]
        rotations = np.array([np.eye(size)] * (1 if spins_alike else 2))
        imbalance = 0 if electrons is None else 2 * (size - electrons)
        scratch = np.empty_like(tensors[0].entries)
        return cls(
            rotations,
            form.quadratic / unit,
            tensors,
            penalty,
            imbalance,
            electrons is not None,
            scratch,
        )

    @property
    def origin(self) -> Point:
        """The point that changes nothing."""
        zeros = np.zeros_like(self.rotations)
        return Point(zeros + np.eye(zeros.shape[1]), zeros, 0.0)

    @cached_property
    def value(self) -> float:
        """The cost at the origin, without smoothing."""
        return self(self.origin, self.penalty.smoothing)[0]

    def moved(self, point: Point) -> OrbitalCost:
        """Return the same function with its origin at a point."""
        (matrices, narrow), whole = self._apply(point), slice(0, self.rotations.shape[1])
        tensors = [
            tensor._replace(
                entries=_blocks(self._begin(tensor, narrow), tensor, narrow, whole, whole)
            )
            for tensor in self.tensors
        ]
        rotations = self.rotations @ point.rotations
        return replace(self, rotations=rotations, matrices=matrices, tensors=tensors)

    def _apply(self, point: Point) -> tuple[np.ndarray, Point]:
        """Return the one-body matrices at a point, and the point as the tensors need it."""
        turns, back = point.rotations, point.rotations.swapaxes(1, 2)
        shifts = back @ point.shifts @ turns
        matrices = back @ self.matrices @ turns - self.imbalance * shifts
        np.einsum("spp->sp", matrices)[:] -= point.offset
        return matrices, Point(turns.astype(np.float32), shifts.astype(np.float32), 0.0)

    def _begin(self, tensor: _Tensor, point: Point) -> np.ndarray:
        """Turn the first index, for all tiles at once."""
        turn = point.rotations[tensor.spins[0]]
        flat, out = (each.reshape(len(turn), -1) for each in (tensor.entries, self.scratch))
        return np.matmul(turn.T, flat, out=out).reshape(len(turn), len(turn), -1)

    def __call__(self, point: Point, smoothing: float) -> tuple[float, Point]:
        """Return the smoothed cost and its gradient."""
        (matrices, narrow), turns = self._apply(point), point.rotations
        size, penalty = turns.shape[1], self.penalty._replace(smoothing=smoothing)
        total, slopes = penalty.of(matrices)
        total -= (1 - penalty.field) * penalty.of(np.einsum("spp->sp", matrices))[0]
        on_fields = np.einsum("spp->sp", slopes)
        on_fields *= penalty.field
        by_turn, by_shift = 2 * matrices @ slopes, -self.imbalance * slopes
        if len(turns) == 1:
            by_turn, by_shift = by_turn.sum(0, keepdims=True), by_shift.sum(0, keepdims=True)

        count = -(-size // max(1, round(_TILE_ENTRIES**0.5 / size)))
        spans = [slice(size * k // count, size * (k + 1) // count) for k in range(count)]
        for tensor in self.tensors:
            first, second = tensor.spins
            tiles = [
                (rows, columns)
                for place, rows in enumerate(spans)
                for columns in spans[place if first == second else 0 :]
            ]
            work = partial(_tile, self._begin(tensor, narrow), tensor, narrow, penalty)
            for part, *parts in (
                thread_map(work, tiles) if size > _FEW_ORBITALS else map(work, tiles)
            ):
                total += part
                for spin, (turn, shift) in zip(tensor.spins, parts, strict=True):
                    by_turn[spin] += turn
                    by_shift[spin] += shift
        return total, Point(
            by_turn, turns @ by_shift @ turns.swapaxes(1, 2), -float(on_fields.sum())
        )


def _blocks(
    half: np.ndarray, tensor: _Tensor, point: Point, rows: slice, columns: slice
) -> np.ndarray:
    """Return the coefficients for some p and r, from a tensor whose first index is turned."""
    size = len(half)
    (left, right), (xi, eta) = ([each[spin] for spin in tensor.spins] for each in point[:2])
    blocks = (right[:, columns].T @ half[rows]).reshape(rows.stop - rows.start, -1, size, size)
    blocks = left.T @ blocks @ right
    np.einsum("prqr->prq", blocks[..., columns])[:] -= xi[rows, None]
    np.einsum("prps->prs", blocks[:, :, rows])[:] -= eta[columns]
    return blocks


def _tile(
    half: np.ndarray, tensor: _Tensor, point: Point, penalty: Penalty, tile: tuple[slice, slice]
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the cost of some p and r, and the gradients for each of the two spins."""
    (rows, columns), size = tile, len(half)
    blocks = _blocks(half, tensor, point, rows, columns)
    # Within one spin, a tile off the diagonal also stands for its mirror image.
    copies = 2 if tensor.spins[0] == tensor.spins[1] and rows != columns else 1
    total, slopes = 0.0, np.zeros_like(blocks)

    def couplings(array: np.ndarray) -> np.ndarray:
        return np.einsum("prpr->pr", array[:, :, rows, columns])

    for count, is_exchange in ((tensor.direct, False), (tensor.exchange, True)):
        if not count:
            continue
        coeffs = blocks - blocks.swapaxes(2, 3) if is_exchange else blocks
        value, derivatives = penalty.of(coeffs)
        couplings(derivatives)[:] *= penalty.coupling
        if is_exchange:
            couplings(derivatives.swapaxes(2, 3))[:] *= penalty.coupling
        # The exchange part is odd in q and s, so each term and each derivative appears twice.
        twice = 1 + is_exchange
        total += count * (value - twice * (1 - penalty.coupling) * penalty.of(couplings(coeffs))[0])
        slopes += derivatives if count * twice == 1 else count * twice * derivatives

    # By symmetry, turning p and r changes the cost as much as turning q and s.
    by_left = 2 * (blocks @ slopes.swapaxes(2, 3)).sum(axis=(0, 1))
    by_right = 2 * (blocks.swapaxes(2, 3) @ slopes).sum(axis=(0, 1))
    by_xi, by_eta = np.zeros((2, size, size), np.float32)
    by_xi[rows] = -np.einsum("prqr->pq", slopes[..., columns])
    by_eta[columns] = -np.einsum("prps->rs", slopes[:, :, rows])
    return (
        copies * total,
        copies * np.array([by_left, by_xi]),
        copies * np.array([by_right, by_eta]),
    )
