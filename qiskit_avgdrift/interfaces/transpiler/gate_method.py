"""The method and the steps that one evolution gate gets."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.estimates import FINE
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.interfaces.options import DEFAULT_INFIDELITY, Options, PlannedFor
from qiskit_avgdrift.methods.decomposition.choice import decompose
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.planning.families import method_named
from qiskit_avgdrift.planning.fits import fitted_family
from qiskit_avgdrift.planning.least_error import LeastErrorTuner
from qiskit_avgdrift.planning.search import search, with_safe_shift
from qiskit_avgdrift.planning.tuners import Choice
from qiskit_avgdrift.support.caches import Cache
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.building import Time
from qiskit_avgdrift.synthesis.costs import GATE_COUNT
from qiskit_avgdrift.synthesis.expected_resources import expected_resources
from qiskit_avgdrift.synthesis.routing.router import overheads

# A formula that applies no more blocks is compiled whole to count its depth.
_COUNTED_BLOCKS = 100_000
_tuned: Cache[Choice] = Cache(16)


class GateMethod(NamedTuple):
    """A gate's method, its steps, and the problem that those were found for, if any."""

    method: Method
    num_steps: int
    problem: Problem | None


def method_for(
    terms: PauliSum, options: Options, time: Time, controls: Mapping[int, int]
) -> GateMethod:
    """Return what the options choose. A formula for depth is no deeper than that for the count.

    A plan has made that comparison itself, and a budget is in other units for each cost. Groups
    for qDRIFT are compared at equal error when they are made, and given weights fit only those.
    """
    own = _as_asked(terms, options, time, controls)
    is_compared = options.planned_for is None and options.budget is None and not options.fit
    if not (is_compared and options.device.cost.is_two_qubit_depth):
        return own
    if own.method.is_random or not isinstance(options.weights, str):
        return own
    rival = _as_asked(terms, options.replace(cost=GATE_COUNT), time, controls)
    return min(own, rival, key=lambda each: _depth(each, controls))


def _depth(chosen: GateMethod, controls: Mapping[int, int]) -> float:
    """Return the two-qubit depth with controls and swaps: counted if short, else estimated."""
    method, num_steps, _ = chosen
    steps, scheduler, split = method.fragments.steps, method.fragments.scheduler, method.split
    if num_steps * split.length > _COUNTED_BLOCKS:
        return expected_resources(steps, scheduler, num_steps, split, controls).two_qubit_depth
    schedule = scheduler.draw(num_steps, split, np.random.default_rng(0)).merged()
    program, width, place = (
        steps.to_count(schedule, controls),
        steps.width(controls),
        steps.placement,
    )
    depth = program.resources(width, steps.native).two_qubit_depth
    if place is not None and place.needs_router and depth:
        return depth * overheads(program, width, place.hardware)[1]
    return depth


def _as_asked(
    terms: PauliSum, options: Options, time: Time, controls: Mapping[int, int]
) -> GateMethod:
    planned, given, strategy = options.planned_for, options.num_steps, options.strategy

    def formula(strategy: Strategy) -> Formula:
        return Formula(strategy.grouping, decompose(options.system(terms), strategy), strategy)

    if given and planned is None:
        return GateMethod(formula(strategy), given, None)
    if not isinstance(time, float):
        groups = Decomposition.of((method := formula(strategy)).fragments)
        if given and groups.num_groups > 1:
            warn_user(
                f"a plan's {given} steps meet its target only at the time it was made for, and "
                "this gate's time is a parameter: bind it before the synthesis"
            )
        return GateMethod(
            method, given or groups.steps_for(time, infidelity=DEFAULT_INFIDELITY), None
        )
    problem = options.problem(terms, time, controls)
    if options.fit:
        # Where no fit serves this gate, the other options do.
        with suppress(UnsuitableMethod):
            fit = search(problem, strategy.device, [fitted_family(strategy)]).best.method
            return GateMethod(fit, 1, problem)
    family = planned.family if planned else None
    is_as_planned = planned == PlannedFor.of(problem, options).by(family)
    strategy = strategy if is_as_planned else with_safe_shift(problem, strategy)
    chosen = method_named(family, problem, strategy) if family else formula(strategy)
    if given and is_as_planned:
        return GateMethod(chosen, given, problem)
    # A plan's error came from a simulation, so its new steps do too.
    estimator = ErrorEstimator(problem, chosen)
    precision = FINE if planned else estimator.usual_precision
    if problem.budget is None:
        return GateMethod(chosen, estimator.fewest_steps(precision), problem)
    key = (chosen, time, problem.budget, options.unit, tuple(controls.items()), precision)
    tuned = _tuned.get(
        key, len(terms), lambda: LeastErrorTuner(problem, chosen, options.unit).choice(precision)
    )
    return GateMethod(chosen, tuned.num_steps, problem.reaching(tuned.estimate.total))
