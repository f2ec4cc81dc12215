"""Controlling a program by its rotations alone: with them off, its Cliffords undo each other."""

from collections.abc import Mapping

import numpy as np

from qiskit_avgdrift.circuits.program import ROTATION, X_AXIS, Z_AXIS, Program, concatenate


def controlled(program: Program, controls: Mapping[int, int]) -> Program:
    """Return one group's program, acting only where each control qubit has its given value.

    The projector of k controls is a signed sum of 2^k products of Z, which a Gray code visits with
    one gate each. A layer of rotations goes through it together, so it becomes 2^k layers.
    """
    if not controls:
        return program
    is_rotation = program.is_timed
    opens_run = ~(is_rotation & np.concatenate([[False], is_rotation[:-1]]))
    runs = np.cumsum(opens_run)
    rotations, rates = program.ops[is_rotation], program.rates[is_rotation] / 2 ** len(controls)
    flips = rotations.copy()
    flips[:, 2], flips[:, 3] = np.where(rotations[:, 2] == X_AXIS, Z_AXIS, X_AXIS), Z_AXIS

    parts = [Program(program.ops[~is_rotation], program.rates[~is_rotation])]
    qubits = list(controls)
    for stage in range(1, 2 ** len(controls) + 1):
        qubit = qubits[min((stage & -stage).bit_length(), len(qubits)) - 1]
        flips[:, 1] = qubit
        parts += [Program(rotations, rates), Program(flips.copy(), np.zeros(len(flips)))]
        rates = -rates if controls[qubit] else rates
    keys = np.concatenate([runs[~is_rotation], np.tile(runs[is_rotation], len(parts) - 1)])
    order, whole = np.argsort(keys, kind="stable"), concatenate(parts)
    return Program(whole.ops[order], whole.rates[order], program.phase)


def controlled_constant(constant: float, controls: Mapping[int, int]) -> Program:
    """Return ``exp(-i * time * constant)`` under the controls, but for a phase on the first.

    That phase is the same evolution under the first control alone, at the rate
    ``constant / 2 ** (len(controls) - 1)``.
    """
    others, parts = dict(controls), []
    while len(others) > 1:
        qubit, value = others.popitem()
        constant /= 2
        ops = np.array([[qubit, ROTATION, Z_AXIS, 0]], np.int32)
        parts.append(controlled(Program(ops, np.array([-constant if value else constant])), others))
    return concatenate(parts)
