"""The error of any sampling as a function of its steps, and the steps that meet a target."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.prediction.commutators import CommutatorNorm
from qiskit_avgdrift.prediction.errors import Prediction, Target
from qiskit_avgdrift.prediction.moments import Moments
from qiskit_avgdrift.prediction.systematic import SystematicError
from qiskit_avgdrift.prediction.term_sample import TermSample
from qiskit_avgdrift.prediction.variance import partition_variance
from qiskit_avgdrift.sampling import Scheduler, Split


class Predictor:
    """Predicts errors for one decomposition, keeping what its samplings share."""

    def __init__(self, steps: Steps, scheduler: Scheduler, moments: Moments) -> None:
        self._blocks, self._scheduler, self._moments = steps.blocks, scheduler, moments
        self._variance = moments.variance(scheduler.probabilities)
        self._commutators: dict[int, CommutatorNorm] = {}
        self._systematic: dict[float, SystematicError] = {}

    @cached_property
    def _sample(self) -> TermSample:
        return TermSample(self._blocks)

    def curve(self, time: float, split: Split) -> Callable[[int], Prediction]:
        """Return the predicted error as a function of the number of steps."""
        if len(self._blocks) < 2 or not time:
            return lambda _steps: Prediction(0.0, 0.0, True)
        if split.is_iid and not len(split.head):
            chances = self._scheduler.probabilities
            independent = self._moments.independent(time, np.arange(len(chances)), chances)
            return lambda steps: independent(steps * split.draws)
        formula, sampled = self._formula_error(time, split), self._sampling_error(time, split)

        def predict(steps: int) -> Prediction:
            distance, infidelity = formula / float(steps) ** split.order, sampled(steps)
            # Random errors cancel at first order in the mean signal, and a formula's need not.
            signal_error = distance + infidelity / 2
            if not split.is_iid:
                # Evenly spread draws also drift coherently; a Haar state sees 2^(-n/2) of that.
                drift = math.sqrt(infidelity * 0.5**self._blocks.terms.num_qubits)
                signal_error += infidelity / 2 + drift
                if not len(split.head):
                    signal_error = min(signal_error, time * time * self._variance / (2 * steps))
            return Prediction(distance * distance + infidelity, signal_error, False)

        return predict

    def steps_for(self, time: float, split: Split, target: Target) -> int:
        """Return about the fewest steps whose prediction meets a target; exactly, for a bound."""
        predict = self.curve(time, split)
        low, high = 0, 1
        while not (ratio := target.ratio(predict(high))) <= 1:
            if not math.isfinite(ratio) or high > 1e100:
                raise ValueError("the time is too long for the target: it needs over 1e100 steps")
            low, high = high, max(2 * high, int(high * ratio**0.25))
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if target.ratio(predict(middle)) <= 1 else (middle, high)
        return high

    def _formula_error(self, time: float, split: Split) -> float:
        """Return the distance from the exact evolution that one repetition is estimated to make."""
        if not len(split.head):
            return 0.0
        if split.order not in self._commutators:
            self._commutators[split.order] = CommutatorNorm(self._sample, split.order)
        positions = np.full(len(self._blocks), len(split.head))
        positions[split.head] = np.arange(len(split.head))
        norm = math.sqrt(self._commutators[split.order].squared(positions))
        return math.prod([norm] + [abs(time)] * (split.order + 1))

    def _sampling_error(self, time: float, split: Split) -> Callable[[int], float]:
        if len(split.tail) < 2:
            return lambda _steps: 0.0
        variance = self._variance
        if len(split.head):
            weights = self._scheduler.tail_probabilities(split)[0]
            variance = partition_variance(self._blocks.hs_norms[split.tail], weights)

        def independent(steps: int) -> float:
            return time * time * variance / (steps * split.draws)

        if split.is_iid:
            return independent
        if time not in self._systematic:
            self._systematic = {time: SystematicError(self._sample, time)}
        error, rates = self._systematic[time], np.zeros(len(self._blocks))
        rates[split.tail] = split.draws * self._scheduler.tail_probabilities(split)[0]
        return lambda steps: min(
            independent(steps), error.infidelity(rates, steps, in_slots=bool(len(split.head)))
        )
