"""The search for a hybrid's head, order, draws and steps.

The algebraic model says how the formula's error falls with the steps, and that of the draws with
their number. Each trial shows how far the model is off, in those two errors and in the price. The
next trial is the cheapest choice that meets the target, once each choice's model is corrected by
the trial nearest to it.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.planning.methods import Method
from qiskit_avgdrift.planning.results import Candidate
from qiskit_avgdrift.sampling import SWEEPS, Hybrid, Split

_HEADS, _GAPS = 10, 3
# The shares of the target that the formula is tried at; the draws get the rest.
_FORMULA_SHARES = (0.8, 0.55, 0.3, 0.12)
# A choice far from every trial may be better than it looks, by up to this factor.
_HOPE = 0.7
_MOST_DRAWS = 2**40


class Choice(NamedTuple):
    """A hybrid and its steps, with the price that is expected of it."""

    price: float
    head: int
    order: int
    steps: int
    draws: int


class _Trial(NamedTuple):
    """A choice, and what was found of its two errors and its price, over what the model said."""

    choice: Choice
    formula: float
    draws: float
    price: float


def _heads_to_try(probabilities: np.ndarray) -> list[int]:
    """Return sizes from the least to the greatest, and those at which the weights drop most."""
    weights = np.sort(probabilities)[:0:-1]
    spread = np.geomspace(1, len(weights) - 1, _HEADS).round().astype(int)
    # The lightest groups are far apart in weight, and matter little.
    drops = (weights[:-1] / weights[1:])[: max(1, len(weights) // 2)]
    return np.union1d(spread, 1 + np.argsort(-drops)[:_GAPS]).tolist()


class HybridSearch:
    """The trials of one family of groups, which must number at least three.

    Args:
        method: The family, with any hybrid as its sampling.
        simulate: Whether trials are simulated.
    """

    def __init__(self, method: Method, simulate: bool) -> None:
        self._method, self._simulate, self._trials = method, simulate, list[_Trial]()
        count = method.decomposition.num_groups
        self._heads = _heads_to_try(method.decomposition.probabilities)
        self._costs = method.decomposition.steps.costs(method.goal.cost)
        self._split, self._prices = cache(self._split_of), cache(self._prices_of)
        self._formula, self._tabulated = cache(self._formula_error), cache(self._draws_error)
        # Blocks in a fixed order share gates, so a sweep costs less than they do one by one.
        swept = method.with_sampling(Hybrid(head=count, order=2)).resources(2)
        self._sharing = method.goal.cost.of(swept) / (4 * self._costs.sum() or 1.0)

    @property
    def num_trials(self) -> int:
        """How many choices have been tried."""
        return len(self._trials)

    def restart(self, simulate: bool) -> None:
        """Forget the trials, and keep what the model has said."""
        self._simulate, self._trials = simulate, []

    def propose(self) -> Choice | None:
        """Return the choice that is most worth a trial, at the lowest price to be hoped of it."""
        hopeful = []
        heads, best = set(self._heads), self.best()
        if best is not None:
            near = (best.head + side * (1 + best.head // 12) for side in (-1, 0, 1))
            heads |= {head for head in near if 1 <= head <= max(self._heads)}
        for head in heads:
            for order in SWEEPS:
                for steps in self._steps_to_try(head, order):
                    choice, distance = self._completed(head, order, steps)
                    if choice is not None and not self._was_tried(choice):
                        hope = _HOPE ** min(1.0, distance / 2)
                        hopeful.append(choice._replace(price=choice.price * hope))
        return min(hopeful, default=None)

    def try_out(self, choice: Choice) -> float:
        """Find a choice's errors and price, and return the work of simulating it."""
        _, head, order, steps, draws = choice
        method = self._method_of(choice)
        (formula, drawn), _, work = method.estimate(steps, self._simulate, is_rough=True)
        modelled = self._formula(head, order, steps)
        price = method.goal.cost.of(method.resources(steps))
        self._trials.append(
            _Trial(
                choice,
                formula / modelled if modelled else 1.0,
                (drawn if modelled else drawn + formula) / self._of_draws(head, steps, draws),
                price / (self._price(head, order, steps, draws) or 1.0),
            )
        )
        return work

    def best(self) -> Choice | None:
        """Return the cheapest choice that was tried, with the draws that it now seems to need."""
        found = (self._completed(*trial.choice[1:4])[0] for trial in self._trials)
        return min(filter(None, found), default=None)

    def candidate(self) -> Candidate:
        """Return the best choice, with about the fewest draws that do meet the target."""
        choice = self.best() or (self._trials[-1].choice if self._trials else Choice(0, 1, 2, 1, 1))
        met: Choice | None = None
        for _ in range(4):
            formula, drawn = self._method_of(choice).estimate(choice.steps, self._simulate).parts
            if formula + drawn <= 1 and (met is None or choice < met):
                met = choice
            if formula >= 0.97:
                break
            draws = math.ceil(choice.draws * np.clip(1.02 * drawn / (1 - formula), 0.25, 4) ** 0.8)
            if met and draws > 0.96 * met.draws:
                break
            choice = choice._replace(draws=draws)
        method = self._method_of(met or choice)
        steps = met.steps if met else method.steps(self._simulate, choice.steps + 1)
        return method.candidate(steps, self._simulate)

    def _method_of(self, choice: Choice) -> Method:
        hybrid = Hybrid(head=choice.head, order=choice.order, draws=choice.draws)
        return self._method.with_sampling(hybrid)

    def _was_tried(self, choice: Choice) -> bool:
        same = [each.choice.draws for each in self._trials if each.choice[1:4] == choice[1:4]]
        return len(same) > 1 or any(0.6 < draws / choice.draws < 1.6 for draws in same)

    def _nearest(self, head: int, order: int, steps: int | None) -> tuple[_Trial, float]:
        """Return the trial that is most like a choice, and how far from it that is."""

        def distance(trial: _Trial) -> float:
            other = trial.choice
            in_steps = abs(math.log(other.steps / steps)) if steps else 0.0
            return abs(math.log(other.head / head)) + in_steps + 2.0 * (other.order != order)

        if not self._trials:
            return _Trial(Choice(0, head, order, 1, 1), 1.0, 1.0, 1.0), math.inf
        nearest = min(reversed(self._trials), key=distance)
        return nearest, distance(nearest)

    def _steps_to_try(self, head: int, order: int) -> set[int]:
        trial = self._nearest(head, order, None)[0]
        known = trial.choice.steps
        error = trial.formula * self._formula(head, order, known)
        if not 0 < error < math.inf:
            return {1, known}
        power = math.log2(self._formula(head, order, known) / self._formula(head, order, 2 * known))
        found = {math.ceil(known * (error / share) ** (1 / power)) for share in _FORMULA_SHARES}
        return found | {max(1, min(found) - 1), max(found) + 1}

    def _completed(self, head: int, order: int, steps: int) -> tuple[Choice | None, float]:
        """Add the draws that the target needs, if any will do; and say how far the trial is."""
        trial, distance = self._nearest(head, order, steps)
        room = (1 - trial.formula * self._formula(head, order, steps)) / max(trial.draws, 1e-9)
        if not room > 0:
            return None, distance
        high = 1
        while (error := self._of_draws(head, steps, high)) > room:
            if (high := 4 * high) > _MOST_DRAWS:
                return None, distance
        draws = high
        if high > 1:
            before = self._of_draws(head, steps, high // 4)
            draws = math.ceil(high / 4 ** (math.log(room / error) / math.log(before / error)))
        price = trial.price * self._price(head, order, steps, draws)
        return Choice(price, head, order, steps, draws), distance

    def _of_draws(self, head: int, steps: int, draws: int) -> float:
        """Return the model's error of the draws, from a table at powers of four."""
        slots = 2 ** (steps.bit_length() - 1)
        place = math.log(draws * steps / slots, 4)
        low, high = (self._tabulated(head, slots, 4 ** (int(place) + up)) for up in (0, 1))
        return float(low * (high / low) ** (place % 1))

    def _draws_error(self, head: int, steps: int, draws: int) -> float:
        split, (time, (name, target), _) = (
            self._split(head)._replace(draws=draws),
            self._method.goal,
        )
        error = self._method.decomposition.predictor.model.of_draws(name, time, split, steps)
        return max(error / target, 1e-12 / draws)

    def _formula_error(self, head: int, order: int, steps: int) -> float:
        split, (time, (name, target), _) = (
            self._split(head)._replace(order=order),
            self._method.goal,
        )
        return (
            self._method.decomposition.predictor.model.of_formula(name, time, split, steps) / target
        )

    def _split_of(self, head: int) -> Split:
        return self._method.decomposition.scheduler.split(Hybrid(head=head))

    def _price(self, head: int, order: int, steps: int, draws: int) -> float:
        sweep, draw = self._prices(head)
        return float(steps) * (len(SWEEPS[order]) * sweep + draws * draw)

    def _prices_of(self, head: int) -> tuple[float, float]:
        split = self._split(head)
        chances = self._method.decomposition.scheduler.tail_probabilities(split)[0]
        return float(self._sharing * self._costs[split.head].sum()), float(
            chances @ self._costs[split.tail]
        )
