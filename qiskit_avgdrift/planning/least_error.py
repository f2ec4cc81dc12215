"""The tuner of steps where the error is to be least: within a budget, or beside a device's noise.

Without noise, the most steps that fit are the best. With it, trials and the power by which the
error falls say which number of steps is worth the next trial.
"""

from __future__ import annotations

import math
from dataclasses import replace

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
# A rough error can be so many times the fine one. Steps that were never tried can do better than
# predicted by the second factor, where noise and the method's error cancel.
_ROUGH_DOUBT, _UNTRIED_DOUBT = 2.0, 1.3
# Under noise, the numbers of steps that are compared lie at least this factor apart.
_GRID = 1.1
_FINE_TRIALS = 3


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
        self._choice: Choice | None = None
        self._ranking: tuple[tuple, list[tuple[float, int]]] = (), []
        self._fewest_useful, self._guess = self._shortest_of_use(), guess
        self._most = self._affordable()

    def _analytic(self, num_steps: int) -> float:
        if not self._is_modelled:
            return self._question.useless_error / num_steps**self.power
        return ErrorEstimator(self._problem, self._draft).estimate(num_steps, NO_SIMULATION).total

    def _shortest_of_use(self) -> int:
        """A few qDRIFT samples fit any budget, and are no evolution."""
        if not self._draft.is_random or len(self._draft.split.head):
            return 1
        return fewest_exactly(lambda count: self._analytic(count) / self._question.useless_error)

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
        least, fewest, most = self._question.least_error, self._fewest_useful, MOST_STEPS
        if self._is_modelled and self._analytic(1) <= least:
            most = 1
        if self._budget < math.inf:
            spent = lambda count: float(self._cost.of(self._resources(count)))  # noqa: E731
            if spent(fewest) > MOST_SAVING * self._budget:
                raise OverBudget(self._budget, spent(fewest), lambda: self._counted(fewest))
            most = max(fewest, most_within(spent, self._budget, max(fewest, self._guess), most))
        self._limit = MOST_STEPS
        if self._is_modelled and self._analytic(most) <= least:
            most = self._limit = fewest_exactly(lambda count: self._analytic(count) / least)
        return most

    def _predicted(self, num_steps: int, doubt: float = 1.0) -> float:
        """Return the score of untried steps, with the method's error divided by a factor."""
        trials = self._rough | self._fine
        if trials:
            near = min(trials, key=lambda each: abs(math.log(each / num_steps)))
            error = trials[near].total * (near / num_steps) ** self.power
        else:
            near, error = min(self._counts, default=self._guess), self._analytic(num_steps)
        if not self._question.is_noisy:
            return max(error / doubt, self._question.least_error)
        gates = self._resources(near).two_qubit * num_steps / near
        weights = self._method.weights(num_steps) if isinstance(self._method, Formula) else None
        return self._question.with_noise(error / doubt, gates, self._problem.time, weights)

    def _score(self, num_steps: int) -> float:
        if (found := self._fine.get(num_steps) or self._rough.get(num_steps)) is None:
            return self._predicted(num_steps)
        method = self._method if num_steps in self._fine else self._draft
        arguments = (method, self._problem.time, num_steps, self._resources(num_steps), found)
        return max(self._question.judged(*arguments), self._question.least_error)

    def _ranked(self) -> list[tuple[float, int]]:
        """Return the steps that could be the best, each after its score, best first."""
        state = (len(self._rough), len(self._fine), self._most, self._question.revision)
        if self._ranking[0] != state:
            tried = {each for each in self._rough | self._fine if each <= self._most}
            found = {each: self._score(each) for each in tried}
            count = self._fewest_useful if self._question.is_noisy else self._most
            while count <= self._most:
                found[count] = found[count] if count in tried else self._score(count)
                if count == self._most or self._predicted(count, math.inf) > min(found.values()):
                    break
                count = min(max(count + 1, int(count * _GRID)), self._most)
            self._ranking = state, sorted((score, count) for count, score in found.items())
        return self._ranking[1]

    @property
    def expected(self) -> float:  # type: ignore[override]
        """The least score of any steps that were tried, or else of all."""
        if self._choice is not None:
            return self._choice.score
        return next(
            (s for s, count in self._ranked() if count in self._rough), self._ranked()[0][0]
        )

    def _proposal(self) -> tuple[float, int] | None:
        return next((each for each in self._ranked() if each[1] not in self._rough), None)

    def hope(self) -> float:
        """Return the least that untried steps, or a finer estimate, could give."""
        if self._choice is not None:
            return math.inf
        proposal = self._proposal()
        if proposal is None:
            return max(self.expected / _ROUGH_DOUBT, self._question.least_error)
        if not self._rough:
            count = self._fewest_useful if self._question.is_noisy else proposal[1]
            return self._predicted(count, _MODEL_DOUBT)
        return proposal[0] / _UNTRIED_DOUBT

    def try_out(self, best: float, precision: float) -> float:
        """Simulate the most hopeful steps. Once there are no others, confirm the best."""
        if (proposal := self._proposal()) is None:
            return self.choice(NO_SIMULATION if precision == NO_SIMULATION else FINE).estimate.work
        count = proposal[1]
        if not self._rough and self._question.is_noisy:
            # The model's steps may be far more than the noise allows.
            count = max(
                (n for _, n in self._ranked() if n <= count and self._is_open(n, best)),
                default=count,
            )
        # An error that is clearly over the best so far needs no second opinion.
        self._rough[count] = self._estimate(self._draft, count, precision, best)
        return self._rough[count].work

    def _is_open(self, num_steps: int, best: float) -> bool:
        return self._predicted(num_steps, math.inf) < best

    def _estimate(self, method: Method, num_steps: int, precision: float, limit: float) -> Estimate:
        problem = replace(self._problem, question=replace(self._question, value=limit))
        return ErrorEstimator(problem, method).estimate(num_steps, precision)

    def choice(self, precision: float | None) -> Choice:
        """Return the best steps. With a precision, their circuits were seen to fit the budget."""
        if self._choice is not None:
            return self._choice
        if precision is None:
            return self._unconfirmed()
        if self._budget < math.inf and MOST_SAVING * self._ranked()[0][1] >= self._most:
            self._settle_most()
        for _ in range(_FINE_TRIALS):
            hopes = (
                (s / (1.0 if n in self._fine else _UNTRIED_DOUBT), n) for s, n in self._ranked()
            )
            if (count := min(hopes)[1]) in self._fine:
                break
            if self._budget < math.inf and self._counted(count) > self._budget:
                self._settle_most()
                count = min(count, self._most)
            self._fine[count] = self._estimate(self._method, count, precision, math.inf)
            self._question.examine(self._method, self._problem.time, count, self._resources(count))
        score, count = next(each for each in self._ranked() if each[1] in self._fine)
        resources = self._exact_counts.get(count) or self._question.resources(
            self._method, self._problem.time, count
        )
        self._choice = self._choice_with(self._method, count, resources, self._fine[count], score)
        return self._choice

    def _settle_most(self) -> None:
        """Find the most steps whose emitted circuits fit, or raise ``OverBudget``."""

        def spent(count: int) -> float:
            expected = float(self._cost.of(self._resources(count)))
            return expected if expected > MOST_SAVING * self._budget else self._counted(count)

        self._most = most_within(spent, self._budget, self._most, self._limit)
        if self._most < self._fewest_useful:
            raise OverBudget(self._budget, self._counted(self._fewest_useful))

    def _unconfirmed(self) -> Choice:
        """Return steps that fit by the draft's own count, with the error that trials suggest."""
        time, draft = self._problem.time, self._draft
        count = next((n for _, n in self._ranked() if n in self._rough), self._ranked()[0][1])
        found = self._rough.get(count)
        if self._budget < math.inf:
            count = most_within(lambda n: self._cost_of(draft, n), self._budget, count, count)
            if count < self._fewest_useful:
                raise OverBudget(self._budget, self._cost_of(draft, self._fewest_useful))
        if found is None:
            found = self._estimate(draft, count, NO_SIMULATION if self._is_modelled else FINE, 0.0)
        elif count not in self._rough or draft is not self._method:
            growth = self._predicted(count) / (found.total or 1) if count not in self._rough else 1
            found = Estimate(found.parts.times(growth), Evidence.EXTRAPOLATED)
        resources = self._question.resources(draft, time, count)
        choice = self._choice_with(draft, count, resources, found, self._score(count))
        return replace(choice, is_counted=False)

    def _choice_with(
        self, method: Method, num_steps: int, resources: Resources, found: Estimate, score: float
    ) -> Choice:
        if method.is_random and self._budget < math.inf:
            # Circuits that are over the budget are drawn again, which no proof allows for.
            is_proved = found.evidence is Evidence.PROVED
            found = found._replace(evidence=Evidence.ANALYTIC) if is_proved else found
        cost = float(self._cost.of(resources))
        about = (method.name, method.strategy, num_steps, resources, cost, found, method)
        return Choice(*about, judged=score)


def _values(resources: Resources) -> list[float]:
    return list(resources.by_name().values())
