"""Planning a quench: the search chooses a method at the last time, and then each gets its steps."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.allowance import PLAN_WORK, Allowance
from qiskit_avgdrift.errors.observables.on_patches import NOT_SIMULATED, ObservableErrors, Values
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.experiments.dynamics.families import Scope, families_for, fitting_stage
from qiskit_avgdrift.experiments.dynamics.moments import Moment
from qiskit_avgdrift.experiments.dynamics.noise import TotalError
from qiskit_avgdrift.experiments.dynamics.on_device import Emitter, RunSettings
from qiskit_avgdrift.experiments.dynamics.question import Observables
from qiskit_avgdrift.experiments.dynamics.times import moments_of
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.planning.search import Dropout, search, with_safe_shift
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.synthesis.budgets import OverBudget
from qiskit_avgdrift.synthesis.calibration import Calibration
from qiskit_avgdrift.synthesis.costs import FOR_THE_COUNT, GATE_COUNT, shallower
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.steps import Run

# Simulations are sized for an error. One that a budget takes this far below is planned again.
# If the new plan is worse, the first stands, whose error is trusted down to the second share.
_FAR_SMALLER, _STILL_TRUSTED = 0.2, 0.1
# How often a plan within a budget may be made again, for a smaller error or with less to spend.
_MOST_PLANS = 8


class Planned(NamedTuple):
    """The name of the best method, what is run at each time, and what dropped out."""

    method: str
    moments: dict[float, Moment]
    dropped: tuple[Dropout, ...] = ()


def planned_moments(
    quench: Quench,
    system: System,
    strategy: Strategy,
    scope: Scope,
    emitter: Emitter | None = None,
    budget: float | None = None,
) -> Planned:
    """Plan for the quench's error; with a budget, which may be infinite, for the least error."""
    terms, last = quench.hamiltonian.terms, quench.last_time
    nothing = Run(PauliSteps(Blocks.of_all(terms)), Schedule(np.empty(0, int), np.empty(0)), 1.0)
    moments = dict.fromkeys(quench.times.tolist(), Moment([nothing], 0, 0.0, "exact", False))
    if not (last and len(terms) and quench.scale):
        return Planned("no evolution", moments)
    errors = ObservableErrors(
        quench,
        strategy.effort,
        is_least=budget is not None,
        allowance=scope.allowance,
        chain_effort=scope.effort * scope.share,
    )
    if quench.hamiltonian.drives and not (errors.cover.sees_anything or errors.chain):
        raise ValueError(NOT_SIMULATED)
    errors.cover.require_short_enough()
    emitter = emitter or Emitter(quench, None, RunSettings(strategy.device.cost, MAX_GATES, None))
    asked = (quench.error**2, errors, emitter)
    question = Observables(*asked, allowance=scope.allowance)
    if emitter.settings.is_auto:
        calibration = Calibration(emitter.target)
        question = TotalError(*asked, calibration=calibration, allowance=scope.allowance)
    problem = Problem(system, last, question, budget=budget)
    with fitting_stage(scope, strategy.effort) as advance:
        families = families_for(problem, errors, with_safe_shift(problem, strategy), scope, advance)
        found = search(problem, strategy.device, families)
    moments |= moments_of(problem, found)
    if 0.0 in moments and quench.is_entangled and emitter.target is not None:
        # Unknown values would count as large as they can be, and so would their noise.
        start = errors.cover.start_values()
        moments[0.0] = moments[0.0]._replace(
            values=None if start is None else Values(start[None], start)
        )
    errors.warn_of_unexamined([each.runs[0] for each in moments.values() if each.is_open])
    return Planned(found.best.name, moments, found.dropped)


def planned_for(
    emitter: Emitter, system: System, strategy: Strategy, scope: Scope
) -> tuple[Emitter, Planned]:
    """Plan for an emitter's settings. Return the emitter whose circuits were seen to keep to them.

    Raises:
        OverBudget: If nothing fits the budget.
    """
    quench, settings = emitter.quench, emitter.settings
    scope = scope._replace(allowance=Allowance(scope.share * PLAN_WORK))
    if settings.has_target and settings.cost.is_two_qubit_depth:
        return emitter, _shallowest(emitter, system, strategy, scope)
    if settings.budget is None:
        endless = math.inf if settings.is_auto else None
        return emitter, planned_moments(quench, system, strategy, scope, emitter, endless)
    allowed, spent = settings.budget, math.inf
    # A smaller error takes a gentler optimizer, with which the same steps may no longer fit.
    coarser, its_error = None, math.inf
    for _ in range(_MOST_PLANS):
        try:
            planned = planned_moments(quench, system, strategy, scope, emitter, allowed)
        except OverBudget as refusal:
            if coarser is not None:
                return coarser
            least = refusal.least if spent == math.inf else spent
            raise OverBudget(settings.budget, least) from None
        reached = quench.overall(
            np.array([planned.moments[t].error for t in quench.times.tolist()])
        )
        finer = max(reached, quench.least_error)
        if coarser is not None and reached > its_error:
            return coarser
        if reached and finer < _FAR_SMALLER * quench.error and not settings.is_auto:
            if _longest_cost(emitter, planned) <= settings.budget:
                coarser, its_error = (emitter, planned), max(finer, _STILL_TRUSTED * quench.error)
            quench = replace(quench, error=finer)
            emitter = Emitter(quench, emitter.target, settings)
            continue
        # The search counted the last time's circuits, and an earlier time's may route worse.
        if (spent := _longest_cost(emitter, planned)) <= settings.budget:
            return emitter, planned
        allowed = min(allowed, spent) * settings.budget / spent
    raise OverBudget(settings.budget, spent)


def _shallowest(emitter: Emitter, system: System, strategy: Strategy, scope: Scope) -> Planned:
    """Return the plan for depth, unless that for the count is shallower at the last time."""
    quench = emitter.quench
    own = planned_moments(quench, system, strategy, scope, emitter)
    counting = Emitter(quench, emitter.target, emitter.settings._replace(cost=GATE_COUNT))
    scope = scope._replace(allowance=Allowance(scope.allowance.total))
    # Shared layers depend on the circuits of all times.
    times = [] if emitter.settings.max_layers else [quench.last_time]

    def for_count() -> Planned:
        found = planned_moments(quench, system, strategy.replace(cost=GATE_COUNT), scope, counting)
        return found._replace(method=f"{found.method}, {FOR_THE_COUNT}")

    return shallower(own, for_count, lambda each: _longest_cost(emitter, each, times))


def _longest_cost(emitter: Emitter, planned: Planned, times: Collection[float] = ()) -> float:
    """Return the cost of the longest circuit at some times; by default at any."""
    cost, moments = emitter.settings.cost, planned.moments
    runs = [run for time in sorted(times or moments) for run in moments[time].all_runs]
    parts = [part for run in runs for part in emitter.parts(run)]
    return max(map(cost.of, emitter.counted(parts)), default=0.0)
