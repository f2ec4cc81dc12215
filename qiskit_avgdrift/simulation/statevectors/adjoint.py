"""The overlap of a circuit of two-qubit matrices with a state, and its exact derivatives.

One pass runs the circuit. A second undoes it on both the end state and the wanted one, and between
the two finds the derivative by every element of every matrix. That takes about four runs' time.
States are packed as in :mod:`.kernel`. The two qubits that number the lanes of a vector change
places with others before a gate acts on them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_avgdrift.support.compiled import aligned_zeros, borrowed, kernel, subroutine
from qiskit_avgdrift.support.simd import LANES, load, store

# What a move does: any matrix, one that keeps the parity of its qubits, or a change of places.
_DENSE, _EVEN, _EXCHANGE = range(3)
_LANE_QUBITS = LANES.bit_length() - 1
#: A state has at least so many qubits.
FEWEST_QUBITS = _LANE_QUBITS + 2
# The floats of a complex number in each lane, and of a matrix of those.
_NUMBER = 2 * LANES
_MATRIX = 16 * _NUMBER


class MatrixCircuit:
    """Gates on given pairs, whose matrices are looked up in a table from :func:`table_of`.

    Args:
        num_qubits: The width, at least :data:`FEWEST_QUBITS`.
        gates: Each gate's qubits, the higher bit of its matrix first, and its matrix's number.
        keeps_parity: For each matrix, whether it mixes only 00 with 11 and 01 with 10.

    Attributes:
        work: About the nanoseconds of one run on a recent processor; not a measurement.
    """

    def __init__(
        self, num_qubits: int, gates: Sequence[tuple[int, int, int]], keeps_parity: np.ndarray
    ) -> None:
        uses: list[list[int]] = [[len(gates)] for _ in range(num_qubits)]
        for at in reversed(range(len(gates))):
            for qubit in gates[at][:2]:
                uses[qubit].append(at)
        self._last = places = list(range(num_qubits))
        moves, self._starts = list[tuple[int, ...]](), list[int]()
        for a, b, number in gates:
            self._starts.append(len(moves))
            for qubit in (a, b):
                if places[qubit] < _LANE_QUBITS:
                    # The qubit that is needed last takes its place.
                    free = (q for q in range(num_qubits) if places[q] >= _LANE_QUBITS)
                    other = max((q for q in free if q not in (a, b)), key=lambda q: uses[q][-1])
                    moves.append((1 << places[qubit], 2 << places[other], 0, _EXCHANGE))
                    places[qubit], places[other] = places[other], places[qubit]
            kind = _EVEN if keeps_parity[number] else _DENSE
            moves.append((2 << places[a], 2 << places[b], number * _MATRIX, kind))
            uses[a].pop(), uses[b].pop()
        self._starts.append(len(moves))
        self._moves = np.array(moves, np.int64).reshape(-1, 4)
        self.work = float(np.where(self._moves[:, 3] == _DENSE, 0.6, 0.35).sum() * 2**num_qubits)

    def pack(self, vector: np.ndarray, *, is_end: bool = False) -> np.ndarray:
        """Return a state as the circuit takes it, or as it leaves it."""
        if is_end:
            axes = len(self._last) - 1 - np.argsort(self._last)[::-1]
            vector = vector.reshape([2] * len(axes)).transpose(axes)
        packed, rows = aligned_zeros(2 * vector.size), vector.reshape(-1, LANES)
        parts = packed.reshape(-1, 2, LANES)
        parts[:, 0], parts[:, 1] = rows.real, rows.imag
        return packed

    def run(self, table: np.ndarray, state: np.ndarray, first: int = 0, stop: int = -1) -> None:
        """Apply the gates, or a stretch of them, to a packed state."""
        _run(self._moves[self._starts[first] : self._starts[stop]], table, state, state, table, 0)

    def derivatives(self, inverses: np.ndarray, end: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return the derivative of ``<wanted|end>`` by each element of each matrix.

        Both states are run backwards in place, with the table of the inverse matrices.
        """
        sums = aligned_zeros(len(inverses))
        _run(self._moves, inverses, end, wanted, sums, 1)
        parts = sums.reshape(-1, LANES) @ np.ones(LANES)
        return parts.view(complex).reshape(-1, 4, 4)


def table_of(matrices: np.ndarray) -> np.ndarray:
    """Return matrices with each real and imaginary part repeated in every lane."""
    table = aligned_zeros(len(matrices) * _MATRIX)
    table.reshape(-1, LANES)[:] = np.ascontiguousarray(matrices).view(float).reshape(-1, 1)
    return table


def times_i(packed: np.ndarray) -> np.ndarray:
    """Return a packed state times i; the dot product with it is an overlap's imaginary part."""
    return (packed.reshape(-1, 2, LANES)[:, ::-1] * [[-1.0], [1.0]]).ravel()


@subroutine
def _get(array: np.ndarray, at: int) -> Any:
    return load(array, at), load(array, at + LANES)


@subroutine
def _put(array: np.ndarray, at: int, value: Any) -> None:
    store(array, at, value[0])
    store(array, at + LANES, value[1])


@subroutine
def _product(m: Any, v: Any) -> Any:
    return m[0] * v[0] - m[1] * v[1], m[0] * v[1] + m[1] * v[0]


@subroutine
def _plus(total: Any, m: Any, v: Any) -> Any:
    return total[0] + m[0] * v[0] - m[1] * v[1], total[1] + m[0] * v[1] + m[1] * v[0]


@subroutine
def _plus_conjugate(total: Any, m: Any, v: Any) -> Any:
    return total[0] + m[0] * v[0] + m[1] * v[1], total[1] + m[0] * v[1] - m[1] * v[0]


@subroutine
def _offset(high: int, low: int, index: int) -> int:
    return high * (index >> 1) + low * (index & 1)


@subroutine
def _apply(state: np.ndarray, high: int, low: int, table: np.ndarray, at: int, kind: int) -> None:
    skipped = high | low | (_NUMBER - 1)
    if kind == _EXCHANGE:
        for i in range(len(state) // _NUMBER // 2):
            block = i * _NUMBER + (i * _NUMBER & -low)
            for lane in (high, LANES - 1, LANES + high, _NUMBER - 1):
                j, k = np.uint64(block + lane), np.uint64(block + low + lane - high)
                state[j], state[k] = state[k], state[j]
    for row in range(2 if kind == _EVEN else 0):
        other, i = 3 - row, 0
        m00, m01 = _get(table, at + 5 * row * _NUMBER), _get(table, at + 3 * (row + 1) * _NUMBER)
        m10, m11 = _get(table, at + (12 - 3 * row) * _NUMBER), _get(table, at + 5 * other * _NUMBER)
        first, second = _offset(high, low, row), _offset(high, low, other)
        while i < len(state):
            a, b = _get(state, i + first), _get(state, i + second)
            _put(state, i + first, _plus(_product(m00, a), m01, b))
            _put(state, i + second, _plus(_product(m10, a), m11, b))
            i = ((i | skipped) + 1) & ~skipped
    i = 0
    while kind == _DENSE and i < len(state):
        a, b = _get(state, i), _get(state, i + low)
        c, d = _get(state, i + high), _get(state, i + high + low)
        for row in range(4):
            m = at + 4 * row * _NUMBER
            total = _plus(_product(_get(table, m), a), _get(table, m + _NUMBER), b)
            total = _plus(total, _get(table, m + 2 * _NUMBER), c)
            _put(state, i + _offset(high, low, row), _plus(total, _get(table, m + 3 * _NUMBER), d))
        i = ((i | skipped) + 1) & ~skipped


@subroutine
def _add_outer(
    bra: np.ndarray, ket: np.ndarray, high: int, low: int, sums: np.ndarray, at: int, kind: int
) -> None:
    """Add up ``conj(bra[r]) * ket[c]`` over the other qubits, two rows and columns at a time."""
    skipped = high | low | (_NUMBER - 1)
    for part in range(2 if kind == _EVEN else 4):
        r, c, i = part & 1, (part ^ part >> 1) & 1, 0
        upper, lower = at + 4 * r * _NUMBER, at + 4 * (3 - r) * _NUMBER
        left, right = c * _NUMBER, (3 - c) * _NUMBER
        s00, s01 = _get(sums, upper + left), _get(sums, upper + right)
        s10, s11 = _get(sums, lower + left), _get(sums, lower + right)
        while i < len(ket):
            a, b = _get(bra, i + r * low), _get(bra, i + _offset(high, low, 3 - r))
            u, v = _get(ket, i + c * low), _get(ket, i + _offset(high, low, 3 - c))
            s00, s01 = _plus_conjugate(s00, a, u), _plus_conjugate(s01, a, v)
            s10, s11 = _plus_conjugate(s10, b, u), _plus_conjugate(s11, b, v)
            i = ((i | skipped) + 1) & ~skipped
        _put(sums, upper + left, s00)
        _put(sums, upper + right, s01)
        _put(sums, lower + left, s10)
        _put(sums, lower + right, s11)


@kernel
def _run(
    moves: np.ndarray,
    table: np.ndarray,
    ket: np.ndarray,
    bra: np.ndarray,
    sums: np.ndarray,
    is_back: int,
) -> None:
    moves, table, ket, bra, sums = borrowed((moves, table, ket, bra, sums))
    for step in range(len(moves)):
        row = len(moves) - 1 - step if is_back else step
        high, low, at, kind = moves[row, 0], moves[row, 1], moves[row, 2], moves[row, 3]
        for side in range(1 + is_back):
            if side and kind != _EXCHANGE:
                _add_outer(bra, ket, high, low, sums, at, kind)
            _apply(bra if side else ket, high, low, table, at, kind)
