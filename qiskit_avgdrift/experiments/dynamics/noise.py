"""Observables on a noisy device as a question for the search, which minimizes their total error.

Transpiling and simulating a circuit with noise is slow. So only a few circuits that could be chosen
are examined, and their noise is scaled to the others by the gates or the depth.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.estimates import FINE, ROUGH, Estimate, Evidence
from qiskit_avgdrift.errors.noise import Noise, error_parts
from qiskit_avgdrift.errors.observables.on_patches import Values
from qiskit_avgdrift.experiments.dynamics.on_device import Emitted
from qiskit_avgdrift.experiments.dynamics.question import Observables
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.planning.advice import LOST_LOSS
from qiskit_avgdrift.simulation.noisy.windows import FELT_WIRES, noisy_values
from qiskit_avgdrift.synthesis.calibration import Calibration
from qiskit_avgdrift.synthesis.cut_circuits import Cut, cuts_of
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Steps

# The nanoseconds that one circuit's simulation may take: at the last time, and at an earlier one.
_WORK, _EARLIER_WORK = 8e8, 1e8
# The circuits that are examined at the last time, and at all earlier ones together.
_EXAMINED, _EXAMINED_EARLIER = 2, 2
# Another circuit is worth examining if its depth, or its time, differs by more than these factors.
_OTHER_DEPTH, _OTHER_TIME = 1.5, 1.9
# Before any value is known, each is taken to be this share of its observable's norm.
_USUAL_VALUE = 0.3
# Even a value of zero is taken to be moved by this share of its norm, for each error near it.
_LEAST_NOISE = 1e-3


def noise_in(
    quench: Quench,
    circuits: Sequence[tuple[Cut, Emitted]],
    values: np.ndarray | None,
    calibration: Calibration,
    work: float,
) -> Noise:
    """Return the noise of one run, given the circuit of each of its cuts and its values.

    Values that no simulation has shown are taken to be as large as they can be.
    """
    values = quench.norms[0] if values is None else values
    found = np.array(Noise.none(values))
    for cut, (circuit, observables) in circuits:
        shown = noisy_values(circuit, observables, calibration, work / len(circuits))
        found[:, cut.observables] = Noise.of(shown, values[cut.observables])
    return Noise(*found)


class _Examined(NamedTuple):
    time: float
    steps: Steps | None
    resources: Resources
    noise: Noise


@dataclass(frozen=True, kw_only=True)
class TotalError(Observables):
    """The squared total of the method's error, the device's noise and that of any shots.

    Its estimates are still those of the method alone. :meth:`judged` adds the rest.
    """

    calibration: Calibration
    _examined: list[_Examined] = field(default_factory=list, compare=False)
    _exact: dict[float, np.ndarray] = field(default_factory=dict, compare=False)
    _values: dict[tuple, Values | None] = field(default_factory=dict, compare=False)

    is_noisy = True

    @property
    def revision(self) -> int:
        """Grows with each circuit that is examined, and each time whose values become known."""
        return len(self._examined) + len(self._exact)

    def simulated(
        self, method: Method, time: float, num_steps: int, precision: float
    ) -> Estimate | None:
        """Return the method's error, and keep the values of its circuits."""
        found = super().simulated(method, time, num_steps, precision)
        if found is not None and found.evidence is not Evidence.ANALYTIC:
            values = self._values[method, time, num_steps] = self.values(
                method, time, num_steps, precision
            )
            if values is not None and (precision < ROUGH or time not in self._exact):
                self._exact[time] = values.exact
        return found

    def _nearest(self, time: float, steps: Steps | None, depth: float | None) -> _Examined:
        """Return the examined circuit that is most like one, or else a guess from the median error."""
        if not self._examined:
            count, width = len(self.errors.quench.observables), self.errors.quench.num_qubits
            loss = self.calibration.usual_error * min(1.0, FELT_WIRES / width)
            guess = Noise.none(np.zeros(count))._replace(losses=np.full(count, loss))
            return _Examined(math.inf, None, Resources(0, 0, 1), guess)

        def distance(each: _Examined) -> tuple[float, bool, float]:
            ratio = (depth or 1) / (each.resources.two_qubit_depth or 1) if depth else 1
            return (
                abs(math.log(abs(each.time / time))),
                each.steps is not steps,
                abs(math.log(ratio)),
            )

        return min(reversed(self._examined), key=distance)

    def _total(
        self,
        error: float,
        near: _Examined,
        factor: float,
        time: float,
        weights: Mapping[int, float],
        values: Values | None,
    ) -> float:
        """Return the total of circuits whose longest has a multiple of an examined one's errors."""
        quench, longest = self.errors.quench, max(weights)
        own = values.runs if values else [quench.norms[0]] * len(weights)
        is_alike = values is not None and near.time == time
        noises = [
            near.noise.scaled(factor * steps / longest, each, is_alike=is_alike)
            for steps, each in zip(weights, own, strict=True)
        ]
        exact, shots = values and values.exact, self._shots
        total = error_parts(quench, error**0.5, exact, list(weights.values()), noises, shots).total
        # Once the signal is lost, further gates add no error, and must not seem free.
        excess = max(0.0, float(noises[0].losses.mean()) - LOST_LOSS)
        return (total * (1 + excess) + _LEAST_NOISE * quench.scale * noises[0].losses.max()) ** 2

    @property
    def _shots(self) -> int | None:
        assert self.emitter is not None
        return self.emitter.settings.shots

    def with_noise(
        self, error: float, gates: float, time: float, weights: Mapping[int, float] | None = None
    ) -> float:
        """Add the squares of the method's error and of the noise on the exact values."""
        near, weights = self._nearest(time, None, None), weights or {1: 1.0}
        exact, values = self._exact.get(time), None
        if exact is None and not self.errors.cover.is_blind:
            exact = _USUAL_VALUE * self.errors.quench.norms[0]
        if exact is not None:
            values = Values(np.tile(exact, (len(weights), 1)), exact)
        factor = gates / (near.resources.two_qubit or 1)
        return error + self._total(0.0, near, factor, time, weights, values)

    def judged(
        self, method: Method, time: float, num_steps: int, resources: Resources, found: Estimate
    ) -> float:
        """Add the method's error and the noise with their signs, where those are known."""
        steps, values = method.fragments.steps, self._values.get((method, time, num_steps))
        near = self._nearest(time, steps, resources.two_qubit_depth)
        # A light cone's gates grow faster than its depth, and those near an observable do not.
        figure = "two_qubit_depth" if near.steps is steps else "two_qubit"
        factor = getattr(resources, figure) / (getattr(near.resources, figure) or 1)
        weights = method.weights(num_steps) if isinstance(method, Formula) else {num_steps: 1.0}
        if values is None and found.evidence is Evidence.PROVED:
            values = self.values(method, time, num_steps, FINE)
        if values is not None and method.is_random:
            values = values._replace(runs=values.runs.mean(axis=0, keepdims=True))
        return self._total(found.total, near, factor, time, weights, values)

    def examine(self, method: Method, time: float, num_steps: int, resources: Resources) -> None:
        """Simulate the longest circuit with noise, unless one like it was, or enough others."""
        quench, steps, depth = self.errors.quench, method.fragments.steps, resources.two_qubit_depth
        near, is_last = self._nearest(time, steps, depth), time == quench.last_time
        if is_last:
            ratio = depth / (near.resources.two_qubit_depth or 1)
            is_new = near.steps is not steps or not 1 / _OTHER_DEPTH <= ratio <= _OTHER_DEPTH
        else:
            is_new = abs(near.time / time) >= _OTHER_TIME
        known = sum((each.time == quench.last_time) == is_last for each in self._examined)
        if not (is_new and depth) or known >= (_EXAMINED if is_last else _EXAMINED_EARLIER):
            return
        assert self.emitter is not None
        run, values = method.runs(time, num_steps)[0], self._values.get((method, time, num_steps))
        cuts = cuts_of(quench, run, self.cost)
        circuits = list(zip(cuts, self.emitter.circuits([(run, cut) for cut in cuts]), strict=True))
        work = _WORK if is_last else _EARLIER_WORK
        noise = noise_in(quench, circuits, values and values.runs[0], self.calibration, work)
        self._examined.append(_Examined(time, steps, resources, noise))
