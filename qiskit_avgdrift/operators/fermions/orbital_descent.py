"""Going down to the nearest minimum of an orbital cost."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from qiskit_avgdrift.operators.fermions.orbital_cost import OrbitalCost, Point


def descend(
    cost: OrbitalCost,
    allowed: np.ndarray,
    stages: Sequence[tuple[float, int]],
    advance: Callable[[float], None],
) -> OrbitalCost:
    """Return the cost with its origin moved downhill.

    Args:
        cost: The function, with its origin at the start.
        allowed: For each rotation, the pairs of orbitals that may mix.
        stages: For each run of L-BFGS, the smoothing of ``|c|`` in units of the mean two-body
            coefficient, and about how many evaluations it may take.
        advance: Is told of the evaluations.
    """
    for smoothing, evaluations in stages:
        mean = float(np.abs(cost.tensors[0].entries).mean()) or 1e-3
        cost = cost.moved(
            _minimum(cost, max(smoothing * mean, 1e-9), allowed, evaluations, advance)
        )
    return cost


def _minimum(
    cost: OrbitalCost,
    smoothing: float,
    allowed: np.ndarray,
    evaluations: int,
    advance: Callable[[float], None],
) -> Point:
    """Search over Cayley's rotations (1 + K) / (1 - K), in units that even out the stiffness."""
    identity, count, spent = np.eye(allowed.shape[1]), int(allowed.sum()), 0

    def flattened(point: Point) -> np.ndarray:
        shifts = point.shifts.ravel(), [point.offset]
        return np.concatenate([point.rotations[allowed], *shifts])

    stiffness = _stiffness(cost, smoothing)
    # An angle that changes nothing to second order must not get an endless step.
    stiffness.rotations[:] += 1e-3 * stiffness.rotations.mean() + 1e-12
    units = flattened(stiffness) ** -0.5
    if not cost.may_shift:
        units[count:] = 0

    def point_at(vector: np.ndarray) -> tuple[Point, np.ndarray]:
        vector, angles = vector * units, np.zeros(allowed.shape)
        angles[allowed], shifts = vector[:count], vector[count:-1].reshape(allowed.shape)
        inverse = np.linalg.inv(identity - (angles - angles.mT) / 4)
        return Point(2 * inverse - identity, (shifts + shifts.mT) / 2, vector[-1]), inverse

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal spent
        point, inverse = point_at(vector)
        value, (turns, shifts, offset) = cost(point, smoothing)
        turns, spent = inverse @ turns @ inverse.mT, spent + 1
        advance(spent <= evaluations)
        gradient = Point((turns - turns.mT) / 2, (shifts + shifts.mT) / 2, offset)
        return value, units * flattened(gradient)

    limits = {"maxfun": evaluations, "ftol": 1e-7, "gtol": 0, "maxcor": 20, "maxls": 10}
    found = scipy.optimize.minimize(
        objective, np.zeros(len(units)), jac=True, method="L-BFGS-B", options=limits
    )
    advance(max(0, evaluations - spent))
    return point_at(found.x)[0]


def _stiffness(cost: OrbitalCost, smoothing: float) -> Point:
    """Estimate the second derivative along each angle and each entry of the symmetry shift.

    Mixing a core orbital with another is thousands of times stiffer than mixing two alike.
    """
    by_turn, by_shift = np.zeros((2, *cost.rotations.shape))
    size, offset = by_turn.shape[1], 0.0

    def add(spin: int, coeffs: np.ndarray, count: float) -> np.ndarray:
        """Add the part of matrices ``coeffs[:, :, k]``, and return their entries' weights."""
        weights = count / np.maximum(np.abs(coeffs), smoothing)
        spread = weights.reshape(size, -1) @ np.square(coeffs).reshape(size, -1).T
        diagonal = np.einsum("ppk->pk", coeffs)
        shared = np.einsum("pqk,pk,qk->pq", weights, diagonal, diagonal)
        by_turn[spin] += 2 * np.abs(spread + spread.T - 2 * shared)
        return weights

    for spin, matrix in enumerate(cost.matrices):
        weights = add(spin % len(by_turn), matrix[:, :, None], 1)[:, :, 0]
        by_shift[spin % len(by_turn)] += cost.imbalance**2 * weights
        offset += np.trace(weights)
    for tensor in cost.tensors:
        for spin, axes in zip(tensor.spins, ((0, 2, 1, 3), (1, 3, 0, 2)), strict=True):
            coeffs = tensor.entries.transpose(axes).reshape(size, size, -1)
            weights = add(spin, coeffs, tensor.direct + 2 * tensor.exchange)
            by_shift[spin] += weights[:, :, :: size + 1].sum(axis=2)
    return Point(by_turn, by_shift, offset)
