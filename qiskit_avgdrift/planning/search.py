"""The one search: work on a method that could still be the best, until none could.

The best has the least *score*. That is its cost, or its error if the problem has a budget.
Each decision is logged at the level ``INFO``, to the logger ``qiskit_avgdrift.planning``.
"""

from __future__ import annotations

import gc
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from qiskit_avgdrift.errors.estimates import FINE, NO_SIMULATION, ROUGH
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.planning.families import HUGE_TERMS
from qiskit_avgdrift.planning.family import Family, for_each_routing
from qiskit_avgdrift.planning.least_error import LeastErrorTuner
from qiskit_avgdrift.planning.tuners import Choice, Tuner
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis.budgets import MOST_SAVING, OverBudget
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.device import Device

# The work of one entry's trials, in units of about a nanosecond, and the least that one is
# charged, which pays for arranging its gates.
_BUDGET, _TRIAL_WORK = 1e9, 6e7
# A trial must promise less than this share of the best score, and building a variation this share.
_WORTH_A_TRIAL, _WORTH_BUILDING = 0.97, 0.9
# Random circuits are slow to try, and the model knows them best. They are tried only if they would
# win with so many times the most that trials have improved on the model for any entry so far.
_MORE_LUCK = {"systematic": 2.0, "hybrid": 4.0}
# A question may leave this share of its target to what leaks from a sector under a symmetry shift.
_LEAKED_SHARE = 0.1
# A budget's error is checked by planning for this share of it. Under the second figure, steps are
# so many that errors fall smoothly.
_LOWER_TARGET, _LEAPS_END = 0.9, 1e-6
_log = logging.getLogger("qiskit_avgdrift.planning")


class Dropout(NamedTuple):
    """A method that could not serve the problem.

    Attributes:
        method: Its name; that of its grouping alone, if the groups could not be made.
        reason: Why not.
    """

    method: str
    reason: str

    def __str__(self) -> str:
        return f"Dropped out: {self.method} ({self.reason})"


class Ranking(NamedTuple):
    """The methods that were built, best first, and those that dropped out."""

    choices: tuple[Choice, ...]
    dropped: tuple[Dropout, ...]

    @property
    def best(self) -> Choice:
        """The best, whose error was confirmed."""
        return self.choices[0]


def search(
    problem: Problem, device: Device, families: Iterable[Family], *, simulate: bool = True
) -> Ranking:
    """Find the best of some families' methods for a problem.

    Args:
        problem: What is asked.
        device: What it runs on, and what to spend least of.
        families: The families, each after any that it varies.
        simulate: Whether errors may be simulated.

    Raises:
        ValueError: The first dropout's, if no method suits the problem. Any error but
            ``UnsuitableMethod`` and ``MemoryError`` ends the search too.
    """
    device.require_room(problem.hamiltonian.num_qubits)
    problem = problem.with_allowance()
    _log.info("planning %r", problem)
    with progress("Planning", 1.0) as advance:
        entries = _entries_of(for_each_routing(problem.hamiltonian, families))
        if not entries:
            raise UnsuitableMethod("no method was offered")
        return _Search(problem, device.cost, entries, simulate).run(advance)


def checked_by_targets(
    found: Ranking, problem: Problem, device: Device, families: Iterable[Family], *, simulate: bool
) -> Ranking:
    """Improve a budget's ranking, until the plan for a slightly lower target no longer fits.

    With few steps, errors fall by leaps that the search within a budget does not foresee. This is
    what lets the cost of any target's plan reach that target.
    """
    if problem.budget is None:
        return found
    families, budget, problem = list(families), problem.budget, problem.with_allowance()
    while found.best.score > _LEAPS_END:
        lower = replace(problem.reaching(_LOWER_TARGET * found.best.score), budget=None)
        try:
            rival = search(lower, device, families, simulate=simulate).best
            if rival.cost > MOST_SAVING * budget:
                break
            tuner = LeastErrorTuner(problem, rival.method, device.cost, rival.num_steps)
            choice = replace(tuner.choice(FINE if simulate else NO_SIMULATION), family=rival.family)
        except UnsuitableMethod:
            break
        if choice.score >= _WORTH_A_TRIAL * found.best.score:
            break
        _log.info("the plan for a lower target fits the budget: %s", _described(choice))
        others = (each for each in found.choices if each.name != choice.name)
        found = found._replace(choices=(choice, *others))
    return found


def with_safe_shift(problem: Problem, strategy: Strategy) -> Strategy:
    """Turn the symmetry shift off, if what leaks from the sector could take much of the target."""
    if not strategy.shift or problem.inputs.sector is None:
        return strategy
    question, distance = problem.question, problem.system.leakage(problem.time)
    if question.widened(question.value, distance) <= (1 + _LEAKED_SHARE) * question.value:
        return strategy
    _log.info("no symmetry shift: the state may leak from its sector by %.2g", distance)
    return strategy.replace(shift=False)


class _Entry:
    """One sampling of one family. It is built, then tried out, and confirmed if it leads.

    Attributes:
        method: The method, once it is built.
        tuner: What tunes it; None if it is not built, has dropped out or was let go.
        modelled: Its score by the analytic model.
        spent: The work of its trials.
        choice: Its last word: confirmed, or as it stood when its blocks were let go.
    """

    def __init__(self, family: Family, sampling: str, parent: _Entry | None) -> None:
        self.family, self.sampling, self._parent = family, sampling, parent
        self.name = family.label
        self.method: Method | None = None
        self.tuner: Tuner | None = None
        self.choice: Choice | None = None
        self.is_built, self.modelled, self.spent = False, 0.0, 0.0

    @property
    def score(self) -> float:
        """Its expected score; infinite before it is built, and if it has dropped out."""
        if self.choice is not None:
            return self.choice.score
        return math.inf if self.tuner is None else self.tuner.expected

    def could_beat(self, leader: _Entry, luck: float) -> bool:
        """Say whether more work could bring its score under the leader's.

        The ``luck`` is the most by which any entry's trials have divided the model's score.
        """
        if not self.is_built:
            return self.if_built < _WORTH_BUILDING * leader.score
        if self.tuner is None or self.choice is not None:
            return False
        if self.spent >= _BUDGET * self.family.strategy.effort:
            return False
        hoped = _MORE_LUCK.get(self.sampling, math.inf) * luck
        if not self.spent and self.score > hoped * leader.score:
            return False
        return self.tuner.hope() < _WORTH_A_TRIAL * leader.score

    @property
    def if_built(self) -> float:
        """The least score that it is expected to have, from the entry that it varies."""
        parent, varies = self._parent, self.family.varies
        if parent is None or varies is None or (parent.is_built and parent.tuner is None):
            return 0.0
        share, power = (parent.tuner.random_share, parent.tuner.power) if parent.tuner else (0, 1)
        factor = ((1 - share) / varies.on_formula + share / varies.on_samples) ** power
        return min(parent.score * factor, varies.at_most)

    def turn(self, leader: _Entry) -> tuple[int, float]:
        """Return its place in the queue. Variations are slow to build, so they wait."""
        if not self.is_built:
            return 2 if self.if_built else 0, self.if_built
        if self.tuner and (promise := self.tuner.promise(leader.score)) is not None:
            return 3, promise
        return 1, self.tuner.hope() if self.tuner and self.spent else self.score


def _entries_of(families: Iterable[Family]) -> list[_Entry]:
    """Return an entry for each sampling of each family, tied to the one that it varies."""
    entries, by_label = [], dict[tuple[str, str], _Entry]()
    for family in families:
        for sampling in family.samplings:
            varies = family.varies
            parent = by_label.get((varies.label, varies.sampling or sampling)) if varies else None
            entries.append(_Entry(family, sampling, parent))
            by_label[family.label, sampling] = entries[-1]
    return entries


class _Search:
    def __init__(self, problem: Problem, cost: Cost, entries: list[_Entry], simulate: bool) -> None:
        self._problem, self._cost, self._entries = problem, cost, entries
        self._rough, self._fine = (ROUGH, FINE) if simulate else (NO_SIMULATION, NO_SIMULATION)
        self._dropped: dict[Dropout, Exception] = {}
        self._over_budget, self._rechecked = list[OverBudget](), set[tuple]()
        # The model says little of the error that a budget reaches.
        self._luck = 1.0 if problem.budget is None else math.inf
        self._verb = "cost" if problem.budget is None else "have an error of"

    def run(self, advance: Callable[[float], None]) -> Ranking:
        entries = self._entries
        while True:
            leader = min(entries, key=lambda each: each.score)
            hopeful = [each for each in entries if each.could_beat(leader, self._luck)]
            if not hopeful and (leader.choice is not None or leader.tuner is None):
                if self._recheck_lower_order(leader):
                    continue
                return self._ranked(leader)
            entry = min(hopeful, key=lambda each: each.turn(leader), default=leader)
            with self._dropping(entry):
                if entry.tuner is None:
                    advance(1 / len(entries))
                    self._build(entry)
                elif hopeful:
                    entry.spent += max(entry.tuner.try_out(leader.score, self._rough), _TRIAL_WORK)
                    self._luck = max(self._luck, entry.modelled / (entry.score or math.inf))
                    about = entry.name, self._verb, entry.score
                    _log.info("tried %s: it is now expected to %s %.6g", *about)
                else:
                    entry.choice = self._choice_of(entry, self._fine)
                    _log.info("confirmed %s", _described(entry.choice))
            if len(self._problem.hamiltonian) > HUGE_TERMS:
                self._release_losers()

    def _recheck_lower_order(self, leader: _Entry) -> bool:
        """Give one more formula of lower order than the leader a fine trial, if there is one.

        The lower the order, the more steps an overstated error costs. Of those with the same
        blocks, order and direction, the best stands for all.
        """
        if self._fine == NO_SIMULATION or leader.method is None:
            return False
        for entry in sorted(self._entries, key=lambda each: each.score):
            if entry.tuner is None or entry.method is None or entry.choice is not None:
                continue
            order = math.inf if entry.sampling == "hybrid" else entry.method.draft.order
            is_reversed = isinstance(entry.method, Formula) and entry.method.is_reversed
            kind = (order, is_reversed, id(entry.method.fragments))
            if order < leader.method.draft.order and kind not in self._rechecked:
                self._rechecked.add(kind)
                with self._dropping(entry):
                    entry.tuner.recheck(leader.score)
                if entry.score < leader.score:
                    _log.info("rechecked %s: it passes at %.6g", entry.name, entry.score)
                return True
        return False

    @contextmanager
    def _dropping(self, entry: _Entry) -> Iterator[None]:
        """Let an entry drop out, if the work on it shows that it cannot serve."""
        try:
            yield
        except OverBudget as error:
            self._over_budget.append(error)
            entry.tuner = None
            _log.info("dropped %s: it does not fit the budget", entry.name)
        except (UnsuitableMethod, MemoryError) as error:
            dropout, entry.tuner = Dropout(entry.name, str(error) or "it ran out of memory"), None
            self._dropped.setdefault(dropout, error)
            _log.info("dropped %s: %s", *dropout)

    def _build(self, entry: _Entry) -> None:
        """Make an entry's blocks, and cost it by the analytic model."""
        family, entry.is_built = entry.family, True
        strategy = family.strategy.replace(sampling=entry.sampling)
        method = family.make(self._problem, family.label, strategy)
        # Two families can come to the same blocks, as where the user fixed their difference.
        if any(
            (each.method, each.family.tuner) == (method, family.tuner) for each in self._entries
        ):
            _log.info("skipped %s: an earlier family has the same blocks", method.name)
            return
        if entry.sampling == "hybrid" and len(method.fragments) < 3:
            _log.info("skipped %s: it has too few blocks to randomize some", method.name)
            return
        entry.name = method.name
        if self._fine == NO_SIMULATION and not isinstance(method, Formula):
            raise UnsuitableMethod("only a simulation can state its error")
        entry.method, entry.tuner = method, family.tuner(self._problem, method, self._cost)
        entry.modelled = entry.score
        verb = "costs" if self._problem.budget is None else "has an error of"
        _log.info("built %s: by the analytic model it %s %.6g", entry.name, verb, entry.score)

    def _choice_of(self, entry: _Entry, precision: float | None) -> Choice:
        assert entry.tuner is not None
        choice, family = entry.choice or entry.tuner.choice(precision), entry.family
        # The label of a family that is routed another way goes on after a comma.
        label = family.label.partition(", routed by")[0]
        return choice if family.is_of_strategy else replace(choice, family=label)

    def _release_losers(self) -> None:
        """Let go of all blocks but the leader's."""
        leader = min(self._entries, key=lambda each: each.score).method
        kept, is_released = leader and leader.fragments, False
        for each in self._entries:
            if each.tuner is not None and each.method and each.method.fragments is not kept:
                each.choice = replace(self._choice_of(each, None), held=None)
                each.tuner, each.method, is_released = None, None, True
        if is_released:
            # The caches of some blocks refer to each other, so only the collector frees them.
            gc.collect()

    def _refusal(self) -> Exception:
        """Return the error for a problem that no method serves."""
        least = math.inf
        for each in sorted(self._over_budget, key=lambda each: each.least):
            if each.least < MOST_SAVING * least:
                least = min(least, each.counted())
        if least < math.inf:
            return OverBudget(self._over_budget[0].budget, least)
        return next(iter(self._dropped.values()), UnsuitableMethod("no method suits the problem"))

    def _ranked(self, leader: _Entry) -> Ranking:
        if (best := leader.choice) is None:
            raise self._refusal()
        if best.held is None:
            best = replace(
                best, held=leader.family.make(self._problem, leader.family.label, best.strategy)
            )
        others = []
        for each in self._entries:
            if not each.is_built:
                about = each.family.label, each.sampling, self._verb, each.if_built
                _log.info("did not build %s, %s: it is expected to %s at least %.6g", *about)
            elif each.choice is None and each.tuner is not None:
                with self._dropping(each):
                    each.choice = self._choice_of(each, None)
            if each.choice is None or each is leader:
                continue
            if each.choice.score >= best.score:
                others.append(each.choice)
            else:
                _log.info("left out %s: trials refuted its analytic cost", each.choice.name)
        others.sort(key=lambda each: (each.score, each.cost, sum(each.resources)))
        _log.info(
            "chose %s%s", _described(best), f"; next is {_described(others[0])}" if others else ""
        )
        return Ranking((best, *others), tuple(self._dropped))


def _described(choice: Choice) -> str:
    estimate = choice.estimate
    return (
        f"{choice.name}: {choice.num_steps} steps cost {choice.cost:.6g}, at an error of "
        f"{estimate.total:.3g} ({estimate.evidence.value})"
    )
