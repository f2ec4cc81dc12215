"""The free angles of a circuit of layers, shared among bonds that are alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array

from qiskit_avgdrift.methods.fitting.freedom import Freedom
from qiskit_avgdrift.methods.fitting.lattice import MIRRORED, Lattice, Likeness


class Layers(NamedTuple):
    """A circuit. Layer ``k`` evolves block ``groups[k]`` for ``durations[k]``, but for its angles.

    Attributes:
        angles: For each layer, what is added to its gates along each of their generators.
    """

    groups: list[int]
    durations: list[float]
    angles: list[np.ndarray]

    def repeated(self, count: int) -> Layers:
        """Return the circuit so many times over."""
        return Layers(self.groups * count, self.durations * count, self.angles * count)


class _Gate(NamedTuple):
    """A bond as seen from one end, with its kind and its generators."""

    kind: int
    coeffs: np.ndarray
    generators: np.ndarray


class Ansatz:
    """Turns angles into the gates of a lattice, or of any patch of it.

    A patch's bonds near a cut are of other kinds than the lattice's, and have angles of their own.

    Args:
        whole: The lattice.
        patches: Those that are fitted; the lattice itself, if it is small.
        likeness: What tells the kinds of bond apart.
        radius: How far around a bond that looks.
        freedom: The generators of each gate.
    """

    def __init__(
        self,
        whole: Lattice,
        patches: Sequence[Lattice],
        likeness: Likeness,
        radius: int,
        freedom: Freedom,
    ) -> None:
        self.whole, self.patches = whole, patches
        self._likeness, self._radius, self._freedom = likeness, radius, freedom
        self._places: list[dict[int, slice]] = [{} for _ in range(whole.groups.max() + 1)]
        self.sizes = [0] * len(self._places)
        for patch in patches:
            for group, gate in zip(patch.groups.tolist(), self._gates(patch)[0], strict=True):
                if gate.kind not in self._places[group]:
                    start = self.sizes[group]
                    self.sizes[group] += len(gate.generators)
                    self._places[group][gate.kind] = slice(start, self.sizes[group])

    def _gates(self, lattice: Lattice) -> tuple[list[_Gate], np.ndarray]:
        """Return each bond's gate, and its qubits in the order that the gate has them."""
        labels, gates = self._likeness.labels(lattice, self._radius), []
        is_turned = labels[:, 1:] < labels[:, :1]
        coeffs = np.where(is_turned, lattice.coeffs[:, MIRRORED], lattice.coeffs)
        rows = zip(labels.tolist(), coeffs, lattice.groups.tolist(), lattice.pairs, strict=True)
        for (first, second), own, group, (a, b) in rows:
            found = self._freedom.generators(own, group, is_single=a == b, is_even=first == second)
            if not self._likeness.is_detailed:
                # Bonds of one kind differ in size, and each angle is then a share of its own.
                found = found * (found @ own)[:, None] / np.abs(self.whole.coeffs).max()
            gates.append(_Gate(min(first, second), own, found))
        return gates, np.where(is_turned, lattice.pairs[:, ::-1], lattice.pairs)

    def start(self, groups: Sequence[int], durations: Sequence[float]) -> Layers:
        """Return a product formula."""
        return Layers([*groups], [*durations], [np.zeros(self.sizes[group]) for group in groups])

    def on(self, lattice: Lattice) -> Blueprint:
        """Return the gates of a lattice. A kind that was not fitted keeps the formula's angles."""
        (gates, pairs), numbers = self._gates(lattice), np.empty(len(lattice.pairs), int)
        coeffs, slopes = [], []
        for group, places in enumerate(self._places):
            distinct: dict[tuple[int, bytes], int] = {}
            own, rows = [np.empty((0, 16))], [np.empty((0, self.sizes[group]))]
            for bond in np.flatnonzero(lattice.groups == group):
                kind, values, generators = gates[bond]
                if (kind, values.tobytes()) not in distinct:
                    own.append(values[None])
                    rows.append(np.zeros((16, self.sizes[group])))
                    if kind in places:
                        rows[-1][:, places[kind]] = generators.T
                numbers[bond] = distinct.setdefault((kind, values.tobytes()), len(distinct))
            coeffs.append(np.vstack(own))
            slopes.append(csr_array(np.vstack(rows)))
        return Blueprint(lattice, pairs, numbers, coeffs, slopes)


class Blueprint(NamedTuple):
    """The distinct gates of each block of one lattice.

    Attributes:
        lattice: The lattice.
        pairs: The qubits of each bond, in the order that its gate has them.
        numbers: The number of each bond's gate, within its block.
        coeffs: For each block, the coefficients of its gates' bonds.
        slopes: For each block, the matrix from a layer's angles to what they add to those.
    """

    lattice: Lattice
    pairs: np.ndarray
    numbers: np.ndarray
    coeffs: list[np.ndarray]
    slopes: list[csr_array]

    def among(self, sites: Sequence[int]) -> Blueprint:
        """Return those of these very gates that act among some sorted qubits."""
        patch, is_inside = self.lattice.patch(sites), np.isin(self.pairs, sites).all(axis=1)
        numbers, coeffs, slopes = self.numbers[is_inside], [], []
        for group, (own, slope) in enumerate(zip(self.coeffs, self.slopes, strict=True)):
            is_own = patch.groups == group
            kept, numbers[is_own] = np.unique(numbers[is_own], return_inverse=True)
            coeffs.append(own[kept])
            slopes.append(slope[np.add.outer(16 * kept, np.arange(16)).ravel()])
        pairs = np.searchsorted(sites, self.pairs[is_inside])
        return Blueprint(patch, pairs, numbers, coeffs, slopes)

    def affine(self, layers: Layers) -> tuple[np.ndarray, csr_array]:
        """Return the exponents of all layers' distinct gates: without angles, and by each angle."""
        steps = zip(layers.groups, layers.durations, strict=True)
        plain = np.vstack([duration * self.coeffs[group] for group, duration in steps])
        return plain, csr_array(block_diag([self.slopes[group] for group in layers.groups]))

    def in_order(self, layers: Layers) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the qubits of every gate, its row of :meth:`affine`, and its layer."""
        bonds = [np.flatnonzero(self.lattice.groups == group) for group in layers.groups]
        firsts = np.cumsum([0, *(len(self.coeffs[group]) for group in layers.groups)])
        places, every = np.repeat(np.arange(len(bonds)), list(map(len, bonds))), np.hstack(bonds)
        return self.pairs[every], firsts[places] + self.numbers[every], places

    def distinct(self, layers: Layers) -> np.ndarray:
        """Return the coefficients of G in each distinct gate's exp(-iG)."""
        plain, slopes = self.affine(layers)
        return plain + (slopes @ np.hstack(layers.angles)).reshape(-1, 16)
