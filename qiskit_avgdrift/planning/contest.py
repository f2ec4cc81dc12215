"""Comparing methods: first by algebra, then by simulating those that could be the cheapest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from qiskit_avgdrift.planning.hybrids import HybridSearch
from qiskit_avgdrift.planning.methods import Method
from qiskit_avgdrift.planning.results import Candidate

# The work of all the rough simulations of one plan, in the units of `prediction.trials`.
_BUDGET = 1e10
# What a hybrid's trial is charged for finding its price, so that tiny systems also come to an end.
_PRICING_WORK = 1e8
# Algebra is not expected to overprice one method by this much more than another.
_HOPELESS = 30
# A choice is tried only if it may cost less than this share of the best so far.
_WORTHWHILE = 0.97


@dataclass
class Entry:
    """A method and its candidate so far.

    Attributes:
        is_final: Whether simulation has had its say, or has none.
        search: For a hybrid, the search for its shape.
    """

    method: Method
    candidate: Candidate
    is_final: bool
    search: HybridSearch | None = None

    @classmethod
    def by_algebra(cls, method: Method, is_hybrid: bool) -> Entry:
        """Return the entry that the model alone gives."""
        if not is_hybrid:
            return cls(method, method.candidate(method.steps(False), False), method.has_closed_form)
        search = HybridSearch(method, simulate=False)
        if choice := search.propose():
            search.try_out(choice)
        return cls(method, search.candidate(), method.has_closed_form, search)

    def settle(self, guess: int | None = None) -> None:
        """Replace the candidate by one whose error was found as exactly as it can be."""
        if self.search is not None and self.search.best() is not None:
            self.candidate = self.search.candidate()
        else:
            method = self.method.with_sampling(self.candidate.synthesis.sampling)
            self.candidate = method.candidate(method.steps(True, guess), True)
        self.is_final = True


def refine(entries: list[Entry], advance: Callable[[float], None]) -> None:
    """Simulate the entries that could win, and report the share of the budget as it is spent.

    The cheapest entry ends up final. Those that lose keep the algebra's figures.
    """
    least = min(entry.candidate.cost for entry in entries)
    rivals = [each for each in entries if not each.is_final]
    for entry in rivals:
        if entry.search is not None:
            entry.search.restart(simulate=True)
    rivals = [each for each in rivals if each.candidate.cost <= _HOPELESS * least]
    # A formula is checked by one run, and soon sets a price that the others must beat.
    rivals.sort(key=lambda each: (len(each.method.split.tail) > 1, each.candidate.cost))
    left = _BUDGET
    for entry in rivals:
        if entry.search is None and left > _BUDGET / 2:
            work = _challenge(entry, _price_to_beat(entries))
            left -= work
            advance(work / _BUDGET)
    _search_hybrids([each for each in rivals if each.search], entries, left, advance)
    while not (cheapest := min(entries, key=lambda each: each.candidate.cost)).is_final:
        cheapest.settle()


def _price_to_beat(entries: list[Entry]) -> float:
    return min((each.candidate.cost for each in entries if each.is_final), default=math.inf)


def _challenge(entry: Entry, price: float) -> float:
    """Settle an entry, unless it misses the target at that price; return about the work."""
    steps, cost = entry.candidate.num_steps, entry.candidate.cost
    if cost > price:
        # A circuit also pays for its two ends, so its price is not quite proportional to its steps.
        steps = max(1, int(steps * price / cost))
        cost = entry.method.goal.cost.of(entry.method.resources(steps))
        steps = round(steps * price / cost) if cost else steps
    if steps < 1:
        return 0.0
    found = entry.method.estimate(steps, True, is_rough=True)
    if found.parts.total > 1.2 and entry.candidate.cost > price:
        return found.work
    entry.settle(steps)
    return 4 * found.work


def _search_hybrids(
    hybrids: list[Entry], entries: list[Entry], left: float, advance: Callable[[float], None]
) -> None:
    """Spend the work that is left on the most hopeful trials, in whichever family."""
    searches = [entry.search for entry in hybrids if entry.search is not None]
    proposals, price = {search: search.propose() for search in searches}, _price_to_beat(entries)

    def expected(search: HybridSearch | None) -> float:
        choice = search and search.best()
        return choice.price if choice else math.inf

    while left > 0:
        best = min([price, *map(expected, searches)])
        # Until a family has had a trial, its model may be far off.
        hopes = {
            search: choice.price if search.num_trials else 0.0
            for search, choice in proposals.items()
            if choice is not None
        }
        search = min(hopes, key=hopes.__getitem__, default=None)
        if search is None or hopes[search] >= _WORTHWHILE * best:
            break
        choice = proposals[search]
        assert choice is not None
        work = search.try_out(choice) + _PRICING_WORK
        left, proposals[search] = left - work, search.propose()
        advance(work / _BUDGET)
    for entry in sorted(hybrids, key=lambda each: expected(each.search))[:2]:
        if expected(entry.search) < _price_to_beat(entries):
            entry.settle()
