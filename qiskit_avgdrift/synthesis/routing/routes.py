"""One pass through all bonds, with the swaps that bring their qubits together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.synthesis.coupling import pairs_of
from qiskit_avgdrift.synthesis.program import ROTATION, Program
from qiskit_avgdrift.synthesis.routing.annealing import Puzzle

#: What a move does to its two qubits.
BOND, SWAP = 1, 2


class Route(NamedTuple):
    """A network of swaps. Wire k is where the user's qubit k lies before and after the circuit.

    Attributes:
        opening: The gates before the first move, which are undone at the end.
        start: The wire of each qubit after those.
        moves: Rows of two qubits, the lower first, and of ``BOND``, ``SWAP`` or their sum.
        is_fermionic: Whether swaps are fermionic, so that hops lose their strings of Z.
    """

    opening: Program
    start: np.ndarray
    moves: np.ndarray
    is_fermionic: bool

    def couplers(self) -> np.ndarray:
        """Return the pairs of wires that gates act on."""
        wires, used = self.start.tolist(), self.opening.ops[~self.opening.is_rotation, :2].tolist()
        for a, b, action in self.moves.tolist():
            used.append([wires[a], wires[b]])
            if action & SWAP:
                wires[a], wires[b] = wires[b], wires[a]
        return pairs_of(used)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what a file needs."""
        ops, rates, phase = self.opening
        own = {
            "start": self.start,
            "moves": self.moves,
            "is_fermionic": np.array(self.is_fermionic),
        }
        return own | {"opening": ops, "opening_angles": np.append(rates, phase)}

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], num_qubits: int) -> Route:
        """Undo :meth:`arrays`, or raise ``ValueError``."""
        ops, angles, start, moves = map(
            arrays.__getitem__, ("opening", "opening_angles", "start", "moves")
        )

        def within(table: np.ndarray, least: list[int], most: list[int]) -> bool:
            is_table = table.dtype.kind == "i" and table.shape[1:] == (len(most),)
            return is_table and bool(((table >= least) & (table <= most)).all())

        last = num_qubits - 1
        if not (
            within(ops, [0, ROTATION, 0, 0], [last, last, 2, 2])
            and within(moves, [0, 0, BOND], [last, last, BOND + SWAP])
            and angles.shape == (len(ops) + 1,)
            and np.array_equal(np.sort(start), np.arange(num_qubits))
        ):
            raise ValueError("its swaps are not valid")
        opening = Program(ops.astype(np.int32), angles[:-1].astype(float), float(angles[-1]))
        return cls(opening, start.astype(np.int64), moves, bool(arrays["is_fermionic"]))


class _Layer:
    """Moves on distinct qubits, all while they lie as at one time of the tracks."""

    def __init__(self, time: int) -> None:
        self.time, self.busy = time, set[int]()
        self.actions: dict[tuple[int, int], int] = {}

    def add(self, pair: tuple[int, int], action: int) -> None:
        self.actions[pair] = self.actions.get(pair, 0) | action
        self.busy.update(pair)


def layered(puzzle: Puzzle, pairs: np.ndarray, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the moves of tracks that meet every bond, and the layer of each bond."""
    last = tracks.shape[1] - 2
    first, *swaps, final = marked = [_Layer(max(1, time)) for time in range(last + 1)]
    for layer in swaps:
        holders = dict(zip(tracks[:, layer.time].tolist(), range(len(tracks)), strict=True))
        for a, site in enumerate(tracks[:, layer.time + 1].tolist()):
            if a < holders[site]:
                layer.add((a, holders[site]), SWAP)
    gains, extra = puzzle.gains_along(tracks), list[_Layer]()
    meets, is_marked = puzzle.distances_along(tracks) == 1, gains.max(axis=1) > 0
    for bond in np.argsort(~is_marked, kind="stable").tolist():
        a, b = pairs[bond].tolist()
        if is_marked[bond]:
            layer = marked[gains[bond].argmax()]
        else:
            fits = (e for e in (first, final, *extra, *swaps) if meets[bond, e.time - 1])
            if not (free := [each for each in fits if not each.busy & {a, b}]):
                extra += (free := [_Layer(1 + int(meets[bond].argmax()))])
            layer = free[0]
        layer.add((a, b), BOND)
    rows, numbers = [], dict[tuple[int, int], int]()
    for number, layer in enumerate([first, *sorted([*extra, *swaps], key=lambda e: e.time), final]):
        for pair, action in sorted(layer.actions.items(), key=lambda each: each[1] == SWAP):
            rows.append((*pair, action))
            numbers |= {pair: number} if action & BOND else {}
    return np.array(rows, np.int64), np.array([numbers[a, b] for a, b in pairs.tolist()])
