"""The exact global phase of Clifford operations whose product is a multiple of the identity.

The state that they make of ``|0...0>`` is followed as ``w U |s>``, after the CH form of Bravyi et
al. (Quantum 3, 181, 2019): ``w`` is an eighth root of unity, ``U`` a Clifford that leaves
``|0...0>`` as it is, and ``|s>`` a product of eigenstates of X, Y or Z. Every operation is made of
quarter turns ``(1 + i^k R) / sqrt(2)`` about Pauli strings ``R``.
"""

import math
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.support.compiled import borrowed, integer, kernel, subroutine
from qiskit_avgdrift.synthesis.program import ROTATION, X_AXIS, Z_AXIS, Program

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# State 2 * axis + s has the eigenvalue (-1)^s for that axis.
_STATES = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [2**0.5, 0], [0, 2**0.5]]) / 2**0.5
_ZERO_STATE = 2 * Z_AXIS


def _named(vector: np.ndarray) -> tuple[int, int]:
    """Return which state a vector is, and its phase in eighths of a turn."""
    overlaps = _STATES.conj() @ vector
    state = int(np.abs(overlaps).argmax())
    return state, round(np.angle(overlaps[state]) * 4 / math.pi)


# For each state, the axis that flips it and can be the target of a gate that keeps |0...0>.
_FLIPS = np.array([Z_AXIS] * 4 + [X_AXIS] * 2)
_AFTER_LETTER = np.array([[_named(pauli @ state) for state in _STATES] for pauli in _PAULIS])
_AFTER_TURN = np.array(
    [
        [_named(state + 1j**k * _PAULIS[flip + 1] @ state) for k in range(4)]
        for state, flip in zip(_STATES, _FLIPS, strict=True)
    ]
)


class _Form(NamedTuple):
    """The state, and a copy to work on.

    Attributes:
        letters: For each qubit, its letter in row ``3 q + axis``, which is ``U^-1 axis_q U``.
        signs: 1 for each row that is negated.
        states: The state of each qubit.
        moved: The states after a string has acted.
    """

    letters: np.ndarray
    signs: np.ndarray
    states: np.ndarray
    moved: np.ndarray


def clifford_phase(program: Program, num_qubits: int) -> float:
    """Return the phase of a program without its timed rotations. Fixed ones are quarter turns."""
    kept, rows = ~program.is_timed, np.arange(3 * num_qubits)
    letters = np.zeros((num_qubits, len(rows)), np.uint8)
    letters[rows // 3, rows] = rows % 3 + 1
    states = np.full(num_qubits, _ZERO_STATE)
    form = _Form(letters, np.zeros(len(rows), np.uint8), states, states.copy())
    return _follow(form, program.ops[kept], program.rates[kept]) % 8 * math.pi / 4


@subroutine
def _absorb(form: _Form, a: int, b: int, p: int, q: int) -> None:
    """Multiply ``U`` on the right by a gate."""
    on_a, on_b = form.letters[a], form.letters[b]
    for row in range(len(form.signs)):
        letter_a, letter_b = on_a[row], on_b[row]
        hit_a, hit_b = (letter_a != 0) & (letter_a != p + 1), (letter_b != 0) & (letter_b != q + 1)
        is_odd = (letter_a == (p + 1) % 3 + 1) ^ (letter_b == (q + 1) % 3 + 1)
        form.signs[row] ^= hit_a & hit_b & is_odd
        on_a[row], on_b[row] = letter_a ^ ((p + 1) * hit_b), letter_b ^ ((q + 1) * hit_a)


@subroutine
def _turn(form: _Form, first: int, second: int, eighths: int) -> int:
    """Apply ``(1 + w R) / sqrt(2)``, and return the eighths of a turn that the phase gains.

    ``R`` is the product of two rows, or the first if the second is negative, and ``w`` has the
    given eighths.
    """
    states, moved, pivot = form.states, form.moved, -1
    eighths += 4 * form.signs[first] + (4 * form.signs[second] if second >= 0 else 0)
    for qubit in range(len(states)):
        state = states[qubit]
        for row in (first, second):
            letter = form.letters[qubit, row] if row >= 0 else 0
            eighths += _AFTER_LETTER[letter, state, 1]
            state = _AFTER_LETTER[letter, state, 0]
        moved[qubit] = state
        if state != states[qubit]:
            eighths -= _AFTER_LETTER[_FLIPS[state] + 1, states[qubit], 1]
            pivot = qubit if pivot < 0 or state >= _ZERO_STATE else pivot
    if pivot < 0:
        return 1 if eighths & 7 == 2 else -1
    # The sum of two product states is a fan-out from one qubit on which they differ.
    gained, own = 0, states[pivot]
    for qubit in range(len(states)):
        if moved[qubit] != states[qubit] and qubit != pivot:
            flip = _FLIPS[states[qubit]]
            _absorb(form, pivot, qubit, own >> 1, flip)
            if own & 1:
                gained += _AFTER_LETTER[flip + 1, states[qubit], 1]
                states[qubit] = moved[qubit]
    states[pivot] = _AFTER_TURN[own, (eighths & 7) >> 1, 0]
    return gained + _AFTER_TURN[own, (eighths & 7) >> 1, 1]


@kernel
def _follow(form: _Form, ops: np.ndarray, rates: np.ndarray) -> int:
    form, ops, rates = borrowed((form, ops, rates))
    eighths, alone = 0, integer(-1)
    for at in range(len(ops)):
        first = integer(3 * ops[at, 0] + ops[at, 2])
        if ops[at, 1] == ROTATION:
            eighths += _turn(form, first, alone, integer(-2 if rates[at] > 0 else 2))
        else:
            # The gate is exp(i pi (1 - P) (1 - Q) / 4).
            second = integer(3 * ops[at, 1] + ops[at, 3])
            eighths += 1 + _turn(form, first, alone, integer(-2))
            eighths += _turn(form, second, alone, integer(-2))
            eighths += _turn(form, first, second, integer(2))
    return eighths
