"""Circuits for sums of Z and ZZ terms: CX gates that bring each pair's parity onto some wire.

Each function returns rows ``(a, b, first, second)``: a CX from a to b or, where b is ``ROTATION``,
a rotation of wire a, which then holds the parity of the qubits ``first`` and ``second``.
"""

import itertools
from typing import NamedTuple, TypeAlias

import numpy as np

from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.program import ROTATION, X_AXIS, Z_AXIS, Program

_Rows: TypeAlias = list[tuple[int, int, int, int]]
# Breaks ties between networks that a cost cannot tell apart.
_TIE = Cost(two_qubit=1e-9)


class _Template(NamedTuple):
    """Operations, and where in the matrix of couplings each finds its rate; gates find a zero."""

    ops: np.ndarray
    places: np.ndarray


def phase_program(couplings: np.ndarray, cost: Cost) -> Program:
    r"""Return the evolution under :math:`\sum_a C_{aa} Z_a + \sum_{a<b} C_{ab} Z_a Z_b`.

    Args:
        couplings: The upper triangular matrix C.
        cost: Chooses among the networks.
    """
    return _filled(_cheapest((couplings != 0).tobytes(), len(couplings), cost), couplings)


def reversing_phase_program(couplings: np.ndarray) -> Program:
    """Return the same evolution by gates between neighbours, with the qubits' order reversed."""
    return _filled(_on_line(len(couplings)), couplings)


def two_row_phase_program(couplings: np.ndarray) -> Program:
    """Return the same on a ladder whose rows are the two halves, with each row's order reversed."""
    size = len(couplings) // 2
    return _filled(_on_ladder(size, bool(couplings[:size, size:].any())), couplings)


def _filled(template: _Template, couplings: np.ndarray) -> Program:
    rates = np.append(couplings, 0.0)[template.places]
    kept = (rates != 0) | (template.ops[:, 1] != ROTATION)
    return Program(template.ops[kept], rates[kept])


def _template(rows: _Rows, size: int) -> _Template:
    singles = [(qubit, ROTATION, qubit, qubit) for qubit in range(size)]
    ops = np.array(singles + rows, np.int32)
    is_rotation = ops[:, 1] == ROTATION
    places = np.where(is_rotation, np.sort(ops[:, 2:]) @ np.array([size, 1]), size * size)
    ops[:, 2], ops[:, 3] = Z_AXIS, np.where(is_rotation, 0, X_AXIS)
    return _Template(ops, places)


@memoized(256)
def _cheapest(pattern: bytes, size: int, cost: Cost) -> _Template:
    needed = np.frombuffer(pattern, bool).reshape(size, size)
    pairs = np.triu(needed, 1) | np.triu(needed, 1).T
    qubits = np.flatnonzero(pairs.any(axis=0)).tolist()
    networks = (_handed_on(qubits), _pair_by_pair(qubits, pairs), _along_paths(qubits))

    def cost_of(template: _Template) -> float:
        resources = _filled(template, needed).resources(size)
        return cost.of(resources) + _TIE.of(resources)

    return min((_template(rows, size) for rows in networks), key=cost_of)


def _gate(control: int, target: int) -> tuple[int, int, int, int]:
    return control, target, 0, 0


def _handed_on(qubits: list[int]) -> _Rows:
    """One CX a pair: adding ``x[a-1] ^ x[a]`` to ``x[a-1] ^ x[b]`` makes ``x[a] ^ x[b]``."""
    rows: _Rows = []
    for a, b in itertools.combinations(qubits, 2):
        rows += [_gate(a, b), (b, ROTATION, a, b)]
    return rows + [_gate(a, b) for a, b in itertools.pairwise(qubits)]


def _pair_by_pair(qubits: list[int], pairs: np.ndarray) -> _Rows:
    """Two CX a pair, for the pairs that are coupled alone, in rounds of disjoint pairs."""
    rows: _Rows = []
    count = len(qubits)
    for i, j in sorted(itertools.combinations(range(count), 2), key=lambda ij: sum(ij) % count):
        a, b = qubits[i], qubits[j]
        if pairs[a, b]:
            rows += [_gate(a, b), (b, ROTATION, a, b), _gate(a, b)]
    return rows


def _along_paths(qubits: list[int]) -> _Rows:
    """Half as many Rz layers as qubits: each takes the pairs along one zigzag through them all."""
    rows: _Rows = []
    count = len(qubits) + len(qubits) % 2
    for start in range(count // 2):
        zigzag = [(start + (step + 1) // 2 * (-1) ** (step + 1)) % count for step in range(count)]
        links = [
            (qubits[i], qubits[j]) for i, j in itertools.pairwise(zigzag) if max(i, j) < len(qubits)
        ]
        gates = [_gate(a, b) for a, b in links]
        rows += gates[::-1] + [(b, ROTATION, a, b) for a, b in links] + gates
    return rows


def _walk(size: int, first: int = 0, beside: int | None = None) -> _Rows:
    """Two CX a pair: each qubit in turn walks up a chain, and leaves its parities behind.

    With one more CX each, it meets the qubits of a row ``beside`` those wires that it reaches.
    """
    rows: _Rows = []
    for walker in range(size):
        for column in range(size - walker):
            wire, own = first + column, first + walker
            if beside is not None:
                rows += [
                    _gate(wire, beside + column),
                    (beside + column, ROTATION, own, beside + column),
                ]
            if walker + column + 1 < size:
                rows += [
                    _gate(wire + 1, wire),
                    (wire, ROTATION, own, own + column + 1),
                    _gate(wire, wire + 1),
                ]
    rows += [_gate(first + column, first + column - 1) for column in range(size - 1, 0, -1)]
    return rows + [_gate(first + k, beside + k) for k in range(size) if beside is not None]


@memoized(8)
def _on_line(size: int) -> _Template:
    return _template(_walk(size), size)


@memoized(8)
def _on_ladder(size: int, has_rungs: bool) -> _Template:
    """One row walks, and meets half of the other. That one walks backward in time, for the rest."""
    rows = _walk(size, 0, size if has_rungs else None)
    for a, b, *qubits in _walk(size, size, 0 if has_rungs else None)[::-1]:
        # Seen from the end of this second walk, both rows are reversed.
        first, second = (qubit // size * size + size - 1 - qubit % size for qubit in qubits)
        if b != ROTATION or second >= size or first + second != 2 * size - 1:
            rows.append((a, b, first, second))
    return _template(rows, 2 * size)
