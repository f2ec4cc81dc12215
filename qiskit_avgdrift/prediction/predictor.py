"""The error of any sampling as a function of its steps, and the steps that meet a target."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.pauli.gf2 import structure
from qiskit_avgdrift.prediction.calibration import Calibration, Estimate
from qiskit_avgdrift.prediction.errors import Prediction, Target
from qiskit_avgdrift.prediction.model import ErrorModel, Parts
from qiskit_avgdrift.prediction.moments import Moments
from qiskit_avgdrift.prediction.search import fewest_exactly, fewest_nearly
from qiskit_avgdrift.prediction.systems import Run
from qiskit_avgdrift.sampling import Scheduler, Split

_NAMES = ("infidelity", "signal_error")
# Checking that terms commute copies them, which is not worth its memory for a sum this long.
_MANY_TERMS = 1_000_000


class Predictor:
    """Predicts errors for one decomposition, keeping what its samplings share.

    Independent draws have a formula, which is a bound where the inputs stand still. Every other
    sampling has an algebraic model, which a simulation calibrates for a state or a sector, at
    fourth order, and wherever ``simulate`` is asked for.

    Attributes:
        model: The algebraic model.
    """

    def __init__(self, steps: Steps, scheduler: Scheduler, moments: Moments) -> None:
        self._steps, self._scheduler, self._moments = steps, scheduler, moments
        self.model = ErrorModel.of(steps, scheduler, moments)
        self._independent: dict[float, Callable[[int], Prediction]] = {}

    @cached_property
    def _calibration(self) -> Calibration:
        return Calibration(self._steps, self._scheduler, self._moments, self.model)

    @cached_property
    def _all_commute(self) -> bool:
        blocks = self._steps.blocks
        # Shares that cancel leave terms out of the sum, which would then say nothing of the blocks.
        if blocks.bases is not None or blocks.shares is not None or len(blocks.terms) > _MANY_TERMS:
            return False
        return structure(blocks.terms)[1] is None

    def closed_form(self, time: float, split: Split) -> Callable[[int], Prediction] | None:
        """Return the errors by the number of steps, if they need neither model nor simulation."""
        if len(self._steps.blocks) < 2 or not time or (len(split.tail) < 2 and self._all_commute):
            return lambda _steps: Prediction(0.0, 0.0, True)
        if len(split.head) or not split.is_iid:
            return None
        if (independent := self._independent.get(time)) is None:
            chances = self._scheduler.probabilities
            independent = self._moments.independent(time, np.arange(len(chances)), chances)
            self._independent = {time: independent}
        return lambda steps: independent(steps * split.draws)

    def quick(self, time: float, split: Split) -> Callable[[int], Prediction]:
        """Return the errors by the number of steps, from algebra alone."""
        return self.curve(time, split, simulate=False)

    def curve(
        self, time: float, split: Split, simulate: bool | None = None
    ) -> Callable[[int], Prediction]:
        """Return the errors by the number of steps."""

        def predict(steps: int) -> Prediction:
            run = Run(time, split, steps)
            infidelity, signal = (self.estimate(name, run, simulate).parts for name in _NAMES)
            return Prediction(infidelity.total, signal.total, False)

        return self.closed_form(time, split) or predict

    def estimate(
        self, name: str, run: Run, simulate: bool | None = None, *, is_rough: bool = False
    ) -> Estimate:
        """Return one field of :class:`Prediction`, in its parts; a rough one takes few draws."""
        time, split, steps = run
        if known := self.closed_form(time, split):
            return Estimate(Parts(0.0, getattr(known(steps), name)))
        if self._simulates(split, simulate) and (
            found := self._calibration.estimate(name, run, is_rough=is_rough)
        ):
            return found
        parts = self.model.with_margin(name, *run)
        if self._moments.inputs.is_haar and not len(split.head):
            ceiling = self.estimate(name, Run(time, split._replace(is_iid=True), steps)).parts
            parts = min(parts, ceiling)
        return Estimate(parts)

    def steps_for(
        self,
        time: float,
        split: Split,
        target: Target,
        simulate: bool | None = None,
        guess: int | None = None,
    ) -> int:
        """Return about the fewest steps whose prediction meets a target; exactly, for a bound."""

        def ratio(simulate: bool, is_rough: bool = False) -> Callable[[int], float]:
            return lambda steps: (
                self.estimate(
                    target.name, Run(time, split, steps), simulate, is_rough=is_rough
                ).parts.total
                / target.value
            )

        if not self._simulates(split, simulate) or self.closed_form(time, split):
            return fewest_exactly(ratio(False))
        steps, power = guess or fewest_exactly(ratio(False)), falling_power(split, target)
        if len(split.tail) < 2:
            return fewest_nearly(ratio(True), steps, power, 0.005)
        steps = fewest_nearly(ratio(True, is_rough=True), steps, power, 0.15)
        return fewest_nearly(ratio(True), steps, power, 0.04)

    def _simulates(self, split: Split, simulate: bool | None) -> bool:
        if simulate is None:
            return not self._moments.inputs.is_haar or (split.order == 4 and len(split.head) > 0)
        return simulate


def falling_power(split: Split, target: Target) -> float:
    """Return the power of the number of steps by which an error is expected to fall."""
    if len(split.tail) > 1:
        return 2.0
    return split.order * (2.0 if target.name == "infidelity" else 1.0)
