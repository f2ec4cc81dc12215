"""The circuits of light cones, in a device's gates and on its qubits, and in layers they share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, Target

from qiskit_avgdrift.experiments.primitives.backends import transpiler_for
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.coupling import pairs_of
from qiskit_avgdrift.synthesis.cut_circuits import Cut, built, cuts_of, qubits_of
from qiskit_avgdrift.synthesis.for_device import DeviceTranspiler
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.routing.placement import embedded, warn_of_dead
from qiskit_avgdrift.synthesis.routing.router import two_qubit_figures
from qiskit_avgdrift.synthesis.shared_layers import SharedLayers, distinct_layers, pairs_in
from qiskit_avgdrift.synthesis.steps import Run

# Qiskit's second level of optimization may drop angles of 1e-4, which matters for a smaller error.
_LEAST_ERROR_AT_LEVEL_2 = 1e-3
_KEPT_RUNS = 64


class RunSettings(NamedTuple):
    """What an experiment's circuits must keep to, and how they are run.

    Attributes:
        cost: What the longest circuit is told by.
        max_gates: The limit on the gates of all circuits together.
        seed: The transpiler's.
        budget: The most that a circuit may cost.
        is_auto: Whether the total error on the device is to be least.
        shots: The shots of each value, if they are planned.
        max_layers: The most distinct layers of two-qubit gates.
        check: Whether finer circuits are run too.
    """

    cost: Cost
    max_gates: int
    seed: int | None
    budget: float | None = None
    is_auto: bool = False
    shots: int | None = None
    max_layers: int | None = None
    check: bool = False

    @property
    def has_target(self) -> bool:
        """Whether the cost is to be least, and not the error."""
        return self.budget is None and not self.is_auto


class Emitted(NamedTuple):
    """A circuit as it is sent.

    Attributes:
        circuit: The circuit.
        observables: Its observables in its layout; for one with long projectors, an outline.
        wires: Where it leaves each of the quench's qubits that it has.
    """

    circuit: QuantumCircuit
    observables: list[SparsePauliOp]
    wires: np.ndarray | None = None


Part = tuple[Run, Cut]


class Emitter:
    """Makes the circuits of a quench, for a backend's target or for none."""

    def __init__(self, quench: Quench, target: Any, settings: RunSettings) -> None:
        self.quench, self.target, self.settings = quench, target, settings
        self._level = 2 if quench.error >= _LEAST_ERROR_AT_LEVEL_2 * quench.scale else 1
        self._made, self._cuts = dict[Hashable, Emitted](), dict[Hashable, list[Cut]]()

    def __reduce__(self) -> tuple:
        return Emitter, (self.quench, self.target, self.settings)

    @cached_property
    def _transpiler(self) -> DeviceTranspiler:
        return transpiler_for(self.target, self.settings.seed, self._level)

    def parts(self, run: Run) -> list[Part]:
        """Return a run with each of its cuts. Methods share many runs, so the latest are kept."""
        if run.key not in self._cuts:
            self._cuts = dict(list(self._cuts.items())[1 - _KEPT_RUNS :])
            self._cuts[run.key] = cuts_of(self.quench, run, self.settings.cost)
        return [(run, cut) for cut in self._cuts[run.key]]

    def circuits(
        self, parts: Sequence[Part], advance: Callable[[float], None] = lambda _: None
    ) -> list[Emitted]:
        """Return the circuits of some cuts, which together keep to ``max_layers``."""
        found, most = [], self.settings.max_layers
        for part in parts:
            found.append(self.alone(*part))
            advance(1)
        if most is None or distinct_layers(each.circuit for each in found) <= most:
            return found
        return self._in_shared_layers(parts, most)

    def alone(self, run: Run, cut: Cut) -> Emitted:
        """Return :meth:`built_anew`, which is kept for the next caller."""
        if (key := (run.key, *cut.observables)) not in self._made:
            self._made[key] = self.built_anew(run, cut)
        return self._made[key]

    def built_anew(self, run: Run, cut: Cut) -> Emitted:
        """Return a cut's circuit in the layout and the layers that suit it best."""
        circuit, observables, qubits = built(self.quench, cut, run.steps.native)
        if self.target is not None:
            sites, measured = _sites(run, qubits), _measured(observables)
            circuit = self._transpiler.placed(circuit, sites, measured)
            observables = [each.apply_layout(circuit.layout) for each in observables]
        return Emitted(circuit, observables, self._wires(circuit, qubits))

    def _wires(self, circuit: QuantumCircuit, qubits: np.ndarray) -> np.ndarray:
        wires = np.full(self.quench.num_qubits, -1)
        wires[qubits] = (
            circuit.layout.final_index_layout() if circuit.layout else range(len(qubits))
        )
        return wires

    @property
    def changes_counts(self) -> bool:
        """Whether a circuit's two-qubit gates are counted, and not those of its cut."""
        counts_start = self.settings.budget is not None and self.quench.circuit_state is None
        return self.target is not None or self.settings.max_layers is not None or counts_start

    def counted(
        self, parts: Sequence[Part], circuits: Sequence[Emitted] | None = None
    ) -> list[Resources]:
        """Return the resources of some cuts' circuits, which may be given."""
        if not self.changes_counts:
            return [cut.resources for _, cut in parts]
        found = []
        for (_, cut), (circuit, *_) in zip(parts, circuits or self.circuits(parts), strict=True):
            if self.target is None and self.quench.circuit_state is None:
                circuit = transpile(circuit, basis_gates=["cx", "cz", "u"], optimization_level=0)
            gates, depth = two_qubit_figures(circuit)
            found.append(cut.resources._replace(two_qubit=gates, two_qubit_depth=depth))
        return found

    def _in_shared_layers(self, parts: Sequence[Part], most: int) -> list[Emitted]:
        """Put all circuits on the same qubits, and fill each up to the same layers."""
        qubits = np.unique(np.concatenate([qubits_of(self.quench, cut) for _, cut in parts]))
        made = [built(self.quench, cut, "cx", qubits) for _, cut in parts]
        circuits = [circuit for circuit, _, _ in made]
        hardware, options = self.target and Hardware.of(self.target), dict[str, Any]()
        if hardware:
            measured = _measured([each for _, observables, _ in made for each in observables])
            sites = self._common_layout(circuits, measured) or _sites(parts[-1][0], qubits)
            coupling = CouplingMap(np.vstack([hardware.edges, hardware.edges[:, ::-1]]).tolist())
            options = {"initial_layout": sites, "coupling_map": coupling}
        else:
            options = {"routing_method": "none"}
        routed = transpile(
            circuits,
            basis_gates=["cz", "u"],
            optimization_level=self._level,
            seed_transpiler=(self.settings.seed or 0) % 2**31,
            num_processes=1,
            **options,
        )
        layers = SharedLayers([pairs_in(each) for each in routed], most)
        if hardware:
            warn_of_dead(hardware.dead_among(pair for each in layers.layers for pair in each))
        found = []
        for circuit, (_, observables, _) in zip(routed, made, strict=True):
            # The copy keeps the layout.
            filled = circuit.copy_empty_like().compose(self.native(layers.applied_to(circuit)))
            placed = [each.apply_layout(circuit.layout) for each in observables]
            found.append(Emitted(filled, placed, self._wires(circuit, qubits)))
        return found

    def _common_layout(
        self, circuits: list[QuantumCircuit], measured: list[int]
    ) -> list[int] | None:
        """Return qubits on which no circuit needs a swap, as the longest would choose them."""
        pairs = pairs_of([pair for each in circuits for pair in pairs_in(each)])
        proxy = max(circuits, key=QuantumCircuit.num_nonlocal_gates).copy()
        place = embedded(Hardware.of(self.target), pairs, proxy.num_qubits)
        if place is None or place.sites is None:
            return None
        proxy.barrier()
        for pair in pairs.tolist():
            proxy.cx(*pair)
        layout = self._transpiler.placed(proxy, list(place.sites), measured).layout
        starts = layout and layout.initial_index_layout(filter_ancillas=True)
        return starts if layout and starts == layout.final_index_layout() else list(place.sites)

    def native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Translate a circuit that is on the device's qubits already."""
        if not isinstance(self.target, Target):
            return circuit
        in_place = {"initial_layout": list(range(circuit.num_qubits)), "routing_method": "none"}
        return transpile(circuit, target=self.target, optimization_level=1, **in_place)


def _measured(observables: Sequence[SparsePauliOp]) -> list[int]:
    acted_on = [(each.paulis.x | each.paulis.z).any(axis=0) for each in observables]
    return np.flatnonzero(np.any(acted_on, axis=0)).tolist()


def _sites(run: Run, qubits: np.ndarray) -> list[int] | None:
    """Return the device's qubits that a run was built for, for some of the quench's."""
    sites = run.steps.placement.sites if run.steps.placement else None
    return [sites[k] for k in qubits] if sites else None
