"""The algebraic model, corrected by the largest simulation that a fixed budget of work allows.

Where the whole evolution fits the budget, the estimate is its simulated error. Otherwise something
smaller is simulated: fewer steps, pieces of the system, or a shorter time. The model then carries
that error over, as ``simulated * model(wanted) / model(simulated) * margin``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.prediction.model import ErrorModel, Parts
from qiskit_avgdrift.prediction.moments import Moments
from qiskit_avgdrift.prediction.pieces import is_local, pieces_of
from qiskit_avgdrift.prediction.reference import Reference
from qiskit_avgdrift.prediction.systems import FINE, ROUGH, Run, System
from qiskit_avgdrift.prediction.trials import FEWEST_DRAWS
from qiskit_avgdrift.sampling import Scheduler

# The work of an exact evolution, and of one figure, for the whole system and for all its pieces.
_EXACT_BUDGET, _WHOLE_BUDGET, _PIECES_BUDGET = 4e9, 1.5e9, 4e8
# Each try at a shorter time divides it by one of these.
_SHORTENINGS = (4, 16, 64, 256, 4096, 65536)
# An infidelity above this is near its ceiling, and says little about one with more steps.
_SATURATED = 0.15
# What an error is multiplied by when it comes from fewer steps or a shorter time; from pieces; from
# an active space of a given state; and from random inputs in place of the user's.
_SHORTER_MARGIN, _PIECE_MARGIN, _ACTIVE_MARGIN, _INPUT_MARGIN = 1.2, 1.3, 1.5, 2.0
#: What the model is multiplied by for a state or a sector, where nothing corrects it.
UNCHECKED_MARGIN = 2.0


class Estimate(NamedTuple):
    """An error, whether it was simulated just as it was asked for, and the work that took."""

    parts: Parts
    is_simulated: bool = False
    work: float = 0.0


class Calibration:
    """Estimates the errors of one decomposition by simulation."""

    def __init__(
        self, steps: Steps, scheduler: Scheduler, moments: Moments, model: ErrorModel
    ) -> None:
        self._steps, self._scheduler, self._model = steps, scheduler, model
        self._inputs, self._is_local = moments.inputs, is_local(steps.blocks.hamiltonian)
        self._whole = [System(steps, scheduler, Reference.shared(moments.evolving), model)]

    @cached_property
    def _pieces(self) -> list[System]:
        systems = []
        for blocks, groups, inputs, copies in pieces_of(self._steps.blocks, self._inputs):
            chances = self._scheduler.probabilities[groups]
            scheduler = Scheduler(chances / chances.sum())
            model = self._model.for_piece(blocks, scheduler, groups)
            steps, reference = type(self._steps)(blocks), Reference(blocks.terms, inputs)  # type: ignore[call-arg]
            systems.append(System(steps, scheduler, reference, model, groups, copies))
        return systems

    def estimate(self, name: str, run: Run, *, is_rough: bool = False) -> Estimate | None:
        """Return the ``"infidelity"`` or ``"signal_error"``; None if nothing can be simulated.

        A rough estimate takes few draws, and serves to compare choices.
        """
        wasted = 0.0
        for systems, smaller, budget in self._choices(run):
            runs = [system.share_of(smaller, self._scheduler) for system in systems]
            each, is_same = budget / len(systems), smaller is run
            if not is_same:
                checks = [s.infidelity(r, ROUGH, each) for s, r in zip(systems, runs, strict=True)]
                if max(parts.total for parts, _ in checks) > _SATURATED:
                    wasted += sum(work for _, work in checks)
                    continue
            found = self._from(
                name, run, list(zip(systems, runs, strict=True)), is_same, is_rough, each
            )
            return found._replace(work=found.work + wasted)
        return None

    def _choices(self, run: Run) -> Iterator[tuple[list[System], Run, float]]:
        """Yield what could be simulated, with its budget, from the most telling to the least."""
        # Patches are nearly as good as the whole lattice; an active space is a poorer guide.
        tries = (
            [(True, 1), (False, 1), (True, 4)]
            if self._is_local
            else [(True, 1), (True, 4), (False, 1)]
        )
        tries += [(is_whole, each) for each in _SHORTENINGS for is_whole in (True, False)][1:]
        for is_whole, shortening in tries:
            if shortening > 1 and run.steps < 2 * shortening:
                continue
            systems = self._whole if is_whole else self._pieces
            shorter = run
            if shortening > 1:
                shorter = Run(run.time / shortening, run.split, -(-run.steps // shortening))
            if (
                not systems
                or sum(each.exact_work(shorter.time) for each in systems) > _EXACT_BUDGET
            ):
                continue
            budget = _WHOLE_BUDGET if is_whole else _PIECES_BUDGET
            smaller = self._within(systems, shorter, budget)
            if smaller is None or (
                is_whole and smaller is not run and self._is_local and self._pieces
            ):
                continue
            yield systems, smaller, budget

    def _within(self, systems: list[System], run: Run, budget: float) -> Run | None:
        """Return a run, or else the one with the most draws and steps that fits the budget."""
        time, split, steps = run
        head, each = np.sum([system.work(split, self._scheduler) for system in systems], axis=0)
        budget /= FEWEST_DRAWS if len(split.tail) > 1 else max(s.num_inputs for s in systems)
        if float(steps) * (head + float(split.draws) * each) <= budget:
            return run
        draws = split.draws
        if draws * each > head:
            # The draws are cut first, but not below the work of the formula.
            draws = max(1, int(max(head, budget / float(steps) - head) / each))
        fewer = min(steps, int(budget / (head + draws * each)))
        return Run(time, split._replace(draws=draws), fewer) if fewer >= min(steps, 2) else None

    def _from(
        self,
        name: str,
        run: Run,
        simulated: list[tuple[System, Run]],
        is_same: bool,
        is_rough: bool,
        budget: float,
    ) -> Estimate:
        """Simulate, and carry the result over to the run that was asked for."""
        is_whole, precision = simulated[0][0] is self._whole[0], ROUGH if is_rough else FINE
        is_direct, margin = is_whole and is_same, 1.0 if is_same else _SHORTER_MARGIN
        state = self._inputs.state
        has_inputs = is_whole or self._inputs.is_haar or (state is not None and state.is_product)
        if not is_whole:
            margin *= _PIECE_MARGIN if self._is_local or self._inputs.is_haar else _ACTIVE_MARGIN
            margin *= 1.0 if has_inputs else _INPUT_MARGIN
            precision *= math.sqrt(len(simulated))

        def carried(kind: str, found: list[tuple[Parts, float]]) -> Estimate:
            work = sum(each for _, each in found)
            if is_direct:
                return Estimate(found[0][0], True, work)
            parts = self._scaled(kind, run, simulated, [each for each, _ in found])
            return Estimate(parts.times(margin, margin), False, work)

        infidelity = carried(
            "infidelity", [s.infidelity(r, precision, budget) for s, r in simulated]
        )
        if name == "infidelity":
            return infidelity
        if self._inputs.is_haar or (self._inputs.is_random and not is_direct):
            parts = self._model.signal_of_random_inputs(infidelity.parts, run.split)
            return Estimate(parts, False, infidelity.work)
        if not has_inputs:
            return Estimate(self._unchecked(name, run), False, infidelity.work)
        signal = carried(
            name, [s.signal_error(r, precision, budget, is_direct) for s, r in simulated]
        )
        # A signal can be right by chance while the state is wrong, which no user would call met.
        if signal.parts.total < infidelity.parts.total / 2:
            return signal._replace(parts=infidelity.parts.times(0.5, 0.5))
        return signal

    def _scaled(
        self, name: str, run: Run, simulated: list[tuple[System, Run]], found: list[Parts]
    ) -> Parts:
        """Scale the model's error by how the simulations compare with their own models."""
        copies = np.array([system.copies for system, _ in simulated], float)
        measured = copies @ np.array(found)
        modelled = copies @ np.array([system.model.error(name, *own) for system, own in simulated])
        wanted, unchecked = self._model.error(name, *run), self._unchecked(name, run)
        if not modelled[0]:
            measured = np.array([0.0, measured.sum()])
        return Parts(
            *(
                float(wanted[at] * measured[at] / modelled[at]) if modelled[at] else unchecked[at]
                for at in range(2)
            )
        )

    def _unchecked(self, name: str, run: Run) -> Parts:
        margin = 1.0 if self._inputs.is_haar else UNCHECKED_MARGIN
        return self._model.error(name, *run).times(margin, margin)
