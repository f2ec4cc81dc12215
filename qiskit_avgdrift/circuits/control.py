"""Controlling a program by its rotations alone: with them off, its Cliffords undo each other."""

from collections.abc import Mapping

import numpy as np

from qiskit_avgdrift.circuits.program import ROTATION, X_AXIS, Z_AXIS, Program, concatenate

#: As the value of a control, runs the evolution forward where that qubit is 0 and backward where it
#: is 1. This is ``exp(-i * time * Z * H)``, which takes no more rotations than ``H`` alone.
BOTH_WAYS = -1
CONTROL_VALUES = (0, 1, BOTH_WAYS)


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
    qubits = [qubit for qubit, value in controls.items() if value != BOTH_WAYS]
    rotations, rates = program.ops[is_rotation], program.rates[is_rotation] / 2 ** len(qubits)

    def flips(qubit: int) -> Program:
        """Return the gates that multiply the axis of each rotation by Z on a control."""
        gates = rotations.copy()
        gates[:, 1], gates[:, 3] = qubit, Z_AXIS
        gates[:, 2] = np.where(rotations[:, 2] == X_AXIS, Z_AXIS, X_AXIS)
        return Program(gates, np.zeros(len(gates)))

    stages = [] if qubits else [Program(rotations, rates)]
    for stage in range(1, 2 ** len(qubits) + 1 if qubits else 0):
        qubit = qubits[min((stage & -stage).bit_length(), len(qubits)) - 1]
        stages += [Program(rotations, rates), flips(qubit)]
        rates = -rates if controls[qubit] else rates
    signs = [flips(qubit) for qubit in controls if qubit not in qubits]
    untimed = Program(program.ops[~is_rotation], program.rates[~is_rotation])
    parts = [untimed, *signs, *stages, *signs]
    keys = np.concatenate([runs[~is_rotation], np.tile(runs[is_rotation], len(parts) - 1)])
    order, whole = np.argsort(keys, kind="stable"), concatenate(parts)
    return Program(whole.ops[order], whole.rates[order], program.phase)


def controlled_constant(constant: float, controls: Mapping[int, int]) -> tuple[Program, float]:
    """Return ``exp(-i * time * constant)`` under the controls, and the constant that is left.

    What is left belongs in the global phase.
    """
    others, parts = dict(controls), []
    while others and constant:
        qubit, value = others.popitem()
        rate = constant if value == BOTH_WAYS else -constant / 2 if value else constant / 2
        constant = 0.0 if value == BOTH_WAYS else constant / 2
        ops = np.array([[qubit, ROTATION, Z_AXIS, 0]], np.int32)
        parts.append(controlled(Program(ops, np.array([rate])), others))
    return concatenate(parts), constant
