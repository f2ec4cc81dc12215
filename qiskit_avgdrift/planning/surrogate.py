"""What algebra says of a family's hybrids, in tables that a search can afford to ask often."""

import math
from functools import cache

import numpy as np

from qiskit_avgdrift.planning.methods import Method
from qiskit_avgdrift.sampling import SWEEPS, Hybrid, Split

_HEADS, _GAPS = 10, 3
_MOST_DRAWS = 2**40


class Surrogate:
    """The two errors of a hybrid, as multiples of the target, and its price.

    Attributes:
        heads: Sizes of the head from the least to the greatest, and where the weights drop most.
    """

    def __init__(self, method: Method) -> None:
        decomposition, (self._time, target, cost) = method.decomposition, method.goal
        self._model, self._scheduler = decomposition.predictor.model, decomposition.scheduler
        self._target = target._replace(value=target.value / self._model.margin)
        self._costs = decomposition.steps.costs(cost)
        self._whole = self._scheduler.split("trotter2").head
        self._by_weight = self._scheduler.split("iid").tail
        self._split, self._prices = cache(self._split_of), cache(self._prices_of)
        self.formula_error, self._tabulated = cache(self._formula_error), cache(self._draws_error)

        weights = np.sort(decomposition.probabilities)[:0:-1]
        spread = np.geomspace(1, len(weights) - 1, _HEADS).round().astype(int)
        # The lightest groups are far apart in weight, and matter little.
        drops = (weights[:-1] / weights[1:])[: max(1, len(weights) // 2)]
        self.heads: list[int] = np.union1d(spread, 1 + np.argsort(-drops)[:_GAPS]).tolist()

        # Blocks in a fixed order share gates, so a sweep costs less than they do one by one.
        swept = method.with_sampling(Hybrid(head=len(self._costs), order=2)).resources(2)
        self._sharing = cost.of(swept) / (4 * self._costs.sum() or 1.0)

    def price(self, head: int, order: int, steps: int, draws: int) -> float:
        """Return the price of the sweeps and the draws."""
        sweep, draw = self._prices(head)
        return float(steps) * (len(SWEEPS[order]) * sweep + draws * draw)

    def draws_error(self, head: int, steps: int, draws: int) -> float:
        """Return the error of the draws, from a table at powers of four."""
        slots = 2 ** (steps.bit_length() - 1)
        place = math.log(draws * steps / slots, 4)
        low, high = (self._tabulated(head, slots, 4 ** (int(place) + up)) for up in (0, 1))
        return float(low * (high / low) ** (place % 1))

    def draws_for(self, head: int, steps: int, error: float) -> int | None:
        """Return the draws in each repetition that make this error; None if none will."""
        high = 1
        while not (reached := self.draws_error(head, steps, high)) <= error:
            if error <= 0 or (high := 4 * high) > _MOST_DRAWS:
                return None
        if high == 1:
            return 1
        before = self.draws_error(head, steps, high // 4)
        return math.ceil(high / 4 ** (math.log(error / reached) / math.log(before / reached)))

    def _formula_error(self, head: int, order: int, steps: int) -> float:
        split, (name, value) = self._split(head)._replace(order=order), self._target
        return self._model.of_formula(name, self._time, split, steps) / value

    def _draws_error(self, head: int, steps: int, draws: int) -> float:
        split, (name, value) = self._split(head)._replace(draws=draws), self._target
        return max(self._model.of_draws(name, self._time, split, steps) / value, 1e-12 / draws)

    def _split_of(self, head: int) -> Split:
        # Arranging a head can take a search, so the model keeps the order of the whole formula.
        by_weight = self._by_weight
        own = self._whole[np.isin(self._whole, by_weight[:head])]
        return Split(own, 2, by_weight[head:], 1, is_iid=False)

    def _prices_of(self, head: int) -> tuple[float, float]:
        split = self._split(head)
        draw = self._scheduler.tail_probabilities(split)[0] @ self._costs[split.tail]
        return float(self._sharing * self._costs[split.head].sum()), float(draw)
