"""Multi-product formulas: weighted sums of one product formula at several numbers of steps."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.support.caches import memoized

# The coarser numbers of steps are sought among so many.
_COUNTS_TRIED = 32


@dataclass(frozen=True, kw_only=True)
class MultiProduct(Formula):
    """A formula whose expectation values are combined so that its leading errors cancel.

    Attributes:
        num_terms: How many numbers of steps are combined; with one, it is the plain formula.
        max_shot_factor: The most by which combining may multiply the shots.
    """

    num_terms: int
    max_shot_factor: float

    @property
    def order(self) -> float:
        """Each further term adds two to the order."""
        return super().order + 2 * (self.num_terms - 1)

    def weights(self, num_steps: int) -> dict[int, float]:
        """Return those of :func:`multi_product`."""
        return multi_product(num_steps, self.num_terms, self.split.order, self.max_shot_factor)


@memoized(1024)
def multi_product(
    count: int, num_terms: int, order: int, max_shot_factor: float
) -> dict[int, float]:
    """Return the weight of each number of steps, so that the leading errors of a formula cancel.

    A symmetric formula's error has only even powers of the step, from ``order`` on. The error that
    is left is least where the counts are high, but the weights grow as they come close, and the
    shots with the square of their l1 norm. Where no counts keep to that limit, fewer are combined.

    Examples:
        >>> multi_product(3, 2, 2, 10.0)
        {3: 1.8, 2: -0.8}
    """
    if num_terms == 1:
        return {count: 1.0}
    fewer = np.unique(np.linspace(0, count, _COUNTS_TRIED + 1).astype(int))[:-1]
    choices = itertools.combinations(fewer[fewer > 0][::-1].tolist(), num_terms - 1)
    for others in sorted(choices, key=np.prod, reverse=True):
        counts = np.array([count, *others])
        powers = np.array([0, *range(order, order + 2 * len(others), 2)])
        weights = np.linalg.solve((count / counts) ** powers[:, None], powers == 0)
        if np.abs(weights).sum() ** 2 <= max_shot_factor:
            return dict(zip(counts.tolist(), weights.round(15).tolist(), strict=True))
    return multi_product(count, num_terms - 1, order, max_shot_factor)
