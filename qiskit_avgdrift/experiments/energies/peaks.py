r"""Fitting a signal by peaks: :math:`g(t) = \sum_k w_k e^{-i E_k t - \gamma_k t}`.

The weights are real and not negative, as those of a state are. Peaks are found one at a time, at
the highest peak of what the others leave, and all are then refitted together by least squares.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

_MAX_PEAKS = 14
# Trial energies for each 1 / T, where T is the longest time.
_OVERSAMPLING = 2
# The chance that noise alone adds a peak to a fit.
_FALSE_PEAK = 1e-2
# The range of damping times T. A little growth is allowed, so that noise leaves its mean at zero.
_LEAST_DAMPING, _MOST_DAMPING = -1.0, 6.0
_CHUNK = 4096


class Lines(NamedTuple):
    """The spectral peaks (eigenvalues) that were fitted to a signal, lowest first.

    Attributes:
        energies: The energy of each peak.
        weights: The initial state's squared overlap with each.
        dampings: The rate at which each decays, from qDRIFT, a device's noise or hidden neighbours.
    """

    energies: np.ndarray
    weights: np.ndarray
    dampings: np.ndarray

    def waves(self, times: np.ndarray) -> np.ndarray:
        """Return the signal of each peak at unit weight, with a row for each time."""
        return np.exp(np.outer(times, -1j * self.energies - self.dampings))

    def signal(self, times: np.ndarray) -> np.ndarray:
        """Return the signal of all peaks together."""
        return self.waves(times) @ self.weights

    def take(self, chosen: np.ndarray) -> Lines:
        """Return some of the peaks."""
        return Lines(*(values[chosen] for values in self))


def periodogram(times: np.ndarray, values: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Return the mean of ``Re(values * exp(i E t))`` at each energy: a lone peak's weight there."""
    chunks = np.array_split(energies, 1 + len(energies) // _CHUNK)
    sums = [(np.exp(1j * np.outer(chunk, times)) @ values).real for chunk in chunks]
    return np.concatenate(sums) / len(times)


class SpectrumFit:
    """Peaks fitted to ``samples[time, circuit]``, and their errors.

    A random circuit may be shared among times. Energies lie within ``reach`` of zero, and times are
    positive.

    Attributes:
        lines: The peaks, under the name that :class:`GroundEnergy` gives them.
    """

    def __init__(self, times: np.ndarray, samples: np.ndarray, reach: float) -> None:
        self._times, self._samples, self._values = times, samples, samples.mean(axis=1)
        self._longest, self._reach = float(times.max()), reach
        count = math.ceil(reach * self._longest * _OVERSAMPLING)
        self._trials = np.linspace(-reach, reach, 2 * count + 1)
        self.lines, self._holds_weights = Lines(*np.empty((3, 0))), False

    def threshold(self, chance: float) -> float:
        """Return the height, in standard errors, that noise reaches anywhere with this chance."""
        # Rice's formula counts the crossings of a level along the band.
        crossings = self._reach * math.sqrt(np.mean(self._times**2)) / math.pi
        return math.sqrt(2 * math.log((1 + crossings) / chance))

    def search(self, variance: float) -> SpectrumFit:
        """Find the peaks that stand out of noise of this variance in each part of each mean."""
        least_gain = variance * (self.threshold(_FALSE_PEAK) ** 2 + 2)
        while len(self.lines.weights) < min(_MAX_PEAKS, len(self._times) // 4):
            rest = self._residuals(self.lines)
            heights = periodogram(self._times, rest, self._trials)
            peak = int(heights.argmax())
            new = self._trials[peak], max(heights[peak], 1e-6), 0.0
            trial = self._refined(Lines(*map(np.append, self.lines, new)))
            if np.sum(abs(rest) ** 2 - abs(self._residuals(trial)) ** 2) < least_gain:
                break
            self.lines = trial
        self.lines = self.lines.take(np.argsort(self.lines.energies))
        return self

    def follow(self, peaks: Lines) -> SpectrumFit:
        """Find where known peaks have moved to, keeping their order and their weights."""
        shifts = self._trials[abs(self._trials) <= self._reach / 4]
        match = periodogram(self._times, self._values * peaks.signal(self._times).conj(), shifts)
        self._holds_weights = True
        # Peaks often move together, but a strong one may move where the lowest does not.
        starts = [peaks._replace(energies=peaks.energies + s) for s in {0, shifts[match.argmax()]}]
        fits = map(self._refined, starts)
        self.lines = min(fits, key=lambda each: np.linalg.norm(self._residuals(each)))
        return self

    @property
    def significances(self) -> np.ndarray:
        """Each peak's height, in standard errors of what the fit leaves unexplained."""
        noise = np.linalg.norm(self._residuals(self.lines)) / math.sqrt(self._freedom)
        heights = self.lines.weights * np.linalg.norm(self.lines.waves(self._times), axis=0)
        return heights / max(noise, 1e-12)

    @property
    def _freedom(self) -> int:
        return 2 * len(self._times) - (3 - self._holds_weights) * len(self.lines.weights)

    def stderrs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the standard errors of the energies, and those of the dampings.

        The residuals give the noise of shots and of peaks too weak to fit. Noise that the times of
        one random circuit share shows only in the scatter among circuits, and is added from there.
        """
        jacobian, count = self._jacobian(self.lines), len(self.lines.weights)
        influence = np.linalg.pinv(jacobian)
        # A point that the fit leans on shows less of its noise in its residual.
        leverage = np.minimum(np.einsum("ij,ji->i", jacobian, influence), 0.9)
        variances = influence**2 @ (_parts(self._residuals(self.lines)) ** 2 / (1 - leverage))
        if (circuits := self._samples.shape[1]) > 1:
            scatter = (influence @ _parts(self._samples)).var(axis=1, ddof=1) / circuits
            # Student's factor allows for how little a few circuits say of their own scatter.
            variances += np.maximum(0, scatter - variances) * (circuits - 1) / max(1, circuits - 3)
        errors = np.sqrt(variances) / self._longest
        return errors[:count], errors[count : 2 * count]

    def _residuals(self, peaks: Lines) -> np.ndarray:
        return self._values - peaks.signal(self._times)

    def _jacobian(self, peaks: Lines) -> np.ndarray:
        """Return the signal's slopes in energy and damping, both times T, and in free weights."""
        waves = peaks.waves(self._times)
        slopes = waves * peaks.weights * (-self._times / self._longest)[:, None]
        return _parts(np.hstack([1j * slopes, slopes, *[waves] * (not self._holds_weights)]))

    def _refined(self, start: Lines) -> Lines:
        """Return the nearest least-squares fit."""
        count, kinds = len(start.weights), 3 - self._holds_weights

        def peaks_of(point: np.ndarray) -> Lines:
            moves, dampings, *weights = point.reshape(kinds, count)
            energies = start.energies + moves / self._longest
            return Lines(energies, (*weights, start.weights)[0], dampings / self._longest)

        ranges = [(-np.inf, np.inf), (_LEAST_DAMPING, _MOST_DAMPING), (0, np.inf)][:kinds]
        low, high = np.repeat(ranges, count, axis=0).T
        first = np.concatenate([np.zeros(count), start.dampings * self._longest, start.weights])
        found = scipy.optimize.least_squares(
            lambda point: -_parts(self._residuals(peaks_of(point))),
            np.clip(first[: len(low)], low, high),
            lambda point: self._jacobian(peaks_of(point)),
            bounds=(low, high),
            ftol=1e-6,
            max_nfev=60,
        )
        return peaks_of(found.x)


def _parts(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])
