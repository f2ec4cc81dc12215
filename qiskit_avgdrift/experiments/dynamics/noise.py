"""Observables on a noisy device as a question for the search, which minimizes their total error.

Transpiling and simulating a circuit with noise is slow. So only circuits that could be chosen are
examined, until a limit on that work is reached. The noise of the others is scaled from theirs.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.errors.estimates import FINE, ROUGH, Estimate, Evidence, Parts
from qiskit_avgdrift.errors.noise import Noise, error_parts
from qiskit_avgdrift.errors.observables.on_patches import Values
from qiskit_avgdrift.experiments.dynamics.on_device import Emitted
from qiskit_avgdrift.experiments.dynamics.question import Observables
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.planning.advice import LOST_LOSS
from qiskit_avgdrift.simulation.noisy.windows import FELT_WIRES, NoisyValues, noisy_values
from qiskit_avgdrift.synthesis.calibration import Calibration
from qiskit_avgdrift.synthesis.cut_circuits import Cut
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Run, Steps

# The nanoseconds for confirming choices: at the last time, and at all earlier ones together.
_WORK, _EARLIER_WORK = 1.2e9, 3e8
# The most for simulating one run, at those times.
_RUN_WORK, _EARLIER_RUN_WORK = 4e8, 1e8
# What transpiling a circuit takes, and each of its gates.
_CIRCUIT_WORK, _GATE_WORK = 6e7, 6e4
# A circuit of more two-qubit gates takes over ten seconds, and has its noise scaled from others.
_MOST_EXAMINED = 15_000
# Each circuit has a layout of its own, so its total error may be this many times less than scaling
# suggests.
_SCALING_DOUBT = 2.0
# Before any value is known, each is taken to be this share of its observable's norm.
_USUAL_VALUE = 0.3
# Even a value of zero is taken to be moved by this share of its norm, for each error near it.
_LEAST_NOISE = 1e-3


def noise_in(
    quench: Quench,
    circuits: Sequence[tuple[Cut, Emitted]],
    values: np.ndarray | None,
    are_exact: bool,
    calibration: Calibration,
    work: float,
) -> tuple[Noise, float]:
    """Return the noise of one run, and the work that it took.

    Args:
        quench: The quench.
        circuits: The circuit of each of the run's cuts.
        values: The run's values without noise. If unknown, they count as large as they can be.
        are_exact: Whether they come from a simulation of the whole system.
        calibration: The device's figures.
        work: About the most nanoseconds to spend.
    """
    values = quench.norms[0] if values is None else values
    found, spent = np.array(Noise.none(values)), 0.0
    for cut, (circuit, observables, _) in circuits:
        own, share = values[cut.observables], work / len(circuits)
        shown = noisy_values(circuit, observables, calibration, share, own if are_exact else None)
        found[:, cut.observables], spent = Noise.of(shown, own), spent + shown.work
        for place, number in enumerate(cut.observables):
            if quench.projection(number):
                found[:, number] = _of_projector(shown, place, own[place], observables[place])
    return Noise(*found), spent


def _of_projector(
    shown: NoisyValues, place: int, value: float, outline: SparsePauliOp
) -> tuple[float, ...]:
    """Return a row of :class:`Noise`: any error on a long projector's qubits destroys it."""
    loss = shown.losses[place] * len(outline) / FELT_WIRES
    return value, value * math.expm1(-loss), loss, shown.contrasts[place] ** (len(outline) / 2)


class _Examined(NamedTuple):
    """The longest run of a choice that was examined."""

    time: float
    steps: Steps | None
    resources: Resources
    noise: Noise


@dataclass
class _Findings:
    """What is known so far, which questions that differ only in their value share.

    Attributes:
        values: Those of each method, time and steps that were simulated.
        exact: The exact values of each time.
        by_run: The noise of each run that was examined.
        noises: The same for the runs of each method, time and steps.
        examined: The longest run of each of those.
        spent: The work at the last time, under True, and at earlier ones.
        predicted: The noise that ``with_noise`` has worked out.
        resources: Those of each method and steps.
    """

    values: dict[tuple, Values | None] = field(default_factory=dict)
    exact: dict[float, np.ndarray] = field(default_factory=dict)
    by_run: dict[Hashable, Noise] = field(default_factory=dict)
    noises: dict[tuple, list[Noise]] = field(default_factory=dict)
    examined: list[_Examined] = field(default_factory=list)
    spent: dict[bool, float] = field(default_factory=lambda: {False: 0.0, True: 0.0})
    predicted: dict[tuple, float] = field(default_factory=dict)
    resources: dict[tuple, Resources] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class TotalError(Observables):
    """The squared total of the method's error, the device's noise and that of any shots.

    Its estimates are still those of the method alone. :meth:`judged` adds the rest.
    """

    calibration: Calibration
    _known: _Findings = field(default_factory=_Findings, compare=False)

    is_noisy = True

    @property
    def revision(self) -> int:
        """Grows as each time's values become known, and as each kind of block is examined."""
        return len(self._known.exact) + len({(e.time, e.steps) for e in self._known.examined})

    def resources(self, method: Method, time: float, num_steps: int) -> Resources:
        """Return those at the last time, since a formula's steps cost about the same at any."""
        if not isinstance(method, Formula) or method.driven is not None:
            return super().resources(method, time, num_steps)
        if (key := (method, num_steps)) not in (known := self._known.resources):
            known[key] = super().resources(method, self.errors.quench.last_time, num_steps)
        return known[key]

    def _has_work(self, time: float) -> bool:
        is_last = time == self.errors.quench.last_time
        return self._known.spent[is_last] < (_WORK if is_last else _EARLIER_WORK)

    def doubt(self, method: Method, time: float) -> float:
        """Return the uncertainty factor of scaled noise, while there is work left to remove it."""
        return _SCALING_DOUBT**2 if self._has_work(time) else 1.0

    def simulated(
        self, method: Method, time: float, num_steps: int, precision: float
    ) -> Estimate | None:
        """Return the method's error, and keep the values of its circuits."""
        found, known = super().simulated(method, time, num_steps, precision), self._known
        if found is not None and precision < ROUGH:
            known.spent[time == self.errors.quench.last_time] += found.work
        if found is not None and found.evidence is not Evidence.ANALYTIC:
            self._keep_values(method, time, num_steps, precision)
        return found

    def _keep_values(self, method: Method, time: float, num_steps: int, precision: float) -> None:
        values = self.values(method, time, num_steps, precision)
        self._known.values[method, time, num_steps] = values
        if values is not None:
            self._known.exact.setdefault(time, values.exact)

    def _nearest(self, time: float, steps: Steps | None = None) -> _Examined:
        """Return the examined run that is most like one, or a guess from the median error."""
        if not self._known.examined:
            count, width = len(self.errors.quench.observables), self.errors.quench.num_qubits
            loss = self.calibration.usual_error * min(1.0, FELT_WIRES / width)
            guess = Noise.none(np.zeros(count))._replace(losses=np.full(count, loss))
            return _Examined(math.inf, None, Resources(0, 0, 1), guess)
        return min(
            self._known.examined,
            key=lambda each: (abs(math.log(abs(each.time / time))), each.steps is not steps),
        )

    def _scaled(
        self,
        near: _Examined,
        factor: float,
        time: float,
        weights: Mapping[int, float],
        values: Values | None,
    ) -> list[Noise]:
        """Return the noise of runs whose longest has a multiple of an examined one's errors."""
        own = values.runs if values else [self.errors.quench.norms[0]] * len(weights)
        is_alike, longest = values is not None and near.time == time, max(weights)
        return [
            near.noise.scaled(factor * steps / longest, each, is_alike=is_alike)
            for steps, each in zip(weights, own, strict=True)
        ]

    def _total(
        self,
        found: Estimate,
        weights: Mapping[int, float],
        noises: list[Noise],
        values: Values | None,
    ) -> float:
        quench, exact, losses = self.errors.quench, values and values.exact, noises[0].losses
        about = (list(weights.values()), noises, self.emitter.settings.shots)
        is_whole = found.evidence is Evidence.SIMULATED_WHOLE
        total = error_parts(quench, found.total**0.5, exact, *about, is_whole).total
        # Once the signal is lost, further gates add no error, and must not seem free.
        excess = max(0.0, float(losses.mean()) - LOST_LOSS)
        return (total * (1 + excess) + _LEAST_NOISE * quench.scale * losses.max()) ** 2

    def with_noise(
        self, error: float, gates: float, time: float, weights: Mapping[int, float] | None = None
    ) -> float:
        """Add the squares of the method's error and of the noise on the exact values."""
        weights, known = weights or {1: 1.0}, self._known
        if (key := (self.revision, time, f"{gates:.2g}", *weights.values())) not in known.predicted:
            exact, near, values = known.exact.get(time), self._nearest(time), None
            if exact is None and not self.errors.cover.is_blind:
                exact = _USUAL_VALUE * self.errors.quench.norms[0]
            if exact is not None:
                values = Values(np.tile(exact, (len(weights), 1)), exact)
            factor = gates / (near.resources.two_qubit or 1)
            noises = self._scaled(near, factor, time, weights, values)
            known.predicted[key] = self._total(Estimate(Parts(0.0, 0.0)), weights, noises, values)
        return error + known.predicted[key]

    def _runs(self, method: Method, time: float, num_steps: int) -> list[Run]:
        """Random circuits are alike, so one stands for all."""
        if method.is_random:
            return replace(method, circuits=1).runs(time, num_steps)
        return method.runs(time, num_steps)

    def judged(
        self, method: Method, time: float, num_steps: int, resources: Resources, found: Estimate
    ) -> float:
        """Add the method's error and the noise with their signs, where those are known."""
        known, steps = self._known, method.fragments.steps
        if found.evidence is Evidence.PROVED and (method, time, num_steps) not in known.values:
            self._keep_values(method, time, num_steps, FINE)
        values = known.values.get((method, time, num_steps))
        weights = method.weights(num_steps) if isinstance(method, Formula) else {num_steps: 1.0}
        if values is not None and method.is_random:
            values = values._replace(runs=values.runs.mean(axis=0, keepdims=True))
        if (own := known.noises.get((method, time, num_steps))) is not None:
            if values is not None and method.is_random:
                own = [own[0].scaled(1.0, values.runs[0], is_alike=True)]
            return self._total(found, weights, own, values)
        # A light cone's gates grow faster than its depth, and those near an observable do not.
        near = self._nearest(time, steps)
        figure = "two_qubit_depth" if near.steps is steps else "two_qubit"
        factor = getattr(resources, figure) / (getattr(near.resources, figure) or 1)
        noises = self._scaled(near, factor, time, weights, values)
        return self._total(found, weights, noises, values)

    def examine(self, method: Method, time: float, num_steps: int, resources: Resources) -> None:
        """Simulate a choice's circuits with noise, if it is the first or there is work left."""
        known, quench = self._known, self.errors.quench
        is_too_long = resources.two_qubit > _MOST_EXAMINED * method.strategy.effort
        if is_too_long or (known.examined and not self._has_work(time)):
            return
        runs, values = (
            self._runs(method, time, num_steps),
            known.values.get((method, time, num_steps)),
        )
        is_last = time == quench.last_time
        work, is_whole = _RUN_WORK if is_last else _EARLIER_RUN_WORK, self.errors.cover.is_whole
        keys = []
        for place, run in enumerate(runs):
            # Different methods and blocks often come to the same gates.
            parts = self.emitter.parts(run)
            keys.append((time, *(cut.fingerprint() for _, cut in parts)))
            if keys[-1] in known.by_run:
                continue
            made = self.emitter.circuits(parts)
            circuits = [(cut, each) for (_, cut), each in zip(parts, made, strict=True)]
            own = (values and values.runs[place], values is not None and is_whole)
            known.by_run[keys[-1]], spent = noise_in(quench, circuits, *own, self.calibration, work)
            known.spent[is_last] += spent
            known.spent[is_last] += sum(_CIRCUIT_WORK + _GATE_WORK * len(c) for c, *_ in made)
        noises = known.noises[method, time, num_steps] = [known.by_run[key] for key in keys]
        if resources.two_qubit:
            known.examined.append(_Examined(time, method.fragments.steps, resources, noises[0]))
