"""A Hamiltonian as bonds in layers, its patches, and which of its bonds are alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph, csr_array

from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.simulation.subsystems.neighbourhoods import ranked_around
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.bonds.fitted_steps import pauli_terms

#: For each string of two letters, the one with its letters exchanged.
MIRRORED = np.arange(16).reshape(4, 4).T.ravel()
# Coefficients that agree to so many digits of the largest are the same.
_DIGITS = 12
# A bond's two qubits, and its labels as seen from each.
_Bond = tuple[int, int, int, int]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Bonds, as in :mod:`qiskit_avgdrift.synthesis.bonds.two_qubit`, and their inputs.

    Attributes:
        pairs: The qubits of each bond; one qubit twice, for its own terms.
        groups: The block that each bond is in.
        coeffs: Its 16 coefficients.
        inputs: The inputs.
        is_fermionic: Whether a hop has a Z on each qubit between its two.
        sites: The number of each qubit in the whole lattice.
    """

    pairs: np.ndarray
    groups: np.ndarray
    coeffs: np.ndarray
    inputs: Inputs
    is_fermionic: bool
    sites: Sequence[int]

    @classmethod
    def of(cls, steps: BondSteps, inputs: Inputs) -> Lattice:
        """Return the bonds of some steps."""
        rows = [(b.qubits, group, b.coeffs) for group, own in enumerate(steps.bonds) for b in own]
        pairs, groups, coeffs = map(np.array, zip(*rows, strict=True))
        route = getattr(steps, "route", None)
        is_fermionic = route is not None and route.is_fermionic
        return cls(pairs, groups, coeffs, inputs, is_fermionic, range(inputs.num_qubits))

    @property
    def width(self) -> int:
        """The number of qubits."""
        return self.inputs.num_qubits

    @cached_property
    def hamiltonian(self) -> PauliSum:
        """The sum of the bonds."""
        terms = pauli_terms(self.width, self.pairs, self.coeffs, self.is_fermionic)
        return PauliSum.from_terms(self.width, terms.x, terms.z, terms.coeffs)

    def adds_up_to(self, terms: PauliSum) -> bool:
        """Say whether the bonds are some terms, to rounding and but for their constant."""
        own = self.hamiltonian
        x, z = np.vstack([own.x, terms.x]), np.vstack([own.z, terms.z])
        left = PauliSum.from_terms(self.width, x, z, np.append(own.coeffs, -terms.coeffs))
        return left.l1_norm <= 10.0**-_DIGITS * terms.l1_norm

    @cached_property
    def graph(self) -> csr_array:
        """One for each two qubits that share a bond."""
        a, b = self.pairs[self.pairs[:, 0] != self.pairs[:, 1]].T.astype(np.int32)
        graph = csr_array((np.ones(len(a)), (a, b)), shape=(self.width, self.width))
        return (graph + graph.T).sign()

    def distances(self, site: int) -> np.ndarray:
        """Return the number of bonds from a qubit to each."""
        return csgraph.dijkstra(self.graph, indices=site, unweighted=True)

    @cached_property
    def is_thin(self) -> bool:
        """Whether it is a chain, a ring or a ladder, of which a patch is mostly inside."""
        length = self.distances(int(self.distances(0).argmax())).max()
        return bool(self.width // 2 <= length < np.inf)

    def around(self, site: int, size: int) -> tuple[int, ...]:
        """Return the qubits that are nearest to one."""
        return tuple(sorted(ranked_around(self.graph, np.array([site]))[:size].tolist()))

    def patch(self, sites: Sequence[int]) -> Lattice:
        """Return the bonds among some sorted qubits; with their share of a product state."""
        state, is_inside = self.inputs.state, np.isin(self.pairs, sites).all(axis=1)
        own = GivenState(state.amplitudes[list(sites)]) if state and state.is_product else None
        pairs, inputs = np.searchsorted(sites, self.pairs[is_inside]), Inputs(len(sites), own)
        return Lattice(
            pairs, self.groups[is_inside], self.coeffs[is_inside], inputs, self.is_fermionic, sites
        )


class Likeness:
    """Numbers the bonds of a lattice and its patches by what lies around them.

    This is colour refinement: a qubit's label is its last label with those of its bonds and
    neighbours. Bonds that a symmetry of the lattice exchanges are alike at every radius.

    Args:
        whole: The lattice.
        is_detailed: Whether the sizes of coefficients count, or only the strings.
        end_reach: With a state, how much further the lattice's own ends count than a patch's cuts.
    """

    def __init__(self, whole: Lattice, *, is_detailed: bool, end_reach: int = 0) -> None:
        self.is_detailed, self._scale = is_detailed, np.abs(whole.coeffs).max()
        self._numbers: dict[object, int] = {}
        self._marks = [self._number(None)] * whole.width
        if (state := whole.inputs.state) is not None:
            own = self._of_values(state.amplitudes if state.is_product else np.eye(whole.width))
            self._marks = self._refined(self._bonds(whole), own, end_reach)

    def _number(self, description: object) -> int:
        return self._numbers.setdefault(description, len(self._numbers))

    def _of_values(self, rows: np.ndarray) -> list[int]:
        return [self._number(row.tobytes()) for row in rows.round(_DIGITS) + 0.0]

    def _bonds(self, lattice: Lattice) -> list[_Bond]:
        # A string that is there at all must differ from one that is not, however it is rounded.
        values = 4 * (lattice.coeffs != 0) + self.is_detailed * lattice.coeffs / self._scale
        values = np.column_stack([values, lattice.groups])
        is_single = lattice.pairs[:, :1] == lattice.pairs[:, 1:]
        mirrored = np.where(is_single, values, values[:, [*MIRRORED, -1]])
        both = self._of_values(values), self._of_values(mirrored)
        return list(zip(*lattice.pairs.T.tolist(), *both, strict=True))

    def _refined(self, bonds: list[_Bond], sites: list[int], radius: int) -> list[int]:
        for _ in range(radius):
            seen: list[list[tuple[int, int]]] = [[] for _ in sites]
            for a, b, forward, backward in bonds:
                seen[a].append((forward, sites[b]))
                seen[b].append((backward, sites[a]))
            sites = [self._number((sites[q], *sorted(each))) for q, each in enumerate(seen)]
        return sites

    def labels(self, lattice: Lattice, radius: int) -> np.ndarray:
        """Return two labels for each bond: as seen from its first qubit, and from its second."""
        bonds = self._bonds(lattice)
        sites = self._refined(bonds, [self._marks[site] for site in lattice.sites], radius)
        ends = [((f, sites[a], sites[b]), (r, sites[b], sites[a])) for a, b, f, r in bonds]
        return np.array([[self._number(each) for each in both] for both in ends]).reshape(-1, 2)

    def kinds(self, lattice: Lattice, radius: int) -> set[int]:
        """Return the kinds of bond that a lattice has."""
        return set(self.labels(lattice, radius).min(axis=1).tolist())

    def cover(self, whole: Lattice, size: int, radius: int, most: int) -> list[Lattice]:
        """Return a few patches that have every kind of bond between them, or else none."""
        balls = dict.fromkeys(whole.around(site, size) for site in range(whole.width))
        patches = sorted(
            map(whole.patch, balls),
            key=lambda each: -np.sum((each.coeffs / self._scale) ** 4).round(9),
        )
        offers = {patch: self.kinds(patch, radius) for patch in patches}
        # Where bonds of one kind differ, the strongest have most of the error.
        chosen = [] if self.is_detailed else patches[:1]
        missing = self.kinds(whole, radius).difference(*map(offers.__getitem__, chosen))
        while missing:
            best = max(offers, key=lambda patch: len(offers[patch] & missing))
            if len(chosen) == most or not offers[best] & missing:
                return []
            chosen.append(best)
            missing -= offers[best]
        return chosen
