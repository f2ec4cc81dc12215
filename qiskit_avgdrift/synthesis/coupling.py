"""From a device's coupling map to the tree that a circuit's two-qubit gates follow."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import rustworkx
from qiskit.transpiler import CouplingMap
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree, shortest_path

from qiskit_avgdrift.support.checks import UnsuitableMethod, distinct_pairs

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
    """Return the pairs of neighbours on a linear chain of qubits."""
    return np.column_stack([np.arange(num_qubits - 1), np.arange(1, num_qubits)])


def ladder_of(qubits: np.ndarray) -> np.ndarray:
    """Return the pairs of a ladder whose rows are the two halves of some qubits."""
    rows = qubits.reshape(2, -1)
    return pairs_of(np.vstack([rows.T, *rows[:, line(rows.shape[1])]]))


def is_complete(pairs: np.ndarray, num_qubits: int) -> bool:
    """Say whether distinct pairs join every two of the qubits."""
    return len(pairs) == num_qubits * (num_qubits - 1) // 2


def graph_of(pairs: np.ndarray, num_qubits: int) -> csr_array:
    """Return pairs as SciPy's graph algorithms take them."""
    links = (np.ones(len(pairs)), pairs.T.astype(np.int32))
    return coo_array(links, shape=(num_qubits, num_qubits)).tocsr()


def distances_in(pairs: np.ndarray, num_qubits: int) -> np.ndarray:
    """Return how many couplers lie between every two qubits; ``num_qubits`` if no path does."""
    distances = shortest_path(graph_of(pairs, num_qubits), directed=False, unweighted=True)
    return np.minimum(distances, num_qubits).astype(np.int64)


def token_swaps(
    pairs: np.ndarray, sources: np.ndarray, targets: np.ndarray
) -> list[tuple[int, int]]:
    """Return swaps of coupled pairs that take what lies on each source to its target."""
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(sources)))
    graph.add_edges_from_no_data(list(map(tuple, pairs.tolist())))
    wanted = dict(zip(sources.tolist(), targets.tolist(), strict=True))
    return list(rustworkx.graph_token_swapper(graph, wanted, 16, 0, parallel_threshold=2**31))


def spanning_tree(pairs: np.ndarray, num_qubits: int) -> np.ndarray | None:
    """Return a tree as in :mod:`.pauli.trees`, or None if the pairs leave gaps.

    Pairs close in number are preferred, since Pauli strings of fermions and lattices run that way.
    """
    lengths = (pairs[:, 1] - pairs[:, 0]).astype(float)
    graph = coo_array((lengths, pairs.T.astype(np.int32)), shape=(num_qubits, num_qubits))
    order, parents = breadth_first_order(minimum_spanning_tree(graph), 0, directed=False)
    if len(order) < num_qubits:
        return None
    return np.column_stack([order[:0:-1], parents[order[:0:-1]]]).astype(np.int64)


class CouplingTree(NamedTuple):
    """Where two-qubit gates may act.

    Attributes:
        edges: A tree of the Hamiltonian's qubits, as in :mod:`.pauli.trees`.
        links: The coupled pairs that have a qubit past those, which controls may use.
    """

    edges: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, coupling: CouplingLike | None, num_qubits: int) -> "CouplingTree | None":
        """Return the device of a coupling map, or None if any two qubits may interact.

        Raises:
            UnsuitableMethod: If the map does not connect the Hamiltonian's qubits among themselves.
        """
        if coupling is None:
            return None
        pairs = pairs_of(coupling)
        own = pairs[pairs[:, 1] < num_qubits]
        if is_complete(own, num_qubits):
            return None
        if (edges := spanning_tree(own, num_qubits)) is None:
            raise UnsuitableMethod(f"coupling_map does not connect qubits 0 to {num_qubits - 1}")
        return cls(edges, pairs[pairs[:, 1] >= num_qubits])

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], num_qubits: int) -> "CouplingTree | None":
        """Return the device among saved arrays, if any; raise ``ValueError`` if it is not valid."""
        if (edges := arrays.get("edges")) is None:
            return None
        fits = edges.shape == (num_qubits - 1, 2) and edges.max(initial=0) < num_qubits
        tree = spanning_tree(pairs_of(edges), num_qubits) if fits else None
        if tree is None or not np.array_equal(tree, edges):
            raise ValueError("its edges are not valid")
        return cls(tree, pairs_of(arrays.get("links", edges[:0])))

    def tree(self, controls: Collection[int]) -> np.ndarray:
        """Return the tree, grown by the controls that follow its last qubit if links join them."""
        size = len(self.edges) + 1
        wanted, grown = set(range(size, max(controls, default=0) + 1)), list[list[int]]()
        if not wanted <= set(controls):
            return self.edges
        links = [*self.links.tolist(), *self.links[:, ::-1].tolist()]
        while wanted:
            joined = {*range(size), *(child for child, _ in grown)}
            found = [link for link in links if link[0] in wanted and link[1] in joined]
            if not found:
                return self.edges
            grown.insert(0, found[0])
            wanted.remove(found[0][0])
        return np.vstack([np.array(grown, np.int64).reshape(-1, 2), self.edges])

    def reaches(self, controls: Collection[int]) -> bool:
        """Say whether there are controls, and gates can follow the device to all of them."""
        return bool(controls) and max(controls) <= len(self.tree(controls))
