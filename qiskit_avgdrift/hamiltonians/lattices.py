"""Spin and fermion models on any graph."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.operators.fermions.jordan_wigner import from_majoranas, spin_orbital_qubits
from qiskit_avgdrift.operators.pauli import PauliSum, num_words
from qiskit_avgdrift.operators.pauli.pauli_sum import check_width
from qiskit_avgdrift.support.checks import (
    distinct_pairs,
    finite_number,
    positive_integer,
    require_memory,
)


def grid(*sides: int, periodic: bool = False) -> list[tuple[int, int]]:
    """Return the edges of a chain or a rectangular lattice, with sites numbered row by row."""
    shape = [positive_integer("each side", side) for side in sides]
    check_width(int(np.prod(shape, dtype=object)))
    sites = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    edges: list[tuple[int, int]] = []
    for axis, side in enumerate(shape):
        starts = np.arange(side if periodic and side > 2 else side - 1)
        ends = (sites.take(places % side, axis).ravel().tolist() for places in (starts, starts + 1))
        edges += zip(*ends, strict=True)
    return edges


def heisenberg(
    graph: Any, coupling: float | Sequence[float] = 1.0, field: float = 0.0, *, packed: bool = False
) -> SparsePauliOp | PauliSum:
    r"""Return the Heisenberg model on a graph.

    :math:`H = \sum_{ij} (J_x X_i X_j + J_y Y_i Y_j + J_z Z_i Z_j) + h \sum_i Z_i`

    Args:
        graph: A number of sites in a chain, a list of edges such as :func:`grid` gives, a
            ``CouplingMap``, or a rustworkx or NetworkX graph. Each edge counts once, unweighted.
        coupling: J, or its three components.
        field: h.
        packed: Return a :class:`PauliSum`.

    Raises:
        ValueError: If the graph or a number is invalid.

    Examples:
        >>> len(heisenberg(grid(2, 2)))
        12
    """
    if np.shape(coupling) not in ((), (3,)):
        raise ValueError("coupling must be one number or three")
    components = [finite_number("coupling", value) for value in np.broadcast_to(coupling, 3)]
    bonds = dict(zip("XYZ", components, strict=True))
    return _spin_model(graph, bonds, {"Z": finite_number("field", field)}).export(packed)


def ising(
    graph: Any, coupling: float = 1.0, field: float = 1.0, *, packed: bool = False
) -> SparsePauliOp | PauliSum:
    r"""Return the transverse-field Ising model on a graph.

    :math:`H = -J \sum_{ij} Z_i Z_j - h \sum_i X_i`

    Args:
        graph: A number of sites in a chain, a list of edges, or a graph as in :func:`heisenberg`.
        coupling: J.
        field: h.
        packed: Return a :class:`PauliSum`.

    Examples:
        >>> ising(2).paulis.to_labels()
        ['ZZ', 'IX', 'XI']
    """
    bonds, fields = (
        {"Z": -finite_number("coupling", coupling)},
        {"X": -finite_number("field", field)},
    )
    return _spin_model(graph, bonds, fields).export(packed)


def hubbard(
    graph: Any,
    hopping: float = 1.0,
    interaction: float = 4.0,
    chemical_potential: float = 0.0,
    *,
    spin_order: str = "interleaved",
    packed: bool = False,
) -> SparsePauliOp | PauliSum:
    r"""Return the Fermi-Hubbard model under Jordan-Wigner, on two qubits for each site.

    :math:`H = -t \sum_{ij\sigma} (a^\dagger_{i\sigma} a_{j\sigma} + h.c.)
    + U \sum_i n_{i\uparrow} n_{i\downarrow} - \mu \sum_{i\sigma} n_{i\sigma}`, with the graph as in
    :func:`heisenberg`. Site i has spin up on qubit 2i and spin down on qubit 2i + 1, unless
    ``spin_order="blocked"`` puts all up spins first. A qubit is 1 if its mode is occupied.

    Examples:
        >>> hubbard(3).num_qubits
        6
    """
    t, u = finite_number("hopping", hopping), finite_number("interaction", interaction)
    mu, (size, edges) = finite_number("chemical_potential", chemical_potential), _read_graph(graph)
    up, down = even = 2 * spin_orbital_qubits(size, spin_order)
    hops = even[:, np.vstack([edges, edges[:, ::-1]])].reshape(-1, 2) + np.array([0, 1])
    families = [
        (hops, -t / 2),
        (even.reshape(-1, 1) + np.array([0, 1]), u / 4 - mu / 2),
        (np.column_stack([up, up + 1, down, down + 1]), u / 4),
    ]

    def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((indices, np.full(len(indices), value)) for indices, value in families if value)

    count = sum(len(values) for _, values in batches())
    return from_majoranas(2 * size, count, batches, size * (u / 4 - mu)).export(packed)


def _spin_model(graph: Any, bonds: dict[str, float], fields: dict[str, float]) -> PauliSum:
    size, edges = _read_graph(graph)
    require_memory(256 * (len(edges) + size) * num_words(size), f"a model on {size} sites")
    sites = np.zeros((size, num_words(size)), np.uint64)
    index = np.arange(size)
    sites[index, index // 64] = np.uint64(1) << (index % 64).astype(np.uint64)
    parts = [
        (masks * (letter != "Z"), masks * (letter != "X"), np.full(len(masks), value))
        for masks, values in ((sites[edges[:, 0]] | sites[edges[:, 1]], bonds), (sites, fields))
        for letter, value in values.items()
    ]
    x, z, coeffs = map(np.concatenate, zip(*parts, strict=True))
    return PauliSum.from_terms(size, x, z, coeffs)


def _read_graph(graph: Any) -> tuple[int, np.ndarray]:
    """Return the number of sites and the distinct edges."""
    size = 0
    if isinstance(graph, int | np.integer):
        size, graph = int(graph), grid(int(graph))
    elif hasattr(graph, "get_edges"):
        size, graph = graph.size(), graph.get_edges()
    elif hasattr(graph, "edge_list"):
        size, graph = max(graph.node_indices(), default=-1) + 1, graph.edge_list()
    elif hasattr(graph, "number_of_nodes"):
        nodes = list(graph.nodes)
        numbered = set(nodes) == set(range(len(nodes)))
        places = {node: node if numbered else place for place, node in enumerate(nodes)}
        size, graph = len(nodes), [(places[a], places[b]) for a, b in graph.edges()]
    edges = distinct_pairs("graph", graph)
    size = max(size, int(edges.max(initial=-1)) + 1)
    if not size:
        raise ValueError("the graph has no sites")
    return check_width(size), edges
