"""The search for layers of swaps in which the two qubits of every bond meet.

Qiskit's routers keep the order of gates and pay for each swap in full. In a product formula the
order of the bonds is free, a swap merges into a bond on the same pair for little or nothing, and
the bonds at the two ends of a pass are shared with the next. So this search anneals the *tracks*
of the qubits: where each lies before and after every layer of swaps.

The first and the last layer are not carried out. A swap there marks a bond for an end of the pass.
"""

import math
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import ranks_within
from qiskit_avgdrift.support.compiled import borrowed, integer, kernel, subroutine

_EMPTY = -1
# The steps of the temperature, and the factor on the penalty of a bond that is not met after one.
_STAGES, _INSISTENCE = 128, 1.06


class Puzzle(NamedTuple):
    """Bonds and a graph of sites.

    Attributes:
        pairs: The two qubits of each bond.
        metrics: For each, which of the two ``distances`` must be one.
        gains: For each, what a swap of its pair saves within the pass, and at an end.
        bonds: A padded list for each qubit.
        degrees: The length of each list.
        neighbours: For each site, a padded list of those that it can swap with.
        valences: The length of each list.
        distances: Between sites: over all couplers, and over those that can swap.
        tolls: For each qubit and site, the cost of starting there.
        swap: The cost of a swap by itself.
    """

    pairs: np.ndarray
    metrics: np.ndarray
    gains: np.ndarray
    bonds: np.ndarray
    degrees: np.ndarray
    neighbours: np.ndarray
    valences: np.ndarray
    distances: np.ndarray
    tolls: np.ndarray
    swap: float

    @classmethod
    def of(
        cls,
        pairs: np.ndarray,
        metrics: np.ndarray,
        gains: np.ndarray,
        swapping: np.ndarray,
        distances: np.ndarray,
        tolls: np.ndarray,
        swap: float,
    ) -> "Puzzle":
        """Make the lists, where ``swapping`` has the pairs of sites that can swap."""
        bonds = _lists(pairs.ravel(), np.arange(pairs.size) // 2, len(tolls))
        neighbours = _lists(swapping.ravel(), swapping[:, ::-1].ravel(), tolls.shape[1])
        return cls(pairs, metrics, gains, *bonds, *neighbours, distances, tolls, swap)

    def distances_along(self, tracks: np.ndarray) -> np.ndarray:
        """Return how far apart each bond's qubits are, at each time but the first and the last."""
        first, second = tracks[self.pairs.T, 1:-1]
        return self.distances[self.metrics[:, None], first, second]

    def gaps(self, tracks: np.ndarray) -> np.ndarray:
        """Return by how many sites each bond's qubits fail to meet."""
        return self.distances_along(tracks).min(axis=1) - 1

    def gains_along(self, tracks: np.ndarray) -> np.ndarray:
        """Return what each bond saves if it is applied with each layer."""
        first, second = tracks[self.pairs.T]
        columns = [1, *[0] * (tracks.shape[1] - 3), 1]
        return (first[:, 1:] == second[:, :-1]) * self.gains[:, columns]

    def price(self, tracks: np.ndarray) -> float:
        """Return what a pass costs more than its bonds would, each by itself."""
        swaps = np.count_nonzero(np.diff(tracks[:, 1:-1])) / 2
        tolls = np.take_along_axis(self.tolls, tracks[:, 1:2], axis=1).sum()
        return float(self.swap * swaps + tolls - self.gains_along(tracks).max(axis=1).sum())


def _lists(owners: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    sizes, order = np.bincount(owners, minlength=count), np.argsort(owners, kind="stable")
    table = np.zeros((count, sizes.max()), np.int64)
    table[owners[order], ranks_within(sizes)] = values[order]
    return table, sizes


def annealed(
    puzzle: Puzzle,
    tracks: np.ndarray,
    heat: tuple[float, float],
    moves: int,
    seed: int,
    *,
    insists: bool = True,
) -> np.ndarray:
    """Return better tracks, with a row for each qubit, after cooling between two temperatures.

    Those are counted in swaps. With ``insists``, a bond that is not met costs more and more.
    """
    tracks = np.array(tracks, np.int64, order="C")
    holders = np.full((len(puzzle.valences), tracks.shape[1]), _EMPTY)
    holders[tracks, np.arange(tracks.shape[1])] = np.arange(len(tracks))[:, None]
    state = np.random.default_rng(seed).integers(1, 2**63, 1, np.uint64)
    penalties = np.full(len(puzzle.pairs), puzzle.swap)
    for temperature in np.geomspace(*heat, _STAGES) * puzzle.swap:
        _anneal(puzzle, tracks, holders, temperature, penalties, moves // _STAGES, state)
        penalties[insists & (puzzle.gaps(tracks) > 0)] *= _INSISTENCE
    return tracks


@subroutine
def _below(state: np.ndarray, count: int) -> int:
    """Return a random integer, by Knuth's linear congruence."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (integer(state[0] >> np.uint64(33)) * count) >> 31


@subroutine
def _qubit_cost(
    puzzle: Puzzle, tracks: np.ndarray, qubit: int, skipped: int, penalties: np.ndarray
) -> float:
    """Return what a qubit's start and bonds add, leaving out its bond with ``skipped``."""
    last, total = tracks.shape[1] - 1, puzzle.tolls[qubit, tracks[qubit, 1]]
    for index in range(puzzle.degrees[qubit]):
        bond = puzzle.bonds[qubit, index]
        other, metric = puzzle.pairs[bond, 0] + puzzle.pairs[bond, 1] - qubit, puzzle.metrics[bond]
        if other == skipped:
            continue
        nearest, gain = 1 << 30, 0.0
        for time in range(1, last):
            here, there = tracks[qubit, time], tracks[other, time]
            distance = puzzle.distances[metric, here, there]
            nearest = min(nearest, distance)
            if distance == 1:
                if tracks[qubit, time + 1] == there:
                    gain = max(gain, puzzle.gains[bond, integer(time + 1 == last)])
                if time == 1 and tracks[qubit, 0] == there:
                    gain = max(gain, puzzle.gains[bond, 1])
        total += penalties[bond] * (nearest - 1) - gain
    return total


@subroutine
def _toggle(puzzle: Puzzle, tracks: np.ndarray, a: int, b: int, layer: int) -> float:
    """Return the cost of adding or removing a swap of two qubits; infinite if none can be."""
    here, there = tracks[a, layer], tracks[b, layer]
    cost = puzzle.swap if 0 < layer < tracks.shape[1] - 2 else puzzle.swap / 16
    if tracks[a, layer + 1] == there:
        return -cost
    is_idle = tracks[a, layer + 1] == here and tracks[b, layer + 1] == there
    return cost if is_idle and puzzle.distances[1, here, there] == 1 else math.inf


@subroutine
def _company(puzzle: Puzzle, holders: np.ndarray, site: int, qubit: int) -> int:
    """Count the neighbours of a site that hold any qubit but one."""
    count = 0
    for index in range(puzzle.valences[site]):
        holder = holders[puzzle.neighbours[site, index], 0]
        count += holder != _EMPTY and holder != qubit
    return count


@subroutine
def _exchange(tracks: np.ndarray, a: int, b: int, start: int, stop: int) -> None:
    for time in range(start, stop):
        tracks[a, time], tracks[b, time] = tracks[b, time], tracks[a, time]


@kernel
def _anneal(
    puzzle: Puzzle,
    tracks: np.ndarray,
    holders: np.ndarray,
    temperature: float,
    penalties: np.ndarray,
    moves: int,
    state: np.ndarray,
) -> None:
    """Exchange two qubits' tracks over a span, which begins and ends at a swap or at an end."""
    puzzle, tracks, holders, penalties, state = borrowed(
        (puzzle, tracks, holders, penalties, state)
    )
    length, nobody = tracks.shape[1], integer(_EMPTY)
    for _ in range(moves):
        a, layer = _below(state, len(tracks)), _below(state, length - 1)
        kind, anchor = _below(state, integer(8)), a
        if kind == 0 and puzzle.degrees[a]:
            bond = puzzle.bonds[a, _below(state, puzzle.degrees[a])]
            anchor = puzzle.pairs[bond, 0] + puzzle.pairs[bond, 1] - a
        site = tracks[anchor, layer]
        if not puzzle.valences[site]:
            continue
        site = puzzle.neighbours[site, _below(state, puzzle.valences[site])]
        b, start, stop, change = holders[site, layer], integer(0), length, 0.0
        allowed = -temperature * math.log((_below(state, integer(1 << 30)) + 1) / (1 << 30))
        if b == _EMPTY:
            # A gate has only its own qubits, so a site is either in use throughout or never.
            # Only a qubit at the tip of a branch moves, which keeps the sites connected.
            home = tracks[a, 0]
            is_still = _company(puzzle, holders, home, a) == 1 <= _company(puzzle, holders, site, a)
            for time in range(length):
                is_still &= tracks[a, time] == home
            if is_still:
                change -= _qubit_cost(puzzle, tracks, a, nobody, penalties)
                for time in range(length):
                    tracks[a, time] = site
                if change + _qubit_cost(puzzle, tracks, a, nobody, penalties) > allowed:
                    site, home = home, site
                for time in range(length):
                    tracks[a, time], holders[site, time], holders[home, time] = site, a, _EMPTY
            continue
        if kind > 1:
            change = _toggle(puzzle, tracks, a, b, layer)
            start, stop = (layer + 1, stop) if kind & 1 else (start, layer + 1)
            other = _below(state, length - 1)
            if kind > 3 and other != layer and _toggle(puzzle, tracks, a, b, other) < math.inf:
                change += _toggle(puzzle, tracks, a, b, other)
                start, stop = min(layer, other) + 1, max(layer, other) + 1
        if a == b or change == math.inf:
            continue
        change -= _qubit_cost(puzzle, tracks, a, nobody, penalties) + _qubit_cost(
            puzzle, tracks, b, a, penalties
        )
        _exchange(tracks, a, b, start, stop)
        change += _qubit_cost(puzzle, tracks, a, nobody, penalties) + _qubit_cost(
            puzzle, tracks, b, a, penalties
        )
        if change > allowed:
            _exchange(tracks, a, b, start, stop)
            continue
        for time in range(start, stop):
            holders[tracks[a, time], time], holders[tracks[b, time], time] = a, b
