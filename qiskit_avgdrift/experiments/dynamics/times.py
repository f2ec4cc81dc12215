"""The steps of each time of a quench, once the search has chosen a method at the last."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qiskit_avgdrift.errors.estimates import FINE, Estimate, Evidence, Parts
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.fewest_steps import fewest_nearly
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.experiments.dynamics.checking import with_check
from qiskit_avgdrift.experiments.dynamics.moments import BASES, UNSURE, Moment
from qiskit_avgdrift.experiments.dynamics.question import Observables
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.multi_product import MultiProduct
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.planning.family import Family
from qiskit_avgdrift.planning.search import Ranking, search
from qiskit_avgdrift.sampling import Hybrid
from qiskit_avgdrift.support.progress import progress

# The share of an earlier time's steps that is not worth another simulation, and the most that one
# step of a few may count as.
_SLACK, _MOST_SLACK = 0.1, 0.3
# The same share where one length of step is used for all times.
_COMMON_SLACK = 0.03
# A time that is not simulated takes steps so many times shorter than any later time's.
_CARRIED_MARGIN = 1.25
# One step of fourth order is as long as so many of second.
_SECOND_IN_A_FOURTH = 6
# Steps that are so many times shorter than the last time's add little to a root mean square.
_SHORTER = 2
# Under noise, so many of the last time's best methods are compared again at each earlier time.
_RIVALS = 2
# Of more times than these, one is searched only once it is down to this share of the last that was.
# Those in between keep its method, and its steps or fewer.
_FEW_TIMES, _SEARCHED_SHARE = 5, 0.6

_Steps = Iterator[tuple[float, Method, int, Estimate]]


def moments_of(problem: Problem, ranking: Ranking) -> dict[float, Moment]:
    """Return what is run at each time but zero."""
    question, best = problem.question, ranking.best
    assert isinstance(question, Observables)
    quench = question.errors.quench
    times = sorted(set(quench.times.tolist()) - {0.0, problem.time}, key=abs, reverse=True)
    times.insert(0, problem.time)
    if question.is_noisy:
        found = _of_least_total(problem, ranking, times)
    elif quench.metric == "rms" or (
        problem.budget is not None and best.estimate.evidence in UNSURE
    ):
        # An unsure error may be far too large, and no earlier time should be allowed as much.
        found = _in_proportion(problem, best.method, best.num_steps, times)
    else:
        reached = problem.reaching(best.estimate.total)
        found = _fewest(reached, best.method, best.num_steps, times)
    moments = {}
    with progress("Finding the steps of each time", len(times), forecast="up to") as advance:
        for time, method, num_steps, estimate in found:
            is_known = estimate.evidence is not Evidence.ANALYTIC
            moments[time] = Moment(
                method.runs(time, num_steps),
                num_steps,
                math.sqrt(estimate.total),
                BASES[estimate.evidence],
                method.is_random,
                question.values(method, time, num_steps, FINE) if is_known else None,
            )
            if question.emitter.settings.check and estimate.evidence is not Evidence.PROVED:
                moments[time] = with_check(moments[time], method, time)
            advance(1)
    return moments


def _scaled(num_steps: int, factor: float) -> int:
    return max(1, math.ceil(num_steps * abs(factor) - 1e-9))


def _fewest(problem: Problem, method: Method, num_steps: int, times: list[float]) -> _Steps:
    """Give each time the fewest steps that meet the target, or the error that a budget reached."""
    plainer, most = _plainer_forms(method), math.inf if problem.budget is None else num_steps
    simulated: dict[float, int] = {}
    for time in times:
        if time != problem.time:
            guess, problem = _scaled(num_steps, time / problem.time), replace(problem, time=time)
            estimator, slack = ErrorEstimator(problem, method), _slack(guess)
            is_open = not simulated or _is_simulated(estimator, guess)
            num_steps = estimator.steps_near(guess, FINE, slack, most) if is_open else guess
            if simulated and not _is_simulated(estimator, num_steps):
                carried = Estimate(Parts(problem.question.value, 0.0), Evidence.EXTRAPOLATED)
                yield time, method, _carried_over(simulated, time), carried
                continue
        for form, count in plainer(num_steps):
            found = ErrorEstimator(problem, form).estimate(count, FINE)
            if found.total <= problem.question.value:
                break
        else:
            found = _in_full(problem, time, form, count)
        if found.evidence is not Evidence.ANALYTIC:
            simulated[time] = num_steps
        yield time, form, count, found


def _slack(num_steps: int) -> float:
    return min(max(1 / num_steps, _SLACK), _MOST_SLACK)


def _is_simulated(estimator: ErrorEstimator, num_steps: int) -> bool:
    return estimator.estimate(num_steps, FINE).evidence is not Evidence.ANALYTIC


def _carried_over(simulated: dict[float, int], time: float) -> int:
    """Return the steps of a time for which no work is left, from those of the later times."""
    density = max(count / abs(later) for later, count in simulated.items())
    return min(math.ceil(_CARRIED_MARGIN * density * abs(time)), max(simulated.values()))


def _in_full(problem: Problem, time: float, method: Method, num_steps: int) -> Estimate:
    """Return an estimate that does not stop once it is clearly over a target."""
    problem = replace(problem, time=time, question=replace(problem.question, value=math.inf))
    return ErrorEstimator(problem, method).estimate(num_steps, FINE)


def _in_proportion(problem: Problem, method: Method, num_steps: int, times: list[float]) -> _Steps:
    """Give all times steps of one length, as a root mean square over them calls for.

    Within a budget, earlier times take shorter steps as far as they fit.
    """
    assert isinstance(problem.question, Observables)
    asked, shorter = problem.question.errors.quench.times, 1 if problem.budget is None else _SHORTER

    def each_time(count: int) -> _Steps:
        for time in times:
            own = min(count, _scaled(shorter * count, time / problem.time))
            yield time, method, own, _in_full(problem, time, method, own)

    def ratio(count: int) -> float:
        squares = (np.count_nonzero(asked == t) * e.total for t, _, _, e in each_time(count))
        return sum(squares) / len(asked) / problem.question.value

    if problem.budget is None and len(asked) > 1:
        power = problem.question.power(method)
        num_steps = fewest_nearly(ratio, num_steps, power, _COMMON_SLACK)
    return each_time(num_steps)


def _of_least_total(problem: Problem, ranking: Ranking, times: list[float]) -> _Steps:
    """Search again at earlier times, among the best methods on the best one's blocks."""
    best = ranking.best
    alike = (
        c.held for c in ranking.choices if c.held and c.held.fragments is best.method.fragments
    )
    methods = [*list(alike)[:_RIVALS], _plainer_forms(best.method)(1)[0][0]]
    # These are made already, so there is no other way to route them.
    made = Strategy().replace(routing="own")
    families = [Family(m.label, made, ("trotter2",), make=lambda *_, own=m: own) for m in methods]
    searched, count = problem.time, best.num_steps
    yield searched, best.method, count, best.estimate
    for time in times[1:]:
        if len(times) <= _FEW_TIMES or abs(time) <= _SEARCHED_SHARE * abs(searched):
            best = search(replace(problem, time=time), best.strategy.device, families).best
            searched, count = time, best.num_steps
            yield time, best.method, count, best.estimate
            continue
        method = best.method
        fewer = max(1, min(count - 1, _scaled(best.num_steps, time / searched)))
        _, count, found = min(_with_total(problem, time, method, n) for n in {count, fewer})
        yield time, method, count, found


def _with_total(
    problem: Problem, time: float, method: Method, num_steps: int
) -> tuple[float, int, Estimate]:
    found, question = _in_full(problem, time, method, num_steps), problem.question
    resources = question.resources(method, time, num_steps)
    return question.judged(method, time, num_steps, resources, found), num_steps, found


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
