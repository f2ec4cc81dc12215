"""``plan_dynamics``: the planner chooses one method, and then each time gets its steps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.algorithms.dynamics.experiment import DynamicsExperiment, Moment
from qiskit_avgdrift.algorithms.dynamics.families import families_for
from qiskit_avgdrift.algorithms.dynamics.fitted import fitted_families
from qiskit_avgdrift.algorithms.dynamics.formulas import Run, Variant
from qiskit_avgdrift.algorithms.dynamics.goal import Observables
from qiskit_avgdrift.algorithms.dynamics.modes import with_short_hops
from qiskit_avgdrift.algorithms.dynamics.question import Question, as_times
from qiskit_avgdrift.algorithms.dynamics.survey import Survey
from qiskit_avgdrift.algorithms.dynamics.system import read_system
from qiskit_avgdrift.circuits.costs import CostLike
from qiskit_avgdrift.circuits.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.decomposition.choice import shifted_if_safe
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.options import Options, lists_options
from qiskit_avgdrift.planning.planner import plan_for
from qiskit_avgdrift.planning.results import Dropout
from qiskit_avgdrift.prediction.judge import Judge
from qiskit_avgdrift.prediction.request import Request
from qiskit_avgdrift.prediction.search import fewest_nearly
from qiskit_avgdrift.prediction.simulated_system import FINE
from qiskit_avgdrift.sampling import Schedule, Split
from qiskit_avgdrift.states.given import StateLike
from qiskit_avgdrift.support.checks import finite_number, positive_integer, positive_number
from qiskit_avgdrift.support.progress import progress

_OPTIONS = ("electrons", "spin_order", "effort", "seed", "max_gates", "fit")
# The share of an earlier time's steps that is not worth another simulation.
_SLACK = 0.1


@lists_options(_OPTIONS)
def plan_dynamics(
    hamiltonian: Any,
    times: Any,
    observables: Any,
    state: StateLike | None = None,
    error: float = 0.01,
    backend: Any = None,
    *,
    cost: CostLike = "two_qubit",
    max_shot_factor: float = 10.0,
    circuits: int = 32,
    args: Mapping[str, Any] | None = None,
    **options: Any,
) -> DynamicsExperiment:
    """Plan the cheapest circuits that give some observables at some times, each to within an error.

    Args:
        hamiltonian: As in :func:`group_hamiltonian`; or ``[H0, (H1, f), ...]`` for
            ``H0 + f(t) H1 + ...``, where ``f`` takes a time and returns a number. Only the sum
            must be Hermitian.
        times: One time or a list, in any order. The state is that of time zero.
        observables: One operator or Pauli label, a list of them, or a mapping from names to them.
            Those of other packages are put on the Hamiltonian's qubits.
        state: A label with qubit 0 rightmost, a ``Statevector``, a circuit or ``"hartree_fock"``.
            All zeros if not given.
        error: The most by which any one value may be off, before shots and the device's noise.
        backend: A ``BackendV2`` or ``Target`` to build, price and transpile the circuits for.
        cost: What the longest circuit should have least of, as in :func:`group_hamiltonian`.
        max_shot_factor: The most by which a multi-product formula may multiply the shots that a
            standard error takes. With 1, none is used.
        circuits: Where random draws win, the circuits of each time that they are spread over.
        args: For drives written as ``f(t, w)``, ``f(t, **kwargs)`` or ``f(t, args)``, as in QuTiP.
        electrons: As in :func:`group_hamiltonian`, like ``spin_order`` and ``effort``.
        fit: Also try gates that are fitted to this state, anew for each time, as in :func:`plan`.
        seed: Fixes other draws and another routing. The plan is the same on every run.
        max_gates: The limit on the gates of all circuits together.

    Raises:
        TypeError: If an option is unknown, or an operator or drive is of another type.
        ValueError: If the widths differ, an operator is not Hermitian, there are no times or
            observables, a time is not real, a time or a drive is not finite, the time is too long,
            or there are over 10,000 times or 4,096 qubits.

    Examples:
        >>> from qiskit.primitives import StatevectorEstimator
        >>> from qiskit_avgdrift.hamiltonians import heisenberg
        >>> experiment = plan_dynamics(heisenberg(2), [0.0, 0.4], ["IZ"], state="01")
        >>> experiment.run(StatevectorEstimator()).values.round(2).tolist()
        [[-1.0], [0.03]]
    """
    times, error = as_times(times), positive_number("error", error)
    if finite_number("max_shot_factor", max_shot_factor) < 1:
        raise ValueError(f"max_shot_factor must be at least 1, not {max_shot_factor!r}")
    given = {"cost": cost, "backend": backend, **options}
    driven, names, sums, record = read_system(
        hamiltonian, observables, times, state, given, _OPTIONS, args
    )
    inputs = record.inputs(driven.parts[0].num_qubits)
    if inputs.state is None:
        raise ValueError("observables need one state: give a label, a Statevector or a circuit")
    circuit = state.copy() if isinstance(state, QuantumCircuit) else None
    question = Question(driven, inputs.state, times, sums, error, circuit)
    if (better := with_short_hops(question, is_routed=record.machine.is_routed)) is not question:
        question, record = better, record.replace(state=better.state, electrons=None)
    variant = Variant(
        max_shot_factor=float(max_shot_factor),
        circuits=positive_integer("circuits", circuits),
        seed=record.seed or 0,
    )
    method, moments, dropped = planned_moments(question, record, variant)
    return DynamicsExperiment(question, names, method, moments, record, backend, dropped)


def planned_moments(
    question: Question, options: Options, variant: Variant
) -> tuple[str, dict[float, Moment], tuple[Dropout, ...]]:
    """Return the name of the cheapest method, what it runs at each time, and what dropped out."""
    terms, last = question.hamiltonian.terms, question.last_time
    nothing = Run(PauliSteps(Blocks.of_all(terms)), Schedule(np.empty(0, int), np.empty(0)), 1.0)
    moments = dict.fromkeys(question.times.tolist(), Moment([nothing], 0, 0.0, "exact", False))
    if not (last and len(terms) and question.scale):
        return "no evolution", moments, ()
    goal = Observables(question.error**2, Survey(question), options.cost, variant)
    if question.hamiltonian.drives and not goal.survey.sees_anything:
        raise ValueError(
            "a driven system must be small enough to simulate, or a lattice in a product state "
            "with observables whose terms are on few qubits"
        )
    goal.survey.require_short_enough()
    request = Request(terms, options.inputs(terms.num_qubits), last, goal)
    wants_fit, options = options.fit, shifted_if_safe(request, options).replace(fit=False)
    chosen = chain(families_for(goal, options), fitted_families(goal, options) if wants_fit else ())
    found = plan_for(request, options, chosen)
    best = found.best
    assert best.request is not None and isinstance(best.request.goal, Observables)
    request, judge, count = best.request, best.decomposition.judge, best.num_steps
    split = judge.scheduler.split(best.synthesis.sampling)
    times = sorted(set(moments) - {0.0}, key=abs, reverse=True)
    with progress("Finding the steps of each time", len(times)) as advance:
        for time in times:
            if time != request.time:
                guess = math.ceil(count * abs(time / request.time) - 1e-9)
                request = replace(request, time=time)
                count = _fewest(request, judge, split, guess)
            moments[time] = _plainest(request, judge, split, count)
            advance(1)
    goal.survey.warn_of_unexamined(each.runs[0] for each in moments.values())
    return best.name, moments, found.dropped


def _fewest(request: Request, judge: Judge, split: Split, guess: int) -> int:
    """Return about the fewest steps, without trying a count that the last error speaks against."""

    def ratio(count: int) -> float:
        return judge.verdict(request, split, count, FINE).parts.total / request.goal.value

    return fewest_nearly(ratio, guess, request.goal.power(split), min(max(1 / guess, _SLACK), 0.3))


def _plainest(request: Request, judge: Judge, split: Split, count: int) -> Moment:
    """Return steps that meet the goal, or a plainer formula that does so in as few gates."""
    goal = request.goal
    assert isinstance(goal, Observables)
    # One step of fourth order is as long as six of second, which an early time may not need.
    is_short = split.order == 4 and count == 1
    forms = [(1, split._replace(order=2), fewer) for fewer in range(1, 6) if is_short]
    forms += [(products, split, count) for products in range(1, goal.variant.products + 1)]
    for products, own, steps in forms:
        plainer = replace(goal, variant=goal.variant._replace(products=products))
        found = judge.verdict(replace(request, goal=plainer), own, steps, FINE)
        if found.parts.total <= goal.value:
            break
    source = plainer.source(judge.steps, judge.scheduler, own)
    basis = "exact" if found.basis == "bound" else found.basis
    error = math.sqrt(found.parts.total)
    return Moment(source.runs(request.time, steps), steps, error, basis, source.is_drawn)
