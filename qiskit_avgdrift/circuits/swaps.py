"""Finding where three gates may amount to a swap.

Qiskit's levels 2 and 3 turn such a swap into a relabelling of the output qubits, even without a
device. A user who then simulates the circuit without its layout would get a wrong state.
"""

import numpy as np

from qiskit_avgdrift.circuits.program import Program, is_quarter_turns


def swap_ends(program: Program) -> np.ndarray:
    """Return the gates that are the third in a row on one pair, with only Cliffords between."""
    places = np.flatnonzero(
        program.is_timed | ~is_quarter_turns(program.rates) | ~program.is_rotation
    )
    qubits = program.ops[places, :2].ravel()
    order = np.argsort(qubits, kind="stable")
    follows = (np.diff(qubits[order]) == 0) & (qubits[order[1:]] >= 0)
    # For each operation and each of its qubits, the operation before it there.
    before = np.full(len(qubits), -1)
    before[order[1:][follows]] = order[:-1][follows] // 2
    twin = np.where(before[::2] == before[1::2], before[::2], -1)
    return places[(twin >= 0) & (twin[twin] >= 0)]
