"""Which tiny rotations matter enough to be hidden from Qiskit's optimizer."""

import math
from collections.abc import Callable

import numpy as np

from qiskit_avgdrift.circuits.building import DROPPED_BELOW
from qiskit_avgdrift.grouping.blocks import Blocks, ranks_within
from qiskit_avgdrift.sampling import Schedule

# What dropped rotations may add: this share of the predicted infidelity, or rounding error.
_SHARE, _NEGLIGIBLE = 0.01, 1e-14


def least_protected_angle(
    blocks: Blocks,
    schedule: Schedule,
    time: float,
    num_controls: int,
    predicted_infidelity: Callable[[], float],
) -> float:
    """Return the angle below which all rotations of a schedule can be lost without harm."""
    groups, labels = np.unique(schedule.groups, return_inverse=True)
    shortest = np.full(len(groups), np.inf)
    np.minimum.at(shortest, labels, np.abs(schedule.fractions))
    sizes = blocks.offsets[groups + 1] - blocks.offsets[groups]
    places = np.repeat(blocks.offsets[groups], sizes) + ranks_within(sizes)
    rows = blocks.members[places]
    reaches = np.abs(
        time * (blocks.terms.coeffs[rows] if blocks.shares is None else blocks.shares[places])
    )
    angles = 2 * reaches * np.repeat(shortest, sizes) / 2**num_controls
    # A term is lost in every step alike, so its rotations add up before they are squared.
    # Where some steps run backwards, those that are lost can add up to more than the whole time.
    lost = reaches * np.repeat(np.bincount(labels, np.maximum(schedule.fractions, 0)), sizes)
    at_risk = np.flatnonzero(angles < DROPPED_BELOW)
    at_risk = at_risk[np.argsort(angles[at_risk])]
    terms = np.unique(rows[at_risk], return_inverse=True)[1]
    losses = np.cumsum(lost[at_risk] * np.bincount(terms, lost[at_risk])[terms])
    if not len(losses) or losses[-1] <= _NEGLIGIBLE:
        return math.inf
    first = np.searchsorted(losses, max(_NEGLIGIBLE, _SHARE * predicted_infidelity()))
    return float(angles[at_risk[first]]) * (1 - 1e-9) if first < len(at_risk) else math.inf
