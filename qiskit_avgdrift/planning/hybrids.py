"""The search for a hybrid's head, order, draws and steps.

The algebraic model says how the formula's error falls with the steps, and that of the draws with
their number. Each trial shows how far the model is off, in those two errors and in the price. A
choice's model is corrected by the trial nearest to it, and the further away that is, the more the
choice gets the benefit of the doubt. The next trial is the cheapest choice that then meets the
target.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.planning.methods import Method
from qiskit_avgdrift.planning.results import Candidate
from qiskit_avgdrift.planning.surrogate import Surrogate
from qiskit_avgdrift.sampling import Hybrid

# The shares of the target that the formula is tried at; the draws get the rest.
_FORMULA_SHARES = (0.8, 0.55, 0.3, 0.12)
# The most that doubt may divide the formula's error by, and that of the draws.
_FORMULA_DOUBT, _DRAWS_DOUBT = 30.0, 1.5
# Up to here, every number of steps is considered.
_FEW_STEPS = 10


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
    formula: float = 1.0
    draws: float = 1.0
    price: float = 1.0


class HybridSearch:
    """The trials of one family of groups, which must number at least three.

    Trials go by algebra alone, until :meth:`begin_simulating` is called.

    Args:
        method: The family, with any hybrid as its sampling.
    """

    def __init__(self, method: Method) -> None:
        self._method, self._model, self._orders = method, Surrogate(method), method.orders
        self._simulate, self._trials = False, list[_Trial]()
        self._best: Choice | None = None

    @property
    def best(self) -> Choice | None:
        """The cheapest choice that was tried, with the draws that it now seems to need."""
        return self._best

    def begin_simulating(self) -> None:
        """Forget the trials so far, and simulate those to come."""
        self._simulate, self._trials, self._best = True, [], None

    def propose(self, limit: float = math.inf) -> Choice | None:
        """Return the choice that is most worth a trial, if any may cost less than a limit."""
        heads, found = set(self._model.heads), None
        if self._best is not None:
            near = (self._best.head + side * (1 + self._best.head // 12) for side in (-1, 0, 1))
            heads |= {head for head in near if 1 <= head <= self._model.heads[-1]}
        # A formula's error is dear to work out, so shapes that cannot win are passed over.
        for least, head, order in sorted(
            self._floor(*shape) for shape in itertools.product(heads, self._orders)
        ):
            if least >= limit:
                break
            for steps in sorted(self._steps_to_try(head, order)):
                choice = self._completed(head, order, steps)
                if choice is not None and choice.price < limit and not self._was_tried(choice):
                    found, limit = choice, choice.price
        return found

    def try_out(self, choice: Choice) -> float:
        """Find a choice's errors and price, and return the work of simulating it."""
        (_, head, order, steps, draws), method = choice, self._method_of(choice)
        (formula, drawn), _, work = method.estimate(steps, self._simulate, is_rough=True)
        nearest, distance = self._nearest(head, order, steps)
        price, modelled = nearest.price, self._model.formula_error(head, order, steps)
        if formula < 1 and (distance > 0.3 or self._best is None):
            price = method.goal.cost.of(method.resources(steps))
            price /= self._model.price(head, order, steps, draws) or 1.0
        drawn = (drawn if modelled else drawn + formula) / self._model.draws_error(
            head, steps, draws
        )
        self._trials.append(_Trial(choice, formula / modelled if modelled else 1.0, drawn, price))
        completed = (self._completed(*trial.choice[1:4]) for trial in self._trials)
        self._best = min(filter(None, completed), default=None)
        return work

    def candidate(self) -> Candidate:
        """Return the best choice, with about the fewest draws that do meet the target."""
        choice = self._best or (self._trials[-1].choice if self._trials else Choice(0, 1, 2, 1, 1))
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
            return _Trial(Choice(0, head, order, 1, 1)), 0.0
        nearest = min(reversed(self._trials), key=distance)
        return nearest, distance(nearest)

    def _floor(self, head: int, order: int) -> tuple[float, int, int]:
        """Return about the least price of a shape, if its formula made no error; and the shape."""
        trial, slots = self._nearest(head, order, None)[0], 1024
        # With many repetitions, draws are spread best. Fewer of them only take more draws.
        room = _DRAWS_DOUBT / max(trial.draws, 1e-9)
        while slots > 1 and self._model.draws_error(head, slots // 4, 1) <= room:
            slots //= 4
        draws = (self._model.draws_for(head, slots, room) or 1) * slots // 4
        return trial.price * self._model.price(head, order, 1, draws), head, order

    def _steps_to_try(self, head: int, order: int) -> set[int]:
        trial = self._nearest(head, order, None)[0]
        known = trial.choice.steps
        error, later = (self._model.formula_error(head, order, each * known) for each in (1, 2))
        if not 0 < trial.formula * later < math.inf:
            return {1, known}
        power, error = math.log2(error / later), trial.formula * error
        found = {math.ceil(known * (error / share) ** (1 / power)) for share in _FORMULA_SHARES}
        fewest = min(found)
        fewer = range(1, fewest) if fewest <= _FEW_STEPS else (fewest // 2, 3 * fewest // 4)
        return {*found, *fewer, max(found) + 1}

    def _completed(self, head: int, order: int, steps: int) -> Choice | None:
        """Add the draws that the target needs, if any will do, and the price."""
        trial, distance = self._nearest(head, order, steps)
        formula, room = trial.formula * self._model.formula_error(head, order, steps), 1.0
        if self._simulate and self._trials:
            doubt = (max(head, trial.choice.head) / min(head, trial.choice.head)) ** 0.5
            if (order, steps) != trial.choice[2:4]:
                # With few steps, a formula's error rises and falls from one number to the next.
                doubt = math.exp(min(9.0, 1.5 * distance + 3 / steps))
            formula, room = (
                formula / min(doubt, _FORMULA_DOUBT),
                min(1 + distance / 3, _DRAWS_DOUBT),
            )
        room *= 1 - formula
        draws = self._model.draws_for(head, steps, room / max(trial.draws, 1e-9))
        if draws is None:
            return None
        price = trial.price * self._model.price(head, order, steps, draws)
        return Choice(price, head, order, steps, draws)
