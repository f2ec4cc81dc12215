"""Finding where three gates may amount to a swap.

Qiskit's levels 2 and 3 turn such a swap into a relabelling of the output qubits, even without a
device. A user who then simulates the circuit without its layout would get a wrong state.
"""

import numpy as np

from qiskit_avgdrift.synthesis.program import Program, is_quarter_turns, twins_before


def swap_ends(program: Program) -> np.ndarray:
    """Return the gates that are the third in a row on one pair, with only Cliffords between."""
    places = np.flatnonzero(
        program.is_timed | ~is_quarter_turns(program.rates) | ~program.is_rotation
    )
    twin = twins_before(program.ops[places])
    return places[(twin >= 0) & (twin[twin] >= 0)]
