"""What a user pays for, as weights on a circuit's resources."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

from qiskit_avgdrift.support.checks import UnsuitableMethod, finite_number, one_of
from qiskit_avgdrift.synthesis.program import Resources

COSTS = ("rz_depth", "rz_count", "two_qubit", "two_qubit_depth", "t_count", "toffoli")
#: The T gates that an Rz is taken to cost: 1.5 log2(1 / infidelity) - 1, at 1e-6 for each.
T_PER_ROTATION = 29
#: The Toffoli gates that a layer of Rz gates, and each Rz in it, are taken to cost when the layer
#: is added into a phase-gradient state. They shape groups; an energy's circuits are then counted.
TOFFOLIS_PER_LAYER, TOFFOLIS_PER_ROTATION = 12.0, 1.5


class Cost(NamedTuple):
    """The cost of an Rz layer, of an Rz gate, of a two-qubit gate and of a layer of those."""

    rz_depth: float = 0.0
    rz_count: float = 0.0
    two_qubit: float = 0.0
    two_qubit_depth: float = 0.0

    @property
    def counts_two_qubit_gates(self) -> bool:
        """Whether two-qubit gates have a cost, so that circuits are shaped to save them."""
        return self.two_qubit > 0 or self.two_qubit_depth > 0

    @property
    def is_two_qubit_depth(self) -> bool:
        """Whether nothing but the layers of two-qubit gates has a cost."""
        return self == Cost(two_qubit_depth=self.two_qubit_depth)

    @property
    def is_toffoli(self) -> bool:
        """Whether this is the cost ``"toffoli"``."""
        return self == Cost(TOFFOLIS_PER_LAYER, TOFFOLIS_PER_ROTATION)

    def of(self, resources: tuple[Any, ...]) -> Any:
        """Return the cost of :class:`Resources`, or of its three or four values. Arrays will do."""
        whole = resources if isinstance(resources, Resources) else Resources(*resources)
        return sum(weight * getattr(whole, name) for name, weight in self._asdict().items())


#: The default cost, which is the paper's.
DEPTH = Cost(rz_depth=1.0)
#: The number of two-qubit gates. What is made for it is the rival of what is made for their depth.
GATE_COUNT = Cost(two_qubit=1.0)
#: Ends the name of a method that was optimized for two-qubit gates, and also has the least depth.
FOR_THE_COUNT = "optimized for gate count"
CostLike: TypeAlias = str | Mapping[str, float] | Cost
_Plan = TypeVar("_Plan")


def shallower(own: _Plan, for_count: Callable[[], _Plan], depth: Callable[[_Plan], float]) -> _Plan:
    """Return a plan for depth, unless one for the count can be made and is shallower."""
    try:
        return min(own, for_count(), key=depth)
    except UnsuitableMethod:
        return own


def as_cost(cost: CostLike) -> Cost:
    """Read a cost's name, or a mapping from names to weights.

    Raises:
        ValueError: If a name is unknown, a weight is negative, or all weights are zero.
    """
    if isinstance(cost, Cost):
        return cost
    weights = cost if isinstance(cost, Mapping) else {one_of("cost", cost, COSTS): 1.0}
    totals = dict.fromkeys(COSTS, 0.0)
    for name, weight in weights.items():
        totals[one_of("each key of cost", name, COSTS)] = finite_number(f"cost[{name!r}]", weight)
    if min(totals.values()) < 0 or not any(totals.values()):
        raise ValueError(f"the weights of a cost must be non-negative and not all zero: {cost}")
    totals["rz_count"] += T_PER_ROTATION * totals.pop("t_count")
    toffoli = totals.pop("toffoli")
    totals["rz_depth"] += TOFFOLIS_PER_LAYER * toffoli
    totals["rz_count"] += TOFFOLIS_PER_ROTATION * toffoli
    return Cost(**totals)
