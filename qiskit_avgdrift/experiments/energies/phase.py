"""The phase protocol: few shots of doubling times, from a state that is mostly the ground state."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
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
    """What the shots of all rounds showed.

    Attributes:
        peak: The lowest peak, whose standard error includes the bias.
        times: The time of each shot.
        doubts: How the shots contradict the overlap.
    """

    peak: Peak
    times: np.ndarray
    doubts: tuple[str, ...]


def estimate_phase(
    rounds: Rounds, moments: tuple[float, float], measure: Measure, rng: np.random.Generator
) -> PhaseReading:
    """Run the rounds on a state, given the mean and the standard deviation of its energy.

    Raises:
        UnsuitableMethod: If the longest time is over the limit.
    """
    _require_few_intervals(rounds, moments[1])
    taken = list[tuple[np.ndarray, ...]]()

    def so_far() -> Iterator[np.ndarray]:
        return map(np.concatenate, zip(*taken, strict=True))

    for time, count, is_aimed in rounds.in_order():
        multiples, angles = _spread_shots(time / rounds.interval, count, rng)
        if is_aimed:
            angles = np.pi / 2 + _lowest_peak(rounds, *so_far()).energy * multiples
        outcomes = measure(multiples, with_mean(angles, multiples, moments[0], rounds), rng)
        taken.append((multiples, angles, outcomes))
    return read_phase(rounds, moments, *so_far())


def fixed_shots(
    rounds: Rounds, moments: tuple[float, float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the multiples and angles of shots that need no feedback.

    A shot in each of two fixed quadratures tells as much as one that is aimed at the steepest.

    Raises:
        UnsuitableMethod: If the longest time is over the limit.
    """
    _require_few_intervals(rounds, moments[1])
    shots = (
        _spread_shots(time / rounds.interval, 2 * count if is_aimed else count, rng)
        for time, count, is_aimed in rounds.in_order()
    )
    multiples, angles = map(np.concatenate, zip(*shots, strict=True))
    return multiples, angles


def with_mean(angles: np.ndarray, multiples: np.ndarray, mean: float, rounds: Rounds) -> np.ndarray:
    """Return the circuits' angles, for angles in the frame that turns with the mean energy."""
    return (angles + mean * rounds.interval * multiples) % (2 * np.pi)


def _require_few_intervals(rounds: Rounds, spread: float) -> None:
    if (count := rounds.max_time / rounds.interval) > MAX_INTERVALS:
        raise UnsuitableMethod(
            f"the precision is too fine for a state whose energy spreads by {spread:.3g}: it "
            f"takes {count:.2g} intervals, over the limit of {MAX_INTERVALS:,}"
        )


def _spread_shots(
    longest: float, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return multiples from half of the longest up to it, and angles that alternate quadratures."""
    shares = (1 + (np.arange(count) + rng.random(count)) / count) / 2
    return np.maximum(1, np.rint(shares * longest)).astype(np.int64), np.pi / 2 * np.arange(count)


def _lowest_peak(
    rounds: Rounds, multiples: np.ndarray, angles: np.ndarray, outcomes: np.ndarray
) -> Peak:
    dampings = np.exp(-rounds.decay * rounds.interval * multiples)
    return lowest_peak(Shots(multiples, angles, dampings, outcomes), rounds.overlap)


def read_phase(
    rounds: Rounds,
    moments: tuple[float, float],
    multiples: np.ndarray,
    angles: np.ndarray,
    outcomes: np.ndarray,
) -> PhaseReading:
    """Return what the outcomes of all shots show."""
    mean, interval = moments[0], rounds.interval
    found = _lowest_peak(rounds, multiples, angles, outcomes)
    stderr = math.hypot(found.stderr / interval, rounds.bias)
    lower = None if found.passed_over is None else mean + found.passed_over / interval
    peak = found._replace(energy=mean + found.energy / interval, stderr=stderr, passed_over=lower)
    times = interval * multiples
    slack = SIGMAS * found.stderr / interval + rounds.bias
    return PhaseReading(peak, times, _warnings(peak, slack, rounds.overlap, *moments))


def _warnings(
    peak: Peak, slack: float, overlap: float, mean: float, spread: float
) -> tuple[str, ...]:
    least, warnings = TOLERANCE * overlap, []
    if peak.weight + SIGMAS * peak.weight_stderr < least:
        warnings.append(
            f"the lowest peak holds {peak.weight:.2f} +- {peak.weight_stderr:.2f} of the state and "
            f"not the overlap of {overlap:g}, or else the circuits are noisy"
        )
    if peak.passed_over is not None:
        warnings.append(
            f"a lower peak, at {peak.passed_over:.8g}, is too weak for the overlap of {overlap:g}: "
            "it is noise, or else that overlap is wrong"
        )
    if peak.energy - slack > mean:
        warnings.append(
            f"it lies above the state's mean energy, {mean:.8g}, so a lower peak exists"
        )
    # Cantelli's inequality limits the weight of a peak by its distance from the mean.
    below = mean - peak.energy - slack
    if below > 0 and (most := spread**2 / (spread**2 + below**2)) < least:
        warnings.append(
            f"a peak so far below the state's mean energy holds at most {most:.2f} of it and not "
            f"the overlap of {overlap:g}"
        )
    return tuple(warnings)
