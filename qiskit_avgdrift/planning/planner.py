"""Comparing the methods at one error."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable
from typing import Any

from qiskit.circuit.library import PauliEvolutionGate

from qiskit_avgdrift.circuits.costs import CostLike
from qiskit_avgdrift.decomposition.arguments import numeric_time
from qiskit_avgdrift.decomposition.cache import Cache
from qiskit_avgdrift.decomposition.choice import read_request, shifted_if_safe
from qiskit_avgdrift.options import (
    MAY_BE_FIXED,
    Options,
    left_to_the_planner,
    lists_options,
    option_names,
)
from qiskit_avgdrift.pauli import OperatorLike
from qiskit_avgdrift.planning.contest import Contest
from qiskit_avgdrift.planning.families import Family, families, families_of, for_each_routing
from qiskit_avgdrift.planning.results import Plan
from qiskit_avgdrift.prediction.errors import as_target
from qiskit_avgdrift.prediction.request import Request
from qiskit_avgdrift.transpiler.callers import find_caller
from qiskit_avgdrift.transpiler.gate_parts import system_of
from qiskit_avgdrift.transpiler.synthesis import AvgDrift, exposing_controls, suited

_OPTIONS = [name for name in option_names() if name not in left_to_the_planner()]
# These reach the synthesis, and have no part in the choice.
_PASSED_ON = ("seed", "max_gates", "protect")
_chosen: Cache[Options] = Cache(64)


@lists_options(_OPTIONS)
def plan(
    hamiltonian: OperatorLike,
    time: float,
    infidelity: float | None = None,
    cost: CostLike = "rz_depth",
    *,
    signal_error: float | None = None,
    simulate: bool = True,
    bounds_only: bool = False,
    **options: Any,
) -> Plan:
    """Compare qDRIFT, the groupings and samplings, hybrids and product formulas at one error.

    The plan is the same on every run: simulations are seeded, and are limited by a count of their
    work and not by a clock.

    Args:
        hamiltonian: As in :func:`group_hamiltonian`, like ``effort``, ``state``, ``electrons``,
            ``spin_order``, ``backend``, ``coupling_map``, ``layout`` and ``routing``.
        time: The time.
        infidelity: The target, on the given state or sector, and else over Haar-random inputs.
        cost: What to spend least of, as in :func:`group_hamiltonian`.
        signal_error: A target for the signal, in place of ``infidelity``.
        simulate: Correct the estimates of the methods that could win, by simulating the system or,
            where that costs too much, pieces of it.
        bounds_only: Consider only methods whose error is a proved bound.
        fit: Also fit a lattice's gates to this very evolution, which can take a minute. Where that
            wins, it leads the plan. **With** ``state``, **it is right for that state only.**
        shift: If given, the planner keeps to it and does not choose. So too for ``orbitals``.
        seed: For the syntheses that are returned, like ``max_gates`` and ``protect``. The plan does
            not depend on them.

    Raises:
        TypeError: If an option is unknown, or is one that the planner chooses.
        ValueError: If not exactly one target is given, an argument is invalid, or no method has a
            bound and ``bounds_only`` is set, as for a state that moves.

    Examples:
        >>> from qiskit_avgdrift.hamiltonians import ising
        >>> best = plan(ising(4), 2.0, infidelity=1e-6, state="0000").best
        >>> best.name, best.error <= 1e-6, best.basis
        ('sorted, trotter4', True, 'simulated estimate')
    """
    target, time = as_target(infidelity, signal_error), numeric_time(time)
    terms, record = read_request(
        hamiltonian, {**target.keywords, "cost": cost, **options}, _OPTIONS
    )
    fixed = [name for name in MAY_BE_FIXED if name in options]
    request = record.request(terms, time)
    record = shifted_if_safe(request, record)
    if record.fit and (bounds_only or not simulate):
        raise ValueError("a fit rests on simulation: it cannot take bounds_only or simulate=False")
    chosen = families_of(request, record, fixed)
    if bounds_only:
        chosen = [each._replace(samplings=("iid",)) for each in chosen if "iid" in each.samplings]
    found = plan_for(request, record, chosen, simulate=simulate)
    kept = tuple(each for each in found.candidates if each.is_bound or not bounds_only)
    if not kept:
        raise ValueError(
            "bounds_only leaves no method: errors on a state that moves are estimates. "
            "Leave the state out, and the bounds hold over its sector or over all inputs"
        )
    if record.backend is not None:
        kept[0].decomposition.steps.warn_of_dead_parts()
    return dataclasses.replace(found, candidates=kept)


def plan_for(
    request: Request,
    options: Options,
    chosen: Iterable[Family] | None = None,
    *,
    simulate: bool = True,
) -> Plan:
    """Return the plan for a request with any goal, among the usual families or chosen ones."""
    options.machine.require_room(request.hamiltonian.num_qubits)
    terms = request.hamiltonian
    chosen = for_each_routing(terms, families(terms, options) if chosen is None else chosen)
    contest = Contest(request, options.cost, chosen, simulates=simulate)
    return Plan(tuple(contest.run()), request.goal.target, request, tuple(contest.dropped))


def planned(
    synthesis: AvgDrift, evolution: PauliEvolutionGate, named: Collection[str] = ()
) -> AvgDrift:
    """Return the cheapest synthesis of a gate for the target, inputs and cost of a given one.

    The shift and the orbitals are chosen too, unless the user has ``named`` them or they differ
    from their defaults.
    """
    system, time = system_of(evolution), numeric_time(evolution.time)
    terms, given, defaults = system.terms, synthesis.options, Options()
    # The plan is for the system alone, with the options that its synthesis will use.
    options, controls = suited(given, system), exposing_controls(system, find_caller())
    request = options.request(terms, time, controls)
    fixed = tuple(
        name
        for name in MAY_BE_FIXED
        if name in named or getattr(given, name) != getattr(defaults, name)
    )
    options = shifted_if_safe(request, options)
    own = options.key([name for name in _OPTIONS if name not in _PASSED_ON])
    best = _chosen.get(
        (terms.fingerprint(), time, request.goal, own, fixed),
        0,
        lambda: plan_for(request, options, families_of(request, options, fixed)).synthesis.options,
    )
    kept = {
        name: getattr(given, name) for name in (*_PASSED_ON, "coupling_map", "backend", "layout")
    }
    return AvgDrift.from_options(best.replace(**kept))
