"""The times and shots of the phase protocol: rounds that double, and then shots at the top.

The rounds find the peak, and the shots at the top, taken where the signal is steepest, narrow it.
``docs/theory/phase_estimation.md`` explains the constants, which ``benchmarks/phase.py ladder``
checks on the worst spectra that an overlap allows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

# No state is taken to be purer than this, so that the longest time never gets very short.
_PUREST = 0.98
# A close neighbour pulls the energy by up to this, times its weight over the peak's, over the time.
_PULL = 3.0
# A round of time t has _SHOTS_A_NAT * ln(_REACH / (t * stderr)) shots at full contrast, at least
# _FEWEST. A wrong turn there costs about 1 / t, so it must be rarer the shorter the time.
_SHOTS_A_NAT, _REACH, _FEWEST = 4.0, 2.0, 12.0
# Shots grow by this power of the overlap: two for the contrast, the rest to tell rivals apart.
_OVERLAP_POWER = 3.5
# The share of their Fisher information that shots deliver, in earlier rounds and at the top.
_EARLIER_YIELD, _TOP_YIELD = 0.4, 0.7
# Times are spread evenly over the upper half of their range, so that far peaks average out.
_SPREAD = np.linspace(0.5, 1, 17)[1::2]
# Each batch at the top is aimed by those before it.
_BATCHES = (0.15, 0.4, 1.0)


class Round(NamedTuple):
    """Shots at times from half of ``time`` up to it; ``is_aimed`` by the rounds before, or not."""

    time: float
    shots: int
    is_aimed: bool


class Rounds(NamedTuple):
    """A whole experiment.

    Attributes:
        earlier_times: The longest time of each round below the top, which has twice the last.
        shots: The shots of each of those.
        top_shots: The shots at the top.
        bias: The most that the formula and close peaks are expected to move the energy.
        overlap: The least weight of the ground state.
        interval: What all times are multiples of.
        decay: The rate at which samples damp the signal.
    """

    earlier_times: np.ndarray
    shots: np.ndarray
    top_shots: int
    bias: float
    overlap: float
    interval: float
    decay: float

    @classmethod
    def of(
        cls, stderr: float, overlap: float, top: float, interval: float, shift: float, decay: float
    ) -> Rounds | None:
        """Return the rounds up to a time, or None if no shots reach ``stderr`` with that bias."""
        weight, bias = min(overlap, _PUREST), abs(shift) + pull(overlap) / top
        if bias >= stderr or decay * top > 3:
            return None
        times = top / 2.0 ** np.arange(max(1, int(math.log2(top / interval))), -1, -1)
        spread = np.outer(times, _SPREAD)
        contrasts = np.exp(-2 * decay * spread)
        needed = np.maximum(_FEWEST, _SHOTS_A_NAT * np.log(_REACH / (times * stderr)))
        shots = np.ceil(needed / weight**_OVERLAP_POWER / contrasts.mean(axis=1))
        information = weight**2 * (contrasts * spread**2).mean(axis=1)
        missing = 1 / (stderr**2 - bias**2) - _EARLIER_YIELD * shots[:-1] @ information[:-1]
        top_shots = max(shots[-1], math.ceil(missing / (_TOP_YIELD * information[-1])))
        return cls(
            times[:-1], shots[:-1].astype(int), int(top_shots), bias, overlap, interval, decay
        )

    @property
    def max_time(self) -> float:
        """The longest time."""
        return 2 * float(self.earlier_times[-1])

    @property
    def total_shots(self) -> int:
        """The shots of all rounds."""
        return int(self.shots.sum()) + self.top_shots

    @property
    def total_time(self) -> float:
        """The expected sum of the times of all shots."""
        return float(
            _SPREAD.mean() * (self.shots @ self.earlier_times + self.top_shots * self.max_time)
        )

    def in_order(self) -> list[Round]:
        """Return the rounds in order."""
        batches = np.diff(np.ceil(self.top_shots * np.array(_BATCHES)), prepend=0).astype(int)
        earlier_times = zip(self.earlier_times.tolist(), self.shots.tolist(), strict=True)
        top = [Round(self.max_time, shots, True) for shots in batches.tolist() if shots]
        return [*(Round(time, shots, False) for time, shots in earlier_times), *top]


def pull(overlap: float) -> float:
    """Return the most that other peaks move the energy, times the longest time."""
    return _PULL * (1 / min(overlap, _PUREST) - 1)
