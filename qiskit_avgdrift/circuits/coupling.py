"""From a device's coupling map to the tree that a circuit's two-qubit gates follow."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from qiskit.transpiler import CouplingMap
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from qiskit_avgdrift.support.checks import distinct_pairs

CouplingLike: TypeAlias = CouplingMap | Sequence[Sequence[int]] | np.ndarray


def pairs_of(coupling: CouplingLike) -> np.ndarray:
    """Return the coupled pairs of qubits, each once and in ascending order."""
    is_map = isinstance(coupling, CouplingMap)
    return distinct_pairs("coupling_map", coupling.get_edges() if is_map else coupling)  # type: ignore[union-attr]


def pairs_among(coupling: CouplingLike, qubits: Sequence[int]) -> np.ndarray:
    """Return the pairs that join the given qubits, numbered by their places in that list."""
    pairs = pairs_of(coupling)
    places = np.full(max(pairs.max(initial=0), *qubits) + 1, -1)
    places[list(qubits)] = np.arange(len(qubits))
    return pairs_of(places[pairs[(places[pairs] >= 0).all(axis=1)]])


def line(num_qubits: int) -> np.ndarray:
    """Return the pairs of neighbours on a line."""
    return np.column_stack([np.arange(num_qubits - 1), np.arange(1, num_qubits)])


def is_complete(pairs: np.ndarray, num_qubits: int) -> bool:
    """Say whether distinct pairs join every two of the qubits."""
    return len(pairs) == num_qubits * (num_qubits - 1) // 2


def spanning_tree(pairs: np.ndarray, num_qubits: int) -> np.ndarray | None:
    """Return a tree as in :mod:`qiskit_avgdrift.pauli.trees`, or None if the pairs leave gaps.

    Pairs close in number are preferred, since Pauli strings of fermions and lattices run that way.
    """
    lengths = (pairs[:, 1] - pairs[:, 0]).astype(float)
    graph = coo_array((lengths, pairs.T.astype(np.int32)), shape=(num_qubits, num_qubits))
    order, parents = breadth_first_order(minimum_spanning_tree(graph), 0, directed=False)
    if len(order) < num_qubits:
        return None
    return np.column_stack([order[:0:-1], parents[order[:0:-1]]]).astype(np.int64)
