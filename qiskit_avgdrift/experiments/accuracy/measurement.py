"""Simulating random circuits on each of some inputs, with a forecast of how long that takes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import Split
from qiskit_avgdrift.simulation.statevectors.measurement import measure
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution, NativeEngine
from qiskit_avgdrift.simulation.statevectors.register import SparseState
from qiskit_avgdrift.support.executors import run_tasks
from qiskit_avgdrift.support.progress import Advance, progress

# A batch of circuits has at most so many steps, which take memory, and about so many nanoseconds
# of work, after which the forecast is corrected.
_STEPS_AT_ONCE, _WORK_AT_ONCE = 20_000, 5e8


class _Work(NamedTuple):
    """About the nanoseconds of one input's exact evolution, one circuit, and its exact mean."""

    exact: float
    circuit: float
    mean: float


def variance(samples: np.ndarray) -> np.ndarray:
    """Return the unbiased variance along the first axis; NaN for a single sample."""
    return samples.var(axis=0, ddof=1) if len(samples) > 1 else np.full(samples.shape[1:], math.nan)


@dataclass(frozen=True)
class Measurement:
    """The errors of some random circuits on an input. ``entropy`` fixes both."""

    decomposition: Decomposition
    engine: Any
    exact: ExactEvolution
    inputs: list[Inputs]
    evolution: tuple[float, int, Split]
    circuits: int
    exact_mean: bool
    entropy: int

    def of_all(self, count: int, client: Any, threads: int) -> np.ndarray:
        """Return a row for each input: its two errors, and the variance of each as a mean."""
        # A cluster tells only of whole inputs, which then all count alike.
        work = self._work() if client is None else _Work(1.0, 0.0, 0.0)
        each, rows = work.exact + self.circuits * work.circuit + work.mean, np.empty((count, 4))
        is_known = client is None and isinstance(self.engine, NativeEngine)
        seconds = 1e-9 * each * math.ceil(count / threads) if is_known else None
        with progress("Simulating", count * each, forecast="about", seconds=seconds) as advance:
            within, after = (advance, _ignore) if client is None else (_ignore, advance)
            task = partial(self._row, work, within)
            for index, row in run_tasks(task, range(count), client, threads):
                rows[index] = row
                after(each)
        return rows

    def _work(self) -> _Work:
        """Estimate the work from the native engine's, on the basis states of one input."""
        (time, num_steps, split), rng = self.evolution, np.random.default_rng(0)
        steps, support = self.decomposition.steps, SparseState.of(self.inputs[0].draw(rng)).indices
        native = self.engine if isinstance(self.engine, NativeEngine) else NativeEngine(steps)
        each, product = native.register(support).work, self.exact.register(support).work.sum()
        schedule = self.decomposition.scheduler.draw(num_steps, split, rng)
        return _Work(
            float(self.exact.products(time) * product),
            float(each[steps.pulses(schedule, time).generators].sum()),
            float(self.exact_mean * num_steps * each.sum()),
        )

    def _row(self, work: _Work, advance: Advance, index: int) -> tuple[float, float, float, float]:
        (time, num_steps, split), scheduler = self.evolution, self.decomposition.scheduler
        state_rng, draw_rng = np.random.default_rng([self.entropy, index]).spawn(2)
        state = self.inputs[index % len(self.inputs)].draw(state_rng)
        start, outcomes = SparseState.of(state), []
        ideal = self.exact.evolve(start, time)
        advance(work.exact)
        most = _STEPS_AT_ONCE // max(1, num_steps * split.length)
        batch = max(1, min(most, int(_WORK_AT_ONCE / (1 + work.circuit))))
        # One circuit goes first, to show the pace of an engine that the estimate does not suit.
        for count in np.diff([0, *range(1, self.circuits, batch), self.circuits]).tolist():
            schedules = [scheduler.draw(num_steps, split, draw_rng) for _ in range(count)]
            outcomes.append(measure(self.engine, start, ideal, schedules, time))
            advance(count * work.circuit)
        losses = np.concatenate([each.losses for each in outcomes])
        signals = np.concatenate([each.signals for each in outcomes])
        signal, signal_variance = signals.mean(), float(variance(signals)) / len(signals)
        if self.exact_mean:
            mean = self.engine.mean_state(state, scheduler.probabilities, time, num_steps)
            signal, signal_variance = np.vdot(state, mean - ideal.vector(len(state))), 0.0
            advance(work.mean)
        return losses.mean(), abs(signal), float(variance(losses)) / len(losses), signal_variance


def _ignore(_work: float) -> None:
    pass
