"""Lowering a sum of losses, by L-BFGS in coordinates that undo their curvature."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from qiskit_avgdrift.methods.fitting.loss import Loss

# The gradients of a round, after which the curvature may be found anew.
_ROUND = 30
# A round that leaves more than this share of the loss is the last. Errors fall as about the
# eighth power of the layers, so the rest is worth less than a percent of the gates.
_STALLED = 0.97
# The curvature is found when it takes no more than so many times the work since it last was.
_WORTH_CURVATURE = 2.0
# In single precision, a curvature is known to this share of its largest element.
_NOISE = 1e-5
# Past so many angles, the curvature takes too much memory.
_MOST_CURVED = 4000


def descend(
    losses: Sequence[Loss],
    guides: Sequence[Loss],
    angles: np.ndarray,
    enough: float,
    budget: float,
    spend: Callable[[float], None],
) -> tuple[np.ndarray, float]:
    """Return better angles, and the sum of the losses there.

    Args:
        losses: The losses.
        guides: Those whose curvature stands for theirs: the same, or those of smaller patches.
        angles: Where to start.
        enough: The sum at which to stop.
        budget: The work after which no round begins.
        spend: Is told of all work.
    """
    each, curving = sum(x.work for x in losses), sum(x.curvature_work for x in guides)
    factor, spent, since = None, 0.0, _ROUND * each

    def total(angles: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = 0.0, np.zeros(len(angles))
        for loss in losses:
            own, slope = loss(angles)
            value, gradient[loss.used] = value + own, gradient[loss.used] + slope
        spend(each)
        return value, gradient

    def solved(vector: np.ndarray, side: str) -> np.ndarray:
        return (
            vector if factor is None else solve_triangular(factor, vector, side, check_finite=False)
        )

    def scaled(place: np.ndarray) -> tuple[float, np.ndarray]:
        """Take the loss in units of its last value, where a step of one would remove it."""
        own, gradient = total(angles + value**0.5 * solved(place, "N"))
        return own / value, solved(gradient, "T") / value**0.5

    value = total(angles)[0]
    while value > enough and spent < budget:
        is_new = len(angles) <= _MOST_CURVED and curving <= _WORTH_CURVATURE * since
        if is_new:
            matrix = np.zeros((len(angles), len(angles)))
            for guide in guides:
                matrix[np.ix_(guide.used, guide.used)] += guide.curvature(angles)
            matrix[np.diag_indices(len(angles))] += value + _NOISE * matrix.max()
            factor, since, spent = cholesky(matrix), 0.0, spent + curving
            spend(curving)
        limits = {"maxfun": _ROUND, "maxcor": _ROUND, "ftol": 1e-4, "gtol": 0.0}
        found = minimize(scaled, 0 * angles, jac=True, method="L-BFGS-B", options=limits)
        angles, value = angles + value**0.5 * solved(found.x, "N"), value * found.fun
        spent, since = spent + found.nfev * each, since + found.nfev * each
        if found.fun > _STALLED:
            break
    return angles, value
