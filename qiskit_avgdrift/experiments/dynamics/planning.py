"""Planning a quench: the search chooses one method, and then each time gets its steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qiskit_avgdrift.errors.estimates import FINE
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.observables.on_patches import ObservableErrors
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.experiments.dynamics.experiment import BASES, Moment
from qiskit_avgdrift.experiments.dynamics.families import Scope, families_for
from qiskit_avgdrift.experiments.dynamics.question import Observables
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.multi_product import MultiProduct
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.planning.search import Dropout, search, with_safe_shift
from qiskit_avgdrift.sampling import Hybrid, Schedule
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.steps import Run

# The share of an earlier time's steps that is not worth another simulation, and the most that one
# step of a few may count as.
_SLACK, _MOST_SLACK = 0.1, 0.3
# One step of fourth order is as long as so many of second.
_SECOND_IN_A_FOURTH = 6


def planned_moments(
    quench: Quench, system: System, strategy: Strategy, scope: Scope
) -> tuple[str, dict[float, Moment], tuple[Dropout, ...]]:
    """Return the name of the cheapest method, what it runs at each time, and what dropped out."""
    terms, last = quench.hamiltonian.terms, quench.last_time
    nothing = Run(PauliSteps(Blocks.of_all(terms)), Schedule(np.empty(0, int), np.empty(0)), 1.0)
    moments = dict.fromkeys(quench.times.tolist(), Moment([nothing], 0, 0.0, "exact", False))
    if not (last and len(terms) and quench.scale):
        return "no evolution", moments, ()
    errors = ObservableErrors(quench)
    if quench.hamiltonian.drives and not errors.cover.sees_anything:
        raise ValueError(
            "a driven system must be small enough to simulate, or a lattice in a product state "
            "with observables whose terms are on few qubits"
        )
    errors.cover.require_short_enough()
    problem = Problem(system, last, Observables(quench.error**2, errors, strategy.device.cost))
    families = families_for(problem, errors, with_safe_shift(problem, strategy), scope)
    found = search(problem, strategy.device, families)
    method, num_steps = found.best.method, found.best.num_steps
    plainer = _plainer_forms(method)
    times = sorted(set(moments) - {0.0}, key=abs, reverse=True)
    with progress("Finding the steps of each time", len(times)) as advance:
        for time in times:
            if time != problem.time:
                guess = math.ceil(num_steps * abs(time / problem.time) - 1e-9)
                problem, slack = (
                    replace(problem, time=time),
                    min(max(1 / guess, _SLACK), _MOST_SLACK),
                )
                num_steps = ErrorEstimator(problem, method).steps_near(guess, FINE, slack)
            moments[time] = _plainest(problem, plainer(num_steps))
            advance(1)
    errors.warn_of_unexamined(each.runs[0] for each in moments.values())
    return found.best.name, moments, found.dropped


def _plainer_forms(method: Method) -> Callable[[int], list[tuple[Method, int]]]:
    """Return what lists, for some steps, the formulas of no more gates that an early time may take.

    The method itself comes last.
    """
    fewer_terms, second_order = list[Method](), None
    if isinstance(method, MultiProduct):
        fewer_terms = [replace(method, num_terms=count) for count in range(1, method.num_terms)]
    plain = [*fewer_terms, method][0]
    if isinstance(plain, Formula) and isinstance(plain.sampling, Hybrid) and plain.split.order == 4:
        second_order = plain.with_sampling(replace(plain.sampling, order=2))

    def forms(num_steps: int) -> list[tuple[Method, int]]:
        shorter = range(1, _SECOND_IN_A_FOURTH) if num_steps == 1 else ()
        found: list[tuple[Method, int]] = [(second_order, n) for n in shorter if second_order]
        return found + [(each, num_steps) for each in (*fewer_terms, method)]

    return forms


def _plainest(problem: Problem, forms: list[tuple[Method, int]]) -> Moment:
    """Return the first of some methods whose steps meet the target, or else the last."""
    for method, num_steps in forms:
        found = ErrorEstimator(problem, method).estimate(num_steps, FINE)
        if found.total <= problem.question.value:
            break
    runs, error = method.runs(problem.time, num_steps), math.sqrt(found.total)
    return Moment(runs, num_steps, error, BASES[found.evidence], method.is_random)
