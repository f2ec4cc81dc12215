"""The planner's one loop: work on a method that could still be the cheapest, until none could."""

from __future__ import annotations

import functools
import gc
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.decomposition import Decomposition, decompose
from qiskit_avgdrift.planning.families import HUGE_TERMS, Family
from qiskit_avgdrift.planning.hybrids import HybridSearch
from qiskit_avgdrift.planning.methods import Method
from qiskit_avgdrift.planning.results import Candidate, Dropout
from qiskit_avgdrift.planning.searches import Search, StepsSearch
from qiskit_avgdrift.prediction.judge import ALGEBRA
from qiskit_avgdrift.prediction.request import Request
from qiskit_avgdrift.prediction.simulated_system import FINE, ROUGH
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.support.progress import progress

# The work of one entry's trials, in the units of `prediction.trials`, and the least that one is
# charged, which pays for arranging its gates.
_BUDGET, _TRIAL_WORK = 1e9, 6e7
# A trial must promise less than this share of the best price, and building a variation this share.
_WORTH_A_TRIAL, _WORTH_BUILDING = 0.97, 0.9
# Confirming can take the price that a rough trial of draws gave down to this share.
_ROUGH_NOISE = 0.92


class Entry:
    """One sampling of one family. It is built, then tried out, and confirmed if it leads.

    Attributes:
        search: The search for its steps, once it is built.
        by_algebra: Its price before any trial.
        spent: The work of its trials.
        candidate: Its last word: confirmed, or as it stood when its groups were let go.
    """

    def __init__(self, family: Family, sampling: str, parent: Entry | None) -> None:
        self.family, self.sampling, self._parent = family, sampling, parent
        self.groups: Decomposition | None = None
        self.search: Search | None = None
        self.candidate: Candidate | None = None
        self.is_built, self.by_algebra, self.spent = False, math.inf, 0.0

    @property
    def price(self) -> float:
        """What it is expected to cost; infinite before it is built, and if it has dropped out."""
        if self.candidate is not None:
            return self.candidate.cost
        return math.inf if self.search is None else self.search.price

    def could_beat(self, leader: Entry, doubt: float) -> bool:
        """Say whether more work could bring its price under the leader's."""
        if not self.is_built:
            return self._if_built() < _WORTH_BUILDING * leader.price
        if self.search is None or self.candidate is not None or self.spent >= _BUDGET:
            return False
        doubt **= self.search.doubt_power
        is_near = self.spent > 0 or self.by_algebra < doubt * leader.by_algebra
        return is_near and self.search.hope() < _WORTH_A_TRIAL * leader.price

    def needs_confirming(self, leader: Entry) -> bool:
        """Say whether it leads, or is behind by less than the noise of a rough trial's draws."""
        if self.search is None or self.candidate is not None:
            return False
        is_noisy = self.spent > 0 and self.search.share_of_draws > 0
        return self is leader or (is_noisy and _ROUGH_NOISE * self.price < leader.price)

    def _if_built(self) -> float:
        """Return the least that it is expected to cost, from the entry that it varies."""
        parent, varies = self._parent, self.family.varies
        if parent is None or varies is None or (parent.is_built and parent.search is None):
            return 0.0
        share = parent.search.share_of_draws if parent.search else 0.0
        return parent.price * ((1 - share) / varies.on_sweeps + share / varies.on_draws)

    @property
    def turn(self) -> tuple[int, float]:
        """Its place in the queue. Variations are dear to build, so they wait for the best price."""
        if not self.is_built:
            return 2 if self._if_built() else 0, self._if_built()
        return 1, self.search.hope() if self.search and self.spent else self.price


class Contest:
    """Finds the cheapest of some families' methods for a request.

    Args:
        request: What is asked.
        cost: What to spend least of.
        families: The families, each after any that it varies.
        simulates: Whether the judge may simulate.

    Attributes:
        dropped: The methods that could not serve the request. Any other error ends the contest.
    """

    def __init__(
        self, request: Request, cost: Cost, families: Iterable[Family], *, simulates: bool
    ) -> None:
        self._request, self._cost, self.dropped = request, cost, dict[Dropout, Exception]()
        self._rough, self._fine = (ROUGH, FINE) if simulates else (ALGEBRA, ALGEBRA)
        self._families, self._entries = families, list[Entry]()

    def run(self) -> list[Candidate]:
        """Return the methods that were built, cheapest first.

        Raises:
            ValueError: The first family's, if none suits the request.
        """
        doubt = self._request.goal.doubt
        with progress("Planning", 1.0) as advance:
            self._entries = _entries_of(self._families)
            while True:
                leader = min(self._entries, key=lambda each: each.price)
                hopeful = [each for each in self._entries if each.could_beat(leader, doubt)]
                entry = min(hopeful, key=lambda each: each.turn, default=None)
                close = [each for each in self._entries if each.needs_confirming(leader)]
                entry = entry or min(close, key=lambda each: each.price, default=None)
                if entry is None:
                    return self._ranked(leader)
                if entry.search is None:
                    self._build(entry)
                    advance(1 / len(self._entries))
                elif not hopeful:
                    entry.candidate = entry.search.candidate(self._fine)
                else:
                    entry.spent += max(entry.search.try_out(leader.price, self._rough), _TRIAL_WORK)

    def _build(self, entry: Entry) -> None:
        """Make an entry's groups and price it by algebra. One that does not suit drops out."""
        family, request, entry.is_built = entry.family, self._request, True
        options = family.options.replace(sampling=entry.sampling)
        if family.goal is not None:
            request = replace(request, goal=family.goal)
        name = family.label
        try:
            groups = self._maker(entry)()
            # Two families can come to the same groups, as where the user fixed their difference.
            if any(
                (each.groups, each.sampling, each.family.goal)
                == (groups, entry.sampling, family.goal)
                for each in self._entries
            ) or (entry.sampling == "hybrid" and groups.num_groups < 3):
                return
            method = Method(family.label, options, groups, request, self._cost)
            name, search = method.name, HybridSearch if entry.sampling == "hybrid" else StepsSearch
            entry.groups, entry.search = groups, search(method)
            entry.by_algebra = entry.price
        except (UnsuitableMethod, MemoryError) as error:
            self.dropped.setdefault(Dropout(name, str(error) or "it ran out of memory"), error)
        if len(request.hamiltonian) > HUGE_TERMS:
            self._release_losers()

    def _maker(self, entry: Entry) -> Callable[[], Decomposition]:
        make = entry.family.groups or functools.partial(decompose, self._request.hamiltonian)
        return functools.partial(make, entry.family.options.replace(sampling=entry.sampling))

    def _release_losers(self) -> None:
        """Let go of all groups but the leader's."""
        kept = min(self._entries, key=lambda each: each.price).groups
        for each in self._entries:
            if each.search is not None and each.groups is not kept:
                candidate = each.candidate or each.search.candidate(None)
                each.candidate = candidate.without_groups(self._maker(each))
                each.search = each.groups = None
        # A decomposition's caches refer to each other, so only the collector frees them.
        gc.collect()

    def _ranked(self, leader: Entry) -> list[Candidate]:
        if leader.candidate is None:
            raise next(iter(self.dropped.values()))
        others = [each.candidate for each in self._entries if each.candidate and each is not leader]
        others += [
            each.search.candidate(None)
            for each in self._entries
            if each.search and not each.candidate
        ]
        # Algebra's figure can lie under the leader's only where trials have refuted it.
        others = [each for each in others if each.cost >= leader.candidate.cost]
        others.sort(key=lambda each: (each.cost, sum(each.resources)))
        return [leader.candidate, *others]


def _entries_of(families: Iterable[Family]) -> list[Entry]:
    """Return an entry for each sampling of each family, tied to the one that it varies."""
    entries: dict[tuple[str | None, str], Entry] = {}
    for family in families:
        for sampling in family.samplings:
            parent = entries.get((family.varies and family.varies.label, sampling))
            entries[family.label, sampling] = Entry(family, sampling, parent)
    return list(entries.values())
