"""The one comparison of sampled evolutions with the exact one, on whichever engine."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.statevectors.register import SparseState


class Ends(NamedTuple):
    """Where some schedules took a state: overlaps with the start and the exact end; their mean."""

    with_start: np.ndarray
    with_ideal: np.ndarray
    mean: SparseState


class Engine(Protocol):
    """What evolves states."""

    def run(
        self, start: SparseState, ideal: SparseState, schedules: Sequence[Schedule], time: float
    ) -> Ends:
        """Evolve a state under each of some schedules."""


class Outcome(NamedTuple):
    """How some random circuits missed the exact evolution of one input.

    Attributes:
        losses: The infidelity of each circuit.
        coherent: The infidelity of the mean over all possible circuits, estimated without bias.
        signals: The error of each circuit's signal, as a complex number.
        phases: Each circuit's overlap with the exact state, less one.
    """

    losses: np.ndarray
    coherent: float
    signals: np.ndarray
    phases: np.ndarray


def measure(
    engine: Engine,
    start: SparseState,
    ideal: SparseState,
    schedules: Sequence[Schedule],
    time: float,
) -> Outcome:
    """Run schedules from a state, and compare their ends with the exact one."""
    signals, fidelities, mean = engine.run(start, ideal, schedules, time)
    # The part of the mean state that is wrong, found by difference so that it can be tiny.
    wrong = mean.amplitudes - fidelities.mean() * ideal.on(mean.indices)
    coherent, count = float(np.square(wrong.view(float)).sum()), len(schedules)
    losses = np.array([coherent])
    if count > 1:
        losses = np.maximum(1 - np.abs(fidelities) ** 2, coherent)
        coherent = (count * coherent - losses.mean()) / (count - 1)
    exact = (start.amplitudes.conj() * ideal.on(start.indices)).sum()
    return Outcome(losses, coherent, signals - exact, fidelities - 1)
