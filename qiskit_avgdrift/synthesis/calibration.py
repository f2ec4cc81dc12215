"""What a ``Target`` states of its errors, durations and coherence times."""

from __future__ import annotations

import math
import statistics
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.transpiler import Target

#: The wait before each shot, in seconds. It is IBM's default, and a target does not state it.
REPETITION_DELAY = 250e-6
#: Transpiled circuits have about this many pulses on one qubit for each gate on two.
PULSES_A_GATE = 2
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


class Calibration:
    """The figures of a device. One that it does not state counts as no error, or as no time.

    Args:
        target: A ``Target``. Anything else, such as a coupling map, states nothing.
    """

    def __init__(self, target: Any) -> None:
        self._target = target if isinstance(target, Target) else Target()

    def _stated(self, name: str, qubits: tuple[int, ...], figure: str) -> float:
        entries = self._target.get(name, {})
        return float(getattr(entries.get(qubits) or entries.get(None), figure, None) or 0.0)

    def error(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return a gate's average infidelity, or the chance that a measurement is wrong."""
        return self._stated(name, qubits, "error")

    def duration(self, operation: Any, qubits: tuple[int, ...]) -> float:
        """Return the seconds that an instruction of a circuit takes."""
        if operation.name != "delay":
            return self._stated(operation.name, qubits, "duration")
        unit = _SECONDS.get(operation.operation.unit, self._target.dt or 0.0)
        return unit * float(operation.params[0])

    def coherence_times(self, qubit: int) -> tuple[float, float]:
        """Return T1 and T2 in seconds. T2 is at most twice T1, whatever is stated."""
        known = self._target.qubit_properties
        t1, t2 = (getattr(known and known[qubit], name, None) or math.inf for name in ("t1", "t2"))
        return t1, min(t2, 2 * t1)

    def _median(self, names: list[str], figure: str) -> float:
        entries = (each for name in names for each in self._target.get(name, {}).values())
        stated = [value for each in entries if (value := getattr(each, figure, None))]
        return float(statistics.median(stated)) if stated else 0.0

    def _gates_on(self, width: int) -> list[str]:
        operations = {n: self._target.operation_from_name(n) for n in self._target.operation_names}
        return [
            n for n, op in operations.items() if isinstance(op, Gate) and op.num_qubits == width
        ]

    @cached_property
    def usual_error(self) -> float:
        """The median error of a two-qubit gate with its pulses; zero if no gate states one."""
        on_one, on_two = (self._median(self._gates_on(width), "error") for width in (1, 2))
        return on_two + PULSES_A_GATE * on_one

    @cached_property
    def _layer_time(self) -> float:
        on_one, on_two = (self._median(self._gates_on(width), "duration") for width in (1, 2))
        return on_two and on_two + PULSES_A_GATE * on_one

    def estimated_shot_time(self, two_qubit_depth: float) -> float | None:
        """Return the seconds of one shot of so many layers; None if no durations are stated."""
        if not self._layer_time:
            return None
        readout = self._median(["measure"], "duration")
        return two_qubit_depth * self._layer_time + readout + REPETITION_DELAY

    def shot_time(self, circuit: QuantumCircuit) -> float | None:
        """Return the seconds of one shot of a transpiled circuit, or None as above."""
        if (rest := self.estimated_shot_time(0)) is None:
            return None
        numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        ends = [0.0] * len(numbers)
        for each in circuit.data:
            qubits = tuple(map(numbers.__getitem__, each.qubits))
            end = max(map(ends.__getitem__, qubits), default=0.0) + self.duration(each, qubits)
            for qubit in qubits:
                ends[qubit] = end
        return float(np.max(ends, initial=0.0)) + rest
