"""Layers of bonds, for Hamiltonians whose terms act on one or two qubits.

A bond is all that acts on one pair of qubits. The bonds of a layer share no qubit, so the layer can
be evolved exactly whether or not a bond's own terms commute.
"""

import copy
import dataclasses
from collections.abc import Iterator

import numpy as np
import rustworkx

from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.operators.pauli.pauli_sum import pack_bits, unpack_bits
from qiskit_avgdrift.operators.pauli.products import count_bits

# With more terms for each qubit than this, a Hamiltonian is not taken for a lattice.
_LOCAL_TERMS = 24
# On a complete graph of more bonds, the fewest colours take longer to find than a circuit to build.
_MAX_RECOLOURED = 5000

#: Bonds are coloured one at a time, so the Hamiltonians that are cut into them have a limit.
MAX_TERMS = 200_000


def is_local(terms: PauliSum) -> bool:
    """Say whether a Hamiltonian has as few terms as a lattice."""
    return len(terms) <= _LOCAL_TERMS * terms.num_qubits


def has_long_strings(terms: PauliSum) -> bool:
    """Say whether terms act on much of the system, as those of a molecule do."""
    letters = count_bits(terms.x | terms.z).sum()
    return bool(letters > len(terms) * max(3, terms.num_qubits / 4))


def is_two_local(terms: PauliSum) -> bool:
    """Say whether each term acts on one or two qubits, and there are not too many."""
    return 0 < len(terms) <= MAX_TERMS and count_bits(terms.x | terms.z).max() <= 2


def without_strings(terms: PauliSum) -> PauliSum | None:
    """Return a lattice of fermions with its hops as they are between neighbours, or else None.

    Its terms must be Z, ZZ, and real hops: XZ..ZX and YZ..ZY with one coefficient.
    """
    flips = count_bits(terms.x)
    if not 0 < len(terms) <= MAX_TERMS or not np.isin(flips, (0, 2)).all():
        return None
    x, z = (unpack_bits(bits[flips > 0], terms.num_qubits) for bits in (terms.x, terms.z))
    between, numbers_of_y = np.logical_xor.accumulate(x, axis=1) & ~x, (x & z).sum(axis=1)
    hops = np.unique(terms.x[flips > 0], axis=0, return_inverse=True)[1].ravel()
    coeffs = terms.coeffs[flips > 0]
    imbalances = np.bincount(hops, coeffs * (numbers_of_y - 1))
    if (z & ~x != between).any() or (numbers_of_y == 1).any() or imbalances.any():
        return None
    local = dataclasses.replace(terms, z=terms.z.copy())
    local.z[flips > 0] = pack_bits(x & z)
    return local if is_two_local(local) else None


def places_of(terms: PauliSum) -> tuple[np.ndarray, np.ndarray]:
    """Return the two qubits of each term, the lower first, and its letters there.

    A letter is 1, 2 or 3 for X, Y or Z. A term on one qubit has that qubit twice, and then 0.
    """
    support, rows = terms.x | terms.z, np.arange(len(terms))
    qubits, letters = np.empty((2, len(terms), 2), np.int64)
    for side in range(2):
        words = (support != 0).argmax(axis=1)
        bits = support[rows, words] & -support[rows, words]
        support[rows, words] ^= bits
        found = 64 * words + count_bits((bits - np.uint64(1))[:, None])
        qubits[:, side] = np.where(bits, found, qubits[:, 0])
        has_x, has_z = ((part[rows, words] & bits) != 0 for part in (terms.x, terms.z))
        letters[:, side] = has_x ^ 3 * has_z
    return qubits, letters


def colour_edges(pairs: np.ndarray) -> np.ndarray:
    """Colour distinct pairs so that no qubit has a colour twice.

    A bipartite graph gets as few colours as its largest degree, by Kőnig's exchange of two colours
    along a path. Another graph gets at most one more, if need be by the method of Misra and Gries,
    unless it is large.
    """
    degrees = np.bincount(pairs.ravel())
    partners: list[dict[int, int]] = [{} for _ in degrees]
    used, limit = [0] * len(degrees), int(degrees.max(initial=0))

    def lowest_free(mask: int) -> int:
        return (~mask & (mask + 1)).bit_length() - 1

    def toggle(a: int, b: int, colour: int) -> None:
        for qubit, other in ((a, b), (b, a)):
            used[qubit] ^= 1 << colour
            if partners[qubit].pop(colour, None) is None:
                partners[qubit][colour] = other

    for a, b in pairs.tolist():
        colour = lowest_free(used[a] | used[b])
        if colour >= limit:
            turns, path = (lowest_free(used[a]), lowest_free(used[b])), [b]
            while (following := partners[path[-1]].get(turns[(len(path) - 1) % 2])) is not None:
                path.append(following)
            if path[-1] != a:
                for exchanged in range(2):
                    for step in range(len(path) - 1):
                        toggle(path[step], path[step + 1], turns[(step + exchanged) % 2])
                colour = turns[0]
        toggle(a, b, colour)
        limit = max(limit, colour + 1)
    if limit > degrees.max(initial=0) + 1 and len(pairs) <= _MAX_RECOLOURED:
        graph = rustworkx.PyGraph()
        graph.extend_from_edge_list(list(map(tuple, pairs.tolist())))
        colours = rustworkx.graph_misra_gries_edge_color(graph)
        return np.array([colours[edge] for edge in range(len(pairs))], np.int64)
    found = {(a, b): colour for a, own in enumerate(partners) for colour, b in own.items()}
    return np.array([found[a, b] for a, b in pairs.tolist()], np.int64)


class Bonds:
    """The bonds of a Hamiltonian, coloured in a way that does not depend on its terms' order.

    Attributes:
        pairs: The two qubits of each bond.
        local: The terms, without the strings of Z that fermions have.
        are_fermionic: Whether they have any.
    """

    def __init__(self, terms: PauliSum, local: PauliSum | None = None) -> None:
        self.local, self.are_fermionic = terms if local is None else local, local is not None
        qubits, letters = places_of(self.local)
        spans = qubits[:, 1] - qubits[:, 0]
        order = np.lexsort([*letters.T, qubits[:, 0], spans])
        self._terms, self._qubits, self._letters = terms, qubits, letters
        self._fields, self._couplings = order[spans[order] == 0], order[spans[order] > 0]
        is_new = np.diff(qubits[self._couplings], axis=0, prepend=-1).any(axis=1)
        self.pairs, self._bond_of = qubits[self._couplings[is_new]], np.cumsum(is_new) - 1
        self._colours, self._is_sequence = colour_edges(self.pairs)[self._bond_of], False

    @classmethod
    def of(cls, terms: PauliSum) -> "Bonds | None":
        """Return the bonds of a lattice of spins or of fermions, and None for anything else."""
        if is_two_local(terms):
            return cls(terms)
        return None if (local := without_strings(terms)) is None else cls(terms, local)

    def in_sequence(self, layers: np.ndarray) -> "Bonds":
        """Return these bonds, each in a given layer, with the layers kept in their order."""
        changed = copy.copy(self)
        changed._colours, changed._is_sequence = layers[self._bond_of], True
        return changed

    @property
    def couplings_commute(self) -> bool:
        """Whether all terms on two qubits commute."""
        return structure(self._terms.take(self._couplings))[1] is None

    def couplings(self) -> Blocks:
        """Return the layers of :attr:`local` terms on two qubits."""
        sizes = np.array([len(layer) for layer in self._layers()])
        return Blocks(self.local, np.concatenate(self._layers()), offsets_of(sizes), kind="any")

    def _layers(self) -> list[np.ndarray]:
        order = np.argsort(self._colours, kind="stable")
        layers = np.split(self._couplings[order], np.cumsum(np.bincount(self._colours)))
        return [layer for layer in layers if len(layer)]

    def as_one_block(self) -> Blocks:
        """Return one block of all the terms, layer after layer. They must commute."""
        members = np.concatenate([*self._layers(), self._fields])
        return Blocks(self._terms, members, np.array([0, len(members)]), kind="commuting")

    def layerings(self, *, folds: bool) -> Iterator[Blocks]:
        """Yield the layers with the one-qubit terms apart; with ``folds``, also taken in."""
        joined: list[np.ndarray] = []
        axes: list[np.ndarray] = []
        for layer in [*self._layers(), self._fields][: None if len(self._fields) else -1]:
            # Layers that have one and the same axis on each qubit commute, and make one block.
            own = np.zeros(self._terms.num_qubits, np.int64)
            np.bitwise_or.at(own, self._qubits[layer], (1 << self._letters[layer]) >> 1)
            fits = [not ((both := own | other) & (both - 1)).any() for other in axes]
            if self._is_sequence and layer is not self._fields:
                fits[:-1] = [False] * len(fits[:-1])
            if any(fits):
                index = fits.index(True)
                joined[index], axes[index] = np.append(joined[index], layer), axes[index] | own
            else:
                joined.append(layer)
                axes.append(own)
        offsets = offsets_of(np.array([len(each) for each in joined]))
        yield Blocks(self._terms, np.concatenate(joined), offsets, kind="any")
        if folds and len(self._fields) and len(self.pairs):
            yield self._folded()

    def _folded(self) -> Blocks:
        """Share each one-qubit term equally among its qubit's bonds, or else the first layer."""
        degrees = np.bincount(self.pairs.ravel(), minlength=self._terms.num_qubits)
        sites, members, shares = self._qubits[self._fields, 0], [], []
        for index, layer in enumerate(self._layers()):
            is_taken = np.isin(sites, self._qubits[layer]) | ((degrees[sites] == 0) & (index == 0))
            members.append(np.append(layer, self._fields[is_taken]))
            parts = np.append(np.ones(len(layer)), np.maximum(degrees[sites[is_taken]], 1))
            shares.append(self._terms.coeffs[members[-1]] / parts)
        offsets = offsets_of(np.array([len(each) for each in members]))
        return Blocks(
            self._terms, np.concatenate(members), offsets, np.concatenate(shares), kind="any"
        )
