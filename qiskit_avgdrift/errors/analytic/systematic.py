"""A leading-order estimate of the infidelity under systematic sampling.

The manual's page on estimates derives it. In short, a group applied as n evenly spaced pulses
differs from its continuous evolution only at frequencies that n pulses cannot follow, and two
groups add a commutator when their pulses keep a fixed order.
"""

import numpy as np
from scipy.special import erf

from qiskit_avgdrift.operators.norms.term_sample import TermSample

_PAIRED_GROUPS = 96
# The part of a commutator taken as conserved, which no motion averages out. Set by simulation.
_CONSERVED = 0.1
# Real spectra have heavier tails than a Gaussian; this covers most of what simulation shows.
_MARGIN = 1.3


class SystematicError:
    """The estimate for one time, as a function of how often each group is sampled.

    Args:
        sample: The terms.
        time: The time.
        activity: Each group's second moment in the inputs, over that in Haar-random ones.
    """

    def __init__(self, sample: TermSample, time: float, activity: np.ndarray) -> None:
        self._sample, self._spreads = sample, abs(time) * np.sqrt(sample.rates)
        self._coherences = _coherence(self._spreads)
        self._weights = time**2 * sample.squares * activity[sample.groups]
        groups, labels = np.unique(sample.groups, return_inverse=True)
        heaviest = np.argsort(-np.bincount(labels, sample.squares))[:_PAIRED_GROUPS]
        self._paired = groups[heaviest]
        # A group that hardly varies in a state still has a commutator with one that does.
        weights = (labels == heaviest[:, None]) * (time**2 * sample.squares)
        surviving = _coherence(abs(time) * np.sqrt(sample.pair_rates))
        surviving += _CONSERVED * (1 - surviving)
        self._commutators = 4 * weights @ (sample.clashes * surviving) @ weights.T
        self._commutators *= np.maximum.outer(activity[self._paired], activity[self._paired])
        np.fill_diagonal(self._commutators, 0)

    def infidelity(self, rates: np.ndarray, steps: int, *, in_slots: bool) -> float:
        """Estimate the infidelity.

        Args:
            rates: Each group's mean number of samples in a step; zero if it is not sampled.
            steps: The number of steps.
            in_slots: Whether the samples wait for their turn in a product formula.
        """
        means = float(steps) * rates[self._sample.groups]
        spreads, weights = self._spreads[means > 0], self._weights[means > 0]
        means, coherences = means[means > 0], self._coherences[means > 0]
        errors = sum(
            chance * _pulse_error(spreads, counts) for counts, chance in _floor_and_ceiling(means)
        )
        if in_slots:
            errors += np.minimum(1, (spreads / float(steps)) ** 2 / 12) / np.maximum(means, 1)
        errors = np.where(means < 1, 1 / means - coherences, _MARGIN * errors)

        means = float(steps) * rates[self._paired]
        is_sure = means >= 1
        counts, chances = map(np.concatenate, zip(*_floor_and_ceiling(means[is_sure]), strict=True))
        # Many groups are sampled equally often, so each pair of counts is worked out once.
        counts, labels = np.unique(counts, return_inverse=True)
        shares = np.zeros((len(means), len(counts)))
        np.add.at(shares, (np.tile(np.flatnonzero(is_sure), 2), labels), chances)
        locking = shares @ np.lcm.outer(counts, counts).astype(float) ** -2 @ shares.T
        return float(weights @ errors + _MARGIN * (self._commutators * locking).sum() / 24)

    def energy_bias(self, rates: np.ndarray, steps: int) -> float:
        """Estimate the mean phase that a state near an eigenstate gains; arguments as above.

        A term of frequency w, applied in pulses of length s, shifts the energy by its squared
        coefficient times ``w s^2 / 12``, until the pulses are too few to follow it.
        """
        means = float(steps) * rates[self._sample.groups]
        spreads, weights = self._spreads[means >= 1], self._weights[means >= 1]
        means = means[means >= 1]
        return float(weights @ (np.minimum(spreads / means / 12, 0.5) / means))


def _floor_and_ceiling(means: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    # The cap keeps the least common multiple of two counts inside 64 bits.
    floors = np.clip(means, 1, 2**31).astype(np.int64)
    excess = np.clip(means - floors, 0, 1)
    return [(floors, 1 - excess), (floors + 1, excess)]


def _coherence(spreads: np.ndarray) -> np.ndarray:
    """Return the squared time average of an operator with Gaussian frequencies of this spread."""
    spreads = np.maximum(spreads, 1e-6)
    area = np.sqrt(2 * np.pi) * erf(spreads / np.sqrt(2)) / spreads
    return area + 2 * np.expm1(-(spreads**2) / 2) / spreads**2


def _pulse_error(spreads: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the mean squared difference between that average and one over evenly set points."""
    ends = -np.expm1(-(spreads**2) / 2) / (6.0 * counts * counts)
    is_fast, aliased = spreads > counts, np.zeros(len(counts))
    per_pulse = spreads[is_fast] / counts[is_fast]
    comb = 1 + 2 * np.exp(-(np.outer(per_pulse, np.arange(1, 9)) ** 2) / 2).sum(axis=1)
    aliased[is_fast] = (comb - np.sqrt(2 * np.pi) / per_pulse) / counts[is_fast]
    return np.minimum(ends + aliased, 1 / counts)
