"""The gates that take the user's qubits to where a network of swaps starts.

Wires are numbered in the network's Jordan-Wigner order, and ``order[w]`` is the user's qubit that
it wants on wire ``w``. For fermions, each two modes that change their order owe a CZ.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from qiskit_avgdrift.synthesis.bonds.two_qubit import FERMIONIC, NOTHING, PLAIN, bond_program
from qiskit_avgdrift.synthesis.coupling import token_swaps
from qiskit_avgdrift.synthesis.program import X_AXIS, Z_AXIS, Program, concatenate, gates_of


def _swaps(pairs: list[tuple[int, int]], kind: int) -> Program:
    return concatenate([bond_program(NOTHING, None, kind).on(np.array(pair)) for pair in pairs])


def moved(homes: np.ndarray, order: np.ndarray, pairs: np.ndarray | None) -> Program:
    """Return plain swaps over the pairs that bring each qubit from its home wire to its place."""
    if pairs is None or np.array_equal(homes[order], np.arange(len(order))):
        return concatenate([])
    return _swaps(token_swaps(pairs, homes[order], np.arange(len(order))), PLAIN)


def sorted_modes(before: np.ndarray, order: np.ndarray) -> Program:
    """Return fermionic swaps of neighbours that bring modes from one order to another."""
    targets, swaps = np.argsort(order)[before].tolist(), []
    for layer in range(len(order)):
        for wire in range(layer % 2, len(order) - 1, 2):
            if targets[wire] > targets[wire + 1]:
                targets[wire : wire + 2] = targets[wire + 1], targets[wire]
                swaps.append((wire, wire + 1))
    return _swaps(swaps, FERMIONIC)


def signs(order: np.ndarray, species: np.ndarray) -> Iterator[Program]:
    """Yield ways to pay the CZ gates of modes that lie in a new order without having moved.

    The first is gate by gate. If each species has kept its own order, the members of it that
    another mode has passed are consecutive, so a ladder of CX gives their parity in two CZ or one.
    """
    passed = np.triu(order[:, None] > order, 1)
    # By their distance, which puts gates on distinct modes next to each other.
    direct = sorted(np.argwhere(passed).tolist(), key=lambda pair: pair[1] - pair[0])
    yield gates_of([(a, b, Z_AXIS, Z_AXIS) for a, b in direct])
    kinds, passed = species[order], passed | passed.T
    if (passed & (kinds[:, None] == kinds)).any():
        return
    for way, is_late in itertools.product((1, -1), (False, True)):
        rows = []
        for kind in range(kinds.max()):
            run, others = np.flatnonzero(kinds == kind)[::way], np.flatnonzero(kinds > kind)
            users, ends = np.nonzero(np.diff(passed[others][:, run], axis=1, append=False))
            # The next rung may be nearer. Its parity has one member too many, which is taken out.
            is_moved = is_late & (ends + 1 < len(run))
            ends = ends + is_moved
            links = [(a, b, Z_AXIS, Z_AXIS) for a, b in zip(others[users], run[ends], strict=True)]
            ladder = [(run[k], run[k + 1], Z_AXIS, X_AXIS) for k in range(ends.max(initial=0))]
            rows += [*itertools.compress(links, is_moved), *ladder, *links, *ladder[::-1]]
        yield gates_of(rows)
