"""The family of fitted gates for an evolution, and the tuner of their length."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from qiskit_avgdrift.errors.estimates import FINE, NO_SIMULATION, ROUGH
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.fewest_steps import fewest_nearly
from qiskit_avgdrift.errors.fits import REFERENCE_SHARE, distance_of_fit
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import Infidelity
from qiskit_avgdrift.methods.fitting.fit import (
    FIT_NAMES,
    MOST_PASSES,
    Fit,
    as_one_block,
    bond_fragments,
    fitter_of,
    is_real,
)
from qiskit_avgdrift.methods.fitting.fitter import LARGE_PATCH, MOST_QUBITS, CannotFit
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.planning.family import Family
from qiskit_avgdrift.planning.least_error import LeastErrorTuner
from qiskit_avgdrift.planning.tuners import Choice, Tuner
from qiskit_avgdrift.support.caches import Cache
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis.budgets import most_within
from qiskit_avgdrift.synthesis.control import BOTH_WAYS
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Miss

# The first guess, as a share of the plain formula's passes, by whether it is for one state.
_GUESS = {False: 0.65, True: 0.4}
# The share of the passes that is not worth another fit.
_SLACK = 0.02
# The work of all fits of up to 16 qubits, in units of about a nanosecond, and one's share of it.
_BUDGET, _ONE_FIT = 3.75e10, 0.2
# Overlaps are known to about 1e-15, which leaves too little of a smaller infidelity.
_LEAST_INFIDELITY = 1e-12
# Within a budget, a fit aims at this share of the plain formula's infidelity, and stops there.
_AIM_WITHIN_BUDGET = 1e-4
_recent: Cache[Fragments | str] = Cache(16)


def fitted_family(strategy: Strategy) -> Family:
    """Return the family, which drops out unless a fit is shorter than the plain formula."""
    own = strategy.replace(routing=strategy.device.routing or "own")
    return Family(FIT_NAMES[False], own, ("trotter2",), make=_plain_formula, tuner=_tuner_of)


def _tuner_of(problem: Problem, method: Formula, cost: Cost) -> Tuner:
    return (FitTuner if problem.budget is None else FitWithinBudget)(problem, method, cost)


def _plain_formula(problem: Problem, label: str, strategy: Strategy) -> Formula:
    """Return the formula on the lattice's bonds, which a fit starts from and must beat."""
    if not problem.time:
        raise CannotFit("the time is zero")
    if _aim(problem) < _LEAST_INFIDELITY:
        raise CannotFit(f"the target asks for an infidelity under {_LEAST_INFIDELITY:g}")
    if BOTH_WAYS in problem.controls.values() and not is_real(problem.hamiltonian, problem.inputs):
        raise CannotFit("a fit runs both ways only if the Hamiltonian and the state are real")
    # A gate whose strings do not commute takes eight CX under a control.
    folds = strategy.fold is not False and not problem.controls
    heeded = Strategy(strategy.device, effort=strategy.effort, fold=folds)
    return Formula(label, problem.system.cached(bond_fragments, heeded), strategy, is_named=True)


def _aim(problem: Problem) -> float:
    """Return the squared distance from the exact state at which the target is met."""
    return problem.question.distance_between(0.0, problem.question.value) ** 2


class FitTuner(Tuner):
    """Finds the fewest fitted passes that meet the target, in its one trial.

    Its choice is one block, the whole Hamiltonian, whose one step is the fitted circuit.
    """

    _method: Formula

    def __init__(self, problem: Problem, method: Formula, cost: Cost) -> None:
        super().__init__(problem, method, cost)
        self._known: Choice | None = None
        self._has_state = problem.inputs.state is not None
        self.expected = _GUESS[self._has_state] * self._fewest(method, NO_SIMULATION).cost

    def hope(self) -> float:
        """Return zero, until the trial is made."""
        return 0.0 if self._known is None else math.inf

    def try_out(self, best: float, precision: float) -> float:
        """Fit and confirm circuits of several lengths."""
        self.expected = self.choice(precision).score
        return 0.0

    def choice(self, precision: float | None) -> Choice:
        """Return the shortest circuit that was confirmed, or raise ``CannotFit``."""
        if self._known is None:
            problem, plain = self._problem, self._method
            key = (problem.system.key, problem.time, _aim(problem), bool(problem.controls))
            own = Strategy(
                plain.strategy.device,
                effort=plain.strategy.effort,
                fold=plain.strategy.fold is not False,
            )
            found = _recent.get(
                (key, own, problem.budget), len(problem.hamiltonian), self._found_or_reason
            )
            if isinstance(found, str):
                raise CannotFit(found)
            self._known = self._choice_of(
                replace(plain, label=found.grouping, fragments=found), 1, FINE
            )
        return self._known

    def _found_or_reason(self) -> Fragments | str:
        budget = _BUDGET * self._method.strategy.effort
        budget *= max(1.0, self._problem.hamiltonian.num_qubits / LARGE_PATCH)
        try:
            with progress(
                "Fitting the gates", budget, forecast="up to", seconds=1e-9 * budget
            ) as advance:
                return self._found(budget, advance)
        except UnsuitableMethod as error:
            return str(error)

    def _found(self, budget: float, advance: Callable[[float], None]) -> Fragments:
        problem, met = self._problem, list[int]()
        ceiling = min(self._plain_passes(order, _aim(problem)) for order in (2, 4))
        guess = ceiling * _GUESS[self._has_state]
        fit = self._fit(math.ceil(guess / MOST_PASSES), _ONE_FIT * budget, advance)
        estimator = ErrorEstimator(problem, fit)

        def ratio(passes: int) -> float:
            if fit.work >= budget:
                raise _OutOfWork
            if (found := estimator.ratio(passes, FINE)) <= 1:
                met.append(passes)
            return found

        if (limit := min((ceiling - 1) // fit.repeats, MOST_PASSES)) > 0:
            with suppress(_OutOfWork):
                first, power = max(1, round(guess / fit.repeats)), problem.question.power(fit)
                fewest_nearly(ratio, first, power, _SLACK, limit)
        if not met:
            raise CannotFit("no fit that is shorter than a formula was found to meet the target")
        return self._as_one_block(fit, min(met))

    def _as_one_block(self, fit: Fit, passes: int) -> Fragments:
        time = self._problem.time
        found = distance_of_fit(fit, time, passes)
        miss = Miss(time, math.sqrt(found.squared), found.evidence.basis)
        return as_one_block(fit, fit.runs(time, passes)[0], found.phase, miss)

    def _fit(self, repeats: int, budget: float, advance: Callable[[float], None]) -> Fit:
        problem, plain = self._problem, self._method
        inputs, width = problem.inputs, problem.hamiltonian.num_qubits
        # A stretch that repeats must be right for any state that it meets.
        fitted_on = Inputs(width) if repeats > 1 and self._has_state else inputs
        is_whole = plain.strategy.fold is not False and not problem.controls
        fitter = fitter_of(plain.fragments, fitted_on, self._cost, is_whole=is_whole)
        reference_steps = 0
        if width > MOST_QUBITS:
            if not (fitter.whole.is_thin and (inputs.is_haar or self._has_state)):
                raise CannotFit("a wide lattice must be thin, and have no sector for its inputs")
            if self._has_state:
                reference_steps = self._plain_passes(4, REFERENCE_SHARE**2 * _aim(problem))
        return Fit(
            FIT_NAMES[self._has_state],
            plain.fragments,
            plain.strategy,
            fitter=fitter,
            aim=_aim(problem),
            budget=budget,
            repeats=repeats,
            reference_steps=reference_steps,
            advance=advance,
        )

    def _plain_passes(self, order: int, infidelity: float) -> int:
        formula = self._method.with_sampling(f"trotter{order}")
        problem = Problem(self._problem.system, self._problem.time, Infidelity(infidelity))
        return formula.split.passes * ErrorEstimator(problem, formula).fewest_steps(ROUGH)


class FitWithinBudget(FitTuner):
    """Fits the most passes that a budget buys."""

    def __init__(self, problem: Problem, method: Formula, cost: Cost) -> None:
        plain = LeastErrorTuner(problem, method, cost).choice(ROUGH)
        aim = max(_AIM_WITHIN_BUDGET * min(plain.score, 1.0), _LEAST_INFIDELITY)
        super().__init__(problem.reaching(aim), method, cost)
        self._passes, self.expected = method.split.passes * plain.num_steps, aim

    def _found(self, budget: float, advance: Callable[[float], None]) -> Fragments:
        problem, plain, made = self._problem, self._method, dict[int, Fragments]()
        fit = self._fit(math.ceil(self._passes / MOST_PASSES), _ONE_FIT * budget, advance)

        def spent(passes: int) -> float:
            if fit.work >= budget and made:
                return math.inf
            made[passes] = self._as_one_block(fit, passes)
            return self._cost.of(self._counted(replace(plain, fragments=made[passes])))

        assert problem.budget is not None
        guess = max(1, self._passes // fit.repeats)
        if not (passes := most_within(spent, problem.budget, guess, MOST_PASSES)):
            raise CannotFit("no fit was found within the budget")
        return made[passes]

    def _counted(self, method: Method) -> Resources:
        return self._problem.question.counted(self._problem, method, 1, self._cost)

    def _choice_of(self, method: Method, num_steps: int, precision: float) -> Choice:
        found = super()._choice_of(method, num_steps, precision)
        if method.fragments is self._method.fragments:
            return found
        resources = self._counted(method)
        cost, error = float(self._cost.of(resources)), found.estimate.total
        return replace(found, resources=resources, cost=cost, judged=error)


class _OutOfWork(Exception):
    """Ends a search that has spent its budget."""
