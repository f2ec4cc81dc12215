"""The judge, which turns a request and a way to sample some blocks into an error."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.prediction.calibration import Calibration
from qiskit_avgdrift.prediction.errors import Parts, Prediction, Run, Verdict
from qiskit_avgdrift.prediction.model import ErrorModel
from qiskit_avgdrift.prediction.moments import Moments
from qiskit_avgdrift.prediction.request import Request
from qiskit_avgdrift.prediction.search import fewest_exactly, fewest_nearly
from qiskit_avgdrift.prediction.simulated_system import FINE, ROUGH
from qiskit_avgdrift.sampling import Scheduler, Split
from qiskit_avgdrift.support.checks import UnsuitableMethod

#: As a precision: no simulation at all. ``ROUGH`` and ``FINE`` are the others.
ALGEBRA = math.inf
# By precision, the share of a formula's steps, and of draws, that is not worth another verdict.
_SLACKS, _SLACKS_OF_DRAWS = {ROUGH: 0.15, FINE: 0.005}, {ROUGH: 0.15, FINE: 0.04}
# What rotations that a transpiler drops may add to an error.
_DROPPED_SHARE = 0.01


class Judge:
    """States the errors of one decomposition, keeping what its samplings share.

    An error is one sum: the formula, the draws, a control's phase, leakage from a sector, and what
    an inexact step is known to miss by.
    Independent draws have a closed form, which is a bound where the inputs stand still. Every other
    sampling has an algebraic model, which a simulation replaces or calibrates.

    Attributes:
        steps: The blocks and their action.
        scheduler: Their probabilities.
        moments: Their moments in the inputs.
        inputs: The inputs.
        model: The algebraic model.
    """

    def __init__(self, steps: Steps, scheduler: Scheduler, moments: Moments) -> None:
        self.steps, self.scheduler, self.moments = steps, scheduler, moments
        self.inputs, self.model = moments.inputs, ErrorModel.of(steps, scheduler, moments)
        self._independent: dict[float, Callable[[int], Prediction]] = {}

    @cached_property
    def calibration(self) -> Calibration:
        """What finds the simulations that stand in for a run."""
        return Calibration(self.steps, self.scheduler, self.moments, self.model)

    def verdict(
        self, request: Request, split: Split, steps: int, precision: float | None = None
    ) -> Verdict:
        """Return the error of a request's goal.

        Args:
            request: What is asked, of the Hamiltonian and the inputs that the blocks were made for.
            split: The sampling.
            steps: Its draws or repetitions.
            precision: ``ALGEBRA``, ``ROUGH`` or ``FINE``; by default, algebra only where that is
                known to be safe.
        """
        goal, run = request.goal, Run(request.time, split, steps)
        precision, found = precision or self.usual_precision(split), self._closed_form(request, run)
        if found is None and precision != ALGEBRA:
            found = goal.simulated(self, run, precision)
        if found is None:
            parts = goal.modelled(self.model, run).times(self.model.margin)
            if self.inputs.is_haar and not len(split.head):
                iid = self._closed_form(request, run._replace(split=split._replace(is_iid=True)))
                parts = min(parts, iid.parts) if iid else parts
            found = Verdict(parts)
        distance = self.leakage(request.time)
        if (miss := self.steps.miss) is not None and request.time:
            miss.require(request.time)
            found, distance = found._replace(basis=miss.basis), distance + miss.distance
        leaked = goal.widened(found.parts.total, distance) - found.parts.total
        return found._replace(parts=found.parts.plus(Parts(leaked, 0.0)))

    def leakage(self, time: float) -> float:
        """Return how far the end state can be off, since the blocks equal H only in a sector."""
        return 2 * abs(time) * self.moments.evolving.leak if self.steps.blocks.is_rewritten else 0.0

    def has_closed_form(self, request: Request, split: Split) -> bool:
        """Say whether a sampling's error needs neither model nor simulation."""
        return self._closed_form(request, Run(request.time, split, 1)) is not None

    def _closed_form(self, request: Request, run: Run) -> Verdict | None:
        (time, split, steps), blocks = run, self.steps.blocks
        if len(blocks) < 2 or not time or (len(split.tail) < 2 and blocks.all_commute):
            return Verdict(Parts(0.0, 0.0), "bound")
        if len(split.head) or not split.is_iid:
            return None
        if (independent := self._independent.get(time)) is None:
            independent = self.moments.independent(time, self.scheduler.probabilities)
            self._independent = {time: independent}
        known = independent(steps * split.draws)
        error = request.goal.of_independent_draws(known)
        return None if error is None else Verdict(Parts(0.0, error), known.basis)

    def usual_precision(self, split: Split) -> float:
        """Return ``ALGEBRA`` where that is known to be safe, and else ``FINE``."""
        is_safe = self.inputs.is_haar and (split.order < 4 or not len(split.head))
        return ALGEBRA if is_safe else FINE

    def steps_for(
        self,
        request: Request,
        split: Split,
        precision: float | None = None,
        guess: int | None = None,
    ) -> int:
        """Return about the fewest steps whose verdict meets the goal; exactly, for a bound.

        Raises:
            UnsuitableMethod: If no number of steps will do.
        """
        goal, precision = request.goal, precision or self.usual_precision(split)
        if goal.widened(0.0, self.leakage(request.time)) >= goal.value:
            raise UnsuitableMethod(
                "small terms of the Hamiltonian change the number of electrons, and over so long a "
                "time that alone may miss the target: give shift=False, or leave electrons out"
            )

        if self.steps.miss and self.verdict(request, split, 1).parts.total > goal.value:
            raise UnsuitableMethod(
                "these gates were fitted for a looser target, and have no more steps"
            )

        def ratio(precision: float) -> Callable[[int], float]:
            return lambda n: self.verdict(request, split, n, precision).parts.total / goal.value

        if precision == ALGEBRA or self.has_closed_form(request, split):
            return fewest_exactly(ratio(ALGEBRA))
        steps, power = guess or fewest_exactly(ratio(ALGEBRA)), goal.power(split)
        slacks = _SLACKS_OF_DRAWS if len(split.tail) > 1 else _SLACKS
        for each in dict.fromkeys((ROUGH, precision)):
            steps = fewest_nearly(ratio(each), steps, power, slacks[each])
        return steps

    def spare_distance(self, request: Request, split: Split, steps: int) -> float:
        """Return how far dropped rotations may move the end state. They never break a bound."""
        found, goal = self.verdict(request, split, steps, ALGEBRA), request.goal
        # Steps that a simulation found can lie far over the target by algebra.
        error = min(found.parts.total, goal.value)
        limit = (1 + _DROPPED_SHARE) * error
        if found.basis == "bound":
            limit = min(limit, goal.value)
        return goal.distance_between(error, limit)
