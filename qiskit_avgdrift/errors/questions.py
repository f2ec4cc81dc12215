"""The questions about an evolution's end state: its infidelity, and the error of its signal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from qiskit_avgdrift.errors.analytic.model import ErrorModel, error_model_of
from qiskit_avgdrift.errors.emitted import distance_of_method
from qiskit_avgdrift.errors.estimates import Estimate, Evidence, Parts, Prediction, Target
from qiskit_avgdrift.errors.fits import distance_of_fit
from qiskit_avgdrift.errors.problem import Question
from qiskit_avgdrift.errors.states.calibration import Calibration, StandIn
from qiskit_avgdrift.methods.fitting.fit import Fit
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.sampling import Evolution
from qiskit_avgdrift.synthesis.control import BOTH_WAYS

# Where nothing is simulated, one state's infidelity is taken to be so many times the average.
_OVER_RANDOM = 3.0


@dataclass(frozen=True)
class Infidelity(Question):
    """The infidelity of the end state, with its controls in whichever state is worst.

    Attributes:
        phase_weight: What the squared error of the global phase counts for, once controls turn
            it into a relative one.
        prepared: The input, if it is entangled and too wide for a vector. The analytic model then
            takes random inputs, with a margin, and patches of a lattice start from this state.
    """

    phase_weight: float = 0.0
    prepared: CircuitState | None = field(default=None, repr=False)

    name = "infidelity"

    def analytic(self, method: Method, evolution: Evolution) -> Parts:
        """Return the model's infidelity."""
        parts = self._by_model(error_model_of(method), evolution)
        return parts.times(_OVER_RANDOM) if self.prepared else parts

    def _by_model(self, model: ErrorModel, evolution: Evolution) -> Parts:
        parts = model.infidelity(evolution)
        return parts.plus(self._phase(model, evolution)) if self.phase_weight else parts

    def simulated(
        self, method: Method, time: float, num_steps: int, precision: float
    ) -> Estimate | None:
        """Return the infidelity of the best stand-in, carried over."""
        if not isinstance(method, Formula):
            return None if self.prepared else _of_emitted_gates(self, method, time, num_steps)
        evolution, own = method.evolution(time, num_steps), [self.prepared] * bool(self.prepared)
        calibration = method.fragments.cached(Calibration, *own)
        stand_in = calibration.stand_in(evolution, precision, self.allowance, method)
        return stand_in and self.from_stand_in(
            stand_in, error_model_of(method), evolution, precision
        )

    def from_stand_in(
        self, stand_in: StandIn, model: ErrorModel, evolution: Evolution, precision: float
    ) -> Estimate:
        """Return the infidelity that a stand-in shows."""
        if self.phase_weight and not stand_in.has_own_inputs:
            # Random inputs in place of the user's show nothing of their phase.
            found = Infidelity(self.value).from_stand_in(stand_in, model, evolution, precision)
            phase = self._phase(model, evolution).times(model.margin)
            return found._replace(parts=found.parts.plus(phase))
        return stand_in.carried(
            self._by_model,
            lambda system, own, aim: system.infidelity(
                own, aim, stand_in.budget, self.phase_weight
            ),
            (model, evolution),
            precision,
        )

    def _phase(self, model: ErrorModel, evolution: Evolution) -> Parts:
        return model.squared_phase(evolution).times(self.phase_weight)

    def of_independent_samples(self, known: Prediction) -> float | None:
        """Twice the signal's figure is that of the infidelity and the squared phase together."""
        if self.prepared:
            return None
        phase = max(0.0, 2 * known.signal_error - known.infidelity)
        return known.infidelity + self.phase_weight * phase

    def widened(self, error: float, distance: float) -> float:
        """An infidelity is a squared distance."""
        return error + distance * (2 * math.sqrt(error) + distance)

    def distance_between(self, error: float, limit: float) -> float:
        """An infidelity is a squared distance."""
        return math.sqrt(limit) - math.sqrt(error)

    def power(self, method: Method) -> float:
        """An infidelity falls by twice the order."""
        return 2.0 * method.order

    def under(self, controls: Mapping[int, int]) -> Question:
        """A control on a plus state sees half of the phase, or all if it runs time both ways."""
        if not controls:
            return self
        return replace(self, phase_weight=1.0 if BOTH_WAYS in controls.values() else 0.25)


@dataclass(frozen=True)
class SignalError(Question):
    """The error of the mean signal of a Hadamard test."""

    name = "signal_error"

    def analytic(self, method: Method, evolution: Evolution) -> Parts:
        """Return the model's error of the signal."""
        return error_model_of(method).signal_error(evolution)

    def simulated(
        self, method: Method, time: float, num_steps: int, precision: float
    ) -> Estimate | None:
        """Return the signal's error if the stand-in shows it, or else what its infidelity says."""
        if not isinstance(method, Formula):
            return _of_emitted_gates(self, method, time, num_steps)
        model, inputs = error_model_of(method), method.fragments.moments.inputs
        evolution = method.evolution(time, num_steps)
        calibration = method.fragments.cached(Calibration)
        if (stand_in := calibration.stand_in(evolution, precision, self.allowance, method)) is None:
            return None
        loss = Infidelity(self.value).from_stand_in(stand_in, model, evolution, precision)
        if inputs.is_haar or (inputs.is_random and not stand_in.is_direct):
            parts = model.signal_of_random_inputs(loss.parts, method.split)
            return Estimate(parts, Evidence.EXTRAPOLATED, loss.work)
        if not stand_in.has_own_inputs:
            return Estimate(model.signal_error(evolution).times(model.margin), work=loss.work)
        signal = stand_in.carried(
            ErrorModel.signal_error,
            lambda system, own, aim: system.signal_error(
                own, aim, stand_in.budget, stand_in.is_direct
            ),
            (model, evolution),
            precision,
        )
        # A signal can be right by chance while the state is wrong, which no user would call met.
        if signal.total < loss.total / 2:
            return signal._replace(parts=loss.parts.times(0.5))
        return signal

    def of_independent_samples(self, known: Prediction) -> float:
        """Return the signal's figure."""
        return known.signal_error


def question_of(target: Target) -> Question:
    """Return the question that a user's target names."""
    return {each.name: each for each in (Infidelity, SignalError)}[target.name](target.value)


def _of_emitted_gates(question: Question, method: Method, time: float, num_steps: int) -> Estimate:
    """Return the error of a method that no model describes, from its circuits alone."""
    if isinstance(method, Fit):
        found = distance_of_fit(method, time, num_steps)
    else:
        found = distance_of_method(method, time, num_steps)
    return Estimate(Parts(question.widened(0.0, math.sqrt(found.squared)), 0.0), found.evidence)
