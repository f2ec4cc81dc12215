"""Undoing a Clifford frame in one go, with far fewer gates than built it."""

import math

import numpy as np

from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.support.compiled import borrowed, integer, kernel
from qiskit_avgdrift.synthesis.frames.upcoming_strings import Window, apply_gate, best_gate, propose
from qiskit_avgdrift.synthesis.program import FIXED, ROTATION, Program, concatenate


def restore(window: Window, depth_penalty: float, most: int) -> Program | None:
    """Return gates and quarter turns that bring a frame home, up to a phase; None past ``most``."""
    width = len(window.codes)
    first = len(window.signs) - 2 * width
    neighbours = np.bincount(window.edges.ravel(), minlength=width)
    gates = np.empty((min(most, 4 * width * width), 4), np.int32)
    if (length := _bring_home(window, neighbours, depth_penalty, gates)) < 0:
        return None
    gates = gates[:length]
    rows = first + np.arange(2 * width)
    images = (window.codes[(rows - first) // 2, rows] & 3) * (
        1 - 2 * window.signs[rows].astype(int)
    )
    return concatenate([Program(gates, np.zeros(length)), turns_home(images)])


def turns_home(images: np.ndarray) -> Program:
    """Return quarter turns that undo the signed letters that X and Z on each qubit have become."""
    turns = [
        (qubit, axis, sign)
        for qubit, pair in enumerate(images.reshape(-1, 2).tolist())
        for axis, sign in _fewest_turns()[tuple(pair)]
    ]
    ops = np.array([(qubit, ROTATION, axis, FIXED) for qubit, axis, _ in turns], np.int32)
    rates = [sign * math.pi / 4 for _, _, sign in turns]
    return Program(ops.reshape(-1, 4), np.array(rates, float))


@memoized(1)
def _fewest_turns() -> dict[tuple[int, ...], list[tuple[int, int]]]:
    """Map the signed letters that X and Z have become to the fewest quarter turns that undo it."""

    def turned(letter: int, axis: int, sign: int) -> int:
        offset = (abs(letter) - 1 - axis) % 3
        direction = (1 if letter > 0 else -1) * (sign if offset == 1 else -sign)
        return direction * ((axis - offset) % 3 + 1) if offset else letter

    found: dict[tuple[int, ...], list[tuple[int, int]]] = {(1, 3): []}
    queue = list(found)
    for pair in queue:
        for axis in (2, 0, 1):
            for sign in (1, -1):
                before = tuple(turned(letter, axis, -sign) for letter in pair)
                if before not in found:
                    found[before] = [(axis, sign), *found[pair]]
                    queue.append(before)
    return found


@kernel
def _bring_home(
    window: Window, neighbours: np.ndarray, depth_penalty: float, gates: np.ndarray
) -> int:
    """Finish one qubit after another, the nearest first. On a tree, only a leaf can be next.

    Returns the number of gates, or -1 if they do not fit.
    """
    window, neighbours, gates = borrowed((window, neighbours, gates))
    width, distances, length = len(window.codes), window.distances, 0
    first = len(distances) - 2 * width
    for _ in range(width):
        qubit, least = -1, 1 << 30
        for other in range(width):
            distance = distances[first + 2 * other] + distances[first + 2 * other + 1]
            if 0 <= neighbours[other] <= 1 and distance < least:
                qubit, least = other, distance
        row, kept = first + 2 * qubit, integer(-1)
        row += distances[row + 1] < distances[row]
        for _ in range(2):
            while distances[row]:
                if length == len(gates):
                    return -1
                for entry in range(2 * width):
                    window.watched[entry] = first + entry
                    weight = 4.0 if entry >> 1 == qubit else 1.0
                    window.stakes[entry, 0] = weight / (1.0 + distances[first + entry])
                    window.stakes[entry, 1] = weight / (2.0 + distances[first + entry])
                num_pairs = propose(window, row, integer(0))
                a, b, p, q = best_gate(window, num_pairs, 2 * width, depth_penalty, kept)
                apply_gate(window, a, b, p, q)
                gates[length, 0], gates[length, 1], gates[length, 2], gates[length, 3] = a, b, p, q
                length += 1
            row, kept = first + ((row - first) ^ 1), row
        neighbours[qubit] = -1
        for edge in range(len(window.edges)):
            for side in range(2):
                if window.edges[edge, side] == qubit:
                    neighbours[window.edges[edge, 1 - side]] -= 1
    return length
