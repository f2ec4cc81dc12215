"""Simulated errors of one system, from seeded circuits, with the work that each figure takes.

Work is counted from the sizes of the problem, in units of about a nanosecond. No clock is read, so
results depend on neither the machine's speed nor the number of threads.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.analytic.model import head_key
from qiskit_avgdrift.errors.estimates import Parts
from qiskit_avgdrift.sampling import Schedule, Scheduler, Split
from qiskit_avgdrift.simulation.reference import Reference
from qiskit_avgdrift.simulation.statevectors.measurement import Outcome, measure
from qiskit_avgdrift.simulation.statevectors.native import NativeEngine
from qiskit_avgdrift.simulation.statevectors.register import Register
from qiskit_avgdrift.support.executors import thread_map
from qiskit_avgdrift.synthesis.steps import Steps

_CIRCUITS_IN_A_BATCH = 4
#: The fewest random circuits that an error is taken from.
FEWEST_CIRCUITS = 2 * _CIRCUITS_IN_A_BATCH
_MOST_BATCHES = 256
# The work of sampling a schedule: once, for each of its steps, and for each pulse of those.
_SCHEDULE_WORK, _STEP_WORK, _PULSE_WORK = 1.5e5, 120, 20
_WORTH_A_THREAD = 3e6
_REMEMBERED_TRIALS = 512


class Simulator:
    """Runs schedules of some blocks on the inputs of a :class:`Reference`."""

    def __init__(self, steps: Steps, scheduler: Scheduler, reference: Reference) -> None:
        self.scheduler, self.reference = scheduler, reference
        self._steps, self._works = steps, dict[tuple, tuple[float, float]]()
        self._trials: dict[tuple, Trial] = {}

    @cached_property
    def _engine(self) -> NativeEngine:
        return NativeEngine(self._steps)

    @cached_property
    def _register(self) -> Register:
        return self._engine.register(self.reference.support)

    def work(self, split: Split) -> tuple[float, float]:
        """Return the work of one repetition of a split's deterministic part, and of one sample."""
        if (key := (head_key(split), split.order)) not in self._works:
            rng, fixed, each = np.random.default_rng(0), 0.0, 0.0
            if len(split.head):
                fixed = self._work_of(self.scheduler.draw(1, split._replace(draws=0), rng))
            if len(split.tail):
                alone = split._replace(head=split.head[:0], draws=1, is_iid=True)
                drawn = self.scheduler.draw(64, alone, rng)
                each = self._work_of(drawn) / len(drawn.groups)
            self._works[key] = fixed, each
        return self._works[key]

    def _work_of(self, schedule: Schedule) -> float:
        # At a tiny angle a bond needs no pulse, so the time must suit the unit.
        time = 1 / (self._steps.blocks.hs_norms.max(initial=0.0) or 1.0)
        pulses = self._steps.pulses(schedule, float(time)).generators
        in_kernel = float(self._register.work[pulses].sum())
        return in_kernel + _PULSE_WORK * len(pulses) + _STEP_WORK * len(schedule.groups)

    def trial(self, time: float, split: Split, steps: int) -> Trial:
        """Return the trial of a sampling, with whatever has been simulated of it."""
        key = (time, head_key(split), split.order, split.draws, split.is_iid, steps)
        if (trial := self._trials.get(key)) is None:
            if len(self._trials) >= _REMEMBERED_TRIALS:
                self._trials = {}
            fixed, each = self.work(split)
            work = _SCHEDULE_WORK + 4 * self._register.size + steps * (fixed + split.draws * each)
            trial = self._trials[key] = Trial(self, time, split, steps, work)
        return trial

    def outcome(self, time: float, split: Split, steps: int, index: int) -> Outcome:
        """Simulate the batch of this number."""
        rng = np.random.default_rng([index, steps, split.draws])
        count = _CIRCUITS_IN_A_BATCH if split.is_random else 1
        schedules = [self.scheduler.draw(steps, split, rng) for _ in range(count)]
        return measure(self._engine, *self.reference.pair(time, index), schedules, time)


class Figure(NamedTuple):
    """A simulated error, its standard error, and the work that it took."""

    value: float
    noise: float
    work: float


class Trial:
    """The batches of one sampling at one time and number of steps, simulated as they are needed.

    Each figure is taken from the first batches, as many as its precision needs, so it does not
    depend on what was asked before.
    """

    def __init__(
        self, simulator: Simulator, time: float, split: Split, steps: int, work: float
    ) -> None:
        self._simulator, self._arguments = simulator, (time, split, steps)
        self._is_random, self._has_head = split.is_random, len(split.head) > 0
        self._inputs = simulator.reference.num_inputs
        self._batch_work = work * (_CIRCUITS_IN_A_BATCH if self._is_random else 1)
        self._outcomes: list[Outcome] = []

    def infidelity(
        self, precision: float, budget: float, phase_weight: float = 0.0
    ) -> tuple[Parts, float]:
        """Return the mean infidelity plus its standard error, and the work.

        Args:
            precision: The relative standard error to stop at.
            budget: The work to stop at, if that comes first.
            phase_weight: What the squared error of the global phase counts for.
        """
        for outcomes in self._growing(precision, budget):
            phases = np.array([each.phases for each in outcomes])
            losses = np.array([each.losses for each in outcomes]) + phase_weight * abs(phases) ** 2
            # Circuits on one random input are not independent samples.
            samples = losses.mean(axis=1) if self._inputs > 1 else losses.ravel()
            mean, noise = float(samples.mean()), _standard_error(samples)
            if noise <= precision * mean:
                break
        coherent = np.mean([each.coherent for each in outcomes])
        coherent += phase_weight * abs(phases.mean()) ** 2
        formula = float(np.clip(coherent * self._has_head, 0, mean))
        formula = formula if self._is_random else mean + noise
        return Parts(formula, mean + noise - formula), len(outcomes) * self._batch_work

    def signal_error(self, field: str, precision: float, budget: float) -> Figure:
        """Return the size of the mean of ``"signals"`` or ``"phases"``; over inputs, its RMS."""
        for outcomes in self._growing(precision, budget):
            values = np.array([getattr(each, field) for each in outcomes])
            rows = [
                values[at :: self._inputs].ravel() for at in range(min(self._inputs, len(values)))
            ]
            value = math.sqrt(np.mean([abs(row.mean()) ** 2 for row in rows]))
            noise = math.sqrt(np.mean([_standard_error(row) ** 2 for row in rows]))
            if noise <= precision * value:
                break
        return Figure(value, noise, len(outcomes) * self._batch_work)

    def _growing(self, precision: float, budget: float) -> Iterator[list[Outcome]]:
        """Yield more and more batches, within the budget."""
        if not self._is_random:
            yield self._first(self._inputs)
            return
        fewest = FEWEST_CIRCUITS // _CIRCUITS_IN_A_BATCH
        most = int(np.clip(budget / self._batch_work, fewest, _MOST_BATCHES))
        # A few circuits can agree by chance, so a finer precision starts from more, on every input.
        count = max(fewest, int(0.25 / precision))
        if count > fewest:
            count = max(count, self._inputs)
        while count < most:
            yield self._first(count)
            count *= 2
        yield self._first(most)

    def _first(self, count: int) -> list[Outcome]:
        outcomes, simulator = self._outcomes, self._simulator
        missing = range(len(outcomes), count)
        simulator.reference.prepare(self._arguments[0], count)

        def run(index: int) -> Outcome:
            return simulator.outcome(*self._arguments, index)

        found = (
            thread_map(run, missing) if self._batch_work > _WORTH_A_THREAD else map(run, missing)
        )
        self._outcomes = outcomes = [*outcomes, *found]
        return outcomes[:count]


def _standard_error(samples: np.ndarray) -> float:
    return math.sqrt(samples.var(ddof=1) / len(samples)) if len(samples) > 1 else 0.0
