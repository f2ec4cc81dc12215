"""From a program to the gates H, S, Sdg, CX and Rz.

Each qubit is kept in a rotated basis, reached by Sdg or not and then H or not, and changes basis
only when an operation needs another. All are turned back at the end, so the phase is exact.
"""

import numpy as np

from qiskit_avgdrift.support.compiled import borrowed, integer, kernel, subroutine
from qiskit_avgdrift.synthesis.program import ROTATION, Y_AXIS, Z_AXIS

H, S, SDG, CX, RZ = range(5)
_AFTER_H, _AFTER_SDG = 1, 2


def lower(ops: np.ndarray, num_qubits: int) -> np.ndarray:
    """Return rows (gate, qubit, target), with the target 0 where there is none.

    The Rz gates come in the order of the program's rotations.
    """
    gates = np.empty((7 * len(ops) + 2 * num_qubits, 3), np.int32)
    return gates[: _lower(ops, np.zeros(num_qubits, np.int64), gates)]


@subroutine
def _basis_for(axis: int, basis: int) -> int:
    """Return the basis nearest to the present one in which an axis is Z; a further H makes it X."""
    if axis == Z_AXIS:
        return basis & _AFTER_SDG
    return _AFTER_H | (_AFTER_SDG if axis == Y_AXIS else 0)


@subroutine
def _turn(bases: np.ndarray, qubit: int, basis: int, gates: np.ndarray, length: int) -> int:
    while bases[qubit] != basis:
        if (bases[qubit] ^ basis) & _AFTER_SDG and not bases[qubit] & _AFTER_H:
            gate = SDG if basis & _AFTER_SDG else S
            bases[qubit] ^= _AFTER_SDG
        else:
            gate = H
            bases[qubit] ^= _AFTER_H
        gates[length, 0], gates[length, 1], gates[length, 2] = gate, qubit, 0
        length += 1
    return length


@kernel
def _lower(ops: np.ndarray, bases: np.ndarray, gates: np.ndarray) -> int:
    ops, bases, gates = borrowed((ops, bases, gates))
    length = integer(0)
    for at in range(len(ops)):
        a, b = integer(ops[at, 0]), integer(ops[at, 1])
        basis_a = _basis_for(ops[at, 2], bases[a])
        if b == ROTATION:
            length = _turn(bases, a, basis_a, gates, length)
            gates[length, 0], gates[length, 1], gates[length, 2] = RZ, a, 0
        else:
            basis_b = _basis_for(ops[at, 3], bases[b]) ^ _AFTER_H
            # An H on both qubits reverses a CX; take the direction that needs fewer of them.
            extra_h = 0
            for qubit, basis in ((a, basis_a), (b, basis_b)):
                present = 0 if (bases[qubit] ^ basis) & _AFTER_SDG else bases[qubit]
                extra_h += (present ^ basis) & _AFTER_H
            if extra_h == 2:
                a, b, basis_a, basis_b = b, a, basis_b ^ _AFTER_H, basis_a ^ _AFTER_H
            length = _turn(bases, a, basis_a, gates, length)
            length = _turn(bases, b, basis_b, gates, length)
            gates[length, 0], gates[length, 1], gates[length, 2] = CX, a, b
        length += 1
    for qubit in range(len(bases)):
        length = _turn(bases, qubit, integer(0), gates, length)
    return length
