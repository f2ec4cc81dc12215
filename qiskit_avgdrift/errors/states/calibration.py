"""The analytic model, corrected by the largest simulation that a fixed budget of work allows.

Where the whole evolution fits the budget, the estimate is its simulated error. Otherwise something
smaller is simulated: fewer steps, pieces of the system, or a shorter time. The model then carries
that error over, as ``simulated * model(wanted) / model(simulated) * margin``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.allowance import Allowance
from qiskit_avgdrift.errors.analytic.model import ErrorModel
from qiskit_avgdrift.errors.estimates import ROUGH, Estimate, Evidence, Parts
from qiskit_avgdrift.errors.states.simulated_system import SimulatedSystem
from qiskit_avgdrift.errors.states.trials import FEWEST_CIRCUITS
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.operators.bonds import is_local
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.sampling import Evolution, Scheduler
from qiskit_avgdrift.simulation.subsystems.pieces import pieces_of
from qiskit_avgdrift.support.checks import UnsuitableMethod

# The work of an exact evolution, and of one figure, for the whole system and for all its pieces.
_EXACT_BUDGET, _WHOLE_BUDGET, _PIECES_BUDGET = 4e9, 1.5e9, 4e8
# A rough figure only ranks methods, and gets this share of the work.
_ROUGH_SHARE = 0.3
# Each try at a shorter time divides it by one of these.
_SHORTENINGS = (4, 16, 64, 256, 4096, 65536)
# An infidelity above this is near its ceiling, and says little about one with more steps.
_SATURATED = 0.15
# What an error is multiplied by when it comes from fewer steps or a shorter time; from pieces; from
# an active space of a given state; and from random inputs in place of the user's.
_SHORTER_MARGIN, _PIECE_MARGIN, _ACTIVE_MARGIN, _INPUT_MARGIN = 1.2, 1.3, 1.5, 2.0
# Pieces whose median ratio of simulated to modelled error is so many times that of their sums.
_SWAMPED = 2.0
# A disturbance takes about this many turns of a commutator to cross a patch.
_TURNS_ACROSS_A_PATCH = 8


class StandIn(NamedTuple):
    """What is simulated in place of a run.

    Attributes:
        runs: The whole system or its pieces, each with its own run.
        is_direct: Whether it is the very run.
        has_own_inputs: Whether it starts from the user's inputs, or their share of them.
        budget: The work that each system may take.
        margin: What an error that is carried over is multiplied by.
        spread: Into how many patches a disturbance spreads that starts in one.
        pay: Takes the work of its figures out of the plan's allowance.
    """

    runs: list[tuple[SimulatedSystem, Evolution]]
    is_direct: bool
    has_own_inputs: bool
    budget: float
    margin: float
    spread: float | None
    pay: Callable[[float], None]

    def carried(
        self,
        modelled: Callable[[ErrorModel, Evolution], Parts],
        measured: Callable[[SimulatedSystem, Evolution, float], tuple[Parts, float]],
        wanted: tuple[ErrorModel, Evolution],
        precision: float,
    ) -> Estimate:
        """Simulate an error, and carry it over to the run that is wanted.

        Args:
            modelled: The error by a model.
            measured: The error by simulation, at a precision; and the work.
            wanted: The whole system's model, and the run.
            precision: The relative standard error to aim at.
        """
        # The noise of several pieces averages out.
        precision = min(ROUGH, precision * math.sqrt(len(self.runs)))
        found = [measured(system, run, precision) for system, run in self.runs]
        self.pay(work := sum(each for _, each in found))
        if self.is_direct:
            return Estimate(found[0][0], Evidence.SIMULATED_WHOLE, work)
        copies = np.array([[system.copies] for system, _ in self.runs])
        seen = copies * np.array([parts for parts, _ in found])
        expected = copies * np.array([modelled(system.model, run) for system, run in self.runs])
        if not expected[:, 0].any():
            seen = np.column_stack([expected[:, 0], seen.sum(axis=1)])
        factors = [
            self.margin * self._ratio(ours, models) if models.any() else wanted[0].margin
            for ours, models in zip(seen.T, expected.T, strict=True)
        ]
        parts = Parts(*np.multiply(modelled(*wanted), factors).tolist())
        return Estimate(parts, Evidence.EXTRAPOLATED, work)

    def _ratio(self, seen: np.ndarray, expected: np.ndarray) -> float:
        """Return simulated over modelled error, from those of each piece."""
        ratio = seen.sum() / expected.sum()
        # Where a piece cuts terms that cancel, as a gauge field's do, its model swamps the others'.
        usual = np.median(seen[expected > 0] / expected[expected > 0])
        ratio = usual if usual > _SWAMPED * ratio else ratio
        if self.spread is not None:
            # Motion that starts in one patch, as at a domain wall, spreads to the quiet ones.
            ratio = max(ratio, (seen / np.maximum(expected, expected.sum() / self.spread)).max())
        return float(ratio)


class Calibration:
    """Finds what to simulate in place of the runs of one decomposition.

    Args:
        fragments: The blocks, with their inputs.
        prepared: A state that is too wide for a vector, and for which random inputs stand in.
    """

    def __init__(self, fragments: Fragments, prepared: CircuitState | None = None) -> None:
        self._prepared = prepared
        self._steps, self._scheduler = fragments.steps, fragments.scheduler
        self._model, system = fragments.cached(ErrorModel.of), fragments.moments.system
        self._inputs, self._reference = system.inputs, system.reference
        self._is_local = is_local(self._steps.blocks.hamiltonian)

    @cached_property
    def _can_simulate(self) -> bool:
        """Whether the engine can apply each block, which a user's own blocks may not allow."""
        try:
            self._steps.require_exact()
        except UnsuitableMethod:
            return False
        return True

    @cached_property
    def _whole(self) -> list[SimulatedSystem]:
        return [SimulatedSystem(self._steps, self._scheduler, self._reference, self._model)]

    @cached_property
    def _pieces(self) -> list[SimulatedSystem]:
        systems = []
        blocks, has_pieces = self._steps.blocks, self._steps.has_pieces
        for piece in pieces_of(blocks, self._inputs, self._prepared) if has_pieces else []:
            chances = self._scheduler.probabilities[piece.groups]
            scheduler = Scheduler(chances / chances.sum())
            reference = self._reference.of_piece(piece.hamiltonian, piece.inputs)
            model = self._model.for_piece(piece.blocks, scheduler, piece.groups)
            steps = self._steps.for_piece(piece.blocks)
            systems.append(
                SimulatedSystem(steps, scheduler, reference, model, piece.groups, piece.copies)
            )
        return systems

    def stand_in(
        self, run: Evolution, precision: float, allowance: Allowance, method: Method
    ) -> StandIn | None:
        """Return the most telling simulation of a method's run that fits; None if there is none."""
        key, effort = (method.name, run.time, run.steps, precision), method.strategy.effort
        found = self._stand_ins(run, precision, allowance, key, effort)
        for each, is_shorter in found if self._can_simulate else []:
            checked = each.runs if is_shorter else []
            # The model is sure enough of samples to spare a simulation that could only saturate.
            if any(system.model.infidelity(own).draws > 2 * _SATURATED for system, own in checked):
                continue
            for system, own in each.runs:
                allowance.pay((system.reference, own.time), system.reference.work(own.time))
            work = 0.0
            for system, own in checked:
                loss, more = system.infidelity(own, ROUGH, each.budget)
                each.pay(work := work + more)
                if loss.total > _SATURATED:
                    break
            else:
                return each
        return None

    def _stand_ins(
        self, run: Evolution, precision: float, allowance: Allowance, key: tuple, effort: float
    ) -> Iterator[tuple[StandIn, bool]]:
        """Yield what could be simulated, best first, and whether its time or steps were cut."""
        is_haar = self._inputs.is_haar and self._prepared is None
        tries = [(is_whole, each) for each in (1, *_SHORTENINGS) for is_whole in (True, False)]
        if not self._is_local:
            # Patches are nearly as good as the whole lattice; an active space is a poorer guide.
            tries[1:3] = tries[2], tries[1]
        for is_whole, shortening in tries:
            shorter = run
            if shortening > 1:
                shorter = Evolution(run.time / shortening, run.split, -(-run.steps // shortening))
                if run.steps < 2 * shortening:
                    continue
            systems = self._whole if is_whole else self._pieces
            if is_whole and self._prepared:
                continue
            # All methods share an exact evolution, so its limit does not shrink between them.
            most = _EXACT_BUDGET * allowance.scale((is_whole, shorter.time), effort)
            if not 0 < sum(each.reference.work(shorter.time) for each in systems) <= most:
                continue
            budget = (_WHOLE_BUDGET if is_whole else _PIECES_BUDGET) * allowance.scale(key, effort)
            budget *= _ROUGH_SHARE if precision >= ROUGH else 1.0
            smaller = self._within(systems, shorter, budget)
            if smaller is None or (is_whole and smaller is not run and self._has_patches):
                continue
            runs = [(system, system.share_of(smaller, self._scheduler)) for system in systems]
            is_shorter, spread = smaller is not run, None
            has_own = systems[0].reference.inputs.is_haar == is_haar
            margin = (_SHORTER_MARGIN if is_shorter else 1.0) * (1 if has_own else _INPUT_MARGIN)
            if not is_whole:
                is_patch = self._is_local or is_haar
                margin *= _PIECE_MARGIN if is_patch else _ACTIVE_MARGIN
            if self._is_local and (self._prepared or not self._inputs.is_random) and len(runs) > 1:
                spread = 1 + (self._model.turns(run.time) / _TURNS_ACROSS_A_PATCH) ** 2
            is_direct = is_whole and not is_shorter
            pay = partial(allowance.pay, (*key, is_whole, shortening))
            about = (is_direct, has_own, budget / len(runs), margin, spread, pay)
            yield StandIn(runs, *about), is_shorter

    @property
    def _has_patches(self) -> bool:
        return self._is_local and bool(self._pieces)

    def _within(
        self, systems: list[SimulatedSystem], run: Evolution, budget: float
    ) -> Evolution | None:
        """Return a run, or else the one with the most samples and steps that fits the budget."""
        time, split, steps = run
        fixed, each = np.sum([system.work(split, self._scheduler) for system in systems], axis=0)
        inputs = max(system.reference.num_inputs for system in systems)
        budget /= FEWEST_CIRCUITS if split.is_random else inputs
        if float(steps) * (fixed + float(split.draws) * each) <= budget:
            return run
        samples = split.draws
        if samples * each > fixed:
            # The samples are cut first, but not below the work of the formula.
            samples = max(1, int(max(fixed, budget / float(steps) - fixed) / each))
        fewer = min(steps, int(budget / (fixed + samples * each)))
        return (
            Evolution(time, split._replace(draws=samples), fewer)
            if fewer >= min(steps, 2)
            else None
        )
