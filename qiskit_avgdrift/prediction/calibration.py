"""The algebraic model, corrected by the largest simulation that a fixed budget of work allows.

Where the whole evolution fits the budget, the estimate is its simulated error. Otherwise something
smaller is simulated: fewer steps, pieces of the system, or a shorter time. The model then carries
that error over, as ``simulated * model(wanted) / model(simulated) * margin``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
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
# A disturbance takes about this many turns of a commutator to cross a patch.
_TURNS_ACROSS_A_PATCH = 8


class Estimate(NamedTuple):
    """An error, whether it was simulated just as it was asked for, and the work that took."""

    parts: Parts
    is_simulated: bool = False
    work: float = 0.0


class _Experiment(NamedTuple):
    """What is simulated in place of a run.

    Attributes:
        runs: The whole system or its pieces, each with its own run.
        is_whole: Which of the two it is.
        is_shorter: Whether the time, the steps or the draws were cut.
        budget: The work that each system may take.
    """

    runs: list[tuple[System, Run]]
    is_whole: bool
    is_shorter: bool
    budget: float

    @property
    def is_direct(self) -> bool:
        return self.is_whole and not self.is_shorter

    def infidelities(self, precision: float) -> list[tuple[Parts, float]]:
        return [system.infidelity(run, precision, self.budget) for system, run in self.runs]

    def signal_errors(self, precision: float) -> list[tuple[Parts, float]]:
        limits = (precision, self.budget, self.is_direct)
        return [system.signal_error(run, *limits) for system, run in self.runs]


class Calibration:
    """Estimates the errors of one decomposition by simulation."""

    def __init__(
        self, steps: Steps, scheduler: Scheduler, moments: Moments, model: ErrorModel
    ) -> None:
        self._steps, self._scheduler, self._model = steps, scheduler, model
        self._inputs, self._is_local = moments.inputs, is_local(steps.blocks.hamiltonian)
        self._reference = Reference.shared(moments.evolving)

    @cached_property
    def _can_simulate(self) -> bool:
        """Whether the engine can apply each block, which a user's own blocks may not allow."""
        try:
            self._steps.require_exact()
        except ValueError:
            return False
        return True

    @cached_property
    def _whole(self) -> list[System]:
        return [System(self._steps, self._scheduler, self._reference, self._model)]

    @cached_property
    def _pieces(self) -> list[System]:
        systems = []
        make_steps: Callable[..., Steps] = type(self._steps)
        for piece in pieces_of(self._steps.blocks, self._inputs):
            chances = self._scheduler.probabilities[piece.groups]
            scheduler = Scheduler(chances / chances.sum())
            reference = self._reference.of_piece(piece.hamiltonian, piece.inputs)
            model = self._model.for_piece(piece.blocks, scheduler, piece.groups)
            steps = make_steps(piece.blocks)
            systems.append(System(steps, scheduler, reference, model, piece.groups, piece.copies))
        return systems

    def estimate(self, name: str, run: Run, *, is_rough: bool = False) -> Estimate | None:
        """Return the ``"infidelity"`` or ``"signal_error"``; None if nothing can be simulated.

        A rough estimate takes few draws, and serves to compare choices.
        """
        wasted = 0.0
        for experiment in self._experiments(run) if self._can_simulate else []:
            checks = experiment.infidelities(ROUGH) if experiment.is_shorter else []
            if all(parts.total <= _SATURATED for parts, _ in checks):
                found = self._from(experiment, name, run, ROUGH if is_rough else FINE)
                return found._replace(work=found.work + wasted)
            wasted += sum(work for _, work in checks)
        return None

    def _experiments(self, run: Run) -> Iterator[_Experiment]:
        """Yield what could be simulated within the budgets, from the most telling to the least."""
        tries = [(is_whole, each) for each in (1, *_SHORTENINGS) for is_whole in (True, False)]
        if not self._is_local:
            # Patches are nearly as good as the whole lattice; an active space is a poorer guide.
            tries[1:3] = tries[2], tries[1]
        for is_whole, shortening in tries:
            shorter = run
            if shortening > 1:
                shorter = Run(run.time / shortening, run.split, -(-run.steps // shortening))
                if run.steps < 2 * shortening:
                    continue
            systems = self._whole if is_whole else self._pieces
            if not 0 < sum(each.reference.work(shorter.time) for each in systems) <= _EXACT_BUDGET:
                continue
            budget = _WHOLE_BUDGET if is_whole else _PIECES_BUDGET
            smaller = self._within(systems, shorter, budget)
            if smaller is None or (is_whole and smaller is not run and self._has_patches):
                continue
            runs = [(system, system.share_of(smaller, self._scheduler)) for system in systems]
            yield _Experiment(runs, is_whole, smaller is not run, budget / len(systems))

    @property
    def _has_patches(self) -> bool:
        return self._is_local and bool(self._pieces)

    def _within(self, systems: list[System], run: Run, budget: float) -> Run | None:
        """Return a run, or else the one with the most draws and steps that fits the budget."""
        time, split, steps = run
        head, each = np.sum([system.work(split, self._scheduler) for system in systems], axis=0)
        inputs = max(system.reference.num_inputs for system in systems)
        budget /= FEWEST_DRAWS if len(split.tail) > 1 else inputs
        if float(steps) * (head + float(split.draws) * each) <= budget:
            return run
        draws = split.draws
        if draws * each > head:
            # The draws are cut first, but not below the work of the formula.
            draws = max(1, int(max(head, budget / float(steps) - head) / each))
        fewer = min(steps, int(budget / (head + draws * each)))
        return Run(time, split._replace(draws=draws), fewer) if fewer >= min(steps, 2) else None

    def _from(self, experiment: _Experiment, name: str, run: Run, precision: float) -> Estimate:
        """Simulate, and carry the result over to the run that was asked for."""
        # The noise of several pieces averages out.
        precision = min(ROUGH, precision * math.sqrt(len(experiment.runs)))
        infidelity = self._carried(
            experiment, "infidelity", run, experiment.infidelities(precision)
        )
        if name == "infidelity":
            return infidelity
        if self._inputs.is_haar or (self._inputs.is_random and not experiment.is_direct):
            parts = self._model.signal_of_random_inputs(infidelity.parts, run.split)
            return Estimate(parts, False, infidelity.work)
        if not self._has_own_inputs(experiment):
            return Estimate(self._model.with_margin(name, *run), False, infidelity.work)
        signal = self._carried(experiment, name, run, experiment.signal_errors(precision))
        # A signal can be right by chance while the state is wrong, which no user would call met.
        if signal.parts.total < infidelity.parts.total / 2:
            return signal._replace(parts=infidelity.parts.times(0.5, 0.5))
        return signal

    def _has_own_inputs(self, experiment: _Experiment) -> bool:
        return self._inputs.is_haar or not experiment.runs[0][0].reference.inputs.is_haar

    def _carried(
        self, experiment: _Experiment, name: str, run: Run, found: list[tuple[Parts, float]]
    ) -> Estimate:
        """Scale the model's error by how the simulations compare with their own models."""
        work = sum(each for _, each in found)
        if experiment.is_direct:
            return Estimate(found[0][0], True, work)
        copies = np.array([[system.copies] for system, _ in experiment.runs])
        measured = copies * np.array([parts for parts, _ in found])
        modelled = copies * np.array(
            [each.model.error(name, *own) for each, own in experiment.runs]
        )
        if not modelled[:, 0].any():
            measured = np.column_stack([modelled[:, 0], measured.sum(axis=1)])
        parts, wanted = list(self._model.with_margin(name, *run)), self._model.error(name, *run)
        for at in np.flatnonzero(modelled.any(axis=0)):
            ratio = self._ratio(measured[:, at], modelled[:, at], run.time)
            parts[at] = wanted[at] * ratio * self._margin(experiment)
        return Estimate(Parts(*parts), False, work)

    def _ratio(self, measured: np.ndarray, modelled: np.ndarray, time: float) -> float:
        """Return simulated over modelled error, from those of each piece."""
        ratio = measured.sum() / modelled.sum()
        if self._is_local and not self._inputs.is_random and len(measured) > 1:
            # Motion that starts in one patch, as at a domain wall, spreads to the quiet ones.
            crossings = self._model.turns(time) / _TURNS_ACROSS_A_PATCH
            reached = np.maximum(modelled, modelled.sum() / (1 + crossings * crossings))
            ratio = max(ratio, (measured / reached).max())
        return float(ratio)

    def _margin(self, experiment: _Experiment) -> float:
        margin = _SHORTER_MARGIN if experiment.is_shorter else 1.0
        if experiment.is_whole:
            return margin
        margin *= _PIECE_MARGIN if self._is_local or self._inputs.is_haar else _ACTIVE_MARGIN
        return margin if self._has_own_inputs(experiment) else margin * _INPUT_MARGIN
