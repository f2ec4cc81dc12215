"""Hamiltonians of HamLib's kinds that are not in it, and a Z2 gauge theory."""

import itertools

import numpy as np
import rustworkx
from qiskit.quantum_info import SparsePauliOp
from rustworkx.generators import cycle_graph, grid_graph, hexagonal_lattice_graph


def summed(parts, width):
    """Add operators on given qubits, and drop the constant."""
    total = SparsePauliOp.sum([each.apply_layout(list(qubits), width) for each, qubits in parts])
    total = total.simplify()
    total = total[(total.paulis.x | total.paulis.z).any(axis=1)]
    return SparsePauliOp(total.paulis, total.coeffs.real)


def on_sites(size, *sites):
    return [size * site + bit for site in sites for bit in range(size)]


def z2_gauge(columns, rows, periodic=False):
    """ZZZZ on each plaquette, and a field of X on each link."""
    links = {}

    def link(x, y, direction):
        place = (x % columns, y % rows) if periodic else (x, y)
        return links.setdefault((*place, direction), len(links))

    terms = [
        ("ZZZZ", [link(x, y, 0), link(x, y, 1), link(x + 1, y, 1), link(x, y + 1, 0)], -1.0)
        for x, y in itertools.product(range(columns), range(rows))
    ]
    fields = [("X", [qubit], -0.7) for qubit in links.values()]
    return SparsePauliOp.from_sparse_list(terms + fields, len(links))


def encoded(matrix, encoding):
    """Return a mode's operator in the binary, Gray or unary code."""
    levels = len(matrix)
    if encoding != "unary":
        words = np.arange(levels) ^ (np.arange(levels) >> 1) * (encoding == "gray")
        order = np.argsort(words)
        return SparsePauliOp.from_operator(matrix[np.ix_(order, order)])
    parts = []
    for row, column in zip(*matrix.nonzero(), strict=True):
        qubits = [row] if row == column else [column, row]
        entry = np.diag([0, 1]) if row == column else np.outer(np.eye(4)[2], np.eye(4)[1])
        part = SparsePauliOp.from_operator(matrix[row, column] * entry)
        parts.append(part.apply_layout(list(map(int, qubits)), levels))
    return SparsePauliOp.sum(parts)


def bose_hubbard(graph, levels, encoding):
    number, edges, sites = np.arange(levels), graph.edge_list(), len(graph)
    lowering = encoded(np.diag(np.sqrt(number[1:]), 1), encoding)
    hop, size = lowering.tensor(lowering.adjoint()), lowering.num_qubits
    repulsion = encoded(np.diag(5.0 * number * (number - 1)), encoding)
    parts = [(-hop - hop.adjoint(), on_sites(size, *edge)) for edge in edges]
    parts += [(repulsion, on_sites(size, site)) for site in range(sites)]
    return summed(parts, size * sites)


def max_3sat(variables, clauses, seed):
    rng, parts = np.random.default_rng(seed), []
    for _ in range(clauses):
        violated = SparsePauliOp.from_operator(np.diag(np.eye(8)[rng.integers(8)]))
        parts.append((violated, rng.choice(variables, 3, replace=False).tolist()))
    return summed(parts, variables)


def colouring(vertices, edges, colours, seed):
    """One for each edge of a random graph whose ends have the same colour, in binary."""
    size = (colours - 1).bit_length()
    is_same = np.diag(np.arange(2**size) < colours).astype(float)
    penalty = SparsePauliOp.from_operator(np.diag(is_same.ravel()))
    graph = rustworkx.undirected_gnm_random_graph(vertices, edges, seed)
    return summed([(penalty, on_sites(size, *edge)) for edge in graph.edge_list()], size * vertices)


def salesman(size, seed):
    """The length of a tour of 2^size cities, with each stop's city in binary."""
    cities = np.random.default_rng(seed).random((2**size, 2))
    distances = np.linalg.norm(cities[:, None] - cities, axis=2)
    leg = SparsePauliOp.from_operator(np.diag(distances.ravel()))
    stops = [(stop, (stop + 1) % 2**size) for stop in range(2**size)]
    return summed([(leg, on_sites(size, *pair)) for pair in stops], size * 2**size)


def vibrations(modes, levels, seed):
    """Random cubic couplings of oscillators, in the Gray code."""
    rng, lowering = np.random.default_rng(seed), np.diag(np.sqrt(np.arange(1, levels)), 1)
    size, parts = (levels - 1).bit_length(), []
    for factors in itertools.combinations_with_replacement(range(modes), 3):
        sites, powers = np.unique(factors, return_counts=True)
        product = SparsePauliOp("", rng.normal())
        for power in powers:
            product = product.expand(
                encoded(np.linalg.matrix_power(lowering + lowering.T, power), "gray")
            )
        parts.append((product, on_sites(size, *sites.tolist())))
    return summed(parts, size * modes)


MODELS = {
    "z2-4x4-open": lambda: z2_gauge(4, 4),
    "z2-4x5-periodic": lambda: z2_gauge(4, 5, periodic=True),
    "bose-4x5-binary-4": lambda: bose_hubbard(grid_graph(4, 5), 4, "binary"),
    "bose-honeycomb-gray-4": lambda: bose_hubbard(hexagonal_lattice_graph(2, 3), 4, "gray"),
    "bose-ring-7-binary-8": lambda: bose_hubbard(cycle_graph(7), 8, "binary"),
    "bose-3x3-unary-5": lambda: bose_hubbard(grid_graph(3, 3), 5, "unary"),
    "3sat-30": lambda: max_3sat(30, 128, 1),
    "3sat-80": lambda: max_3sat(80, 200, 2),
    "colouring-30-3": lambda: colouring(30, 70, 3, 3),
    "colouring-16-6": lambda: colouring(16, 30, 6, 4),
    "salesman-8": lambda: salesman(3, 5),
    "vibrations-5-4": lambda: vibrations(5, 4, 6),
}
