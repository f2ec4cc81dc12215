"""Qiskit's transpilation, kept off a device's dead parts and within the range of its RZZ."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import (
    PassManager,
    StagedPassManager,
    Target,
    TranspilerError,
    WrapAngleRegistry,
    generate_preset_pass_manager,
)
from qiskit.transpiler.passes import Optimize1qGatesDecomposition, WrapAngles

from qiskit_avgdrift.synthesis.coupling import pairs_of
from qiskit_avgdrift.synthesis.fractional import rzz_in_range
from qiskit_avgdrift.synthesis.hardware import BROKEN, Hardware
from qiskit_avgdrift.synthesis.routing.placement import embedded, model_of, warn_of_dead

# With any of these, the user has said where a circuit goes.
_PLACING = ("initial_layout", "layout_method", "routing_method")
# How often each operation acts on each set of qubits.
_Uses = Counter[tuple[str, tuple[int, ...]]]


class _Result(NamedTuple):
    """A transpiled circuit and its faults. A loss is minus the logarithm of a fidelity."""

    circuit: QuantumCircuit
    dead_parts: set[tuple[int, ...]]
    dead_gates: int
    gate_loss: float
    readout_loss: float


class DeviceTranspiler:
    """A preset pass manager, whose arguments it takes.

    Qiskit's layout can end on dead parts, and its optimizer gives an RZZ any angle. Here such a
    circuit is placed again, with a warning if that does not help, and angles are folded.

    Attributes:
        hardware: The device, if the arguments describe one. Circuits for it need no fences.
    """

    def __init__(self, level: int, backend: Any = None, **options: Any) -> None:
        self._level, self._backend, self._options = level, backend, options
        self._target = options.get("target") or getattr(backend, "target", backend)
        self._basis = options.get("basis_gates")
        device = Hardware.described(self._target, self._basis, options.get("coupling_map"))
        self.hardware = device and dataclasses.replace(device, has_loose_rzz=False)
        self._may_place = level > 0 and all(options.get(name) is None for name in _PLACING)
        self._usual = self._manager()

    def run(
        self, circuits: list[QuantumCircuit], num_processes: int | None = None
    ) -> list[QuantumCircuit]:
        """Transpile circuits, each in Qiskit's own layout unless that has dead parts."""
        if self.hardware is None or not self.hardware.has_dead_parts:
            return self._usual.run(circuits, num_processes=num_processes)
        try:
            made = self._usual.run(circuits, num_processes=num_processes)
        except TranspilerError:
            found = [self._tried(self._usual, circuit) for circuit in circuits]
        else:
            found = [self._scored(circuit) for circuit in made]
        return [
            self._mended(circuit, usual) for circuit, usual in zip(circuits, found, strict=True)
        ]

    def placed(
        self, circuit: QuantumCircuit, sites: list[int] | None, measured: Collection[int]
    ) -> QuantumCircuit:
        """Transpile a circuit in the better of Qiskit's layout and ours.

        Args:
            circuit: The circuit.
            sites: The device's qubits that it was built for, if any.
            measured: Those of its own qubits that will be measured.
        """
        if self.hardware is None or not (self.hardware.pair_errors or self.hardware.dead_qubits):
            return (self._manager(initial_layout=sites) if sites else self._usual).run(circuit)
        managers = [self._usual]
        if layout := self._embedding(circuit) or sites:
            managers.append(self._manager(initial_layout=layout))
        best = _best([self._tried(manager, circuit, measured) for manager in managers])
        return self._mended(circuit, best, sites, measured)

    def _mended(
        self,
        circuit: QuantumCircuit,
        found: _Result | None,
        sites: list[int] | None = None,
        measured: Collection[int] = (),
    ) -> QuantumCircuit:
        """Place a circuit again if it is on dead parts, and route it around any that are left."""
        if self._may_place and (found is None or found.dead_parts):
            layouts = self._embedding(circuit), sites
            managers = [self._manager(initial_layout=each) for each in layouts if each]
            found = _best([found, *(self._tried(each, circuit, measured) for each in managers)])
        if self._may_place and (found is None or found.dead_parts):
            # Swaps cost less than one gate on a dead coupler, which loses the whole result.
            rivals = [found, self._tried(self._around_dead_pairs(), circuit, measured)]
            found = _best(rivals)
        if found is None:
            found = self._scored(self._despite_dead_qubits(circuit), measured)
        warn_of_dead(found.dead_parts)
        return found.circuit

    def _despite_dead_qubits(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Transpile as usual, and add the qubits that are dead to Qiskit's account of a failure."""
        try:
            return self._usual.run(circuit)
        except TranspilerError as error:
            if not (self.hardware and self.hardware.dead_qubits):
                raise
            raise TranspilerError(
                f"a circuit of {circuit.num_qubits} qubits was not placed around the device's dead "
                f"qubits {list(self.hardware.dead_qubits)}; too few working ones may be connected. "
                f"Qiskit says: {error.message}"
            ) from error

    def _embedding(self, circuit: QuantumCircuit) -> list[int] | None:
        """Return good qubits on which a circuit needs no swap, if there are any."""
        pairs = pairs_of([qubits for _, qubits in _uses(circuit) if len(qubits) == 2])
        place = self.hardware and embedded(self.hardware, pairs, circuit.num_qubits)
        return list(place.sites) if place and place.sites else None

    def _manager(self, **changes: Any) -> StagedPassManager:
        manager = generate_preset_pass_manager(
            self._level, self._backend, **self._options | changes
        )
        gates = self._basis or getattr(self._target, "operation_names", ())
        if "rzz" in gates and self.hardware and self.hardware.native == "rzz":
            tidying = Optimize1qGatesDecomposition(
                self._basis, None if self._basis else self._target
            )
            folding = PassManager(_angle_wrapper()) + manager.translation
            manager.post_optimization = folding + PassManager([tidying] if self._level else [])
        return manager

    def _around_dead_pairs(self) -> StagedPassManager:
        """Return a manager whose layout and router are not told of the dead couplers."""
        manager = self._manager()
        if self.hardware and self.hardware.pairs:
            working = generate_preset_pass_manager(
                self._level,
                target=model_of(self.hardware, with_dead_pairs=False),
                seed_transpiler=self._options.get("seed_transpiler"),
            )
            manager.layout, manager.routing = working.layout, working.routing
        return manager

    def _tried(
        self, manager: StagedPassManager, circuit: QuantumCircuit, measured: Collection[int] = ()
    ) -> _Result | None:
        try:
            return self._scored(manager.run(circuit), measured)
        except TranspilerError:
            # A chosen qubit lacks the gates, or too few working ones are connected.
            return None

    def _scored(self, circuit: QuantumCircuit, measured: Collection[int] = ()) -> _Result:
        ends = circuit.layout.final_index_layout() if circuit.layout else range(circuit.num_qubits)
        gates, readouts = _uses(circuit), _Uses(("measure", (ends[qubit],)) for qubit in measured)
        hardware, uses = self.hardware or Hardware(circuit.num_qubits), gates + readouts
        dead = {qubits: hardware.dead_among([qubits]) for _, qubits in uses}
        dead_gates = sum(count for (_, qubits), count in uses.items() if dead[qubits])
        parts = set[tuple[int, ...]]().union(*dead.values())
        return _Result(circuit, parts, dead_gates, self._loss(gates), self._loss(readouts))

    def _loss(self, uses: _Uses) -> float:
        loss = 0.0
        for (name, qubits), count in uses.items():
            stated = self._target.get(name, {}) if isinstance(self._target, Target) else {}
            error = getattr(stated.get(qubits), "error", None) or 0.0
            loss -= count * math.log1p(-min(error, BROKEN))
        return loss


def _uses(circuit: QuantumCircuit) -> _Uses:
    """Count each operation on each set of qubits, inside control flow too."""
    numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    uses = _Uses()
    for each in circuit.data:
        qubits = tuple(map(numbers.__getitem__, each.qubits))
        if each.is_control_flow():
            for block in each.operation.blocks:
                for (name, inner), count in _uses(block).items():
                    uses[name, tuple(qubits[qubit] for qubit in inner)] += count
        elif not each.is_directive() and each.name != "delay":
            uses[each.name, qubits] += 1
    return uses


def _best(results: Sequence[_Result | None]) -> _Result | None:
    """Return that with the fewest gates on dead parts, and then the fewest on two qubits.

    Otherwise the first gives way only to one that loses less both with and without its readout.
    """
    if not (found := [each for each in results if each is not None]):
        return None

    def rank(result: _Result) -> tuple[int, int, float]:
        more = result.gate_loss - found[0].gate_loss
        more += max(0.0, result.readout_loss - found[0].readout_loss)
        return result.dead_gates, result.circuit.num_nonlocal_gates(), more

    return min(found, key=rank)


def _angle_wrapper() -> WrapAngles:
    """Return the pass that folds each RZZ into its range."""

    def folded(angles: list[float], _qubits: Any) -> DAGCircuit:
        circuit = QuantumCircuit(2)
        instructions, circuit.global_phase = rzz_in_range(float(angles[0]), *circuit.qubits)
        for each in instructions:
            circuit.append(each)
        return circuit_to_dag(circuit)

    bounds, registry = Target(num_qubits=2), WrapAngleRegistry()
    bounds.add_instruction(RZZGate(Parameter("angle")), angle_bounds=[(0, math.pi / 2)])
    registry.add_wrapper("rzz", folded)
    return WrapAngles(bounds, registry)
