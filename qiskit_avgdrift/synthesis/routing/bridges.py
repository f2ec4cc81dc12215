"""Gates between qubits that are not coupled, carried along a path that is left as it was."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from qiskit_avgdrift.synthesis.coupling import graph_of
from qiskit_avgdrift.synthesis.program import ROTATION, X_AXIS, Z_AXIS, Program


class Bridges:
    """The shortest paths of a connected graph."""

    def __init__(self, pairs: np.ndarray, num_qubits: int) -> None:
        graph = graph_of(pairs, num_qubits)
        # At [b, a], the qubit after a on the way to b.
        self._next_towards = shortest_path(graph, directed=False, return_predecessors=True)[1]

    def carry(self, program: Program) -> Program:
        """Replace each gate between uncoupled qubits by gates along a path between them."""
        ops, rates, phase = program
        while True:
            a, b, axis, other_axis = ops.T
            middle = self._next_towards[b, a]
            is_far = (b != ROTATION) & (middle != b)
            if not is_far.any():
                return Program(ops, rates, phase)
            # Two gates carry the axis of a onto Z of the next qubit, and two carry it back.
            x, z = np.full(len(a), X_AXIS), np.full(len(a), Z_AXIS)
            out, over = (a, middle, (axis + 1) % 3, z), (a, middle, axis, x)
            rows = np.array([out, over, (middle, b, z, other_axis), over, out], np.int32)
            rows[0][:, ~is_far] = ops.T[:, ~is_far]
            kept = is_far[:, None] | (np.arange(5) == 0)
            ops, rates = rows.transpose(2, 0, 1)[kept], np.repeat(rates, kept.sum(axis=1))
