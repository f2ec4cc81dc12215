"""Rotations about strings of Z in the order of a Gray code.

Each string is gathered on its highest qubit, and the next differs from it on as few qubits as can
be. All 2^n - 1 strings on n qubits then take 2^n - 2 gates (Welch et al., New J. Phys. 16, 033040,
2014), which a search misses by a few percent from about seven qubits on.
"""

import numpy as np

from qiskit_avgdrift.synthesis.program import ROTATION, X_AXIS, Z_AXIS, Program


def gray_code_circuit(supports: np.ndarray) -> tuple[Program, np.ndarray]:
    """Return rotations at unit rates, and for each operation its string, or -1 for a gate.

    Args:
        supports: For each string, whether it acts on each qubit.
    """
    width = supports.shape[1]
    targets = width - 1 - supports[:, ::-1].argmax(axis=1)
    controls = supports & (np.arange(width) < targets[:, None])
    # A word's place in the code has the parities of its highest bits as its digits.
    places = np.logical_xor.accumulate(controls[:, ::-1], axis=1) @ (1 << np.arange(width)[::-1])
    ops: list[tuple[int, ...]] = []
    for target in np.unique(targets).tolist():
        rows, gathered = np.flatnonzero(targets == target), np.zeros(width, bool)
        for row in rows[np.argsort(places[rows])].tolist():
            ops += _onto(target, gathered ^ controls[row])
            ops.append((target, ROTATION, Z_AXIS, 0, row))
            gathered = controls[row]
        ops += _onto(target, gathered)
    table = np.array(ops, np.int32)
    return Program(table[:, :4].copy(), (table[:, 4] >= 0).astype(float)), table[:, 4]


def _onto(target: int, is_control: np.ndarray) -> list[tuple[int, ...]]:
    return [(qubit, target, Z_AXIS, X_AXIS, -1) for qubit in np.flatnonzero(is_control).tolist()]
