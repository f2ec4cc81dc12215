"""Fewer layers from the same gates, by moving each past those that it commutes with.

Two operations commute when they have the same axis on every qubit that they share. Each gate takes
the first layer in which both its qubits are free, after all that it does not commute with. Doing
that backwards and forwards in turn never adds a layer, and closes gaps that one direction leaves.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.support.compiled import borrowed, kernel, lowest_bit
from qiskit_avgdrift.synthesis.program import ROTATION, Program

# How many layers back a gate may look for a gap.
_REACH = 63


class _Wires(NamedTuple):
    """The latest run of operations with one axis, on each qubit.

    Attributes:
        axes: That axis.
        starts: The first layer that the run may use.
        ends: The layer after its last.
        taken: One bit for each layer from the start on.
    """

    axes: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    taken: np.ndarray


def shallow_order(program: Program, num_qubits: int) -> np.ndarray:
    """Return an order of the operations that has the same effect, in no more layers."""
    order, least = np.arange(len(program.ops)), np.inf
    times = np.empty(len(order), np.int64)
    while True:
        for _ in range(2):
            order, wires = order[::-1], _Wires(*np.zeros((4, num_qubits), np.int64))
            _place(program.ops[order], wires, times)
            order = order[np.argsort(times, kind="stable")]
        if (depth := wires.ends.max(initial=0)) > 0.99 * least - 1:
            return order
        least = depth


def reordered(program: Program, num_qubits: int) -> Program:
    """Return an equal program in fewer layers."""
    return program.take(shallow_order(program, num_qubits))


@kernel
def _place(ops: np.ndarray, wires: _Wires, times: np.ndarray) -> None:
    """Give each gate an odd time for its layer, and each rotation an even one between layers."""
    ops, wires, times = borrowed((ops, wires, times))
    axes, starts, ends, taken = wires.axes, wires.starts, wires.ends, wires.taken
    for at in range(len(ops)):
        a, b = ops[at, 0], ops[at, 1]
        for side in range(1 if b == ROTATION else 2):
            qubit = ops[at, side]
            if axes[qubit] != ops[at, 2 + side]:
                axes[qubit], starts[qubit], taken[qubit] = ops[at, 2 + side], ends[qubit], 0
        if b == ROTATION:
            times[at] = 2 * starts[a]
            continue
        layer = max(starts[a], starts[b])
        busy = taken[a] >> min(layer - starts[a], _REACH)
        busy |= taken[b] >> min(layer - starts[b], _REACH)
        layer += lowest_bit(np.uint64(~busy))
        for side in range(2):
            qubit = ops[at, side]
            excess = max(0, layer + 1 - _REACH - starts[qubit])
            starts[qubit] += excess
            taken[qubit] = taken[qubit] >> min(excess, _REACH) | 1 << layer - starts[qubit]
            ends[qubit] = max(ends[qubit], layer + 1)
        times[at] = 2 * layer + 1
