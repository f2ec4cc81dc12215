"""What a grouping returns: index arrays that cut a Pauli sum into blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_avgdrift.operators.fermions.bases import OrbitalBases
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.support.executors import thread_sort

# Checking that terms commute copies them, which is not worth its memory for a sum this long.
_MANY_TERMS = 1_000_000


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks ``H_j`` that sum to a Hamiltonian without its constant. None is empty.

    Attributes:
        terms: The terms of all blocks, and the constant.
        members: Rows of ``terms``; block ``j`` holds ``members[offsets[j]:offsets[j + 1]]``.
        offsets: Where each block starts in ``members``, then the end of the last.
        shares: Each member's coefficient, where blocks overlap. None for a partition.
        gates: Two-qubit Cliffords that the grouping found for its blocks, as in
            :mod:`.pauli.tableau`. They save gates and never affect correctness.
        gate_offsets: Where each block starts in ``gates``.
        kind: What is known of every block's terms: that they commute and are ``"independent"``,
            that they are ``"commuting"``, or nothing (``"any"``).
        centres: A number to take from each block, which a step then owes as a phase.
        bases: The orbitals that each block's terms are written in, if not the user's.
        original: The user's Hamiltonian, where ``terms`` have a symmetry shift or other orbitals.
    """

    terms: PauliSum
    members: np.ndarray
    offsets: np.ndarray
    shares: np.ndarray | None = None
    gates: np.ndarray | None = None
    gate_offsets: np.ndarray | None = None
    kind: str = "independent"
    centres: np.ndarray | None = None
    bases: OrbitalBases | None = None
    original: PauliSum | None = None

    @classmethod
    def of_all(cls, terms: PauliSum, kind: str = "any") -> Blocks:
        """Return one block of all the terms, or none if there are none."""
        return cls(terms, np.arange(len(terms)), np.unique([0, len(terms)]), kind=kind)

    def subset(self, indices: np.ndarray) -> Blocks:
        """Return the terms of some blocks, without gates, centres or bases."""
        sizes = self.sizes[indices]
        places = np.repeat(self.offsets[indices], sizes) + ranks_within(sizes)
        return self.regrouped(places, offsets_of(sizes), self.kind)

    def regrouped(self, places: np.ndarray, offsets: np.ndarray, kind: str) -> Blocks:
        """Return other blocks, of the members at some places."""
        shares = None if self.shares is None else self.shares[places]
        return Blocks(self.terms, self.members[places], offsets, shares, kind=kind)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> PauliSum:
        span = slice(self.offsets[index], self.offsets[index + 1])
        shares = None if self.shares is None else self.shares[span]
        return self.terms.take(self.members[span], shares)

    def commute_within(self) -> bool:
        """Say whether the terms within each block commute, by looking at them."""
        return all(structure(self[index])[1] is None for index in range(len(self)))

    @property
    def are_known_to_commute(self) -> bool:
        """Whether the terms within each block are known to commute."""
        return self.kind != "any"

    @property
    def hamiltonian(self) -> PauliSum:
        """The user's Hamiltonian, which the blocks add up to on the promised inputs."""
        return self.terms if self.original is None else self.original

    @property
    def is_rewritten(self) -> bool:
        """Whether ``terms`` have a symmetry shift or other orbitals, and so are not the user's."""
        return self.original is not None

    @cached_property
    def all_commute(self) -> bool:
        """Whether all blocks are known to commute with each other."""
        # Shares that cancel leave terms out of the sum, which would then say nothing of the blocks.
        is_plain = self.bases is None and self.shares is None
        return is_plain and len(self.terms) <= _MANY_TERMS and structure(self.terms)[1] is None

    def in_given_orbitals(self, index: int) -> PauliSum:
        """Return a block on the user's qubits, less its centre."""
        terms = self[index]
        if self.bases is not None:
            terms = self.bases.in_given_orbitals(terms, int(self.bases.labels[index]))
        if self.centres is not None:
            terms = replace(terms, constant=terms.constant - float(self.centres[index]))
        return terms

    def constant_of(self, groups: np.ndarray, fractions: np.ndarray) -> float:
        """Return the energy that goes into the phase, when blocks run for fractions of the time."""
        if self.centres is None:
            return self.terms.constant
        return float(self.terms.constant + self.centres.sum() - fractions @ self.centres[groups])

    @property
    def sizes(self) -> np.ndarray:
        """The number of terms in each block."""
        return np.diff(self.offsets)

    @property
    def coeffs(self) -> np.ndarray:
        """The coefficient of each member."""
        return self.terms.coeffs[self.members] if self.shares is None else self.shares

    @cached_property
    def hs_norms(self) -> np.ndarray:
        """The normalized Hilbert-Schmidt norm of each block."""
        # Scaled by each block's own size, since the squares of tiny coefficients would vanish.
        magnitudes = np.abs(self.coeffs)
        scales = self.sum_by_block(magnitudes)
        magnitudes /= np.repeat(scales, self.sizes)
        return scales * np.sqrt(self.sum_by_block(np.square(magnitudes, out=magnitudes)))

    def block_of(self, places: np.ndarray) -> np.ndarray:
        """Return the block that each place in ``members`` belongs to."""
        return np.searchsorted(self.offsets, places, side="right") - 1

    def sum_by_block(self, values: np.ndarray) -> np.ndarray:
        """Add up one value for each member into one for each block."""
        return np.add.reduceat(values, self.offsets[:-1])

    def known_gates(self, index: int) -> np.ndarray | None:
        """Return the gates that the grouping found for a block, if it looked for any."""
        if self.gates is None or self.gate_offsets is None:
            return None
        return self.gates[self.gate_offsets[index] : self.gate_offsets[index + 1]]


def offsets_of(sizes: np.ndarray) -> np.ndarray:
    """Return where consecutive runs of the given sizes start, then the end of the last."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranks_within(sizes: np.ndarray) -> np.ndarray:
    """Count 0, 1, ... along each of consecutive runs of the given sizes."""
    return np.arange(sizes.sum()) - np.repeat(offsets_of(sizes)[:-1], sizes)


def heaviest_first(values: np.ndarray) -> np.ndarray:
    """Return the order of decreasing magnitude, with ties in their given order.

    Values that agree to six digits tie. Symmetry makes many coefficients equal, and the grouping
    should not hang on their rounding errors.
    """
    keys = np.abs(values).view(np.uint64)
    keys += np.uint64(1 << 31)
    np.invert(keys, out=keys)
    keys &= np.uint64(0xFFFFFFFF << 32)
    keys |= np.arange(len(keys), dtype=np.uint64)
    thread_sort(keys)
    keys &= np.uint64(0xFFFFFFFF)
    return keys.view(np.int64)


def window_sizes(magnitudes: np.ndarray, typical: float) -> np.ndarray:
    """Return how many later terms each term may look through: more where the weight is."""
    sizes = np.minimum(magnitudes / magnitudes.mean(), 100) ** 0.6
    sizes *= min(typical, 2.0**25)
    return sizes.astype(np.int32)


def capped_proportions(magnitudes: np.ndarray, total: int) -> np.ndarray:
    """Return ``min(1, a * magnitudes)`` for the ``a`` that makes the sum ``total``, if any does."""
    capped = np.zeros(len(magnitudes), bool)
    while (rest := magnitudes.sum(where=~capped)) > 0:
        proportions = magnitudes * ((total - capped.sum()) / rest)
        if not (proportions[~capped] > 1).any():
            return np.where(capped, 1.0, proportions)
        capped |= proportions > 1
    return capped.astype(float)
