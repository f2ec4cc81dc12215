"""Tuning one method's free numbers: what the search asks of a tuner, and the tuner of steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from qiskit_avgdrift.errors.estimates import FINE, NO_SIMULATION, Estimate, Evidence
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.fitting.fit import Fit
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.program import Resources

#: Arranging the gates can take the cost of a draft down to this share.
ARRANGED_SHARE = 0.8
# A method that lost its rough trial is checked again at this share of the best cost.
_WORTH_A_RECHECK = 0.85


@dataclass(frozen=True)
class Choice:
    """A method at a number of steps that meets the target, or that is its best within the budget.

    Attributes:
        name: The method's name.
        strategy: What its blocks are made from, with its sampling.
        num_steps: Its qDRIFT samples, or Trotter steps.
        resources: What the question counts for it.
        cost: Their cost.
        estimate: Its error.
        held: The method; None once its blocks were let go, to save memory.
        family: The label of the family that makes it, unless the strategy alone does.
        judged: Where the error is to be least, what it comes to with any noise.
        is_counted: False if it is only expected to fit a budget, and its circuits were not counted.
    """

    name: str
    strategy: Strategy
    num_steps: int
    resources: Resources
    cost: float
    estimate: Estimate
    held: Method | None
    family: str | None = None
    judged: float | None = None
    is_counted: bool = True

    @classmethod
    def of(
        cls, problem: Problem, method: Method, cost: Cost, num_steps: int, precision: float
    ) -> Choice:
        """Estimate the error and the cost of so many steps."""
        estimate = ErrorEstimator(problem, method).estimate(num_steps, precision)
        resources = problem.question.resources(method, problem.time, num_steps)
        total = float(cost.of(resources))
        return cls(method.name, method.strategy, num_steps, resources, total, estimate, method)

    @property
    def score(self) -> float:
        """What the search minimizes."""
        return self.cost if self.judged is None else self.judged

    @property
    def method(self) -> Method:
        """The method, which a search always keeps for its cheapest choice."""
        assert self.held is not None
        return self.held


class Tuner(ABC):
    """Looks for the best form of one method, starting from what the analytic model says.

    A form's *score* is its cost, or its error if the problem has a budget.

    Attributes:
        expected: The score that the best form so far is expected to have.
        random_share: How much of its cost goes to qDRIFT samples.
        power: The power by which the score would fall, if the gates were cheaper by some factor.
    """

    expected: float
    random_share, power = 0.0, 1.0

    def __init__(self, problem: Problem, method: Method, cost: Cost) -> None:
        self._problem, self._method, self._cost = problem, method, cost

    def promise(self, best: float) -> float | None:
        """If the next trial is a fine one, which waits for all rough ones, rank it among those."""
        return None

    @abstractmethod
    def hope(self) -> float:
        """Return the least that another trial could bring the score to."""

    @abstractmethod
    def try_out(self, best: float, precision: float) -> float:
        """Make the trial that could take the score under the best so far, and return its work."""

    def recheck(self, best: float) -> None:  # noqa: B027
        """Make a fine trial that could beat the confirmed best, if rough ones may have misled."""

    @abstractmethod
    def choice(self, precision: float | None) -> Choice:
        """Return the best form, estimated at a precision; with None, one that is known to pass."""

    def _choice_of(self, method: Method, num_steps: int, precision: float) -> Choice:
        return Choice.of(self._problem, method, self._cost, num_steps, precision)

    def _fewest(self, method: Method, precision: float, guess: int | None = None) -> Choice:
        num_steps = ErrorEstimator(self._problem, method).fewest_steps(precision, guess)
        return self._choice_of(method, num_steps, precision)

    def _cost_of(self, method: Method, num_steps: int) -> float:
        question, time = self._problem.question, self._problem.time
        return float(self._cost.of(question.resources(method, time, num_steps)))


class StepsTuner(Tuner):
    """The tuner of a method of which only the number of steps is free. It makes one trial."""

    def __init__(self, problem: Problem, method: Method, cost: Cost) -> None:
        super().__init__(problem, method, cost)
        draft = method.draft
        # The model knows nothing of any other method, not even enough to rank it.
        is_modelled = isinstance(method, Formula | Fit)
        self._known = self._fewest(draft, NO_SIMULATION if is_modelled else FINE)
        self._steps, self.expected = self._known.num_steps, self._known.cost
        self.random_share = float(draft.is_random)
        self._share = ARRANGED_SHARE if len(draft.split.head) and draft is not method else 1.0
        self._hope = self._share * self.expected / self._steps
        self._rough: Estimate | None = None
        self._is_rechecked = False
        if not is_modelled or ErrorEstimator(problem, draft).has_closed_form:
            self._hope = math.inf

    def hope(self) -> float:
        """Return the cost of one step, until the trial is made."""
        return self._hope

    def try_out(self, best: float, precision: float) -> float:
        """Simulate the steps that the model asks for, or that the best cost buys; scale them."""
        draft, question, self._hope = self._method.draft, self._problem.question, math.inf
        if (steps := self._steps_for(best / self._share)) < 1:
            return 0.0
        found = ErrorEstimator(self._problem, draft).estimate(steps, precision)
        self._rough = found
        if found.total <= question.value:
            self._known = passed = self._choice_of(draft, steps, precision)
            if self._share < 1:
                # Once arranged, the circuits take the blocks in another order than the draft's.
                carried = passed.estimate._replace(evidence=Evidence.EXTRAPOLATED)
                self._known = replace(passed, estimate=carried)
        change = (found.total / question.value) ** (1 / question.power(draft))
        self._steps = max(1, math.ceil(steps * change))
        self.expected = self._share * self._cost_of(draft, self._steps)
        if self._steps > self._known.num_steps:
            self._known = self._choice_of(draft, self._steps, NO_SIMULATION)
        return found.work

    def _steps_for(self, cost: float) -> int:
        """Return the steps that are expected to pass, or fewer if those cost more than this."""
        if self.expected <= cost:
            return self._steps
        if not cost:
            return 0
        # A circuit also pays for its two ends, so its cost is not proportional to its steps.
        steps = max(1, int(self._steps * cost / self.expected))
        own = self._cost_of(self._method.draft, steps) or cost
        return min(self._steps, int(steps * cost / own))

    def recheck(self, best: float) -> None:
        """Simulate, at full precision, the steps that cost a little less than the best."""
        method, question = self._method, self._problem.question
        times = () if self._rough is None else question.times_to_recheck(self._rough)
        if not times or method.draft.is_random:
            return
        if (steps := self._steps_for(_WORTH_A_RECHECK * best / self._share)) < 1:
            return
        worst = 0.0
        for time in times:
            estimator = ErrorEstimator(replace(self._problem, time=time), method)
            if (worst := max(worst, estimator.ratio(steps, FINE))) > 1:
                return
        self._known, self._is_rechecked = self._choice_of(method, steps, FINE), True
        self._steps = max(1, math.ceil(steps * worst ** (1 / question.power(method))))
        self.expected = self._cost_of(method, self._steps)

    def choice(self, precision: float | None) -> Choice:
        """Return the method with the fewest steps that pass."""
        if precision is None or not isinstance(self._method, Formula | Fit):
            return self._known
        if self._is_rechecked:
            steps = ErrorEstimator(self._problem, self._method).steps_near(self._steps, precision)
            return self._choice_of(self._method, steps, precision)
        return self._fewest(self._method, precision, self._steps)
