"""The ground energy as a question for the search."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial

from qiskit_avgdrift.errors.analytic.model import error_model_of
from qiskit_avgdrift.errors.energies.ground_peak import GroundPeak
from qiskit_avgdrift.errors.estimates import Estimate, Evidence, Parts, Prediction
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import SignalError
from qiskit_avgdrift.experiments.energies.task import Task
from qiskit_avgdrift.methods.decomposition.choice import decompose
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.planning.families import families
from qiskit_avgdrift.planning.family import Family
from qiskit_avgdrift.planning.search import with_safe_shift
from qiskit_avgdrift.sampling import Evolution
from qiskit_avgdrift.synthesis.device import Device
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Steps

# Two step lengths may leave this share of the target in an energy that is extrapolated from them.
_LEFT_BY_EXTRAPOLATION = 1 / 8
# A formula that breaks the peak counts as so many times over the target.
_BROKEN = 4.0


@dataclass(frozen=True, kw_only=True)
class PeakError(SignalError):
    """How far the ground state's spectral peak turns and fades over the problem's time.

    Most of a signal's error after a formula lies in other peaks, or cancels over time, and spoils
    no energy. So wherever the peak's own Trotter bias can be found, it takes that error's place.

    Attributes:
        peak: The peak.
        samples_weight: What the error of qDRIFT samples counts for, beside that of the formula.
        handicap: What the resources of a method with samples are multiplied by.
        extrapolates: Whether the energy is extrapolated from this step length and half of it.
    """

    peak: GroundPeak
    samples_weight: float
    handicap: float
    extrapolates: bool

    name = "line_error"

    def analytic(self, method: Method, evolution: Evolution) -> Parts:
        """Return the model's error of the whole signal."""
        formula, sampled = error_model_of(method).signal_error(evolution)
        if evolution.split.order == 1 and len(evolution.split.head) and not self.extrapolates:
            # First order mixes peaks, which only a fit of the whole spectrum can show.
            formula = math.inf
        return Parts(formula, self.samples_weight * sampled)

    def of_independent_samples(self, known: Prediction) -> float:
        """Return the signal's figure, which is the damping."""
        return self.samples_weight * known.signal_error

    def resources(self, method: Method, time: float, num_steps: int) -> Resources:
        """Return the resources, with the handicap of random circuits."""
        factor = self.handicap if method.is_random else 1.0
        return Resources(
            *(factor * n for n in method.resources(time, num_steps).by_name().values())
        )

    def simulated(
        self, method: Method, time: float, num_steps: int, precision: float
    ) -> Estimate | None:
        """Return the peak's bias if it can be found, with the signal's error from samples."""
        evolution, model = method.evolution(time, num_steps), error_model_of(method)
        turn = self._turn(method.fragments.steps, evolution)
        if turn is not None and not method.is_random:
            return turn
        signal = SignalError(self.value).simulated(method, time, num_steps, precision)
        signal = signal or Estimate(model.signal_error(evolution).times(model.margin))
        parts = Parts((turn or signal).parts.formula, self.samples_weight * signal.parts.draws)
        return Estimate(parts, (turn or signal).evidence, signal.work)

    def _turn(self, blocks: Steps, evolution: Evolution) -> Estimate | None:
        (time, split, steps), peak = evolution, self.peak
        # A formula of first order mixes peaks, and one peak's bias does not show that.
        if not len(split.head) or split.order == 1:
            return None
        if (shift := peak.measured_shift(blocks, split, time / steps)) is None:
            if not peak.can_estimate(blocks, split, time / steps):
                return None
            rate = peak.estimated_shifts(blocks, split.head)[-1]
            return Estimate(Parts(float(rate) * time**3 / steps**2, 0.0))
        error, limit, evidence = abs(shift) * time, _BROKEN * self.value, Evidence.SIMULATED_WHOLE
        if self.extrapolates and error <= self.value:
            gain = 16 if split.order == 4 and not len(split.tail) else 4
            finer = peak.measured_shift(blocks, split, time / steps / 2)
            if finer is None:
                # The work ran out, so the bias is only taken to fall by the formula's order.
                finer, evidence = shift / gain, Evidence.EXTRAPOLATED
            left = abs(gain * finer - shift) * time / (gain - 1)
            error = max(error, left / _LEFT_BY_EXTRAPOLATION)
        return Estimate(Parts(limit if math.isinf(error) else error, 0.0), evidence)


def energy_families(
    task: Task, problem: Problem, peak: GroundPeak, samplings: Collection[str]
) -> Iterator[Family]:
    """Yield the usual families, and with optimized orbitals those that no determinant restricts."""
    # A bond that has taken in one-qubit terms costs more under a control.
    strategy = with_safe_shift(problem, task.strategy.replace(fold=False, joins_commuting=True))
    for family in families(problem, strategy, task.fixed):
        # Only a formula can run backward in time on the other branch of a test.
        if family.is_of_strategy:
            yield family.only(samplings)
        if family.label == "optimized orbitals":
            yield Family(
                "localized orbitals", family.strategy, ("hybrid",), make=partial(localized, peak)
            ).only(samplings)


def localized(peak: GroundPeak, problem: Problem, label: str, strategy: Strategy) -> Formula:
    """Return groups that were made for the whole sector, and are then centred on the state.

    Told of no state, the search for orbitals may mix filled ones with empty ones, and localize all.
    """
    return Formula(
        label, peak.centred(decompose(problem.system.with_state("haar"), strategy)), strategy
    )


def paper_strategy(task: Task) -> Strategy:
    """Return the paper's packets; where circuits must follow a device, on that device."""
    device = task.strategy.device
    return Strategy(device if device.is_routed else Device(), grouping="packets")
