r"""A few blocks with full Coulomb matrices, fitted to the two-body integrals.

The method is known as compressed double factorization. Here a metric weighs each pair of orbitals,
and a small penalty on the norm of each block keeps blocks from growing large only to cancel.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.fermions.pair_space import PairSpace
from qiskit_avgdrift.support.progress import progress

# The weight of the blocks' squared norms beside the squared residual.
_PENALTY = 5e-4
# The variables are scaled anew this many times, as the curvature changes.
_ROUNDS = 3
# Iterations get this many floating-point operations in all, within these limits.
_WORK, _FEWEST_ITERATIONS, _MOST_ITERATIONS = 1.5e11, 120, 750
# The first guess is turned by about these angles, as symmetric orbitals are often a saddle point.
# If the work would pay for `_SPARE` fits, all are tried, and each round keeps the better half.
_NUDGES, _SPARE = (0.02, 0.1, 0.2, 0.3), 200
# With more pairs of orbitals, products take most of the time, and single precision halves it.
_MANY_PAIRS = 200


class Metric:
    """Weighs each pair of orbitals, and ignores the directions of the fixed numbers."""

    def __init__(self, space: PairSpace, weights: np.ndarray) -> None:
        self.space, self.weights = space, weights
        ignored = space.identities * weights
        self._ignored = ignored / np.linalg.norm(ignored, axis=1, keepdims=True)

    def vectors(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors, along the last axis, whose plain inner product is the metric's."""
        weighted = vectors * self.weights
        return weighted - weighted @ self._ignored.T @ self._ignored

    def matrix(self, matrix: np.ndarray) -> np.ndarray:
        """Do the same on both sides of a symmetric matrix."""
        return self.vectors(self.vectors(matrix).T)

    def numbers(self, rotations: np.ndarray) -> np.ndarray:
        """Do the same for the number operators of some bases."""
        return self.vectors(self.space.numbers(rotations))


class Fit(NamedTuple):
    """Orbitals (blocks, species, size, size), and Coulomb matrices over all species' orbitals."""

    rotations: np.ndarray
    couplings: np.ndarray


def compress(metric: Metric, two_body: np.ndarray, count: int, effort: float = 1.0) -> Fit:
    """Fit at most ``count`` blocks to the matrix G. The first keeps the given orbitals."""
    target = metric.matrix(two_body)
    scale = float(np.linalg.norm(target)) or 1.0
    fit, is_exact = _first_guess(metric, target / scale, count)
    if is_exact or count == 1:
        return Fit(fit.rotations, scale * fit.couplings)
    affordable = _WORK / (4 * fit.couplings[..., 0].size * target.size)
    iterations = 1 + int(
        effort * np.clip(affordable, _FEWEST_ITERATIONS, _MOST_ITERATIONS) / _ROUNDS
    )
    nudges = _NUDGES if affordable > _SPARE * _MOST_ITERATIONS else _NUDGES[:1]
    angles = np.random.default_rng(0).normal(size=(len(nudges), *fit.rotations.shape))
    angles[:, 0] = 0
    starts = [
        Fit(_turned(fit.rotations, nudge * each)[0], fit.couplings)
        for nudge, each in zip(nudges, angles, strict=True)
    ]
    with progress("Compressing the factorization", _ROUNDS) as advance:
        for _ in range(_ROUNDS):
            found = [_Objective(metric, target / scale, each).least(iterations) for each in starts]
            found.sort(key=lambda each: each[0])
            starts = [each for _, each in found[: (len(found) + 1) // 2]]
            advance(1)
    return Fit(starts[0].rotations, scale * starts[0].couplings)


def _first_guess(metric: Metric, residual: np.ndarray, count: int) -> tuple[Fit, bool]:
    """Take each block along the leading eigenvector of what is left; say if nothing is left."""
    space, rotations, couplings = metric.space, [], []
    rotation = np.stack([np.eye(space.size)] * space.species)
    for _ in range(count):
        numbers = metric.numbers(rotation[None])[0]
        duals = np.linalg.pinv(numbers @ numbers.T, 1e-10, hermitian=True) @ numbers
        rotations.append(rotation)
        couplings.append(duals @ residual @ duals.T)
        residual = residual - numbers.T @ couplings[-1] @ numbers
        if is_exact := bool(np.linalg.norm(residual) < 1e-13):
            break
        leading = residual[np.linalg.norm(residual, axis=1).argmax()]
        for _ in range(50):
            leading = residual @ (leading / np.linalg.norm(leading))
        rotation = np.linalg.eigh(space.unpack(leading / metric.weights))[1]
    return Fit(np.array(rotations), np.array(couplings)), is_exact


def _turned(rotations: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn orbitals by the Cayley transform of K = angles - angles.T; return (1 - K)^-1 too."""
    inverse = np.linalg.inv(np.eye(angles.shape[-1]) - angles + angles.swapaxes(2, 3))
    return 2 * rotations @ inverse - rotations, inverse


class _Objective:
    """The misfit near some blocks, in variables along which it curves about equally."""

    def __init__(self, metric: Metric, target: np.ndarray, start: Fit) -> None:
        self._metric, self._start = metric, start
        self._target = target.astype(np.float32 if len(target) > _MANY_PAIRS else float)
        space, numbers = metric.space, metric.numbers(start.rotations)
        overlaps = numbers @ numbers.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(overlaps)
        roots = (values > 1e-9) / np.sqrt(np.maximum(values, 1e-9))
        self._whitening = vectors * roots[:, None] @ vectors.swapaxes(1, 2)

        # Mixing two orbitals matters as much as their rows of the Coulomb matrix differ.
        rows = (start.couplings @ overlaps @ start.couplings).reshape(
            -1, *[space.species, space.size] * 2
        )
        rows = np.einsum("lsasb->lsab", rows)
        own = np.einsum("lsaa->lsa", rows)
        squares = start.rotations**2
        weights = squares.swapaxes(2, 3) @ space.unpack(metric.weights**2) @ squares
        curvature = 32 * (own[..., None] + own[..., None, :] - 2 * rows) * weights
        curvature += 0.05 * curvature.mean(axis=(1, 2, 3), keepdims=True) + 1e-12
        self._angles = 1 / np.sqrt(curvature)
        self._angles[0] = 0
        # The first block is large in any case, and mostly commutes with the one-body block.
        self._penalties = np.full((len(numbers), 1, 1), _PENALTY)
        self._penalties[0] /= 100

    def least(self, iterations: int) -> tuple[float, Fit]:
        """Return the misfit that L-BFGS reaches, and the blocks there."""
        from scipy.optimize import minimize  # Slow to import, and seldom needed.

        origin = np.zeros(self._angles.size + self._whitening.size)
        unit = np.sqrt(self._misfit(origin)[0])

        def scaled(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._misfit(unit * point)
            return value / unit**2, gradient / unit

        options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-12, "gtol": 1e-9}
        found = minimize(scaled, origin, jac=True, method="L-BFGS-B", options=options)
        return found.fun * unit**2, self._blocks_at(unit * found.x)[0]

    def _blocks_at(self, point: np.ndarray) -> tuple[Fit, np.ndarray]:
        angles = point[: self._angles.size].reshape(self._angles.shape) * self._angles
        change = point[self._angles.size :].reshape(self._whitening.shape)
        change = self._whitening @ (change + change.swapaxes(1, 2)) @ self._whitening / 2
        rotations, inverse = _turned(self._start.rotations, angles)
        return Fit(rotations, self._start.couplings + change), inverse

    def _misfit(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return half of the squared residual and penalty, and its gradient."""
        (rotations, couplings), inverse = self._blocks_at(point)
        space, numbers = self._metric.space, self._metric.numbers(rotations)
        flat, fields = numbers.reshape(-1, numbers.shape[2]), couplings @ numbers
        flat = flat.astype(self._target.dtype)
        residual = flat.T @ fields.reshape(flat.shape).astype(flat.dtype) - self._target
        overlaps = numbers @ numbers.swapaxes(1, 2)
        penalty = self._penalties * overlaps @ fields
        value = (np.square(residual).sum(dtype=float) + np.vdot(penalty, fields)) / 2

        pull = (flat @ residual).reshape(numbers.shape) + penalty
        by_couplings = self._whitening @ pull @ numbers.swapaxes(1, 2) @ self._whitening
        by_numbers = space.unpack(couplings @ pull * self._metric.weights)
        by_numbers = by_numbers.reshape(-1, *[space.species, space.size] * 2, space.size)
        by_numbers = np.einsum("lsaspq->lsapq", by_numbers) @ rotations.swapaxes(2, 3)[..., None]
        by_rotations = 4 * by_numbers[..., 0].swapaxes(2, 3)
        inverse = inverse.swapaxes(2, 3)
        by_angles = 2 * inverse @ self._start.rotations.swapaxes(2, 3) @ by_rotations @ inverse
        by_angles = (by_angles - by_angles.swapaxes(2, 3)) * self._angles
        return float(value), np.concatenate([by_angles.ravel(), by_couplings.ravel()])
