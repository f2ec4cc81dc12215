"""Choosing groups and probabilities for a cost."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator

from qiskit_avgdrift.methods.decomposition.candidates import (
    candidate_steps,
    commuting_steps,
    step_costs,
)
from qiskit_avgdrift.methods.decomposition.factorized import coupled_pairs, factorized_steps
from qiskit_avgdrift.methods.decomposition.forms import forms_of
from qiskit_avgdrift.methods.decomposition.state_groups import steps_for_state
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.probabilities import probabilities_for
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.sampling import Hybrid, is_formula
from qiskit_avgdrift.simulation.moments.block_moments import Moments
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.caches import Cache
from qiskit_avgdrift.synthesis.expected_resources import expected_resources
from qiskit_avgdrift.synthesis.orbitals.orbital_steps import in_orbitals
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Steps

_MEASURED_STEPS = 1000
_recent: Cache[Fragments] = Cache(32)


def decompose(system: System, strategy: Strategy) -> Fragments:
    """Return the cheapest blocks that a strategy allows, from the recent ones if they are there."""
    terms = system.hamiltonian
    is_exact = strategy.joins_commuting and all_commute(terms)
    strategy = strategy.replace(
        sampling=shaping_sampling(strategy),
        fold=strategy.fold is not False,
        joins_commuting=is_exact,
        weights="hs" if is_exact else strategy.weights,
    )

    def make() -> Fragments:
        found = commuting_steps(terms, strategy) if is_exact else _candidates(system, strategy)
        return _cheapest(found, system, strategy)

    return _recent.get((system.key, strategy), len(terms), make)


def all_commute(terms: PauliSum) -> bool:
    """Say whether every two terms commute."""
    return structure(terms)[1] is None


def shaping_sampling(strategy: Strategy) -> str:
    """Return the plainest sampling that gets the same groups, so that they are found once."""
    sampling = strategy.sampling
    # Only a formula can share two-qubit gates among groups, and even orders retrace their way.
    shares_gates = strategy.device.cost.counts_two_qubit_gates and strategy.grouping != "factorized"
    if not (shares_gates and isinstance(sampling, Hybrid) and is_formula(sampling)):
        return "iid"
    return "trotter1" if sampling.order == 1 else "trotter2"


def _candidates(system: System, strategy: Strategy) -> Iterator[Steps]:
    """Yield the ways to cut the Hamiltonian, or an equal of it on the promised inputs."""
    given = system.hamiltonian
    if strategy.grouping == "factorized":
        yield factorized_steps(system, strategy)
        return
    for terms, rotation in forms_of(system, strategy):
        for_state = steps_for_state(terms, system.inputs, strategy)
        for steps in (*candidate_steps(terms, strategy), *for_state):
            if rotation is not None:
                pairs = coupled_pairs(strategy, given.num_qubits)
                yield in_orbitals(
                    steps, rotation, system.spin_order, given, strategy.device.cost, pairs
                )
            elif terms is not given:
                yield steps.with_blocks(dataclasses.replace(steps.blocks, original=given))
            else:
                yield steps


def _cheapest(candidates: Iterable[Steps], system: System, strategy: Strategy) -> Fragments:
    """Return the candidate of least variance times cost of a step."""
    weights, cost, found = strategy.weights, strategy.device.cost, []
    # An array of weights would fit only one of the candidates, so it takes no part in choosing.
    rule = weights if isinstance(weights, str) else "hs"
    for steps in candidates:
        moments = Moments(steps.blocks, system)
        for costs in step_costs(steps, cost, strategy.grouping):
            probabilities = probabilities_for(moments, rule, costs)
            found.append(Fragments(steps, probabilities, strategy.grouping, moments))

    def resources_of(option: Fragments, num_steps: int) -> Resources:
        split = option.scheduler.split("iid")
        return expected_resources(option.steps, option.scheduler, num_steps, split, {})

    def score(option: Fragments) -> tuple[float, ...]:
        variance = option.moments.typical_variance(option.probabilities)
        if not variance:
            resources = resources_of(option, 1)
            return 0.0, cost.of(resources), sum(resources)
        if any(cost._replace(rz_depth=0.0)):
            return (variance * cost.of(resources_of(option, _MEASURED_STEPS)),)
        return (variance,)

    best = found[0] if len(found) == 1 else min(reversed(found), key=score)
    if isinstance(weights, str):
        return best
    probabilities = probabilities_for(best.moments, weights)
    return Fragments(best.steps, probabilities, best.grouping, best.moments)
