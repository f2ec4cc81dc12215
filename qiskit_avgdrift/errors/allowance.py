"""The work that all simulations of one plan may take together."""

from __future__ import annotations

import math
from collections.abc import Hashable

#: The work of a plan's simulations, in units of about a nanosecond, for each unit of effort.
PLAN_WORK = 3e10
# Limits start to shrink once this share is left, and end at the second share of their size.
_SHRINKING_SHARE, _LEAST_SCALE = 0.5, 0.01


class Allowance:
    """Scales the limit of each simulation down as a plan uses up its work.

    Work is counted and not timed, so a plan is the same on every machine. Each simulation has a
    key, and one that is asked for again has the same limit and is paid for once.

    Attributes:
        total: The work, at an effort of 1. Without a total nothing shrinks, and nothing is kept.
    """

    def __init__(self, total: float = math.inf) -> None:
        self.total, self._spent = total, 0.0
        self._scales, self._paid = dict[Hashable, float](), dict[Hashable, float]()

    def scale(self, key: Hashable, effort: float) -> float:
        """Return the factor on the usual limit of a simulation."""
        if self.total == math.inf:
            return effort
        left = 1 - self._spent / (effort * self.total)
        share = min(max(left / _SHRINKING_SHARE, _LEAST_SCALE), 1.0)
        return effort * self._scales.setdefault(key, share)

    def pay(self, key: Hashable, work: float) -> None:
        """Count all the work that a simulation has taken so far."""
        if self.total < math.inf and work > (paid := self._paid.get(key, 0.0)):
            self._spent, self._paid[key] = self._spent + work - paid, work


#: For an estimate that is no part of a plan.
UNSHARED = Allowance()
