r"""A rotation of n orbitals as n layers of rotations between neighbours.

The eliminations follow the rectangular layout that is known as the Clements design.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.support.compiled import kernel, subroutine

# Entries and angles this small are rounding errors.
_NEGLIGIBLE = 1e-13


class Network(NamedTuple):
    r"""Operations on the orbitals of one spin, in order of time.

    Attributes:
        orbitals: The orbital k of each.
        is_phase: Whether it is :math:`e^{i \theta n_k}`. Otherwise it is the Givens rotation
            :math:`\exp \theta (a^\dagger_{k+1} a_k - a^\dagger_k a_{k+1})`.
        angles: Its :math:`\theta`.
    """

    orbitals: np.ndarray
    is_phase: np.ndarray
    angles: np.ndarray


def givens_network(matrix: np.ndarray) -> Network:
    r"""Return what takes :math:`a^\dagger_k` to :math:`\sum_p W_{pk} a^\dagger_p`, for a unitary W.

    Entries that are zero already take no rotation, and a real matrix takes no phase but signs.

    Examples:
        >>> givens_network(np.array([[0.6, -0.8], [0.8, 0.6]])).angles.round(3)
        array([0.927])
    """
    size = len(matrix)
    orbitals, angles = np.empty(size * size, np.int64), np.empty(size * size)
    is_phase = np.ones(size * size, bool)
    _eliminate(np.array(matrix, complex, order="C"), orbitals, is_phase, angles)
    kept = np.abs(angles) > _NEGLIGIBLE
    return Network(orbitals[kept], is_phase[kept], angles[kept])


@subroutine
def _cancel(target: np.ndarray, partner: np.ndarray, at: int) -> tuple[float, float]:
    """Mix two rows or columns so that ``target[at]`` vanishes; return the phase and the angle."""
    if abs(target[at]) < _NEGLIGIBLE:
        return 0.0, 0.0
    phase, pivot = 0.0, abs(partner[at])
    height = abs(target[at])
    if pivot >= _NEGLIGIBLE:
        phase = cmath.phase(target[at] * partner[at].conjugate())
        if abs(phase) > math.pi / 2:
            phase, height = phase - math.copysign(math.pi, phase), -height
    angle = math.atan2(height, pivot)
    if partner[at].real < 0:
        # A positive pivot leaves fewer signs to apply at the end.
        angle -= math.copysign(math.pi, angle)
    cos, sin, turn = math.cos(angle), math.sin(angle), cmath.rect(1.0, -phase)
    for place in range(len(target)):
        first, second = target[place] * turn, partner[place]
        target[place], partner[place] = cos * first - sin * second, sin * first + cos * second
    return phase, angle


@kernel
def _eliminate(
    matrix: np.ndarray, orbitals: np.ndarray, is_phase: np.ndarray, angles: np.ndarray
) -> None:
    """Clear the diagonals below the main one, from the right and from the left in turn."""
    size = len(matrix)
    first, last = 0, len(angles) - 1
    for diagonal in range(size - 1):
        for step in range(diagonal + 1):
            if diagonal % 2:
                row = size - 1 - diagonal + step
                angles[last], angles[last - 1] = _cancel(matrix[row], matrix[row - 1], step)
                orbitals[last], orbitals[last - 1], is_phase[last - 1] = row, row - 1, False
                last -= 2
            else:
                k, row = diagonal - step, size - 1 - step
                angles[first], angles[first + 1] = _cancel(matrix[:, k], matrix[:, k + 1], row)
                orbitals[first], orbitals[first + 1], is_phase[first + 1] = k, k, False
                first += 2
    for k in range(size):
        orbitals[first + k], angles[first + k] = k, cmath.phase(matrix[k, k])
