"""The evolution of commuting Pauli terms: a Clifford, rotations, and the inverse Clifford.

The Clifford is found greedily. Take the lightest row, apply the gate that shortens it and most
lowers the weight of the others, the lighter ones counting more, and repeat.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.shortening import choose_gate, count_gates, workspace
from qiskit_avgdrift.operators.pauli.tableau import (
    PRIORITY_BITS,
    apply_gate,
    build_tableau,
    letter,
    row_mask,
    set_priority,
)
from qiskit_avgdrift.support.compiled import ONE, ZERO, borrowed, integer, kernel, lowest_bit
from qiskit_avgdrift.synthesis.program import ROTATION, Program
from qiskit_avgdrift.synthesis.simplify import simplify


class _Work(NamedTuple):
    """The terms, their progress and the output.

    Attributes:
        tableau: The terms in the present frame.
        coeffs: Their coefficients.
        known: Gates to apply before searching for more.
        pending: One bit for each row that is not yet on one qubit.
        signs: One bit for each row that is negated.
        counts: The gates that bring each pending row onto one qubit.
        ready: The row and the qubit of each rotation that waits for its layer.
        held: Whether each qubit has such a rotation.
        priorities: How much each row counts in choosing a gate.
        scratch: As :func:`workspace` makes it.
        ops: The operations found.
        rates: Their rates.
    """

    tableau: np.ndarray
    coeffs: np.ndarray
    known: np.ndarray
    pending: np.ndarray
    signs: np.ndarray
    counts: np.ndarray
    ready: np.ndarray
    held: np.ndarray
    priorities: np.ndarray
    scratch: np.ndarray
    ops: np.ndarray
    rates: np.ndarray


def evolve_commuting(
    terms: PauliSum,
    *,
    in_layers: bool = True,
    edges: np.ndarray | None = None,
    first_gates: np.ndarray | None = None,
) -> Program:
    """Return ``exp(-i * time * terms)``, exact including its phase. The terms must commute.

    Args:
        terms: The terms; their constant is left out.
        in_layers: Keep the rotations in as few layers as independence allows. Otherwise each is
            applied as soon as its term is on one qubit, which takes fewer gates.
        edges: The tree that gates must follow. Not with ``in_layers``.
        first_gates: Gates to apply before searching for more. Not with ``in_layers``.
    """
    width, size = terms.num_qubits, len(terms)
    tableau = build_tableau(terms)
    known = np.empty((0, 4), np.int16) if first_gates is None else first_gates
    ops = np.empty((2 * width * size + len(known), 4), np.int32)
    rates = np.zeros(len(ops))
    work = _Work(
        tableau=tableau,
        coeffs=terms.coeffs,
        known=known,
        pending=row_mask(size),
        signs=np.zeros(len(tableau), np.uint64),
        counts=np.empty(size, np.int64),
        ready=np.empty((size, 2), np.int64),
        held=np.zeros(width, bool),
        priorities=np.empty((len(tableau), PRIORITY_BITS), np.uint64),
        scratch=workspace(width),
        ops=ops,
        rates=rates,
    )
    length = _diagonalize(work, in_layers, edges)
    undo = ops[:length][ops[:length, 1] != ROTATION][::-1]
    whole = Program(
        np.concatenate([ops[:length], undo]), np.concatenate([rates[:length], np.zeros(len(undo))])
    )
    return whole if in_layers else simplify(whole, width)


@kernel
def _diagonalize(work: _Work, in_layers: bool, edges: np.ndarray | None) -> int:
    work, edges = borrowed((work, edges))
    tableau, coeffs, known, pending = work.tableau, work.coeffs, work.known, work.pending
    signs, counts, ready, held = work.signs, work.counts, work.ready, work.held
    priorities, scratch, ops, rates = work.priorities, work.scratch, work.ops, work.rates
    length, num_ready, num_gates, num_left = 0, 0, 0, len(coeffs)
    while num_left:
        for word in range(len(pending)):
            count_gates(tableau, word, pending[word], edges, scratch, counts)
            bits = pending[word]
            while bits:
                row = 64 * word + lowest_bit(bits)
                bit = ONE << np.uint64(row & 63)
                bits ^= bit
                if not counts[row]:
                    pending[word] ^= bit
                    qubit = 0
                    while not (tableau[word, qubit, 0] | tableau[word, qubit, 1]) & bit:
                        qubit += 1
                    held[qubit] = in_layers
                    ready[num_ready, 0], ready[num_ready, 1] = row, qubit
                    num_ready += 1

        lightest = integer(-1)
        for word in range(len(pending)):
            # A row on held qubits alone depends on the rows there, and waits for the next layer.
            bits = ZERO
            for qubit in range(len(held)):
                if not held[qubit]:
                    bits |= pending[word] & (tableau[word, qubit, 0] | tableau[word, qubit, 1])
            while bits:
                row = 64 * word + lowest_bit(bits)
                bits &= bits - ONE
                if lightest < 0 or counts[row] < counts[lightest]:
                    lightest = row

        if lightest < 0 or not in_layers:
            for entry in range(num_ready):
                row, qubit = ready[entry, 0], ready[entry, 1]
                ops[length, 0], ops[length, 1] = qubit, ROTATION
                ops[length, 2], ops[length, 3] = letter(tableau, row, qubit), 0
                is_negated = (signs[row >> 6] >> np.uint64(row & 63)) & ONE
                rates[length] = -coeffs[row] if is_negated else coeffs[row]
                held[qubit] = False
                length += 1
            num_left, num_ready = num_left - num_ready, 0
            if lightest < 0:
                continue

        if num_gates < len(known):
            a, b = integer(known[num_gates, 0]), integer(known[num_gates, 1])
            p, q = integer(known[num_gates, 2]), integer(known[num_gates, 3])
        else:
            for word in range(len(pending)):
                for plane in range(priorities.shape[1]):
                    priorities[word, plane] = ZERO
                bits = pending[word]
                while bits:
                    row = 64 * word + lowest_bit(bits)
                    bits &= bits - ONE
                    excess = max(0, counts[row] - counts[lightest])
                    scale = 2 + counts[lightest]
                    set_priority(
                        priorities, row, max(1, int(15.5 * (scale / (scale + excess)) ** 2))
                    )
            a, b, p, q = choose_gate(tableau, lightest, priorities, held, edges, scratch)
        for word in range(len(pending)):
            signs[word] ^= apply_gate(tableau, word, a, b, p, q)
        ops[length, 0], ops[length, 1], ops[length, 2], ops[length, 3] = a, b, p, q
        length, num_gates = length + 1, num_gates + 1
    return length
