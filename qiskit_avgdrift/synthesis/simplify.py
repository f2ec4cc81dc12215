"""Cancelling gates and merging rotations, within a step and across the joints between steps.

Two operations commute when they have the same axis on every qubit that they share. Each operation
moves back past such neighbours, looking for its twin.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.support.compiled import borrowed, kernel, subroutine
from qiskit_avgdrift.synthesis.program import ROTATION, Program

# How far back along a qubit to look, which keeps the time linear.
_REACH = 128


class _Chains(NamedTuple):
    """The operations, linked backwards along each qubit.

    Attributes:
        ops: The operations.
        kept: Which of them are left.
        last: The latest operation on each qubit, or -1.
        previous: For each operation and each of its qubits, the one before it there.
    """

    ops: np.ndarray
    kept: np.ndarray
    last: np.ndarray
    previous: np.ndarray


def simplify(program: Program, num_qubits: int) -> Program:
    """Return an equal program without the gates that cancel, and with equal rotations merged."""
    ops, rates = program.ops, program.rates.copy()
    kept = np.ones(len(ops), bool)
    _cancel(_Chains(ops, kept, np.full(num_qubits, -1), np.empty((len(ops), 2), np.int64)), rates)
    return Program(ops[kept], rates[kept], program.phase)


@subroutine
def _find_twin(chains: _Chains, at: int, side: int) -> int:
    """Return the equal operation that ``at`` reaches along one of its qubits, or -1."""
    ops, kept, last, previous = chains.ops, chains.kept, chains.last, chains.previous
    qubit, other = ops[at, side], last[ops[at, side]]
    for _ in range(_REACH):
        if other < 0:
            break
        its_side = 0 if ops[other, 0] == qubit else 1
        if kept[other]:
            if ops[other, 2 + its_side] != ops[at, 2 + side]:
                break
            same_partner = ops[other, 1 - its_side] == ops[at, 1 - side]
            if same_partner and ops[other, 3 - its_side] == ops[at, 3 - side]:
                return other
        other = previous[other, its_side]
    return -1


@kernel
def _cancel(chains: _Chains, rates: np.ndarray) -> None:
    chains, rates = borrowed((chains, rates))
    ops, kept, last, previous = chains.ops, chains.kept, chains.last, chains.previous
    for at in range(len(ops)):
        sides, twin = 1 if ops[at, 1] == ROTATION else 2, -1
        for side in range(sides):
            reached = _find_twin(chains, at, side)
            twin = reached if side == 0 or reached == twin else -1
        if twin >= 0:
            rates[twin] += rates[at]
            kept[at], kept[twin] = False, rates[twin] != 0
        for side in range(sides):
            qubit = ops[at, side]
            previous[at, side], last[qubit] = last[qubit], at
            while last[qubit] >= 0 and not kept[last[qubit]]:
                last[qubit] = previous[last[qubit], 0 if ops[last[qubit], 0] == qubit else 1]
