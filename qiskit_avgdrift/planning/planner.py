"""Comparing the methods at one error."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from qiskit.circuit.library import PauliEvolutionGate

from qiskit_avgdrift.circuits.costs import Cost, CostLike, as_cost
from qiskit_avgdrift.circuits.coupling import CouplingLike
from qiskit_avgdrift.decomposition import MAX_GATES, Decomposition, group_hamiltonian
from qiskit_avgdrift.decomposition.core import numeric_time
from qiskit_avgdrift.pauli import OperatorLike, PauliSum, as_pauli_sum, split_controls
from qiskit_avgdrift.planning.hybrids import best_hybrid
from qiskit_avgdrift.planning.refinement import MAX_QUBITS, Simulator
from qiskit_avgdrift.planning.results import Candidate, Plan
from qiskit_avgdrift.prediction.errors import Target, as_target
from qiskit_avgdrift.sampling import Hybrid
from qiskit_avgdrift.support.checks import Seed
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.transpiler.synthesis import AvgDrift

_DEPTH = Cost(rz_depth=1.0)
# Past this many terms, only the groupings that can win are worth their time.
_MANY_TERMS = 500_000
_REMEMBERED_PLANS = 64


class _Method(NamedTuple):
    name: str
    decomposition: Decomposition
    cost: Cost
    sampling: str | Hybrid


def plan(
    hamiltonian: OperatorLike,
    time: float,
    infidelity: float | None = None,
    cost: CostLike = "rz_depth",
    *,
    signal_error: float | None = None,
    simulate: bool = True,
    bounds_only: bool = False,
    effort: float = 1.0,
    coupling_map: CouplingLike | None = None,
    seed: Seed = None,
    max_gates: int = MAX_GATES,
) -> Plan:
    """Compare qDRIFT, the groupings and samplings, hybrids and Trotter at one error.

    Args:
        hamiltonian: As in :func:`group_hamiltonian`.
        time: The time.
        infidelity: The target, averaged over Haar-random inputs.
        cost: What to spend least of, as in :func:`group_hamiltonian`.
        signal_error: A target for the signal, in place of ``infidelity``.
        simulate: Up to 14 qubits, correct the estimates of infidelity by short simulations.
        bounds_only: Consider only methods whose error is a proved bound.
        effort: As in :func:`group_hamiltonian`.
        coupling_map: As in :func:`group_hamiltonian`.
        seed: For the syntheses that are returned; the plan does not depend on it.
        max_gates: For those syntheses too.

    Raises:
        ValueError: If not exactly one target is given, or an argument is invalid.
    """
    target, time, cost = as_target(infidelity, signal_error), numeric_time(time), as_cost(cost)
    terms, shaping = as_pauli_sum(hamiltonian), {"effort": effort, "coupling_map": coupling_map}
    shared: dict[str, Any] = {**shaping, "seed": AvgDrift(seed=seed).seed, "max_gates": max_gates}

    def candidate(method: _Method, steps: int, simulated: float | None = None) -> Candidate:
        name, decomposition, shaped_for, sampling = method
        prediction = decomposition.predict(time, steps, sampling)
        resources = decomposition.resources(steps, sampling)
        error, basis = getattr(prediction, target.name), prediction.basis
        if simulated is not None:
            error, basis = simulated, "simulated estimate"
        synthesis = AvgDrift(
            steps, grouping=decomposition.grouping, sampling=sampling, cost=shaped_for, **shared
        )
        price = float(cost.of(resources))
        return Candidate(name, synthesis, decomposition, steps, resources, price, error, basis)

    found = []
    for method in _methods(terms, time, target, cost, shaping, bounds_only):
        steps = method.decomposition.steps_for(time, sampling=method.sampling, **target.keywords)
        found.append((candidate(method, steps), method))
    found.sort(key=lambda entry: entry[0].cost)
    candidates = [each for each, _ in found]

    if simulate and target.name == "infidelity" and terms.num_qubits <= MAX_QUBITS:
        simulator, least = Simulator(terms, time, target.value), math.inf
        with progress("Checking by simulation", len(found)) as advance:
            for place, (each, method) in enumerate(found if simulator.is_affordable else []):
                worthwhile = each.num_steps * least / each.cost if each.cost else 0
                if not each.is_bound and worthwhile >= 1:
                    split = method.decomposition.scheduler.split(method.sampling)
                    refined = simulator.fewest_steps(
                        method.decomposition, split, each.num_steps, worthwhile
                    )
                    candidates[place] = candidate(method, *refined) if refined else each
                least = min(least, candidates[place].cost)
                advance(1)
    candidates.sort(key=lambda each: (each.cost, not each.is_bound, sum(each.resources)))
    return Plan(tuple(candidates), target)


def _methods(
    terms: PauliSum,
    time: float,
    target: Target,
    cost: Cost,
    shaping: dict[str, Any],
    bounds_only: bool,
) -> Iterator[_Method]:
    is_small, formulas = len(terms) <= _MANY_TERMS, ["trotter1", "trotter2"]
    families = [
        ("single", _DEPTH, ["iid"]),
        ("single", cost, ["systematic", *formulas] * is_small),
        ("packets", cost, ["iid"] * is_small),
        ("sorted", cost, ["iid", "systematic", "hybrid", *formulas]),
        ("overlap", cost, ["iid", "systematic"] * is_small),
        # The largest groups suit a formula whatever the cost, since its outermost steps merge.
        ("sorted", _DEPTH, ["systematic", "hybrid", *formulas] * (is_small and cost != _DEPTH)),
    ]
    for grouping, shaped_for, samplings in families:
        for name in samplings:
            if bounds_only and name != "iid":
                continue
            decomposition = group_hamiltonian(terms, grouping, cost=shaped_for, **shaping)
            sampling = best_hybrid(decomposition, time, target, cost) if name == "hybrid" else name
            label = "depth-one sorted" if grouping == "sorted" and shaped_for != cost else grouping
            if isinstance(sampling, Hybrid):
                name += f" (order {sampling.order}, head {sampling.head}, {sampling.draws} draws)"
            if sampling is not None:
                label = (
                    "term-by-term qDRIFT"
                    if (grouping, name) == ("single", "iid")
                    else f"{label}, {name}"
                )
                yield _Method(label, decomposition, shaped_for, sampling)


_chosen: dict[tuple[bytes, str], dict[str, Any]] = {}


def planned(synthesis: AvgDrift, evolution: PauliEvolutionGate) -> AvgDrift:
    """Return the cheapest synthesis of a gate for the target, cost and seed of a given one."""
    terms, controls = split_controls(evolution.operator)
    options = synthesis.settings
    passed_on = {name: options.pop(name) for name in ("seed", "max_gates", "protect")}
    for name in ("grouping", "weights", "sampling", *(["coupling_map"] if controls else [])):
        options.pop(name, None)
    key = (terms.fingerprint(), repr((evolution.time, options)))
    settings = _chosen.get(key)
    if settings is None:
        if len(_chosen) >= _REMEMBERED_PLANS:
            _chosen.clear()
        settings = _chosen[key] = plan(terms, evolution.time, **options).synthesis.settings
    return AvgDrift(**settings | passed_on)
