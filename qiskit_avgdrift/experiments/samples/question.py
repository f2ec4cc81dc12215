"""Bitstrings as a question for the search, and the tuners of circuits that need not be accurate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from qiskit_avgdrift.errors.estimates import Estimate, Parts
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import Infidelity
from qiskit_avgdrift.experiments.dynamics.on_device import Emitter
from qiskit_avgdrift.experiments.samples.circuits import LineEmitter
from qiskit_avgdrift.methods.excitations import SampledExcitations
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.planning.tuners import Choice, Tuner
from qiskit_avgdrift.synthesis.budgets import MOST_SAVING, OverBudget, most_within
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.program import Resources

#: The most Trotter steps of a series. A longer one heats the state away from the lowest.
MOST_SERIES_STEPS = 12
# The random circuits from which the number of samples is set, and the most rounds of them.
_TRIAL_CIRCUITS, _MOST_ROUNDS = 6, 8
# This share of the samples that fit on average is spread evenly. Spares fill what is left.
_EVEN_SHARE = 0.9
# About what an excitation costs, as a first guess.
_GATES_A_SAMPLE = 12
# No trial circuit costs more.
_TRIAL_BUDGET = 600


@dataclass(frozen=True)
class Bitstrings(Infidelity):
    """The squared total variation distance of the bitstrings, which the infidelity bounds.

    Attributes:
        emitter: What makes the circuits of a product formula, with the state prepared.
        has_free_times: Whether the times are the plan's to choose. The problem's time is then that
            of one Trotter step, and a method's score is one over the time that the budget reaches.
    """

    emitter: Emitter = field(kw_only=True, repr=False)
    has_free_times: bool = False

    def counted(self, problem: Problem, method: Method, num_steps: int, cost: Cost) -> Resources:
        """Return the resources of the first of the very circuits that would be run."""
        (run, *_) = replace(method, circuits=1).runs(problem.time, num_steps)
        return self.emitter.counted(self.emitter.parts(run))[0]


class _FillsBudget(Tuner):
    """A tuner that needs no trials: the most steps that fit are the best."""

    def _settle(self, num_steps: int, resources: Resources, score: float) -> None:
        method, cost = self._method, float(self._cost.of(resources))
        about = (method.name, method.strategy, num_steps, resources, cost)
        self._choice = Choice(*about, Estimate(Parts(score, 0.0)), method, judged=score)
        self.expected = score

    def hope(self) -> float:
        """No trial could lower the score."""
        return math.inf

    def try_out(self, best: float, precision: float) -> float:
        """There is no work to do."""
        return 0.0

    def choice(self, precision: float | None) -> Choice:
        """Return the most steps that fit."""
        return self._choice


class SeriesTuner(_FillsBudget):
    """Finds how many Trotter steps of the problem's time fit the budget."""

    def __init__(self, problem: Problem, method: Method, cost: Cost) -> None:
        super().__init__(problem, method, cost)
        budget, counts = problem.budget or 0.0, dict[int, Resources]()

        def spent(steps: int) -> float:
            longer = replace(problem, time=steps * problem.time)
            counts[steps] = method.draft.resources(longer.time, steps)
            if steps == 1 or cost.of(counts[steps]) <= MOST_SAVING * budget:
                counts[steps] = problem.question.counted(longer, method, steps, cost)
            return float(cost.of(counts[steps]))

        if not (steps := most_within(spent, budget, 1, MOST_SERIES_STEPS)):
            raise OverBudget(budget, float(cost.of(counts[1])))
        # A series that stops short of the budget counts for all that it could have reached.
        most = steps if steps < MOST_SERIES_STEPS else steps * budget / (spent(steps) or 1e-9)
        # Of two formulas with as many steps, the cheaper is a little better.
        most += 1e-3 * (1 - cost.of(counts[steps]) / budget)
        self._settle(steps, counts[steps], 1 / (most * problem.time))


class SamplesTuner(_FillsBudget):
    """Finds how many qDRIFT samples of excitations fit the budget, in a few trial circuits."""

    def __init__(
        self, emitter: LineEmitter, problem: Problem, method: SampledExcitations, cost: Cost
    ) -> None:
        super().__init__(problem, method, cost)
        assert isinstance(problem.question, Bitstrings)
        is_free, weights = problem.question.has_free_times, method.weights
        # Past some length, the gates grow in proportion to the samples.
        rng, scale = np.random.default_rng(0), max(1.0, emitter.budget / _TRIAL_BUDGET)
        trial, most = emitter.within(emitter.budget / scale), method.most_samples
        count = math.ceil(trial.budget / _GATES_A_SAMPLE)
        for _ in range(_MOST_ROUNDS):
            count = min(count, most)
            time = weights.free_time(count) if is_free else problem.time
            sampled = method.random_circuits(np.full(_TRIAL_CIRCUITS, time), count, rng)
            circuits, fitted = zip(*(trial.filled(each, count) for each in sampled), strict=True)
            tried, count = count, max(1, round(_EVEN_SHARE * np.mean(fitted)))
            count = most if min(fitted) == most else count
            # A circuit that took all its samples says only that more would fit.
            if np.median(fitted) < 2 * tried:
                break
        if not any(each.steps for each in circuits) and scale == 1:
            raise OverBudget(emitter.budget, min(map(emitter.least_cost, sampled)))
        count = min(most, round(count * scale))
        score = 1 / weights.free_time(count) if is_free else weights.squared_angles(time, count)
        self._settle(count, max((each.resources for each in circuits), key=cost.of), score)
