"""Choosing groups and probabilities for a cost."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.circuits.costs import Cost, CostLike, as_cost
from qiskit_avgdrift.circuits.coupling import CouplingLike, is_complete, pairs_among, spanning_tree
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.decomposition.core import Decomposition
from qiskit_avgdrift.decomposition.probabilities import Weights, as_weights, probabilities_for
from qiskit_avgdrift.grouping.networks import network_groups
from qiskit_avgdrift.grouping.overlap import overlap_groups
from qiskit_avgdrift.grouping.packets import packet_groups
from qiskit_avgdrift.grouping.single import single_groups
from qiskit_avgdrift.grouping.sorted import sorted_groups
from qiskit_avgdrift.pauli import OperatorLike, PauliSum, as_pauli_sum
from qiskit_avgdrift.support.checks import one_of, positive_number

GROUPINGS = ("sorted", "overlap", "packets", "single")
_FEW_TERMS = 20_000
_MEASURED_STEPS = 1000
_CACHED_DECOMPOSITIONS = 32
_CACHED_TERMS = 5_000_000


class _Request(NamedTuple):
    grouping: str
    cost: Cost
    effort: float
    edges: np.ndarray | None


def group_hamiltonian(
    hamiltonian: OperatorLike,
    grouping: str = "sorted",
    weights: Weights = "hs",
    *,
    cost: CostLike = "rz_depth",
    effort: float = 1.0,
    coupling_map: CouplingLike | None = None,
) -> Decomposition:
    """Cut a Hamiltonian into groups of commuting terms, and give each a probability.

    Args:
        hamiltonian: A ``SparsePauliOp``, ``Pauli``, ``SparseObservable``, :class:`PauliSum`, or a
            list of them to add up.
        grouping: ``"sorted"`` joins terms of similar size; ``"overlap"`` improves on that by
            letting groups share terms; ``"packets"`` is the paper's; ``"single"`` is plain qDRIFT.
        weights: ``"hs"`` for the probabilities that are best for the cost, which for Rz depth
            follow the Hilbert-Schmidt norms; ``"op"`` for operator norms; or a number for each
            group.
        cost: What to spend least of at a given bound: ``"rz_depth"``, ``"rz_count"``,
            ``"two_qubit"``, ``"t_count"``, or a mapping from those names to weights. With any
            cost but Rz depth alone, a group may take several Rz layers.
        effort: Scales how far the grouping searches, and about its time.
        coupling_map: The pairs of the Hamiltonian's qubits that may interact. It is followed only
            where the cost counts two-qubit gates.

    Raises:
        TypeError: If the Hamiltonian is of another type.
        ValueError: If it is not Hermitian and finite, an option is invalid, or the coupling map
            does not connect the qubits.
    """
    one_of("grouping", grouping, GROUPINGS)
    cost, weights, effort = as_cost(cost), as_weights(weights), positive_number("effort", effort)
    terms = as_pauli_sum(hamiltonian)
    if not terms.coeffs.all():
        terms = PauliSum.from_terms(
            terms.num_qubits, terms.x, terms.z, terms.coeffs, terms.constant
        )
    edges = None if coupling_map is None or not cost.two_qubit else _tree(coupling_map, terms)
    request = _Request(grouping, cost, effort, edges)
    parts = (terms.fingerprint(), weights, *request)
    key = tuple(part.tobytes() if isinstance(part, np.ndarray) else part for part in parts)
    return _cache.get(key) or _cache.put(key, _cheapest(terms, weights, request))


def clear_cache() -> None:
    """Forget the recent decompositions, which are kept so that a Hamiltonian is grouped once."""
    _cache.entries = {}


class _Cache:
    """The newest decomposition, and as many before it as fit the limits."""

    def __init__(self) -> None:
        self.entries: dict[tuple, Decomposition] = {}
        self._lock = threading.Lock()

    def get(self, key: tuple) -> Decomposition | None:
        return self.entries.get(key)

    def put(self, key: tuple, decomposition: Decomposition) -> Decomposition:
        with self._lock:
            older = list(self.entries.items())[1 - _CACHED_DECOMPOSITIONS :]
            while sum(entry.num_terms for _, entry in older) > _CACHED_TERMS:
                del older[0]
            self.entries = dict([*older, (key, decomposition)])
        return decomposition


_cache = _Cache()


def _tree(coupling_map: CouplingLike, terms: PauliSum) -> np.ndarray | None:
    pairs = pairs_among(coupling_map, range(terms.num_qubits))
    if is_complete(pairs, terms.num_qubits):
        return None
    edges = spanning_tree(pairs, terms.num_qubits)
    if edges is None:
        raise ValueError(f"coupling_map does not connect qubits 0 to {terms.num_qubits - 1}")
    return edges


def _cheapest(terms: PauliSum, weights: str | np.ndarray, request: _Request) -> Decomposition:
    """Return the candidate of least variance times cost of a step."""
    # An array of weights would fit only one of the candidates, so it takes no part in choosing.
    rule, cost = weights if isinstance(weights, str) else "hs", request.cost
    options = [
        Decomposition(steps, probabilities_for(steps.blocks, rule, costs), request.grouping)
        for steps in _candidates(terms, request)
        for costs in _step_costs(steps, cost, request.grouping)
    ]

    def price(option: Decomposition) -> float:
        if cost.rz_count or cost.two_qubit:
            return option.variance * cost.of(option.resources(_MEASURED_STEPS))
        return option.variance

    best = options[0] if len(options) == 1 else min(reversed(options), key=price)
    if isinstance(weights, str):
        return best
    return Decomposition(best.steps, probabilities_for(best.steps.blocks, weights), best.grouping)


def _step_costs(steps: Steps, cost: Cost, grouping: str) -> Iterator[np.ndarray]:
    """Yield costs to set the probabilities by. A common group costs less, as its draws merge."""
    costs = steps.costs(cost)
    yield costs
    if (
        grouping != "single"
        and len(costs) > 1
        and (cost.rz_count or min(cost.rz_depth, cost.two_qubit))
    ):
        is_heaviest = np.arange(len(costs)) == steps.blocks.hs_norms.argmax()
        for discount in (0.2, 0.03):
            yield np.where(is_heaviest, discount * costs, costs)
        if not steps.in_layers:
            yield steps.costs(Cost(two_qubit=1.0))


def _candidates(terms: PauliSum, request: _Request) -> Iterator[Steps]:
    grouping, cost, effort, edges = request
    in_layers = not cost.two_qubit or (cost.rz_depth > 0 and edges is None)
    if grouping == "single" or not len(terms):
        yield Steps(single_groups(terms), not cost.two_qubit, edges)
        return
    if grouping == "packets":
        yield Steps(packet_groups(terms), in_layers, edges)
        return
    prices = set()
    if cost.two_qubit:
        half_layer = cost.rz_depth / 2
        prices.add(((cost.rz_count + half_layer) / cost.two_qubit, half_layer / cost.two_qubit))
    # Groups grown for two-qubit gates alone also let many rotations merge across steps.
    if (cost.two_qubit or cost.rz_count) and len(terms) <= _FEW_TERMS:
        prices.add((0.0, 0.0))
    for rotation_cost, step_cost in sorted(prices):
        blocks = network_groups(
            terms, edges, effort=effort, rotation_cost=rotation_cost, step_cost=step_cost
        )
        yield Steps(blocks, False, edges)
    if in_layers or grouping == "overlap":
        blocks = sorted_groups(terms, effort=effort, min_ratio=_min_ratio(cost, terms.num_qubits))
        yield Steps(blocks, in_layers, edges)
        if grouping == "overlap":
            yield Steps(overlap_groups(blocks, effort=effort), in_layers, edges)


def _min_ratio(cost: Cost, num_qubits: int) -> float:
    """Return how small a term may be, beside its group's largest, and still be worth its Rz.

    A member of relative size r adds ``(r^2 + s) / 2`` to the group's ``|H_j| sqrt(C_j)``, in units
    where it would add r to a group of its equals; s is its own gates' share of a member's cost.
    """
    own = cost.rz_count + 2 * cost.two_qubit
    return min(0.9, 1 - math.sqrt(1 - own / (own + cost.rz_depth / num_qubits)))
