"""Which rotations Qiskit's optimizer may change, and which of those must be hidden from it."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from qiskit_avgdrift.synthesis.program import Program, concatenate

#: Qiskit's optimization levels 2 and 3 may round an angle by up to this much.
DROPPED_BELOW = 1e-4
# Changes that move a state by less than this are rounding errors.
_ROUNDING = 1e-10
# The three rotations of a bond stand within so many operations of each other.
_BOND_REACH = 3


def roundings(program: Program, time: float) -> np.ndarray:
    """Return how far each operation's angle lies from a value that it may be rounded to.

    That is zero; or, since a two-qubit gate is taken for a nearby one of more symmetry, the angle
    of another rotation of its bond.
    """
    angles, ops = 2 * np.abs(program.scaled(time).rates), program.ops
    last_gate = np.maximum.accumulate(np.where(program.is_rotation, 0, np.arange(len(ops))))
    pairs, found = np.sort(ops[last_gate, :2], axis=1), angles.copy()
    is_inside = (angles > 0) & (pairs == ops[:, :1]).any(axis=1)
    for lag in range(1, _BOND_REACH + 1):
        gaps = np.abs(angles[lag:] - angles[:-lag])
        is_alike = is_inside[lag:] & is_inside[:-lag] & (pairs[lag:] == pairs[:-lag]).all(axis=1)
        gaps[~is_alike | (gaps < _ROUNDING)] = np.inf
        for side in (found[lag:], found[:-lag]):
            np.minimum(side, gaps, out=side)
    return found


def least_protected(
    programs: Sequence[Program], time: float, spare_distance: Callable[[], float]
) -> float:
    """Return the rounding below which all together move no state by the spare distance."""
    distinct, uses = {id(each): each for each in programs}, Counter(map(id, programs))
    changes = roundings(concatenate(list(distinct.values())), time)
    at_risk = np.flatnonzero((changes > 0) & (changes < DROPPED_BELOW))
    at_risk = at_risk[np.argsort(changes[at_risk])]
    lengths = [len(each.ops) for each in distinct.values()]
    distances = np.cumsum(changes[at_risk] * np.repeat(list(uses.values()), lengths)[at_risk]) / 2
    if not len(distances) or distances[-1] <= _ROUNDING:
        return math.inf
    first = np.searchsorted(distances, max(_ROUNDING, spare_distance()))
    return float(changes[at_risk[first]]) * (1 - 1e-9) if first < len(at_risk) else math.inf
