r"""Reading an energy from single shots at scattered times and angles.

A shot at time t and angle :math:`\phi` gives +1 or -1, with the mean
:math:`e^{-\gamma t} \sum_k w_k \cos(E_k t - \phi)`. Energies are counted from the middle of the
band, and times in intervals.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import fft, next_fast_len
from scipy.optimize import least_squares

from qiskit_avgdrift.experiments.energies.target import TOLERANCE

# No outcome is taken to be surer than this, so that one stray shot cannot rule out the truth.
_SUREST = 0.95
# The logarithm of a likelihood is summed as a Fourier series of so many terms.
_HARMONICS = 6
# The grid has so many points in a period of the longest time.
_OVERSAMPLING = 12
_MOST_PEAKS = 4
# A further peak counts if noise would show one like it with a chance of about exp(-this).
_EVIDENCE = 7.0
#: The standard errors by which the shots must contradict the overlap.
SIGMAS = 3.5
# Noise passes so many standard errors with a chance of 4e-11: such a peak overrules the overlap.
_BEYOND_NOISE = 6.5


class Shots(NamedTuple):
    """For each shot: its time, angle, expected damping factor and outcome."""

    times: np.ndarray
    angles: np.ndarray
    dampings: np.ndarray
    outcomes: np.ndarray

    def waves(self, energies: np.ndarray) -> np.ndarray:
        """Return the mean outcomes under a peak of full weight, as a row for each energy."""
        return self.dampings * np.cos(np.multiply.outer(energies, self.times) - self.angles)


class Peak(NamedTuple):
    """A peak's energy and weight, each with its standard error from the shots.

    ``passed_over`` is the energy of a lower peak that the overlap ruled out, if there was one.
    """

    energy: float
    stderr: float
    weight: float
    weight_stderr: float
    passed_over: float | None = None


def lowest_peak(shots: Shots, overlap: float) -> Peak:
    """Return the likeliest peak of the stated weight, or a lower one that may have that weight."""
    size = next_fast_len(_OVERSAMPLING * int(shots.times.max()))
    grid = 2 * np.pi * np.fft.fftfreq(size)
    energies = grid[[_log_likelihood(shots, min(overlap, _SUREST), size).argmax()]]
    weights = _weights(shots, energies)
    while len(energies) < _MOST_PEAKS:
        found = _further_peak(shots, energies, weights, grid)
        if found is None:
            break
        energies, weights = _fitted(shots, np.append(energies, found))
    # The fit may have left a peak with no part to play.
    errors = np.sqrt(np.diag(np.linalg.pinv((waves := shots.waves(energies)) @ waves.T)))
    places = np.flatnonzero((weights > 3 * errors) | (weights == weights.max()))
    places = places[energies[places].argsort()]
    place = places[~_ruled_out(overlap, weights[places], errors[places])][0]
    others = weights @ waves - weights[place] * waves[place]
    own = min(_SUREST, max(weights[place], overlap if len(energies) == 1 else 0.0))
    near = energies[place] + np.linspace(-1, 1, 241) * 3 * np.pi / shots.times.max()
    means = np.clip(others + own * shots.waves(near), -_SUREST, _SUREST)
    logs = np.log1p(shots.outcomes * means).sum(axis=1)
    chances = np.exp(logs - logs.max())
    energy = np.average(near, weights=chances)
    stderr = math.sqrt(np.average((near - energy) ** 2, weights=chances))
    lower = None if place == places[0] else float(energies[places[0]])
    return Peak(float(energy), stderr, float(weights[place]), float(errors[place]), lower)


def _ruled_out(overlap: float, weights: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Say which weak peaks fit far worse than another as the one that holds the overlap.

    Noise far from the true peak is rare, but one such reading spoils the mean squared error.
    """
    least, is_own = TOLERANCE * overlap, np.eye(len(weights), dtype=bool)
    misses = np.where(is_own, least - weights, weights - (1 - least))
    chi_squares = np.square(np.maximum(misses, 0) / errors).sum(axis=1)
    return (chi_squares > chi_squares.min() + SIGMAS**2) & (weights < _BEYOND_NOISE * errors)


def _cosine_sum(shots: Shots, coeffs: np.ndarray, harmonics: np.ndarray, size: int) -> np.ndarray:
    """Return the sum of ``coeffs[n, shot] * cos(harmonics[n] * (E t - angle))`` on the grid."""
    series = np.zeros(size, complex)
    places = np.outer(harmonics, shots.times) % size
    np.add.at(series, places, coeffs * np.exp(1j * np.outer(harmonics, shots.angles)))
    return fft(series).real


def _log_likelihood(shots: Shots, weight: float, size: int) -> np.ndarray:
    """Return the log-likelihood of one peak on the grid, up to a constant."""
    contrasts, harmonics = weight * shots.dampings * shots.outcomes, np.arange(1, _HARMONICS + 1)
    ratios = -contrasts / (1 + np.sqrt(1 - contrasts**2))
    return _cosine_sum(
        shots, -2 * ratios ** harmonics[:, None] / harmonics[:, None], harmonics, size
    )


def _weights(shots: Shots, energies: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(shots.waves(energies).T, shots.outcomes)[0]


def _further_peak(
    shots: Shots, energies: np.ndarray, weights: np.ndarray, grid: np.ndarray
) -> float | None:
    """Return the energy at which the residual shows a peak most clearly, if it does."""
    residual, squares = shots.outcomes - weights @ shots.waves(energies), shots.dampings**2
    sums = _cosine_sum(shots, shots.dampings * residual, np.array([1]), len(grid))
    norms = (squares.sum() + _cosine_sum(shots, squares, np.array([2]), len(grid))) / 2
    # The further from the first peak, the more places there are for noise to look like one.
    cells = np.abs(grid[:, None] - energies) * shots.times.max() / np.pi
    scores = np.maximum(sums, 0) ** 2 / (2 * norms + 1e-9) - np.log1p(cells[:, 0])
    scores[cells.min(axis=1) < 1] = 0
    return float(grid[scores.argmax()]) if scores.max() > _EVIDENCE else None


def _fitted(shots: Shots, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest energies of least squares, and their weights."""

    def residual(trial: np.ndarray) -> np.ndarray:
        return shots.outcomes - _weights(shots, trial) @ shots.waves(trial)

    energies = least_squares(residual, energies, x_scale=1 / shots.times.max(), max_nfev=20).x
    return energies, _weights(shots, energies)
