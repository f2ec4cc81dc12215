"""The errors of independent qDRIFT samples, which are proved bounds where the inputs stand still.

With the variance V of Morisaki and Fujii, N samples have an infidelity of at most t^2 V / N, and a
signal error of half that. The manual's page on the user's own state has the proof for a sector.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from qiskit_avgdrift.errors.estimates import Prediction
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.simulation.moments.block_moments import Moments


def independent_errors(fragments: Fragments, time: float) -> Callable[[int], Prediction]:
    """Return the errors by the number of independent samples."""
    return fragments.cached(_by_time)(time)


def _by_time(fragments: Fragments) -> Callable[[float], Callable[[int], Prediction]]:
    return functools.lru_cache(1)(functools.partial(_independent_errors, fragments))


def _independent_errors(fragments: Fragments, time: float) -> Callable[[int], Prediction]:
    moments, probabilities = fragments.moments, fragments.probabilities
    for_state, for_signal = (moments.variance(probabilities, each) for each in moments.spread(time))
    speed, largest = moments.system.energy_spread, 0.0
    if speed is not None and not moments.inputs.is_haar:
        largest = _largest_variance(moments, probabilities)
        root = math.sqrt(for_signal) + abs(time) * speed * math.sqrt(largest)
        # A product overflows to infinity, where a power would raise.
        for_state = for_signal = root * root

    def errors(samples: int) -> Prediction:
        # Steps can carry a state out of its sector, where V may be larger; that is of second order.
        beyond = 1 + time * time * largest / (4 * samples) if largest else 1.0
        infidelity = time * time * for_state / samples * beyond
        signal_error = time * time * for_signal / (2 * samples) * beyond
        return Prediction(infidelity, signal_error, speed is not None)

    return errors


def _largest_variance(moments: Moments, probabilities: np.ndarray) -> float:
    """Return a bound on V in every state, from the l1 norms of the centred blocks."""
    blocks = moments.blocks
    norms = blocks.sum_by_block(np.abs(blocks.coeffs)) + np.abs(moments.start.means)
    return float(norms @ (norms / probabilities))
