"""Putting each term into the oldest open group that it commutes with and is independent of.

Candidates are tested a page at a time, as in :mod:`.pauli.pages`. The groups take
their turns at a page while it is in the processor's cache, which gives the same result as filling
them one after another.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.gf2 import extend_basis
from qiskit_avgdrift.operators.pauli.pages import PAGE_TERMS
from qiskit_avgdrift.support.compiled import (
    ONE,
    ZERO,
    borrowed,
    integer,
    kernel,
    lowest_bit,
    subroutine,
)
from qiskit_avgdrift.support.simd import STRIP_WORDS, load, nonzero_words, store

_MOST_GROUPS = 128
_MOST_BYTES = 1 << 25
_ENDS_MEMBER = 4
# After this many steps, a group checks whether any candidate is left.
_STEPS_AT_ONCE = np.uint64(32)


class Chapter(NamedTuple):
    """Consecutive pages of terms. A term's number is its place in the order of all terms.

    Attributes:
        start: The number of the first term.
        factors: The generators of each term.
        columns: The pages.
        alive: A bit for each term that is in no group yet.
        horizons: For each term, the number at which a group gives up if it found none since.
        limits: For each term, the first number that is too small for a group that it opens.
    """

    start: int
    factors: np.ndarray
    columns: np.ndarray
    alive: np.ndarray
    horizons: np.ndarray
    limits: np.ndarray


class OpenGroups(NamedTuple):
    """The groups that are being filled; the first index of each array is the group.

    Attributes:
        sizes: How many members each has.
        horizons: The first term that it may no longer take.
        limits: The most that its horizon may grow to.
        members: Its terms.
        basis: Their echelon basis, as in :func:`extend_basis`.
        pivots: The pivots of that basis.
        steps: Rows of where four generators of a member start in a page, then whether they are
            its last. The column of zeros makes up the four.
        ends: How many steps it has.
        candidates: Room for the terms of one page that may join one group.
    """

    sizes: np.ndarray
    horizons: np.ndarray
    limits: np.ndarray
    members: np.ndarray
    basis: np.ndarray
    pivots: np.ndarray
    steps: np.ndarray
    ends: np.ndarray
    candidates: np.ndarray

    @classmethod
    def room_for(cls, terms: PauliSum) -> "OpenGroups":
        """Return a workspace for groups of these terms."""
        most, words = min(terms.num_qubits, len(terms)), 2 * terms.x.shape[1]
        num_steps = most * (terms.num_qubits // 2 + 1)
        count = max(1, min(_MOST_BYTES // (20 * num_steps), _MOST_GROUPS))
        return cls(
            sizes=np.empty(count, np.int64),
            horizons=np.empty(count, np.int64),
            limits=np.empty(count, np.int64),
            members=np.empty((count, most), np.int64),
            basis=np.empty((count, most + 1, words), np.uint64),
            pivots=np.empty((count, 64 * words), np.int64),
            steps=np.empty((count, num_steps, 5), np.uint32),
            ends=np.empty(count, np.uint64),
            candidates=np.empty(STRIP_WORDS, np.uint64),
        )

    def clear(self) -> None:
        """Make every group empty."""
        self.sizes.fill(0)
        self.ends.fill(0)
        self.pivots.fill(-1)


@kernel
def fill_groups(chapter: Chapter, groups: OpenGroups) -> bool:
    """Move terms of a chapter into the groups, and say whether they look for more after it."""
    chapter, groups = borrowed((chapter, groups))
    sizes, horizons = groups.sizes, groups.horizons
    is_looking = True
    for page in range(len(chapter.columns)):
        start, is_looking = chapter.start + page * PAGE_TERMS, False
        for group in range(len(sizes)):
            if not sizes[group] or start < horizons[group]:
                _take_from_page(chapter, page, groups, group)
                is_looking |= not sizes[group] or start + PAGE_TERMS < horizons[group]
    return is_looking


@subroutine
def _take_from_page(chapter: Chapter, page: int, groups: OpenGroups, group: int) -> None:
    """Move into a group, in order, every term of a page that may join it."""
    bits, steps, candidates = chapter.columns[page], groups.steps[group], groups.candidates
    size, end, at = groups.sizes[group], groups.ends[group], ZERO
    left = load(chapter.alive, page * STRIP_WORDS)
    flipped = left
    while nonzero_words(left):
        if at < end:
            # Unsigned indices spare this loop the checks for negative ones.
            for step in range(at, end if end < at + _STEPS_AT_ONCE else at + _STEPS_AT_ONCE):
                flipped = flipped ^ load(bits, steps[step, 0]) ^ load(bits, steps[step, 1])
                flipped = flipped ^ load(bits, steps[step, 2]) ^ load(bits, steps[step, 3])
                if steps[step, _ENDS_MEMBER]:
                    left = flipped = left & flipped
                at += ONE
            continue
        store(candidates, 0, left)
        word = lowest_bit(nonzero_words(left))
        bit = lowest_bit(candidates[word])
        candidates[word] &= candidates[word] - ONE
        left = flipped = load(candidates, 0)
        term = page * PAGE_TERMS + 64 * word + bit
        if not size:
            groups.limits[group] = chapter.limits[term]
        elif chapter.start + term >= groups.horizons[group]:
            return
        factors = chapter.factors[term]
        if extend_basis(groups.basis[group], groups.pivots[group], size, factors):
            chapter.alive[term >> 6] ^= ONE << np.uint64(bit)
            groups.members[group, size] = chapter.start + term
            size, end = size + 1, _add_steps(factors, steps, end)
            groups.sizes[group], groups.ends[group] = size, end
            horizon = min(chapter.horizons[term], groups.limits[group])
            groups.horizons[group] = horizon if size < groups.members.shape[1] else 0


@subroutine
def _add_steps(factors: np.ndarray, steps: np.ndarray, end: np.uint64) -> np.uint64:
    """Append the steps that test for commuting with a new member, and return their new end."""
    count = 4 * integer(end)
    for word in range(len(factors)):
        bits = factors[word]
        while bits:
            steps[count >> 2, count & 3] = (64 * word + lowest_bit(bits)) * STRIP_WORDS
            steps[count >> 2, _ENDS_MEMBER] = 0
            count += 1
            bits &= bits - ONE
    while count & 3:
        steps[count >> 2, count & 3] = 64 * len(factors) * STRIP_WORDS
        count += 1
    steps[(count >> 2) - 1, _ENDS_MEMBER] = 1
    return np.uint64(count >> 2)
