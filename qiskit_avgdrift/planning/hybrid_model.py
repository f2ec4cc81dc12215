"""The analytic errors and costs of partially randomized formulas, quick enough to ask of many."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from qiskit_avgdrift.errors.analytic.model import error_model_of
from qiskit_avgdrift.errors.estimates import Parts
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.sampling import PASSES, Evolution, Split
from qiskit_avgdrift.synthesis.costs import Cost

_MOST_SAMPLES = 2**40
# The error of samples is modelled at powers of this, and interpolated between them.
_GRID = 4
# One sample's error is taken to be at least this share of the target, so that it has a logarithm.
_LEAST_ERROR = 1e-12


class HybridModel:
    """Takes the ``size`` of the deterministic part, and gives errors as multiples of the target."""

    def __init__(self, problem: Problem, method: Formula, cost: Cost) -> None:
        self._problem, self._method, fragments = problem, method, method.fragments
        self._part, self._errors = cache(self._part_of), cache(self._errors_of)
        self._costs = fragments.steps.costs(cost)
        whole = method.with_sampling("trotter2").draft
        self._whole, self._by_weight = whole.split.head, fragments.scheduler.split("iid").tail
        # Blocks in a fixed order share gates, so four passes cost less than the blocks one by one.
        two_steps = cost.of(problem.question.resources(whole, problem.time, 2))
        self._sharing = two_steps / (4 * self._costs.sum() or 1.0)

    def cost(self, size: int, order: int, steps: int, samples: int) -> float:
        """Return the cost of some steps, each with so many samples."""
        _, each_pass, each_sample = self._part(size)
        return float(steps) * (len(PASSES[order]) * each_pass + samples * each_sample)

    def formula_error(self, size: int, order: int, steps: int) -> float:
        """Return the error of the deterministic part."""
        # Independent samples are the quickest to model, and make no difference to this part.
        return self._errors(size, order, steps, 1, True).formula

    def samples_error(self, size: int, steps: int, samples: int) -> float:
        """Return the error of the randomized part, with so many samples in each step."""
        slots = 2 ** (steps.bit_length() - 1)
        place = math.log(samples * steps / slots, _GRID)
        low, high = (
            max(self._errors(size, 2, slots, count, False).draws, _LEAST_ERROR / count)
            for count in (_GRID ** int(place), _GRID ** int(place + 1))
        )
        return float(low * (high / low) ** (place % 1))

    def samples_for(self, size: int, steps: int, error: float) -> int | None:
        """Return the samples in each step that make this error; None if none will."""
        high = 1
        while not (reached := self.samples_error(size, steps, high)) <= error:
            if error <= 0 or (high := _GRID * high) > _MOST_SAMPLES:
                return None
        if high == 1:
            return 1
        before = self.samples_error(size, steps, high // _GRID)
        return math.ceil(high / _GRID ** (math.log(error / reached) / math.log(before / reached)))

    def _part_of(self, size: int) -> tuple[Split, float, float]:
        """Return the split, the cost of a pass through its deterministic part, and of a sample."""
        # Arranging blocks can take a search, so the model keeps the order of the whole formula.
        own = self._whole[np.isin(self._whole, self._by_weight[:size])]
        split = Split(own, 2, self._by_weight[size:], 1, is_iid=False)
        chances = self._method.fragments.scheduler.tail_probabilities(split)[0]
        each_pass = self._sharing * self._costs[own].sum()
        return split, float(each_pass), float(chances @ self._costs[split.tail])

    def _errors_of(self, size: int, order: int, steps: int, samples: int, is_iid: bool) -> Parts:
        time, question = self._problem.time, self._problem.question
        split = self._part(size)[0]._replace(order=order, draws=samples, is_iid=is_iid)
        parts = question.analytic(self._method, Evolution(time, split, steps))
        return parts.times(error_model_of(self._method).margin / question.value)
