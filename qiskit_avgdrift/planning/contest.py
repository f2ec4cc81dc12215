"""Comparing methods: first by algebra, then by simulating those that could be the cheapest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from qiskit_avgdrift.planning.hybrids import Choice, HybridSearch
from qiskit_avgdrift.planning.methods import Method
from qiskit_avgdrift.planning.results import Candidate

# The work of all the rough simulations of one plan, in the units of `prediction.trials`; the share
# of it that hybrids may take; and the least that one of their trials is charged.
_BUDGET, _HYBRIDS_SHARE, _TRIAL_WORK = 1e10, 0.5, 8e7
# Algebra is not expected to overprice one method by this much more than another.
_HOPELESS = 30
# Nor to price a hybrid at this many times what it takes.
_FAR_OFF = 6
# A choice is tried only if it may cost less than this share of the best so far.
_WORTHWHILE = 0.97
# The first trial finds what a hybrid really costs, and the second can act on that.
_TRIALS_BY_ALGEBRA = 2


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
        search = HybridSearch(method)
        for _ in range(_TRIALS_BY_ALGEBRA):
            if choice := search.propose(search.best.price * 0.8 if search.best else math.inf):
                search.try_out(choice)
        return cls(method, search.candidate(), method.has_closed_form, search)

    @property
    def price(self) -> float:
        """What simulation has shown the method to cost, or infinity."""
        if self.is_final:
            return self.candidate.cost
        return self.search.best.price if self.search and self.search.best else math.inf

    def settle(self, guess: int | None = None) -> None:
        """Replace the candidate by one whose error was found as exactly as it can be."""
        if self.search is not None and self.search.best is not None:
            self.candidate = self.search.candidate()
        else:
            method = self.method.with_sampling(self.candidate.synthesis.sampling)
            self.candidate = method.candidate(method.steps(True, guess), True)
        self.is_final = True


class Contest:
    """Simulates the entries that could win, within one budget of work.

    Args:
        entries: The entries. Those that lose keep the figures of the algebra.
        advance: Called with each share of the budget that is spent.
    """

    def __init__(self, entries: list[Entry], advance: Callable[[float], None]) -> None:
        self._entries, self._advance, self._spent = entries, advance, 0.0

    def run(self) -> None:
        """Change the entries, so that the cheapest of them is final."""
        entries = sorted(self._entries, key=lambda each: each.candidate.cost)
        limit = _HOPELESS * entries[0].candidate.cost
        rivals = [each for each in entries if not each.is_final and each.candidate.cost <= limit]
        for entry in entries:
            if entry.search is not None:
                entry.search.begin_simulating()
        hybrids = [each for each in rivals if each.search]
        # A formula is checked by one run, and hybrids by few draws. Plain sampling takes the most
        # work, so it comes last, when there is a low price to hold it to.
        for entry in rivals:
            if entry.search is None and len(entry.method.split.tail) < 2:
                self._challenge(entry)
            elif entry is rivals[0] and entry.search is not None:
                self._try(entry.search, entry.search.propose())
        self._search([each.search for each in hybrids if each.search])
        for entry in sorted(hybrids, key=lambda each: each.price)[:2]:
            if entry.price < min(
                (each.price for each in entries if each.is_final), default=math.inf
            ):
                entry.settle()
        for entry in rivals:
            if entry.search is None and len(entry.method.split.tail) > 1:
                self._challenge(entry)
        while not (cheapest := min(entries, key=lambda each: each.candidate.cost)).is_final:
            cheapest.settle()

    @property
    def _price_to_beat(self) -> float:
        return min(each.price for each in self._entries)

    def _spend(self, work: float) -> None:
        self._spent += work
        self._advance(work / _BUDGET)

    def _challenge(self, entry: Entry) -> None:
        """Settle an entry, unless it misses the target with the steps that the best price buys."""
        if self._spent >= _BUDGET:
            return
        steps, cost, price = entry.candidate.num_steps, entry.candidate.cost, self._price_to_beat
        if (is_behind := cost > price) and steps * price / cost > 0.5:
            # A circuit also pays for its two ends, so its price is not proportional to its steps.
            steps = max(1, int(steps * price / cost))
            cost = entry.method.goal.cost.of(entry.method.resources(steps)) or price
        if is_behind and (steps := int(steps * 1.02 * price / cost)) < 1:
            return
        found = entry.method.estimate(steps, True, is_rough=True)
        is_beaten = is_behind and found.parts.total > 1.2
        if not is_beaten:
            entry.settle(steps)
        self._spend(found.work * (1 if is_beaten else 4))

    def _try(self, search: HybridSearch, choice: Choice | None) -> None:
        if choice is not None:
            self._spend(max(search.try_out(choice), _TRIAL_WORK))

    def _search(self, searches: list[HybridSearch]) -> None:
        """Give each family a trial, and then turns to those that may still beat the best price."""
        end = self._spent + _HYBRIDS_SHARE * _BUDGET
        for search in searches:
            if search.best is None and self._spent < end:
                self._try(search, search.propose(_FAR_OFF * self._price_to_beat))
        turn = 0
        while searches and self._spent < end:
            # Every other turn goes to the family that leads.
            leader = min(searches, key=lambda each: each.best.price if each.best else math.inf)
            search, turn = searches[turn // 2 % len(searches)] if turn % 2 else leader, turn + 1
            choice = search.propose(_WORTHWHILE * self._price_to_beat)
            searches = [each for each in searches if choice is not None or each is not search]
            self._try(search, choice)
