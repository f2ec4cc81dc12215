"""Replacing estimates by short simulations, where the Hamiltonian is small enough.

Estimates from commutators ignore that errors cancel over time, so they can ask for several times
the steps that are needed.
"""

import math
from functools import cached_property

import numpy as np

from qiskit_avgdrift.decomposition import Decomposition
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.sampling import Split
from qiskit_avgdrift.states.inputs import Inputs
from qiskit_avgdrift.statevectors.native import ExactEvolution, NativeEngine

MAX_QUBITS = 14
# The amplitudes that one measurement may update: about two seconds' work.
_BUDGET = 2e9
_MAX_STEPS = 2_000_000
_MIN_DRAWS, _MAX_DRAWS = 8, 1024
_RELATIVE_ERROR = 0.04
_MAX_MEASUREMENTS = 7
# Below this an infidelity drowns in rounding error.
_MIN_TARGET = 1e-12


class Simulator:
    """Measures infidelities on a few fixed Haar states; wide systems need fewer."""

    def __init__(self, terms: PauliSum, time: float, target: float) -> None:
        self._terms, self._time, self._target = terms, time, target
        self._size = max(256, 2**terms.num_qubits)
        self._num_states = int(np.clip(2**13 // 2**terms.num_qubits, 2, 128))

    @property
    def is_affordable(self) -> bool:
        """Whether the exact evolution is within the budget, and the target above rounding."""
        products = abs(self._time) * self._terms.l1_norm + 20
        work = self._num_states * products * (len(self._terms) / 4 + 20) * self._size
        return work <= 10 * _BUDGET and self._target >= _MIN_TARGET

    @cached_property
    def _pairs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        inputs, rng = Inputs(self._terms.num_qubits), np.random.default_rng(0)
        exact = ExactEvolution(self._terms, self._time)
        states = [inputs.draw(rng) for _ in range(self._num_states)]
        return [(state, exact(state)) for state in states]

    def fewest_steps(
        self, decomposition: Decomposition, split: Split, estimate: int, worthwhile: float
    ) -> tuple[int, float] | None:
        """Return about the fewest steps that meet the target, and their infidelity.

        Returns None if the estimate should stand: simulation costs too much, or shows that more
        steps are needed than are ``worthwhile``, as the estimate already says.
        """
        engine, best, failed = NativeEngine(decomposition.steps), None, 0
        steps = max(1, int(min(estimate, worthwhile)))
        power = 4 if split.order == 2 and len(split.head) and not split.draws else 2
        for attempt in range(1, 10 * _MAX_MEASUREMENTS):
            measured = self._measure(decomposition, engine, split, steps)
            if measured is None:
                return best
            mean, upper = measured
            if upper <= self._target:
                best = (steps, mean)
            elif best is None and steps < estimate:
                return None
            else:
                failed = steps
            if best and (attempt >= _MAX_MEASUREMENTS or best[0] <= max(failed + 1, 1.04 * failed)):
                break
            guess = math.ceil(steps * np.clip((upper / self._target) ** (1 / power), 0.2, 4))
            steps = max(guess, failed + 1, int(1.03 * failed))
            steps = min(steps, best[0] - 1, math.ceil(0.97 * best[0])) if best else steps
        return best

    def _measure(
        self, decomposition: Decomposition, engine: NativeEngine, split: Split, steps: int
    ) -> tuple[float, float] | None:
        """Return the mean infidelity and that plus its standard error; None if over the budget."""
        scheduler, is_random = decomposition.scheduler, len(split.tail) > 1
        sample = min(steps, 1 + 1000 // split.length)
        schedule = scheduler.draw(sample, split, np.random.default_rng(0))
        passes = max(1, engine.pass_count(schedule)) / sample
        affordable = int(_BUDGET / (float(steps) * passes * self._size))
        needed = max(_MIN_DRAWS, self._num_states) if is_random else self._num_states
        if affordable < min(needed, _MIN_DRAWS) or steps * split.length > _MAX_STEPS:
            return None
        losses, rng = [], np.random.default_rng(steps)
        for index in range(min(affordable, _MAX_DRAWS if is_random else needed)):
            state, ideal = self._pairs[index % self._num_states]
            overlaps = engine.overlaps(
                state, ideal, [scheduler.draw(steps, split, rng)], self._time
            )
            losses.append(max(0.0, 1 - abs(overlaps[0, 1]) ** 2))
            if len(losses) >= needed and len(losses) % needed == 0:
                mean, error = _mean_and_error(losses)
                if error <= max(_RELATIVE_ERROR * mean, abs(mean - self._target) / 8):
                    break
        mean, error = _mean_and_error(losses)
        return mean, mean + error


def _mean_and_error(values: list[float]) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / math.sqrt(len(values)))
