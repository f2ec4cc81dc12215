"""Models that are hard to simulate in pieces: all to all, gauge fields, bosons and dense sums."""

from itertools import combinations

import numpy as np
from qiskit.quantum_info import SparsePauliOp


def pauli_sum(terms, width):
    return SparsePauliOp.from_sparse_list(terms, width).simplify()


def schwinger(sites, hopping=1.0, mass=0.5, coupling=1.0):
    """Staggered fermions, with the electric field of each link solved for by Gauss's law."""
    terms = [(p, [n, n + 1], hopping / 2) for n in range(sites - 1) for p in ("XX", "YY")]
    terms += [("Z", [n], mass / 2 * (-1) ** n) for n in range(sites)]
    for link in range(sites - 1):
        # The field is half the sum of Z + (-1)^n over the sites up to the link.
        terms += [("ZZ", pair, coupling / 2) for pair in combinations(range(link + 1), 2)]
        terms += [("Z", [n], coupling / 2) for n in range(link + 1) if link % 2 == 0]
    return pauli_sum(terms, sites)


def long_range(sites, letters=("ZZ",), power=1.2, field=0.7):
    """A chain whose couplings fall as a power of the distance, as between trapped ions."""
    pairs = list(combinations(range(sites), 2))
    terms = [(p, [a, b], (b - a) ** -power) for a, b in pairs for p in letters]
    return pauli_sum(terms + [("X", [n], field) for n in range(sites)], sites)


def spin_glass(sites, letters=("ZZ",)):
    """The Sherrington-Kirkpatrick model in a transverse field."""
    rng, pairs = np.random.default_rng(1), list(combinations(range(sites), 2))
    terms = [(p, pair, rng.normal() / sites**0.5) for pair in pairs for p in letters]
    return pauli_sum(terms + [("X", [n], 1.0) for n in range(sites)], sites)


def z2_gauge(rows, columns, field=0.6):
    """Plaquettes and an electric field, with a qubit on each link of a torus."""

    def link(row, column, direction):
        return 2 * (row % rows * columns + column % columns) + direction

    terms = [
        ("ZZZZ", [link(r, c, 0), link(r, c, 1), link(r + 1, c, 0), link(r, c + 1, 1)], 1.0)
        for r in range(rows)
        for c in range(columns)
    ]
    width = 2 * rows * columns
    return pauli_sum(terms + [("X", [n], field) for n in range(width)], width)


def bose_hubbard(sites, bits=2, interaction=2.0):
    """A chain of bosons, with each site's number written in binary."""
    lower = np.diag(np.sqrt(np.arange(1, 2**bits)), 1)
    number, hop = lower.T @ lower, np.kron(lower.T, lower)
    on_site = SparsePauliOp.from_operator(interaction / 2 * number @ (number - np.eye(2**bits)))
    on_bond = SparsePauliOp.from_operator(-hop - hop.T)
    terms = [
        (letters, [bits * site + each for each in qubits], value)
        for part, count in ((on_site, sites), (on_bond, sites - 1))
        for site in range(count)
        for letters, qubits, value in part.to_sparse_list()
    ]
    return pauli_sum(terms, sites * bits)


def random_strings(width, count, weight=None):
    """Random Pauli strings, of a weight or on all qubits, whose squares add up to the width."""
    rng, terms = np.random.default_rng(2), []
    for _ in range(count):
        qubits = rng.permutation(width)[:weight]
        letters = "".join(rng.choice(list("XYZ" if weight else "IXYZ"), len(qubits)))
        terms.append((letters, qubits, rng.normal() * (width / count) ** 0.5))
    return pauli_sum(terms, width)
