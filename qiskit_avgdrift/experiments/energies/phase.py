"""The phase protocol: few shots of doubling times, from a state that is mostly the ground state."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.experiments.energies.likelihood import SIGMAS, Peak, Shots, lowest_peak
from qiskit_avgdrift.experiments.energies.rounds import Rounds
from qiskit_avgdrift.experiments.energies.target import TOLERANCE
from qiskit_avgdrift.support.checks import UnsuitableMethod

#: Measures shots at some multiples of the interval and some angles, and returns their outcomes.
Measure = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]

#: The most intervals in the longest time. The likelihood's grid has twelve points for each.
MAX_INTERVALS = 2_000_000


class PhaseReading(NamedTuple):
    """What the shots of a ladder showed.

    Attributes:
        line: The lowest line, whose standard error includes the ladder's bias.
        times: The time of each shot.
        doubts: How the shots contradict the overlap.
    """

    peak: Peak
    times: np.ndarray
    doubts: tuple[str, ...]


def estimate_phase(
    rounds: Rounds, moments: tuple[float, float], measure: Measure, rng: np.random.Generator
) -> PhaseReading:
    """Run a ladder on a state, given the mean and the standard deviation of its energy.

    Raises:
        UnsuitableMethod: If the longest time is over the limit.
    """
    (mean, _), interval, taken = moments, rounds.interval, list[Shots]()
    if rounds.max_time > MAX_INTERVALS * interval:
        raise UnsuitableMethod(
            f"the precision is too fine for a state whose energy spreads by {moments[1]:.3g}: it "
            f"takes {rounds.max_time / interval:.2g} intervals, over the limit of {MAX_INTERVALS:,}"
        )

    def read() -> Peak:
        return lowest_peak(Shots(*map(np.concatenate, zip(*taken, strict=True))), rounds.overlap)

    for time, count, is_aimed in rounds.in_order():
        shares = (1 + (np.arange(count) + rng.random(count)) / count) / 2
        multiples = np.maximum(1, np.rint(shares * time / interval)).astype(np.int64)
        angles = np.pi / 2 + read().energy * multiples if is_aimed else np.pi / 2 * np.arange(count)
        outcomes = measure(multiples, (angles + mean * interval * multiples) % (2 * np.pi), rng)
        taken.append(
            Shots(multiples, angles, np.exp(-rounds.decay * interval * multiples), outcomes)
        )
    found = read()
    stderr = math.hypot(found.stderr / interval, rounds.bias)
    lower = None if found.passed_over is None else mean + found.passed_over / interval
    peak = found._replace(energy=mean + found.energy / interval, stderr=stderr, passed_over=lower)
    times = interval * np.concatenate([each.times for each in taken])
    slack = SIGMAS * found.stderr / interval + rounds.bias
    return PhaseReading(peak, times, _warnings(peak, slack, rounds.overlap, *moments))


def _warnings(
    peak: Peak, slack: float, overlap: float, mean: float, spread: float
) -> tuple[str, ...]:
    least, doubts = TOLERANCE * overlap, []
    if peak.weight + SIGMAS * peak.weight_stderr < least:
        doubts.append(
            f"the lowest line holds {peak.weight:.2f} +- {peak.weight_stderr:.2f} of the state and "
            f"not the overlap of {overlap:g}, or else the circuits are noisy"
        )
    if peak.passed_over is not None:
        doubts.append(
            f"a lower peak, at {peak.passed_over:.8g}, is too weak for the overlap of {overlap:g}: "
            "it is noise, or else that overlap is wrong"
        )
    if peak.energy - slack > mean:
        doubts.append(f"it lies above the state's mean energy, {mean:.8g}, so a lower line exists")
    # Cantelli's inequality limits the weight of a line by its distance from the mean.
    below = mean - peak.energy - slack
    if below > 0 and (most := spread**2 / (spread**2 + below**2)) < least:
        doubts.append(
            f"a line so far below the state's mean energy holds at most {most:.2f} of it and not "
            f"the overlap of {overlap:g}"
        )
    return tuple(doubts)
