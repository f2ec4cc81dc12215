"""The errors that a formula makes far from the observables, where its gates still reach them.

A patch around an observable knows nothing of an impurity, a fast region or a drive outside it.
Steps that are too long for those can send in a wave that the true evolution does not have. So the
circuit's whole causal cone is tiled with small patches, on which each qubit's own error is found.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from qiskit_avgdrift.operators.pauli import PauliSum, num_words
from qiskit_avgdrift.simulation.patches import Patch
from qiskit_avgdrift.simulation.subsystems.regions import NEAR, Region, Tiling
from qiskit_avgdrift.synthesis.steps import Run

#: The most regions that are examined, nearest first. Regions that are alike count once.
MOST_REGIONS = 256
# Small patches can overstate errors severalfold. So a region counts by how far it
# lies over those beside the observables, whose effect the large patches show. The regions of an
# even lattice differ by about this factor.
_ALIKE = 1.5
# A wave that gathers on one qubit again shows its infidelity, which the weights of a multi-product
# formula do not cancel. That error is about this many times the square of a patch's largest.
_REFOCUSED = 4.0


class ConeErrors(NamedTuple):
    """The errors of single qubits' Paulis in a causal cone.

    Attributes:
        largest: The largest of all.
        excess: The most by which one is worse than those beside the observables.
        work: About the nanoseconds that they took to find.
    """

    largest: float
    excess: float
    work: float


class _Tile(NamedTuple):
    """A region, its distance in couplings from the observables, and its patch in two states."""

    distance: float
    region: Region
    patches: tuple[Patch, Patch]


class CausalCone:
    """The regions whose gates can reach some observables.

    Args:
        tiling: The system.
        sources: The qubits that the observables act on.
        is_checked: The qubits whose own error is found already, since it is asked for.
    """

    def __init__(self, tiling: Tiling, sources: np.ndarray, is_checked: np.ndarray) -> None:
        graph = tiling.couplings > 0
        self._distances = dijkstra(graph, indices=sources, unweighted=True, min_only=True)
        qubits = np.argsort(self._distances, kind="stable")
        qubits = qubits[np.isfinite(self._distances[qubits]) & ~is_checked[qubits]]
        terms = _on_each(qubits, len(is_checked), is_z_alone=tiling.keeps_number)
        self._regions_left = tiling.regions(terms, np.arange(len(terms)))
        self._tiles, self._tiled_to = dict[tuple, _Tile](), 0.0

    def _within(self, radius: int) -> list[_Tile]:
        """Return the distinct tiles that so many blocks reach, up to one more than are examined.

        Each layer of gates widens the cone by one coupling at most.
        """
        while self._tiled_to <= radius and len(self._tiles) <= MOST_REGIONS:
            if (region := next(self._regions_left, None)) is None:
                break
            own, disturbed = region.tile(), region.tile(True)
            self._tiled_to = self._distances[region.core].min()
            key = (own.fingerprint(), disturbed.fingerprint())
            self._tiles.setdefault(key, _Tile(self._tiled_to, region, (own, disturbed)))
        return [each for each in self._tiles.values() if each.distance <= radius]

    def num_patches(self, num_blocks: int) -> int:
        """Return the patches on which a run of so many blocks is simulated."""
        return 2 * min(len(self._within(num_blocks)), MOST_REGIONS)

    def errors(self, runs: list[Run], at: int) -> ConeErrors:
        """Return the errors of single qubits, at a place among the tiling's times."""
        tiles = self._within(len(runs[0].schedule.groups))[:MOST_REGIONS]
        weights = np.array([run.weight for run in runs])
        errors, work, keyed = np.zeros(len(tiles)), 0.0, [(run, run.key) for run in runs]
        for place, (_, region, patches) in enumerate(tiles):
            for patch in patches:
                before, gaps = patch.work, region.gaps(patch, keyed, at)
                refocused = _REFOCUSED * abs(weights @ (gaps**2).max(axis=1))
                errors[place] = max(errors[place], np.abs(weights @ gaps).max() + refocused)
                work += patch.work - before
        is_near = np.array([each.distance <= NEAR for each in tiles], bool)
        # A geometric mean, so that one impurity beside the observables hides no other.
        usual = errors[is_near].prod() ** (1 / is_near.sum()) if is_near.any() else 0.0
        excess = (errors[~is_near] - _ALIKE * usual).max(initial=0)
        return ConeErrors(float(errors.max(initial=0)), float(excess), work)

    def unexamined(self, run: Run) -> int | None:
        """Return the distance, in couplings, from which a run's cone is not examined, if any."""
        left = self._within(len(run.schedule.groups))[MOST_REGIONS:]
        return int(left[0].distance) if left else None


def _on_each(qubits: np.ndarray, width: int, *, is_z_alone: bool) -> PauliSum:
    """Return X, Y and Z of each qubit in turn, or Z alone."""
    letters = np.array([[0, 1]] if is_z_alone else [[1, 0], [1, 1], [0, 1]], np.uint64)
    bits = np.zeros((len(qubits), 1, num_words(width)), np.uint64)
    bits[np.arange(len(qubits)), 0, qubits // 64] = np.uint64(1) << (qubits % 64).astype(np.uint64)
    x, z = ((bits * each[:, None]).reshape(-1, bits.shape[2]) for each in letters.T)
    return PauliSum(width, x, z, np.ones(len(x)))
