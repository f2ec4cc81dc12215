"""The groupings of a Pauli sum that can be cheapest for a cost."""

import math
from collections.abc import Iterator

import numpy as np

from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.circuits.coupling import CouplingLike, is_complete, pairs_among, spanning_tree
from qiskit_avgdrift.circuits.pauli_steps import PauliSteps
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.grouping.networks import network_groups
from qiskit_avgdrift.grouping.overlap import overlap_groups
from qiskit_avgdrift.grouping.packets import packet_groups
from qiskit_avgdrift.grouping.single import single_groups
from qiskit_avgdrift.grouping.sorted import sorted_groups
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.pauli import PauliSum

_FEW_TERMS = 20_000


def candidate_steps(terms: PauliSum, options: Options) -> Iterator[Steps]:
    """Yield the ways to cut a Pauli sum that are worth comparing under these options."""
    grouping, cost, effort = options.grouping, options.cost, options.effort
    # Groups are formed by the number of their gates, of which a layer holds about two.
    cost = Cost(cost.rz_depth, cost.rz_count, cost.two_qubit + cost.two_qubit_depth / 2)
    pairs = options.coupling_map
    edges = None if pairs is None or not cost.two_qubit else _tree(pairs, terms)
    in_layers = not cost.two_qubit or (cost.rz_depth > 0 and edges is None)
    if grouping == "single" or not len(terms):
        yield PauliSteps(single_groups(terms), not cost.two_qubit, edges)
        return
    if grouping == "packets":
        yield PauliSteps(packet_groups(terms), in_layers, edges)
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
        yield PauliSteps(blocks, False, edges)
    if in_layers or grouping == "overlap":
        blocks = sorted_groups(terms, effort=effort, min_ratio=_min_ratio(cost, terms.num_qubits))
        yield PauliSteps(blocks, in_layers, edges)
        if grouping == "overlap":
            yield PauliSteps(overlap_groups(blocks, effort=effort), in_layers, edges)


def commuting_steps(terms: PauliSum, options: Options) -> Iterator[Steps]:
    """Yield the ways to evolve terms that all commute as one block."""
    blocks, pairs = Blocks.of_all(terms, "commuting"), options.coupling_map
    edges = (
        None if pairs is None or not options.cost.counts_two_qubit_gates else _tree(pairs, terms)
    )
    yield PauliSteps(blocks, False, edges)
    if options.cost.rz_depth and edges is None:
        yield PauliSteps(blocks)


def _min_ratio(cost: Cost, num_qubits: int) -> float:
    """Return how small a term may be, beside its group's largest, and still be worth its Rz.

    A member of relative size r adds ``(r^2 + s) / 2`` to the group's ``|H_j| sqrt(C_j)``, in units
    where it would add r to a group of its equals; s is its own gates' share of a member's cost.
    """
    own = cost.rz_count + 2 * cost.two_qubit
    return min(0.9, 1 - math.sqrt(1 - own / (own + cost.rz_depth / num_qubits)))


def step_costs(steps: Steps, cost: Cost, grouping: str) -> Iterator[np.ndarray]:
    """Yield costs to set the probabilities by. A common group costs less, as its draws merge."""
    costs = steps.costs(cost)
    yield costs
    if (
        grouping != "single"
        and len(costs) > 1
        and (cost.rz_count or (cost.rz_depth and cost.counts_two_qubit_gates))
    ):
        is_heaviest = np.arange(len(costs)) == steps.blocks.hs_norms.argmax()
        for discount in (0.2, 0.03):
            yield np.where(is_heaviest, discount * costs, costs)
        if isinstance(steps, PauliSteps) and not steps.in_layers:
            yield steps.costs(Cost(two_qubit=1.0))


def _tree(coupling_map: CouplingLike, terms: PauliSum) -> np.ndarray | None:
    pairs = pairs_among(coupling_map, range(terms.num_qubits))
    if is_complete(pairs, terms.num_qubits):
        return None
    edges = spanning_tree(pairs, terms.num_qubits)
    if edges is None:
        raise ValueError(f"coupling_map does not connect qubits 0 to {terms.num_qubits - 1}")
    return edges
