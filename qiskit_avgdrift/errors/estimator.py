"""The one estimator, which states the error of any method on any problem."""

from __future__ import annotations

import math
from functools import partial

from qiskit_avgdrift.errors.analytic.model import error_model_of
from qiskit_avgdrift.errors.bounds import independent_errors
from qiskit_avgdrift.errors.estimates import (
    FINE,
    NO_SIMULATION,
    ROUGH,
    Estimate,
    Evidence,
    Parts,
)
from qiskit_avgdrift.errors.fewest_steps import fewest_exactly, fewest_nearly
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.support.checks import UnsuitableMethod

# By precision, the share of the steps that is not worth another estimate.
_SLACKS = {ROUGH: 0.15, FINE: 0.02}
# What rotations that a transpiler drops may add to an error.
_DROPPED_SHARE = 0.01


class ErrorEstimator:
    """States the error of one method on one problem, for any number of steps.

    It takes the first of these that applies: a closed form, for exact steps and for independent
    qDRIFT samples; the question's simulation; the analytic model, with a margin. To that it adds
    what leaks from a sector, and what stored fitted gates are known to miss by.
    """

    def __init__(self, problem: Problem, method: Method) -> None:
        self._problem, self._method, self._question = problem, method, problem.question

    def estimate(self, num_steps: int, precision: float | None = None) -> Estimate:
        """Return the error of the problem's question.

        Args:
            num_steps: The qDRIFT samples or Trotter steps.
            precision: ``NO_SIMULATION``, ``ROUGH`` or ``FINE``; by default, no simulation only
                where that is known to be safe.

        Raises:
            UnsuitableMethod: If the error must be simulated, and cannot be.
        """
        time, method, question = self._problem.time, self._method, self._question
        precision, found = precision or self.usual_precision, self._closed_form(num_steps)
        if found is None and precision != NO_SIMULATION:
            found = question.simulated(method, time, num_steps, precision)
            if found is None and not isinstance(method, Formula):
                raise UnsuitableMethod("only a simulation can state its error, and none fits")
        found, distance = found or self._analytic(num_steps), self.leakage
        if (miss := method.fragments.steps.miss) is not None and time:
            miss.require(time)
            found, distance = (
                found._replace(evidence=Evidence.of_basis(miss.basis)),
                distance + miss.distance,
            )
        added = question.widened(found.total, distance) - found.total
        return found._replace(parts=found.parts.plus(Parts(added, 0.0)))

    def ratio(self, num_steps: int, precision: float) -> float:
        """Return the error as a multiple of the most that it may be."""
        return self.estimate(num_steps, precision).total / self._question.value

    @property
    def leakage(self) -> float:
        """How far the end state can be off, since the blocks equal H only in a sector."""
        fragments = self._method.fragments
        is_rewritten = fragments.steps.blocks.is_rewritten
        return fragments.moments.system.leakage(self._problem.time) if is_rewritten else 0.0

    @property
    def has_closed_form(self) -> bool:
        """Whether the error needs neither model nor simulation."""
        return self._closed_form(1) is not None

    @property
    def usual_precision(self) -> float:
        """``NO_SIMULATION`` where the model is known to be safe, and else ``FINE``."""
        method, split = self._method, self._method.split
        is_modelled = isinstance(method, Formula) and (split.order < 4 or not len(split.head))
        return NO_SIMULATION if is_modelled and method.fragments.moments.inputs.is_haar else FINE

    def _closed_form(self, num_steps: int) -> Estimate | None:
        method, blocks = self._method, self._method.fragments.steps.blocks
        if not isinstance(method, Formula):
            return None
        if (
            len(blocks) < 2
            or not self._problem.time
            or (not method.is_random and blocks.all_commute)
        ):
            return Estimate(Parts(0.0, 0.0), Evidence.PROVED)
        return self._if_independent(num_steps) if method.split.is_iid else None

    def _if_independent(self, num_steps: int) -> Estimate | None:
        """Return the error of as many independent samples, if the method has nothing else."""
        if len((split := self._method.split).head):
            return None
        known = independent_errors(self._method.fragments, self._problem.time)(
            num_steps * split.draws
        )
        error = self._question.of_independent_samples(known)
        evidence = Evidence.PROVED if known.is_bound else Evidence.ANALYTIC
        return None if error is None else Estimate(Parts(0.0, error), evidence)

    def _analytic(self, num_steps: int) -> Estimate:
        method = self._method
        evolution = method.evolution(self._problem.time, num_steps)
        parts = self._question.analytic(method, evolution).times(error_model_of(method).margin)
        # Samples that are spread evenly do no worse than independent ones.
        if method.fragments.moments.inputs.is_haar and (iid := self._if_independent(num_steps)):
            parts = min(parts, iid.parts)
        return Estimate(parts)

    def fewest_steps(self, precision: float | None = None, guess: int | None = None) -> int:
        """Return about the fewest steps whose estimate meets the target; exactly, for a bound.

        Raises:
            UnsuitableMethod: If no number of steps will do.
        """
        method, question = self._method, self._question
        precision = precision or self.usual_precision
        if question.widened(0.0, self.leakage) >= question.value:
            raise UnsuitableMethod(
                "small terms of the Hamiltonian change the number of electrons, and over so long a "
                "time that alone may miss the target: give shift=False, or leave electrons out"
            )
        if method.fragments.steps.miss and self.estimate(1).total > question.value:
            raise UnsuitableMethod(
                "these gates were fitted for a looser target, and have no more steps"
            )
        analytic = partial(self.ratio, precision=NO_SIMULATION)
        if precision == NO_SIMULATION or self.has_closed_form:
            return fewest_exactly(analytic)
        steps = guess or fewest_exactly(analytic)
        for each in dict.fromkeys((ROUGH, precision)):
            steps = self.steps_near(steps, each)
        return steps

    def steps_near(
        self, guess: int, precision: float, slack: float | None = None, most: float = math.inf
    ) -> int:
        """Return steps that were seen to meet the target, within a share of the fewest.

        If none up to ``most`` do, return that.
        """
        ratio, power = partial(self.ratio, precision=precision), self._question.power(self._method)
        return fewest_nearly(ratio, guess, power, slack or _SLACKS[precision], most) or int(most)

    def spare_distance(self, num_steps: int) -> float:
        """Return how far dropped rotations may move the end state. They never break a bound."""
        found, question = self.estimate(num_steps, NO_SIMULATION), self._question
        # Steps that a simulation found can lie far over the target by the model.
        error = min(found.total, question.value)
        limit = (1 + _DROPPED_SHARE) * error
        if found.evidence is Evidence.PROVED:
            limit = min(limit, question.value)
        return question.distance_between(error, limit)
