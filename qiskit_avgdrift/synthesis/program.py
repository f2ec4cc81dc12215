"""A circuit of controlled Paulis and Pauli rotations, before any one-qubit Clifford is placed."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.support.compiled import kernel

#: In place of an operation's second qubit, marks a rotation.
ROTATION = -1
#: In a rotation's last place, marks that its angle is its rate, whatever the time.
FIXED = 1
X_AXIS, Y_AXIS, Z_AXIS = range(3)


class _Counts(NamedTuple):
    rz_depth: float
    rz_count: float
    two_qubit: float


class Resources(_Counts):
    """A circuit's Rz layers, Rz gates and two-qubit gates. Expected values may be fractional.

    It is a named tuple of ``rz_depth``, ``rz_count`` and ``two_qubit``, with one more attribute.

    Attributes:
        two_qubit_depth: The layers of two-qubit gates; where not given, the number of such gates.

    Examples:
        >>> resources = Resources(3, 8, 12, two_qubit_depth=5)
        >>> tuple(resources), resources.two_qubit_depth
        ((3, 8, 12), 5)
    """

    two_qubit_depth: float

    def __new__(
        cls,
        rz_depth: float,
        rz_count: float,
        two_qubit: float,
        two_qubit_depth: float | None = None,
    ) -> "Resources":
        """Make the record."""
        made = super().__new__(cls, rz_depth, rz_count, two_qubit)
        made.two_qubit_depth = two_qubit if two_qubit_depth is None else two_qubit_depth
        return made

    @classmethod
    def _make(cls, iterable: Iterable[float]) -> "Resources":  # type: ignore[override]
        return cls(*iterable)

    def _replace(self, **changes: float) -> "Resources":
        return Resources(**self.by_name() | changes)

    def by_name(self) -> dict[str, float]:
        """Return all four figures."""
        return {**self._asdict(), "two_qubit_depth": self.two_qubit_depth}


class Program(NamedTuple):
    """Operations in order of time.

    Attributes:
        ops: Rows ``(a, b, P, Q)``. Each is a gate of :mod:`.pauli.tableau` or,
            when ``b`` is ``ROTATION``, the rotation ``exp(-i * time * rate * P_a)``. Where
            ``Q`` is ``FIXED`` too, it is ``exp(-i * rate * P_a)``: like a gate, such a rotation
            changes the frame, is undone later, and needs no control.
        rates: The rate of each operation; zero for gates.
        phase: The global phase that goes with the gates and fixed rotations.
    """

    ops: np.ndarray
    rates: np.ndarray
    phase: float = 0.0

    @property
    def is_rotation(self) -> np.ndarray:
        """Which operations are rotations."""
        return self.ops[:, 1] == ROTATION

    @property
    def is_timed(self) -> np.ndarray:
        """Which operations are rotations whose angle grows with the time."""
        return self.is_rotation & (self.ops[:, 3] != FIXED)

    def scaled(self, fractions: float | np.ndarray) -> "Program":
        """Return the program that runs for a fraction of the time, or one for each operation."""
        rates = np.where(self.is_timed, self.rates * fractions, self.rates)
        return Program(self.ops, rates, self.phase)

    def on(self, wires: np.ndarray) -> "Program":
        """Return the program with each qubit k moved to ``wires[k]``."""
        ops = self.ops.copy()
        ops[:, :2] = np.append(wires, ROTATION)[ops[:, :2]]
        return Program(ops, self.rates, self.phase)

    def take(self, places: np.ndarray) -> "Program":
        """Return the operations at some places, with the whole phase."""
        return Program(self.ops[places], self.rates[places], self.phase)

    def inverse(self) -> "Program":
        """Return the program that undoes this one."""
        return Program(self.ops[::-1], -self.rates[::-1], -self.phase)

    def pairs(self) -> np.ndarray:
        """Return the pairs of qubits that gates act on, each once and ascending."""
        return np.unique(np.sort(self.ops[~self.is_rotation, :2], axis=1), axis=0)

    def gate_pairs(self) -> list[tuple[int, int]]:
        """Return the qubits of each gate in order of time, each pair ascending."""
        return list(map(tuple, np.sort(self.ops[~self.is_rotation, :2], axis=1).tolist()))

    def pair_rotations(self) -> np.ndarray:
        """Return where a gate, a rotation and the same gate make one rotation of two qubits."""
        gate, middle, again = self.ops[:-2], self.ops[1:-1], self.ops[2:]
        turned = (gate[:, :2] == middle[:, :1]) & (gate[:, 2:] != middle[:, 2:3])
        is_wrapped = (gate == again).all(axis=1) & (gate[:, 1] != ROTATION)
        starts = np.flatnonzero(is_wrapped & (middle[:, 1] == ROTATION) & turned.any(axis=1))
        return starts[np.diff(starts, prepend=-3) > 2]

    def resources(self, num_qubits: int, native: str = "cx") -> Resources:
        """Count the Rz layers, Rz gates, two-qubit gates and their layers in the circuit.

        The two-qubit gates are of a kind in :data:`.hardware.NATIVE_GATES`.
        """
        copies = (self.is_timed | ~self.is_rotation | ~is_quarter_turns(self.rates)).astype(int)
        if native == "rzz":
            copies[self.pair_rotations() + 2] = 0
        elif native == "iswap":
            # A CX takes two of these, and so do two CX in a row on one pair.
            gates = np.flatnonzero(~self.is_rotation)
            twins = twins_before(self.ops[gates])
            copies[np.setdiff1d(gates[twins < 0], gates[twins[twins >= 0]])] = 2
        ops = np.repeat(self.ops, copies, axis=0)
        rotations = int(np.count_nonzero(ops[:, 1] == ROTATION))
        depths = np.zeros((2, num_qubits), np.int64)
        _trace_depths(ops, depths)
        rz_depth, two_qubit_depth = depths.max(axis=1, initial=0).tolist()
        return Resources(rz_depth, rotations, len(ops) - rotations, two_qubit_depth)


def twins_before(ops: np.ndarray) -> np.ndarray:
    """Return, for each gate, the gate just before it on both its qubits; or else -1."""
    qubits = ops[:, :2].ravel()
    order = np.argsort(qubits, kind="stable")
    follows = (np.diff(qubits[order]) == 0) & (qubits[order[1:]] >= 0)
    before = np.full(len(qubits), -1)
    before[order[1:][follows]] = order[:-1][follows] // 2
    return np.where(before[::2] == before[1::2], before[::2], -1)


def gates_of(rows: Sequence[Sequence[int]]) -> Program:
    """Return the program of some two-qubit gates."""
    return Program(np.array(rows, np.int32).reshape(-1, 4), np.zeros(len(rows)))


def is_quarter_turns(rates: Any) -> Any:
    """Say whether a fixed rotation is a power of S, up to a phase; for one rate or an array."""
    return abs((rates / (math.pi / 4) + 0.5) % 1 - 0.5) < 1e-14


def concatenate(programs: Sequence[Program]) -> Program:
    """Return the programs one after another."""
    if not programs:
        return Program(np.empty((0, 4), np.int32), np.empty(0))
    ops, rates, phases = zip(*programs, strict=True)
    return Program(np.concatenate(ops), np.concatenate(rates), sum(phases))


@kernel
def _trace_depths(ops: np.ndarray, depths: np.ndarray) -> None:
    for at in range(len(ops)):
        a, b = ops[at, 0], ops[at, 1]
        if b == ROTATION:
            depths[0, a] += 1
        else:
            depths[0, a] = depths[0, b] = max(depths[0, a], depths[0, b])
            depths[1, a] = depths[1, b] = max(depths[1, a], depths[1, b]) + 1
