"""The tuner of a partially randomized formula where the error is to be least.

It tries shapes as the tuner for a target does. A setting's samples take up what its deterministic
part leaves of the cost, and its score is the error that trials then suggest.
"""

from __future__ import annotations

import math
from dataclasses import replace

from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.planning.hybrids import HybridTuner, Setting, Shape
from qiskit_avgdrift.planning.least_error import MOST_STEPS, LeastErrorTuner
from qiskit_avgdrift.planning.tuners import Choice
from qiskit_avgdrift.synthesis.budgets import OverBudget, most_within
from qiskit_avgdrift.synthesis.costs import Cost

# The shares of the cost that the deterministic part is tried at; the samples get the rest.
_FORMULA_SHARES = (0.12, 0.3, 0.5, 0.7, 0.9)
# Under noise, the multiples of the best setting's cost that are tried.
_SPENDING = (0.5, 0.7, 1.0, 1.4, 2.0)
# The first guess under noise is the cost at which that is about this share of a useless error.
_FIRST_NOISE = 0.01


class LeastErrorHybridTuner(HybridTuner):
    """Minimizes the error of a family's partially randomized formulas."""

    def __init__(self, problem: Problem, method: Formula, cost: Cost) -> None:
        assert problem.budget is not None
        question, self._budget = problem.question, problem.budget
        self._spending, self.power = self._budget, question.power(method)
        self._choice: Choice | None = None
        if question.is_noisy:
            whole = question.resources(method.with_sampling("trotter2").draft, problem.time, 2)
            self._gates_a_cost = whole.two_qubit / (cost.of(whole) or 1.0)
            noise, quiet = question.with_noise, _FIRST_NOISE * question.useless_error
            floor = noise(0.0, 0.0, problem.time)
            gates = most_within(lambda n: noise(0.0, n, problem.time) - floor, quiet, 1, MOST_STEPS)
            self._spending = min(self._budget, max(1, gates) / (self._gates_a_cost or 1.0))
        super().__init__(problem, method, cost)
        if self.expected == math.inf:
            raise OverBudget(self._budget, math.inf)

    def _lead(self, setting: Setting) -> None:
        super()._lead(setting)
        if self._problem.question.is_noisy and setting.cost < math.inf:
            self._spending = self._spent(setting.shape, setting.samples)

    def _levels(self) -> set[float]:
        factors = _SPENDING if self._problem.question.is_noisy else (1.0,)
        return {min(self._budget, each * self._spending) for each in factors}

    def _score(self, relative_error: float, spent: float) -> float:
        question = self._problem.question
        error = max(relative_error * question.value, question.least_error)
        if not question.is_noisy:
            return error
        return question.with_noise(error, spent * self._gates_a_cost, self._problem.time)

    def _samples_within(self, shape: Shape, level: float) -> int:
        alone = self._spent(shape, 0)
        each = max(self._spent(shape, 1) - alone, level / MOST_STEPS)
        return max(0, int((level - alone) / each))

    def _least_cost(self, size: int, order: int) -> float:
        """Return about the least score of a deterministic part, if its formula made no error."""
        shape, found = Shape(size, order, 1), [math.inf]
        trial = self._nearest(shape, at_any_steps=True)[0]
        for level in self._levels():
            if samples := self._samples_within(shape, level):
                # With many steps, samples are spread best.
                steps = min(samples, max(1, int(level / (self._spent(shape, 0) or 1.0))))
                error = self._model.samples_error(size, steps, max(1, samples // steps))
                found.append(self._score(trial.samples * error / self._samples_optimism(), level))
        return min(found)

    def _steps_to_try(self, size: int, order: int) -> set[int]:
        most = max(self._levels()) / self._spent(Shape(size, order, 1), 1)
        own = self._spending / (self._spent(Shape(size, order, 1), 0) or 1.0)
        found = {1, 2, 3, most, *(share * own for share in _FORMULA_SHARES)}
        if self._trials:
            found |= {self._best.shape.steps + change for change in (-1, 0, 1)}
        return {int(each) for each in found if 1 <= int(each) <= most}

    def _completed(self, shape: Shape) -> Setting | None:
        """Add the samples that give the least error, if any fit, and that error."""
        (formula, per_error), found = self._expected_errors(shape), []
        for level in self._levels():
            if samples := self._samples_within(shape, level):
                error = formula + per_error * self._model.samples_error(*shape[::2], samples)
                score = self._score(error, self._spent(shape, samples))
                found.append(Setting(score, shape, samples))
        return min(found, default=None)

    def choice(self, precision: float | None) -> Choice:
        """Return the best setting, with as many samples as the emitted circuits leave room for."""
        if self._choice is not None:
            return self._choice
        completed = filter(None, (self._completed(each.setting.shape) for each in self._trials))
        setting = min(completed, default=self._first)
        if precision is None:
            return self._tuner(setting).choice(None)
        self._choice = self._tuner(self._fitted(setting)).choice(precision)
        return self._choice

    def _tuner(self, setting: Setting) -> LeastErrorTuner:
        return LeastErrorTuner(self._problem, self._with(setting), self._cost, setting.shape.steps)

    def _fitted(self, setting: Setting) -> Setting:
        """Return a setting with the most samples that fit; under noise, no more than it has."""
        if self._budget == math.inf:
            return setting
        problem, steps = self._problem, setting.shape.steps

        def spent(samples: int) -> float:
            method = self._with(setting._replace(samples=samples))
            return float(
                self._cost.of(problem.question.counted(problem, method, steps, self._cost))
            )

        limit = setting.samples if problem.question.is_noisy else 4 * setting.samples
        samples = most_within(spent, self._budget, setting.samples, limit)
        return setting._replace(samples=max(1, samples))

    def _estimator(self, setting: Setting) -> ErrorEstimator:
        # There is no target, over which an estimate could stop early.
        question = replace(self._problem.question, value=math.inf)
        return ErrorEstimator(replace(self._problem, question=question), self._with(setting))
