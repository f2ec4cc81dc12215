"""The device that circuits are built for, and on which their cost is counted."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_avgdrift.synthesis.costs import DEPTH, Cost
from qiskit_avgdrift.synthesis.coupling import CouplingTree, is_complete, pairs_among
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.routing.placement import Placement, along_a_path, embedded, in_order

LAYOUTS = ("given", "free")
#: The last is our own routing without networks of swaps, and so never a rival of the others.
ROUTINGS = ("own", "qiskit", "tree")
# On a smaller map with a fixed numbering, the router has too little to gain.
_WORTH_ROUTING = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Device:
    """The cost of each resource, and the device with its graph, native gates and error rates.

    Attributes:
        cost: The weight of each resource.
        backend: The device, if the user named one.
        coupling_map: The pairs that may interact, if the user gave them. They outrank the device's.
        layout: One of ``LAYOUTS``, or None; see :meth:`is_fixed`.
        routing: One of ``ROUTINGS``, or None for the cheaper.
    """

    cost: Cost = DEPTH
    backend: Hardware | None = None
    coupling_map: np.ndarray | None = None
    layout: str | None = None
    routing: str | None = None

    @property
    def key(self) -> tuple:
        """A hashable value that equal devices share."""
        pairs = None if self.coupling_map is None else self.coupling_map.tobytes()
        return self.cost, self.backend, pairs, self.layout, self.routing

    @property
    def saves_gates(self) -> bool:
        """Whether two-qubit gates have a cost. Only then do circuits heed the device."""
        return self.cost.counts_two_qubit_gates

    @property
    def is_routed(self) -> bool:
        """Whether circuits must mind which qubits are coupled."""
        is_sparse = self.backend is not None and self.backend.pairs is not None
        return self.saves_gates and (self.coupling_map is not None or is_sparse)

    def require_room(self, num_qubits: int) -> None:
        """Raise ``ValueError`` if the device has fewer qubits."""
        if self.backend is not None:
            self.backend.require_room(num_qubits)

    def is_fixed(self, num_qubits: int) -> bool:
        """Say whether a Hamiltonian's qubits are the device's first, or may be placed anywhere.

        Unless ``layout`` says, a coupling map is the Hamiltonian's own if it has no more qubits
        than that and one control.
        """
        if self.layout is not None or self.coupling_map is None:
            return self.layout == "given"
        return bool(self.coupling_map.max(initial=0) <= num_qubits)

    def hardware(self, num_qubits: int) -> Hardware | None:
        """Return the device that gates on so many qubits are shaped for, if there is one."""
        self.require_room(num_qubits)
        backend, pairs = self.backend, self.coupling_map
        if not self.saves_gates or pairs is None:
            return backend if self.saves_gates else None
        if backend is not None and backend.pairs == tuple(map(tuple, pairs.tolist())):
            return backend
        own = Hardware.coupled(pairs, num_qubits)
        return own if backend is None else own.with_gates_of(backend)

    def routings(self, num_qubits: int, bonds: np.ndarray | None) -> tuple[str | None, ...]:
        """Return the ways to route that can be the cheapest, for terms on these pairs or on any."""
        place = None if self.routing else self.placement(num_qubits, bonds)
        if place is None or place.pairs is None or (bonds is not None and place.couples(bonds)):
            return (self.routing,)
        if not self.is_fixed(num_qubits):
            return ROUTINGS[:2]
        own = pairs_among(place.pairs, range(num_qubits))
        fits = bonds is not None and embedded(Hardware.coupled(own), bonds, num_qubits)
        # On a tree, gates that follow it do better than the router's.
        can_gain = num_qubits >= _WORTH_ROUTING and (fits or len(own) >= num_qubits)
        return ROUTINGS[:2] if can_gain else (None,)

    def placement(self, num_qubits: int, bonds: np.ndarray | None = None) -> Placement | None:
        """Return where to put qubits: so that all the given pairs are coupled, or else in a chain.

        Raises:
            ValueError: If the device is too small, or does not connect so many qubits.
        """
        if (hardware := self.hardware(num_qubits)) is None:
            return None
        if hardware.pairs is None:
            return Placement(hardware)
        if is_fixed := self.is_fixed(num_qubits):
            CouplingTree.of(hardware.edges, num_qubits)
        if self.routing == "qiskit":
            return Placement(hardware, None, is_fixed)
        first, edges = in_order(hardware, num_qubits), hardware.working_edges
        own = edges[edges[:, 1] < num_qubits]
        if is_fixed or (is_complete(own, num_qubits) and not first.dead_parts(own)):
            return first
        found = None if bonds is None else embedded(hardware, bonds, num_qubits)
        return found or along_a_path(hardware, num_qubits)
