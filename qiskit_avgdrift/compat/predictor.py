"""What the deprecated ``Decomposition.predictor`` returns: an error estimator in 0.2's names."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from qiskit_avgdrift.compat.judge import ALGEBRA, Judge
from qiskit_avgdrift.errors import estimates as errors
from qiskit_avgdrift.errors.analytic.model import ErrorModel
from qiskit_avgdrift.errors.estimates import FINE, ROUGH, Prediction, Target
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import question_of
from qiskit_avgdrift.sampling import Evolution, Split

_PRECISIONS = {None: None, False: ALGEBRA, True: FINE}


class Parts(errors.Parts):
    """An error, as what the product formula adds and what the qDRIFT samples add."""

    def times(self, formula: float, draws: float) -> Parts:  # type: ignore[override]
        """Scale each part."""
        return Parts(self.formula * formula, self.draws * draws)


class Estimate(NamedTuple):
    """An error, whether it was simulated just as it was asked for, and the work that took."""

    parts: Parts
    is_simulated: bool = False
    work: float = 0.0


class NamedErrorModel:
    """The algebraic model, asked for an error by its name."""

    def __init__(self, model: ErrorModel) -> None:
        self._model, self.margin, self.turns = model, model.margin, model.turns

    def error(self, name: str, time: float, split: Split, steps: int) -> Parts:
        """Return the ``"infidelity"`` or the ``"signal_error"``."""
        return Parts(*getattr(self._model, name)(Evolution(time, split, steps)))

    def with_margin(self, name: str, time: float, split: Split, steps: int) -> Parts:
        """Return :meth:`error` times the margin."""
        return self.error(name, time, split, steps).times(self.margin, self.margin)

    def of_formula(self, name: str, time: float, split: Split, steps: int) -> float:
        """Return the formula's part of :meth:`error`."""
        return self.error(name, time, split, steps).formula

    def of_draws(self, name: str, time: float, split: Split, steps: int) -> float:
        """Return the qDRIFT samples' part of :meth:`error`."""
        return self.error(name, time, split, steps).draws

    def signal_of_random_inputs(self, infidelity: errors.Parts, split: Split) -> Parts:
        """Return the signal error that goes with an infidelity."""
        return Parts(*self._model.signal_of_random_inputs(infidelity, split))

    def for_piece(self, *arguments: Any, **keywords: Any) -> NamedErrorModel:
        """Return the model of blocks that were cut from these."""
        return NamedErrorModel(self._model.for_piece(*arguments, **keywords))


class Predictor:
    """Predicts errors for one decomposition. With ``simulate`` None, it simulates where it must.

    Attributes:
        model: The algebraic model.
    """

    def __init__(self, judge: Judge) -> None:
        self._judge, self.model = judge, NamedErrorModel(judge.model)

    def _request(self, time: float, name: str, value: float = math.inf) -> Problem:
        judge, goal = self._judge, question_of(Target(name, value))
        return Problem(judge.moments.system, time, goal)

    def closed_form(self, time: float, split: Split) -> Callable[[int], Prediction] | None:
        """Return the errors by the number of steps, if they need neither model nor simulation."""
        is_closed = self._judge.has_closed_form(self._request(time, "infidelity"), split)
        return self.curve(time, split) if is_closed else None

    def quick(self, time: float, split: Split) -> Callable[[int], Prediction]:
        """Return the errors by the number of steps, from commutator estimates alone."""
        return self.curve(time, split, simulate=False)

    def curve(
        self, time: float, split: Split, simulate: bool | None = None
    ) -> Callable[[int], Prediction]:
        """Return the errors by the number of steps."""

        def predict(steps: int) -> Prediction:
            state, signal = (
                self._judge.verdict(self._request(time, name), split, steps, _PRECISIONS[simulate])
                for name in ("infidelity", "signal_error")
            )
            return Prediction(state.parts.total, signal.parts.total, state.basis == "bound")

        return predict

    def estimate(
        self, name: str, run: Evolution, simulate: bool | None = None, *, is_rough: bool = False
    ) -> Estimate:
        """Return one field of :class:`Prediction`, in its parts; a rough one takes few circuits."""
        time, split, steps = run
        precision = _PRECISIONS[simulate] or self._judge.usual_precision(split)
        precision = max(precision, ROUGH) if is_rough else precision
        found = self._judge.verdict(self._request(time, name), split, steps, precision)
        return Estimate(Parts(*found.parts), found.basis == "simulated estimate", found.work)

    def steps_for(
        self,
        time: float,
        split: Split,
        target: Target,
        simulate: bool | None = None,
        guess: int | None = None,
    ) -> int:
        """Return about the fewest steps whose prediction meets a target; exactly, for a bound."""
        request = self._request(time, target.name, target.value)
        return self._judge.steps_for(request, split, _PRECISIONS[simulate], guess)
