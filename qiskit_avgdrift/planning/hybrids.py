"""The tuner of a partially randomized formula: its deterministic part, order, steps and samples.

The analytic model gives each setting two errors, the formula's and the samples', and a cost. A
trial shows by what factors the errors are off. Other settings take the factors of the trial
nearest to them, with the more optimism the further away that is, and the cheapest is tried next.
"""

from __future__ import annotations

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.estimates import NO_SIMULATION, Estimate
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.decomposition.choice import shaping_sampling
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.planning.hybrid_model import HybridModel
from qiskit_avgdrift.planning.tuners import Choice, Tuner
from qiskit_avgdrift.sampling import PASSES, Hybrid
from qiskit_avgdrift.synthesis.costs import Cost

# The deterministic part is tried at so many sizes that are spread evenly on a log scale, and up to
# so many of the largest drops in weight.
_SIZES, _GAPS = 10, 3
# The shares of the target that the formula is tried at; the samples get the rest.
_FORMULA_SHARES = (0.8, 0.55, 0.3, 0.12)
# The distance between two shapes is the sum of the logarithms of their ratios of size and of
# steps, and this if their orders differ.
_OTHER_ORDER = 2.0
# With few steps, a formula's error rises and falls from one number to the next. So at steps that
# were not tried, it may lie under the prediction by a factor of exp(this / steps).
_OPTIMISM_OF_FEW_STEPS = 3.0
# The error of untried samples may lie under the prediction by this share for each unit of
# distance, and by the second factor at most.
_SAMPLES_OPTIMISM, _MOST_SAMPLES_OPTIMISM = 1 / 3, 1.5
# What stands for an error of zero in a denominator.
_NO_ERROR = 1e-9
# Every number of steps up to this one is considered.
_FEW_STEPS = 8
# A trial's gates are counted if its formula passes, and no earlier trial lies within this distance.
_SAME_GATES = 0.3
# With so many steps, more would not spread the samples any better.
_MANY_STEPS = 1024
# The nanoseconds for arranging the gates of all the deterministic parts that are tried.
_ARRANGING_WORK = 4e9


class Shape(NamedTuple):
    """The number of blocks in the deterministic part, the order of its formula, and its steps."""

    size: int
    order: int
    steps: int

    def distance(self, other: Shape) -> float:
        """Return how unlike another shape it is."""
        ratios = self.size / other.size, self.steps / other.steps
        in_order = _OTHER_ORDER * (self.order != other.order)
        return in_order + sum(abs(math.log(each)) for each in ratios)


class Setting(NamedTuple):
    """A shape with its samples in each step, and the cost or other score expected of it."""

    cost: float
    shape: Shape
    samples: int


class _Trial(NamedTuple):
    """A setting, and what was found of its two errors and its cost, over what the model said."""

    setting: Setting
    formula: float = 1.0
    samples: float = 1.0
    cost: float = 1.0


class HybridTuner(Tuner):
    """The tuner of a family's partially randomized formulas. It needs at least three blocks."""

    _method: Formula

    def __init__(self, problem: Problem, method: Formula, cost: Cost) -> None:
        super().__init__(problem, method, cost)
        self._model, self._trials = HybridModel(problem, method, cost), list[_Trial]()
        self._proposal = cache(self._cheapest_untried)
        weights = np.sort(method.fragments.probabilities)[:0:-1]
        spread = np.geomspace(1, len(weights) - 1, _SIZES).round().astype(int)
        # The lightest groups are far apart in weight, and matter little.
        drops = (weights[:-1] / weights[1:])[: max(1, len(weights) // 2)]
        self._sizes: list[int] = np.union1d(spread, 1 + np.argsort(-drops)[:_GAPS]).tolist()
        # A synthesis must apply these same groups.
        strategies = {k: method.strategy.replace(sampling=Hybrid(order=k)) for k in PASSES}
        own = shaping_sampling(method.strategy)
        self._orders = [k for k, each in strategies.items() if shaping_sampling(each) == own]
        self._arranged = dict[int, float]()
        self._passed: list[tuple[Setting, float]] = []
        self._first = self._cheapest_untried(math.inf) or Setting(math.inf, Shape(1, 2, 1), 1)
        self._lead(self._first)

    def _lead(self, setting: Setting) -> None:
        self._best, self.expected = setting, setting.cost
        whole, alone = (self._model.cost(*setting.shape, each) for each in (setting.samples, 0))
        self.random_share = 1 - alone / (whole or 1.0)

    def hope(self) -> float:
        """Return the cost of the setting that is most worth a trial, once one has shown any."""
        if not self._trials:
            return 0.0
        if sum(self._arranged.values()) > _ARRANGING_WORK * self._method.strategy.effort:
            return math.inf
        setting = self._proposal(self.expected)
        return math.inf if setting is None else setting.cost

    def try_out(self, best: float, precision: float) -> float:
        """Find the errors and the cost of the most hopeful setting."""
        setting = self._proposal(self.expected) if self._trials else self._first
        assert setting is not None
        (_, shape, samples), model = setting, self._model
        (formula, sampled), _, work = self._relative(setting, precision)
        steps, head = self._method.fragments.steps, self._with(setting).split.head
        self._arranged[shape.size] = steps.arranging_work(head)
        if formula + sampled <= 1:
            self._passed.append((setting, precision))
        nearest, distance = self._nearest(shape)
        cost = nearest.cost
        if not self._trials or (formula < 1 and distance > _SAME_GATES):
            counted = self._cost_of(self._with(setting), shape.steps)
            cost = counted / (model.cost(*shape, samples) or 1.0)
        modelled = model.formula_error(*shape)
        sampled = sampled if modelled else sampled + formula
        sampled /= model.samples_error(shape.size, shape.steps, samples)
        self._trials.append(_Trial(setting, formula / modelled if modelled else 1.0, sampled, cost))
        self._proposal.cache_clear()
        completed = (self._completed(trial.setting.shape) for trial in self._trials)
        self._lead(min(filter(None, completed), default=setting._replace(cost=math.inf)))
        return work

    def choice(self, precision: float | None) -> Choice:
        """Return the best setting, with more samples or steps if it misses the target."""
        if precision is None and self._passed:
            passed, precision = min(self._passed)
            return self._choice_of(self._with(passed), passed.shape.steps, precision)
        if precision is None:
            return self._fewest(self._with(self._first).draft, NO_SIMULATION)
        setting = self._best
        formula, sampled = self._relative(setting, precision).parts
        if formula < 1 < formula + sampled:
            # One more step would double a circuit of one step, so a miss first gets more samples.
            setting = setting._replace(samples=math.ceil(setting.samples * sampled / (1 - formula)))
            formula, sampled = self._relative(setting, precision).parts
        if formula + sampled > 1:
            return self._fewest(self._with(setting), precision, setting.shape.steps + 1)
        return self._choice_of(self._with(setting), setting.shape.steps, precision)

    def _with(self, setting: Setting) -> Formula:
        _, shape, samples = setting
        return self._method.with_sampling(Hybrid(head=shape.size, order=shape.order, draws=samples))

    def _estimator(self, setting: Setting) -> ErrorEstimator:
        return ErrorEstimator(self._problem, self._with(setting))

    def _relative(self, setting: Setting, precision: float) -> Estimate:
        """Return a setting's error, as a multiple of the most that it may be."""
        found = self._estimator(setting).estimate(setting.shape.steps, precision)
        return found._replace(parts=found.parts.times(1 / self._problem.question.value))

    def _cheapest_untried(self, limit: float) -> Setting | None:
        found, tried = None, {trial.setting.shape for trial in self._trials}
        # A formula's error is expensive to work out, so sizes that cannot win are passed over.
        pairs = itertools.product(self._sizes, self._orders)
        for least, size, order in sorted((self._least_cost(*each), *each) for each in pairs):
            for steps in sorted(self._steps_to_try(size, order)) if least < limit else []:
                setting = self._completed(Shape(size, order, steps))
                if setting is not None and setting.cost < limit and setting.shape not in tried:
                    found, limit = setting, setting.cost
        return found

    def _nearest(self, shape: Shape, *, at_any_steps: bool = False) -> tuple[_Trial, float]:
        """Return the trial that is most like a shape, and how far from it that is."""

        def distance(trial: _Trial) -> float:
            other = trial.setting.shape
            return shape.distance(other._replace(steps=shape.steps) if at_any_steps else other)

        if not self._trials:
            return _Trial(Setting(0, shape._replace(steps=1), 1)), 0.0
        nearest = min(reversed(self._trials), key=distance)
        return nearest, distance(nearest)

    def _least_cost(self, size: int, order: int) -> float:
        """Return about the least cost of a deterministic part, if its formula made no error."""
        trial, steps = self._nearest(Shape(size, order, 1), at_any_steps=True)[0], _MANY_STEPS
        # With many steps, samples are spread best. Fewer steps only take more samples.
        room = self._samples_optimism() / max(trial.samples, _NO_ERROR)
        while steps > 1 and self._model.samples_error(size, steps // 4, 1) <= room:
            steps //= 4
        samples = (self._model.samples_for(size, steps, room) or 1) * steps // 4
        return trial.cost * self._model.cost(size, order, 1, samples)

    def _steps_to_try(self, size: int, order: int) -> set[int]:
        trial = self._nearest(Shape(size, order, 1), at_any_steps=True)[0]
        known = trial.setting.shape.steps
        error, later = (self._model.formula_error(size, order, each * known) for each in (1, 2))
        if not 0 < trial.formula * later < math.inf:
            return {1, known}
        power, error = math.log2(error / later), trial.formula * error
        found = {math.ceil(known * (error / share) ** (1 / power)) for share in _FORMULA_SHARES}
        # Steps too long to follow a core electron can do better than any number just above them.
        fewer = {*range(_FEW_STEPS + 1), min(found) // 2, 3 * min(found) // 4}
        return {*fewer, *found, max(found) + 1} - {0}

    def _samples_optimism(self, distance: float = math.inf) -> float:
        return min(1 + _SAMPLES_OPTIMISM * distance, _MOST_SAMPLES_OPTIMISM)

    def _expected_errors(self, shape: Shape) -> tuple[float, float]:
        """Return a shape's hoped-for error of the formula, and factor on that of the samples."""
        trial, distance = self._nearest(shape)
        tried = trial.setting.shape
        # The formula of another size may do better than predicted, by the root of their ratio.
        optimism = math.sqrt(max(shape.size, tried.size) / min(shape.size, tried.size))
        if self._trials and tried._replace(size=shape.size) != shape:
            optimism = math.exp(_OPTIMISM_OF_FEW_STEPS / shape.steps)
        formula = trial.formula * self._model.formula_error(*shape)
        return formula / optimism, max(trial.samples, _NO_ERROR) / self._samples_optimism(distance)

    def _completed(self, shape: Shape) -> Setting | None:
        """Add the samples that the target needs, if any will do, and the cost."""
        formula, factor = self._expected_errors(shape)
        samples = self._model.samples_for(shape.size, shape.steps, (1 - formula) / factor)
        if samples is None:
            return None
        return Setting(self._spent(shape, samples), shape, samples)

    def _spent(self, shape: Shape, samples: int) -> float:
        """Return the model's cost, corrected as that of the nearest trial had to be."""
        return self._nearest(shape)[0].cost * self._model.cost(*shape, samples)
