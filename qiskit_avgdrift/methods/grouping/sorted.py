"""Greedy groups of commuting, independent terms of similar size.

The largest term left opens a group, and each later term joins if it commutes with the group and is
independent of it. A group closes when it is full, or has found nothing in a long run of terms. It
waits longer among heavy terms, where a find is worth more.

Groups are filled in batches. Each batch follows the one before it through the terms, on another
thread if there is one, so the groups do not depend on the number of threads.
"""

from collections.abc import Iterator

import numpy as np

from qiskit_avgdrift.methods.grouping.first_fit import Chapter, OpenGroups, fill_groups
from qiskit_avgdrift.operators.blocks import Blocks, heaviest_first, offsets_of
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.pages import (
    PAGE_TERMS,
    is_shorter_in_majoranas,
    slice_into_pages,
)
from qiskit_avgdrift.operators.pauli.tableau import row_mask
from qiskit_avgdrift.support.ordered_threads import run_convoy
from qiskit_avgdrift.support.progress import progress

# How many terms of average size a group looks through after its last find.
_PATIENCE = 24_000
_MIN_PATIENCE = 4096
_CHAPTER_TERMS = 1 << 14
_BATCHES_AT_ONCE = 32
# With fewer chapters than this, threads would mostly wait for each other.
_MIN_SHARED_CHAPTERS = 4


def sorted_groups(terms: PauliSum, *, effort: float = 1.0, min_ratio: float = 0.0) -> Blocks:
    """Partition the terms into groups of Rz depth one.

    Args:
        terms: The Hamiltonian.
        effort: Scales how many later terms each group looks through.
        min_ratio: A term joins only if it is at least this fraction of the group's largest.
    """
    if not len(terms):
        return Blocks(terms, np.empty(0, np.int64), np.zeros(1, np.int64))
    queue = _Queue(terms, effort, min_ratio)
    members, sizes, done = np.empty(len(terms), np.int64), [], 0
    with progress("Grouping", len(terms)) as advance:
        while done < len(terms):
            chapters = queue.chapters_left()
            count = _BATCHES_AT_ONCE if len(chapters) >= _MIN_SHARED_CHAPTERS else 1
            for rows, batch_sizes in run_convoy(queue.take_batch, count, chapters):
                members[done : done + len(rows)] = rows
                sizes.append(batch_sizes)
                done += len(rows)
                advance(len(rows))
    return Blocks(terms, members, offsets_of(np.concatenate(sizes)))


class _Queue:
    """The terms from heaviest to lightest. Only the chapters in use are held as pages."""

    def __init__(self, terms: PauliSum, effort: float, min_ratio: float) -> None:
        self._terms, self._effort, self._min_ratio = terms, effort, min_ratio
        self._order, self._mean = heaviest_first(terms.coeffs), terms.l1_norm / len(terms)
        self._ascending = -np.abs(terms.coeffs[self._order]) if min_ratio else None
        self._as_majoranas = is_shorter_in_majoranas(terms)
        self._chapters: dict[int, Chapter] = {}
        self._first_chapter = 0
        self._spare_workspaces: list[OpenGroups] = []

    def chapters_left(self) -> range:
        """Drop the leading chapters that have no term left, and return the others."""
        while (first := self._chapters.get(self._first_chapter)) and not first.alive.any():
            del self._chapters[self._first_chapter]
            self._first_chapter += 1
        return range(self._first_chapter, -(-len(self._terms) // _CHAPTER_TERMS))

    def take_batch(self, chapters: Iterator[int]) -> tuple[np.ndarray, np.ndarray]:
        """Fill the next groups; return their rows of the Pauli sum, and their sizes."""
        try:
            groups = self._spare_workspaces.pop()
        except IndexError:
            groups = OpenGroups.room_for(self._terms)
        groups.clear()
        for index in chapters:
            if index not in self._chapters:
                self._chapters[index] = self._chapter(index * _CHAPTER_TERMS)
            chapter = self._chapters[index]
            if np.count_nonzero(chapter.alive) and not fill_groups(chapter, groups):
                break
        members = groups.members[np.arange(groups.members.shape[1]) < groups.sizes[:, None]]
        sizes = groups.sizes[groups.sizes > 0]
        self._spare_workspaces.append(groups)
        return self._order[members], sizes

    def _chapter(self, start: int) -> Chapter:
        rows = self._order[start : start + _CHAPTER_TERMS]
        factors, columns = slice_into_pages(self._terms, rows, self._as_majoranas)
        alive = np.zeros(len(columns) * PAGE_TERMS // 64, np.uint64)
        alive[: -(-len(rows) // 64)] = row_mask(len(rows))
        magnitudes, numbers = np.abs(self._terms.coeffs[rows]), start + np.arange(len(rows))
        relative = np.minimum(magnitudes / (self._mean or 1.0), 100)
        patience = min(self._effort * _PATIENCE, 2.0**32) * relative**0.6
        horizons = numbers + np.maximum(patience, _MIN_PATIENCE).astype(np.int64)
        if self._ascending is None:
            limits = np.full(len(rows), len(self._terms))
        else:
            limits = np.searchsorted(self._ascending, -self._min_ratio * magnitudes, side="right")
        return Chapter(start, factors, columns, alive, horizons, limits)
