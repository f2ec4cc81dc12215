"""The tuner of steps where the error is to be least: within a budget, or beside a device's noise.

Without noise, the most steps that fit are the best. With it, trials and the power by which the
error falls say which number of steps is worth the next trial.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from qiskit_avgdrift.errors.estimates import FINE, NO_SIMULATION, Estimate, Evidence
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.fewest_steps import fewest_exactly
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.fitting.fit import Fit
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.planning.tuners import ARRANGED_SHARE, Choice, Tuner
from qiskit_avgdrift.synthesis.budgets import MOST_SAVING, OverBudget, most_within
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.program import Resources

#: No budget buys more steps, or more qDRIFT samples in a step.
MOST_STEPS = 2**50
# The analytic model can overstate an error by this factor, so only a larger one spares a trial.
_MODEL_DOUBT = 1e6
# Steps that were never tried can beat their prediction by this factor, as where errors cancel.
_UNTRIED_DOUBT = 2.0
# Under noise, the numbers of steps that are compared lie at least this factor apart.
_GRID = 1.1
_FINE_TRIALS = 3
# With so few steps, one fewer can have a far smaller error. It is tried if that takes little work.
_ERRATIC_STEPS, _CHEAP = 6, 2e7
# A light cone can cut all gates from fewer steps, which then say nothing of how the gates grow.
_TELLING_STEPS = 3
# Of exact methods that cost the same, as where no gate has a cost, the shorter is a little better.
_TIE_BREAK = 1e-3


class LeastErrorTuner(Tuner):
    """Minimizes the error of a method of which only the number of steps is free."""

    def __init__(self, problem: Problem, method: Method, cost: Cost, guess: int = 1) -> None:
        super().__init__(problem, method, cost)
        assert problem.budget is not None
        self._budget, self._draft, self._question = problem.budget, method.draft, problem.question
        self.random_share, self.power = float(method.is_random), self._question.power(method)
        self._share = ARRANGED_SHARE if method.draft is not method else 1.0
        self._is_modelled = isinstance(method, Formula | Fit)
        self._rough, self._fine = dict[int, Estimate](), dict[int, Estimate]()
        self._counts, self._exact_counts = dict[int, Resources](), dict[int, Resources]()
        self._analytic = cache(self._modelled_error)
        self._ranking: tuple[tuple, list[tuple[float, int]]] = (), []
        self._guess, self._limit = guess, MOST_STEPS
        self._most = self._affordable()
        self._most_hoped = self._most
        if cost.counts_two_qubit_gates and self._budget < math.inf:
            loose = MOST_SAVING * self._budget
            self._most_hoped = most_within(self._expected_cost, loose, self._most, self._limit)

    def _modelled_error(self, num_steps: int) -> float:
        if not self._is_modelled:
            return self._question.useless_error / num_steps**self.power
        return ErrorEstimator(self._problem, self._draft).estimate(num_steps, NO_SIMULATION).total

    def _refusal(self, count: int = 1) -> OverBudget:
        """Say what the shortest circuit of any use costs. A few qDRIFT samples are of none."""
        if self._draft.is_random:
            useless = self._question.useless_error
            count = max(count, fewest_exactly(lambda each: self._analytic(each) / useless))
        return OverBudget(self._budget, self._expected_cost(count), lambda: self._counted(count))

    def _expected_cost(self, num_steps: int) -> float:
        return float(self._cost.of(self._resources(num_steps)))

    def _resources(self, num_steps: int) -> Resources:
        if num_steps not in self._counts:
            found = self._question.resources(self._draft, self._problem.time, num_steps)
            self._counts[num_steps] = Resources(*(self._share * v for v in _values(found)))
        return self._counts[num_steps]

    def _counted(self, num_steps: int) -> float:
        """Return what the emitted circuits cost."""
        if num_steps not in self._exact_counts:
            found = self._question.counted(self._problem, self._method, num_steps, self._cost)
            self._exact_counts[num_steps] = found
        return float(self._cost.of(self._exact_counts[num_steps]))

    def _affordable(self) -> int:
        """Return the most steps that are expected to fit, and that still lower the error."""
        least, most = self._question.least_error, MOST_STEPS
        if self._is_modelled and self._analytic(1) <= least:
            most = 1
        if self._budget < math.inf:
            if self._expected_cost(1) > MOST_SAVING * self._budget:
                raise self._refusal()
            most = max(1, most_within(self._expected_cost, self._budget, self._guess, most))
        if self._is_modelled and self._analytic(most) <= least:
            most = self._limit = fewest_exactly(lambda count: self._analytic(count) / least)
        return most

    def _error_at(self, num_steps: int) -> float:
        """Return the method's own error, as the nearest trial or else the model suggests it."""
        if not (trials := self._rough | self._fine):
            return self._analytic(num_steps)
        near = min(trials, key=lambda each: abs(math.log(each / num_steps)))
        return trials[near].total * (near / num_steps) ** self.power

    def _scaled_resources(self, num_steps: int) -> Resources:
        """Return those of the nearest steps that were counted, in proportion. Counting is slow."""
        telling = min(_TELLING_STEPS, self._most)
        counted = [each for each in self._counts if each >= telling] or [max(telling, self._guess)]
        near = min(counted, key=lambda each: abs(math.log(each / num_steps)))
        return Resources(*(each * num_steps / near for each in _values(self._resources(near))))

    def _with_noise(self, error: float, num_steps: int) -> float:
        if not self._question.is_noisy:
            return self._floored(error, num_steps)
        # Even steps without two-qubit gates are not free.
        gates = max(self._scaled_resources(num_steps).two_qubit, 0.5 * num_steps)
        weights = self._method.weights(num_steps) if isinstance(self._method, Formula) else None
        return self._question.with_noise(error, gates, self._problem.time, weights)

    def _score(self, num_steps: int) -> float:
        if (found := self._fine.get(num_steps) or self._rough.get(num_steps)) is None:
            return self._with_noise(self._error_at(num_steps), num_steps)
        method = self._method if num_steps in self._fine else self._draft
        resources = self._counts.get(num_steps) or self._scaled_resources(num_steps)
        arguments = (method, self._problem.time, num_steps, resources, found)
        return self._floored(self._question.judged(*arguments), num_steps)

    def _floored(self, score: float, num_steps: int) -> float:
        """Of methods whose errors are lost in rounding, the cheaper is a little better."""
        if score >= (least := self._question.least_error) or self._question.is_noisy:
            return score
        size = self._expected_cost(num_steps) + _TIE_BREAK * sum(self._resources(num_steps))
        return least * (1 - 0.01 / (1 + math.log1p(size)))

    def _ranked(self) -> list[tuple[float, int]]:
        """Return the steps that could be the best, each after its score, best first."""
        state = (len(self._rough), len(self._fine), self._most, self._question.revision)
        if self._ranking[0] != state:
            found = {n: self._score(n) for n in self._rough | self._fine if n <= self._most}
            count = 1 if self._question.is_noisy else self._most
            while True:
                found[count] = found[count] if count in found else self._score(count)
                if count >= self._most or self._with_noise(0.0, count) > min(found.values()):
                    break
                count = min(max(count + 1, int(count * _GRID)), self._most)
            self._ranking = state, sorted((score, count) for count, score in found.items())
        return self._ranking[1]

    def _best(self, is_wanted: Callable[[int], bool]) -> tuple[float, int]:
        """Return the least score of some steps, and those; an infinite one if there are none."""
        return next((each for each in self._ranked() if is_wanted(each[1])), (math.inf, 0))

    def _is_tried(self, num_steps: int) -> bool:
        return num_steps in self._rough or num_steps in self._fine

    @property
    def expected(self) -> float:  # type: ignore[override]
        """The least score of any steps that were tried, or else of all."""
        score, count = self._best(self._is_tried)
        return score if count else self._ranked()[0][0]

    def _rough_trial(self) -> tuple[float, int]:
        """Return the score that untried steps may be hoped to have, and those steps."""
        score, count = self._best(lambda each: not self._is_tried(each))
        if not self._rough and not self._fine:
            fewest = 1 if self._question.is_noisy else count
            return self._with_noise(self._analytic(count) / _MODEL_DOUBT, fewest), count
        trials = [(score / _UNTRIED_DOUBT, count)]
        if len(self._rough) == 1 and self._question.is_noisy:
            ((first, found),) = self._rough.items()
            if (
                1 < first <= _ERRATIC_STEPS
                and found.work < _CHEAP
                and not self._is_tried(first - 1)
            ):
                trials.append((self._with_noise(0.0, first - 1), first - 1))
        return min(trials)

    def _fine_trial(self) -> tuple[float, int]:
        """Return the same for steps that have not been confirmed."""
        if not self._rough:
            return math.inf, 0
        score, count = self._best(lambda each: each not in self._fine)
        hope = score / self._question.doubt(self._method, self._problem.time)
        return max(hope, self._question.least_error), count

    def _hope_from_counting(self) -> float:
        """Return the score of the steps that may be seen to fit, once their gates are optimized."""
        return self._score(self._most_hoped) if self._most_hoped > self._most else math.inf

    def promise(self, best: float) -> float | None:
        """Return the score of the steps to confirm, allowing for half its uncertainty."""
        if self._rough_trial()[0] < best:
            return None
        doubt = self._question.doubt(self._method, self._problem.time)
        return self._best(self._fine_trial()[1].__eq__)[0] / math.sqrt(doubt)

    def hope(self) -> float:
        """Return the least that other steps, or a finer estimate, could give."""
        return min(self._rough_trial()[0], self._fine_trial()[0], self._hope_from_counting())

    def try_out(self, best: float, precision: float) -> float:
        """Simulate the most hopeful steps roughly or, once there are no others, finely."""
        hope, count = self._rough_trial()
        if hope >= best > self._hope_from_counting():
            self._settle_most()
            return 0.0
        if hope >= best:
            fine = NO_SIMULATION if precision == NO_SIMULATION else FINE
            return self._confirm(self._fine_trial()[1], fine)
        if not self._rough:
            # The model may ask for far more steps than the noise allows.
            allowed = (n for _, n in self._ranked() if self._with_noise(0.0, n) < best)
            count = min(count, max(allowed, default=count))
        # An error that is clearly over the best so far needs no finer estimate.
        self._rough[count] = self._estimate(self._draft, count, precision, best)
        return self._rough[count].work

    def _confirm(self, num_steps: int, precision: float) -> float:
        """Count and estimate the very circuits of some steps, or of the most that fit."""
        is_limited = self._budget < math.inf
        if is_limited and (num_steps == self._most or self._counted(num_steps) > self._budget):
            num_steps = self._settle_most()
        if num_steps in self._fine:
            return 0.0
        found = self._fine[num_steps] = self._estimate(self._method, num_steps, precision, math.inf)
        self._question.examine(
            self._method, self._problem.time, num_steps, self._resources(num_steps)
        )
        return found.work

    def _estimate(self, method: Method, num_steps: int, precision: float, limit: float) -> Estimate:
        problem = replace(self._problem, question=replace(self._question, value=limit))
        return ErrorEstimator(problem, method).estimate(num_steps, precision)

    def choice(self, precision: float | None) -> Choice:
        """Return the best steps. With a precision, their circuits were seen to fit the budget."""
        if precision is None and not self._fine:
            return self._unconfirmed()
        for _ in range(0 if precision is None else _FINE_TRIALS):
            count = self._best(self._is_tried)[1] or self._ranked()[0][1]
            if count not in self._fine:
                self._confirm(count, precision or FINE)
        score, count = self._best(self._fine.__contains__)
        resources = self._exact_counts.get(count) or self._question.resources(
            self._method, self._problem.time, count
        )
        return self._choice_with(self._method, count, resources, self._fine[count], score)

    def _settle_most(self) -> int:
        """Return the most steps whose emitted circuits fit, or raise ``OverBudget``."""

        def spent(count: int) -> float:
            expected = self._expected_cost(count)
            return expected if expected > MOST_SAVING * self._budget else self._counted(count)

        self._most = most_within(spent, self._budget, self._most, self._limit)
        self._most_hoped = self._most
        if not self._most:
            raise self._refusal()
        return self._most

    def _unconfirmed(self) -> Choice:
        """Return steps that fit by the draft's own count, with the error that trials suggest."""
        time, draft = self._problem.time, self._draft
        count = next((n for _, n in self._ranked() if n in self._rough), self._ranked()[0][1])
        found = self._rough.get(count)
        if self._budget < math.inf:
            count = most_within(lambda n: self._cost_of(draft, n), self._budget, count, count)
            if not count:
                raise self._refusal()
        if found is None:
            found = self._estimate(draft, count, NO_SIMULATION if self._is_modelled else FINE, 0.0)
        elif count not in self._rough or draft is not self._method:
            growth = self._error_at(count) / (found.total or 1) if count not in self._rough else 1
            found = Estimate(found.parts.times(growth), Evidence.EXTRAPOLATED)
        resources = self._question.resources(draft, time, count)
        choice = self._choice_with(draft, count, resources, found, self._score(count))
        return replace(choice, is_counted=False)

    def _choice_with(
        self, method: Method, num_steps: int, resources: Resources, found: Estimate, score: float
    ) -> Choice:
        if method.is_random and self._budget < math.inf:
            if (excess := found.total / self._question.useless_error) > 1:
                raise self._refusal(math.ceil(num_steps * excess ** (1 / self.power)))
            # Circuits that are over the budget are sampled again, which no proof allows for.
            is_proved = found.evidence is Evidence.PROVED
            found = found._replace(evidence=Evidence.ANALYTIC) if is_proved else found
        cost = float(self._cost.of(resources))
        about = (method.name, method.strategy, num_steps, resources, cost, found, method)
        return Choice(*about, judged=score)


def _values(resources: Resources) -> list[float]:
    return list(resources.by_name().values())
