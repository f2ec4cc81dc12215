"""``plan``: the cheapest method for an evolution, as a synthesis."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate

from qiskit_avgdrift.errors.estimates import as_target
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import Infidelity
from qiskit_avgdrift.experiments.primitives.backends import target_of
from qiskit_avgdrift.interfaces.grouping import decomposition_of, read_arguments, read_with_state
from qiskit_avgdrift.interfaces.options import (
    MAY_BE_FIXED,
    Options,
    PlannedFor,
    left_to_the_planner,
    lists_options,
    option_names,
)
from qiskit_avgdrift.interfaces.plans import Candidate, Plan, without_groups
from qiskit_avgdrift.interfaces.state_arguments import VECTOR_QUBITS, as_start, require_state_width
from qiskit_avgdrift.interfaces.transpiler.callers import find_caller
from qiskit_avgdrift.interfaces.transpiler.gate_parts import system_of
from qiskit_avgdrift.interfaces.transpiler.synthesis import AvgDrift, exposing_controls, suited
from qiskit_avgdrift.methods.decomposition.choice import all_commute
from qiskit_avgdrift.methods.fitting.fit import FIT_NAMES
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.pauli import OperatorLike
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.operators.states.determinants import Determinants
from qiskit_avgdrift.operators.states.preparation import sparse_preparation
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.planning.families import families
from qiskit_avgdrift.planning.fits import fitted_family
from qiskit_avgdrift.planning.search import Ranking, checked_by_targets, search, with_safe_shift
from qiskit_avgdrift.planning.tuners import Choice
from qiskit_avgdrift.support.caches import Cache
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.arguments import numeric_time
from qiskit_avgdrift.synthesis.costs import FOR_THE_COUNT, GATE_COUNT, Cost, CostLike
from qiskit_avgdrift.synthesis.fractional import without_fractional_gates

_OPTIONS = [name for name in option_names() if name not in left_to_the_planner()]
# These reach the synthesis, and have no part in the choice.
_PASSED_ON = ("seed", "max_gates", "protect")
_chosen: Cache[Options] = Cache(64)


@lists_options(_OPTIONS)
@shows_progress("Planning the evolution")
def plan(
    hamiltonian: OperatorLike,
    time: float,
    infidelity: float | None = None,
    cost: CostLike = "rz_depth",
    *,
    signal_error: float | None = None,
    budget: float | None = None,
    simulate: bool = True,
    bounds_only: bool = False,
    fractional_gates: bool = True,
    **options: Any,
) -> Plan:
    """Find the cheapest way to compile ``exp(-i * time * H)`` to a given error.

    The planner compares Trotter formulas, qDRIFT over groups of commuting terms, and partially
    randomized formulas. Give exactly one of ``infidelity``, ``signal_error`` and ``budget``. If you
    need only some expectation values, :func:`plan_dynamics` usually finds shorter circuits.

    The plan is the same on every run: its simulations are seeded, and are limited by an operation
    count and not by a clock.

    Args:
        hamiltonian: A ``SparsePauliOp``, or any other operator that :func:`group_hamiltonian`
            accepts.
        time: The evolution time.
        infidelity: The target for ``1 - |<exact|actual>|^2``, averaged over random circuits. It
            applies to ``state`` if that is given, and otherwise on average over Haar-random inputs.
        cost: The resource to minimize: ``"rz_depth"`` (layers of Rz gates), ``"rz_count"``,
            ``"two_qubit"``, ``"two_qubit_depth"``, ``"t_count"``, or a mapping from these to
            weights.
        signal_error: A target for the error of ``<exp(-iHt)>``, which a Hadamard test measures.
        budget: The most that a circuit may cost after routing, in the units of ``cost``. The
            planner then minimizes the infidelity. A random circuit that exceeds the budget is
            sampled again.
        simulate: Refine the error estimates of the leading methods by simulating the system, or
            small subsystems if it is too large.
        bounds_only: Consider only methods whose error is a proved bound.
        fractional_gates: Whether to use the backend's fractional RZZ gates. Turn this off for error
            mitigation that does not support them.
        fit: For a lattice model, also try gates that are fitted variationally to this evolution,
            which can take a minute. **With** ``state``, **a fitted circuit is valid for that state
            only.**
        state: The input state, if you know it: a bitstring with qubit 0 rightmost, a
            ``Statevector``, a circuit or ``"hartree_fock"``. Errors are then estimated on that
            state.
        electrons: The number of electrons in the input, in total or as (alpha, beta). **The circuit
            is then valid only for such inputs.**
        backend: The ``BackendV2``, ``Target`` or ``CouplingMap`` to plan for. See
            :func:`group_hamiltonian` for ``coupling_map``, ``layout``, ``routing`` and
            ``spin_order``.
        effort: Scales the work spent on searches and simulations.
        shift: Whether to apply a symmetry shift (BLISS). The planner decides unless you give it,
            and likewise for ``orbitals``.
        seed: Makes the plan's random circuits reproducible. Like ``max_gates`` and ``protect``, it
            is passed on to the synthesis and does not affect which method is chosen.

    Returns:
        A :class:`Plan`. Print it to see the comparison, call ``circuits`` for circuits, or give its
        ``synthesis`` to a ``PauliEvolutionGate``.

    Raises:
        TypeError: If an option is unknown, or is one that the planner chooses.
        ValueError: If not exactly one target or budget is given, nothing fits the budget, an
            argument is invalid, or no method has a bound and ``bounds_only`` is set, as for a given
            state that is not an eigenstate.

    Examples:
        >>> from qiskit_avgdrift.hamiltonians import ising
        >>> best = plan(ising(4), 2.0, infidelity=1e-6, state="0000").best
        >>> best.name, best.error <= 1e-6, best.basis
        ('sorted, trotter4', True, 'simulated estimate')
    """
    aim = {"infidelity": infidelity, "signal_error": signal_error, "budget": budget}
    if all(each is None for each in aim.values()):
        raise ValueError("give one error target, infidelity or signal_error, or else a budget")
    if budget is None:
        as_target(infidelity, signal_error)
    elif bounds_only:
        raise ValueError("a budget resamples circuits, so it cannot take bounds_only")
    if not fractional_gates:
        options["backend"] = without_fractional_gates(options.get("backend"))
    time = numeric_time(time)
    terms, given = read_with_state(hamiltonian, {**aim, "cost": cost, **options})
    state = given.get("state")
    if (prepared := _wide_state(state)) is not None:
        given |= {"state": "haar", "electrons": None}
    terms, record = read_arguments(terms, given, _OPTIONS)
    fixed = [name for name in MAY_BE_FIXED if name in options]
    problem = record.problem(terms, time)
    if prepared is not None:
        require_state_width(prepared, terms)
        if signal_error is not None or bounds_only or record.fit:
            raise ValueError(
                f"an entangled state of over {VECTOR_QUBITS} qubits takes an infidelity or a "
                "budget, but no signal_error, bounds_only or fit, which need its statevector"
            )
        problem = replace(problem, question=Infidelity(problem.question.value, prepared=prepared))
    if record.fit and (bounds_only or not simulate):
        raise ValueError("a fit needs simulation: it cannot take bounds_only or simulate=False")
    found = _ranking(problem, record, fixed, simulate=simulate, bounds_only=bounds_only)
    candidates = (candidate_of(each, problem, record) for each in found.choices)
    if not (kept := tuple(each for each in candidates if each.is_bound or not bounds_only)):
        raise ValueError(
            "bounds_only leaves no method: errors on a non-stationary state are estimates. "
            "Leave the state out, and the bounds hold over its sector or over all inputs"
        )
    if record.backend is not None:
        kept[0].decomposition.steps.warn_of_dead_parts()
    circuit = state.copy() if isinstance(state, QuantumCircuit) else None
    if prepared is not None and isinstance(state, Determinants):
        circuit = sparse_preparation(state.bits, state.amplitudes)
    problem, backend = kept[0].request or problem, target_of(options.get("backend"))
    return Plan(kept, problem.question.target, problem, found.dropped, backend, circuit)


def _wide_state(state: Any) -> CircuitState | None:
    """Return the state of a circuit or a sum, if it is entangled and too wide for a vector."""
    if not isinstance(state, QuantumCircuit | Determinants) or state.num_qubits <= VECTOR_QUBITS:
        return None
    return found if isinstance(found := as_start(state), CircuitState) else None


def _ranking(
    problem: Problem,
    options: Options,
    fixed: Collection[str],
    *,
    simulate: bool = True,
    bounds_only: bool = False,
) -> Ranking:
    """Search the usual families and, with the option ``fit``, that of fitted gates."""

    def among(strategy: Strategy) -> Ranking:
        chosen = [*families(problem, strategy, fixed), *[fitted_family(strategy)] * options.fit]
        chosen = [each.only(["iid"]) for each in chosen] if bounds_only else chosen
        found = search(problem, options.device, chosen, simulate=simulate)
        # Qiskit's router is used for a budget only where a target's plan shows it to do better.
        strategy = strategy.replace(routing=options.routing) if options.can_pin_swaps else strategy
        usual = families(problem, strategy, fixed)
        return checked_by_targets(found, problem, options.device, usual, simulate=simulate)

    found = among(strategy := with_safe_shift(problem, options.strategy))
    # Only now is it known how small the error of a budget is, beside what may leak.
    safe = with_safe_shift(problem.reaching(found.best.estimate.total), strategy)
    found, cost = found if safe == strategy else among(safe), options.device.cost
    if not cost.is_two_qubit_depth or problem.budget is not None:
        return found
    counting = options.replace(cost=GATE_COUNT)
    rival = _ranking(problem, counting, fixed, simulate=simulate, bounds_only=bounds_only).best
    return _no_deeper_than(rival, found, cost)


def _no_deeper_than(rival: Choice, found: Ranking, cost: Cost) -> Ranking:
    """Put the plan for the count of gates first, if it is shallower than the plan for depth."""
    if (depth := float(cost.of(rival.resources))) >= found.best.cost:
        return found
    rival = replace(rival, name=f"{rival.name}, {FOR_THE_COUNT}", cost=depth)
    return found._replace(choices=(rival, *found.choices))


def candidate_of(choice: Choice, problem: Problem, options: Options) -> Candidate:
    """Return a choice with the synthesis that compiles it under the user's other options."""
    problem, error = problem.reaching(choice.estimate.total), choice.estimate.total
    is_fit = options.fit and choice.family == FIT_NAMES[False]
    options = options.following(choice.strategy).replace(fit=is_fit)
    is_exact = choice.strategy.joins_commuting and all_commute(problem.hamiltonian)
    # A synthesis that keeps its target finds the exact step or the fit again.
    if not is_fit and (choice.family is not None or not is_exact):
        if options.device.saves_gates:
            # The steps were counted for these bonds, whatever gate the synthesis is given to.
            options = options.replace(fold=options.fold is not False)
        planned_for = PlannedFor.of(problem, options).by(choice.family)
        # Steps that were not seen to fit a budget are found again when they are needed.
        steps = choice.num_steps if choice.is_counted else None
        options = options.replace(num_steps=steps, planned_for=planned_for, budget=options.budget)
    figures: dict[str, Any] = {
        "name": choice.name,
        "synthesis": AvgDrift.from_options(options),
        "num_steps": choice.num_steps,
        "resources": choice.resources,
        "cost": choice.cost,
        "error": error if problem.budget is None else min(error, 1.0),
        "basis": choice.estimate.evidence.basis,
        "request": problem,
        "evidence": choice.estimate.evidence,
    }
    if choice.held is not None:
        figures["is_random"] = bool(choice.held.is_random)
        return Candidate(decomposition=Decomposition.of(choice.held.fragments), **figures)
    return without_groups(figures, partial(decomposition_of, problem.hamiltonian, options))


@shows_progress("Planning the evolution")
def planned(
    synthesis: AvgDrift, evolution: PauliEvolutionGate, named: Collection[str] = ()
) -> AvgDrift:
    """Return the best synthesis of a gate for the target or budget, inputs and cost of a given one.

    The shift and the orbitals are chosen too, unless the user has ``named`` them or they differ
    from their defaults.
    """
    system, time = system_of(evolution), numeric_time(evolution.time)
    terms, given, defaults = system.terms, synthesis.options, Options()
    # The plan is for the system alone, with the options that its synthesis will use.
    options, controls = suited(given, system), exposing_controls(system, find_caller())
    problem = options.problem(terms, time, controls)
    fixed = tuple(
        name
        for name in MAY_BE_FIXED
        if name in named or getattr(given, name) != getattr(defaults, name)
    )
    own = options.key([name for name in _OPTIONS if name not in _PASSED_ON])

    def chosen() -> Options:
        best = _ranking(problem, options, fixed).best
        return candidate_of(best, problem, options).synthesis.options

    best = _chosen.get((terms.fingerprint(), time, problem.question, own, fixed), 0, chosen)
    kept = {
        name: getattr(given, name) for name in (*_PASSED_ON, "coupling_map", "backend", "layout")
    }
    return AvgDrift.from_options(best.replace(**kept))
