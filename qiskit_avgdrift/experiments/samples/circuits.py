"""Measured circuits on a device, of product formulas and of sampled excitations."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import Target

from qiskit_avgdrift.experiments.dynamics.on_device import Emitted, Emitter, Part
from qiskit_avgdrift.methods.excitations import RandomCircuit
from qiskit_avgdrift.synthesis.budgets import most_within, resources_of
from qiskit_avgdrift.synthesis.coupling import line
from qiskit_avgdrift.synthesis.device import Device
from qiskit_avgdrift.synthesis.excitations.gates import REGISTER, circuit_on_a_line
from qiskit_avgdrift.synthesis.excitations.steps import (
    without_last_phases,
)
from qiskit_avgdrift.synthesis.for_device import DeviceTranspiler
from qiskit_avgdrift.synthesis.lowering import lower
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.routing.placement import along_a_path, warn_of_dead


class Measured(NamedTuple):
    """A circuit as it is sent, with the Hamiltonian's qubit k read into bit k.

    Attributes:
        circuit: The circuit.
        time: The time that it evolves for.
        steps: Its Trotter steps, or the sampled excitations that act.
        resources: Its gates, as they are.
    """

    circuit: QuantumCircuit
    time: float
    steps: int
    resources: Resources


@dataclass(frozen=True)
class Unbuilt:
    """Stands for a :class:`Measured`, and builds its circuit whenever that is asked for.

    Long random circuits would take gigabytes, if all were held at once.
    """

    emitter: Emitter
    part: Part
    time: float
    steps: int
    resources: Resources

    @property
    def circuit(self) -> QuantumCircuit:
        """A new circuit of the cut, with its measurements."""
        return _with_measurements(self.emitter.built_anew(*self.part))

    def __reduce__(self) -> tuple:
        return Measured, tuple(built(self))


PlannedCircuit: TypeAlias = Measured | Unbuilt


def built(planned: PlannedCircuit) -> Measured:
    """Return a planned circuit as it is stored."""
    return Measured(planned.circuit, planned.time, planned.steps, planned.resources)


def measured_part(emitter: Emitter, part: Part, time: float, steps: int) -> PlannedCircuit:
    """Return the circuit of a quench's one cut. It is built only if its gates must be counted."""
    if not emitter.changes_counts:
        return Unbuilt(emitter, part, time, steps, part[1].resources)
    (resources,) = emitter.counted([part], [emitted := emitter.built_anew(*part)])
    return Measured(_with_measurements(emitted), time, steps, resources)


def _with_measurements(emitted: Emitted) -> QuantumCircuit:
    circuit, _, wires = emitted
    assert wires is not None
    circuit.add_register(bits := ClassicalRegister(len(wires), REGISTER))
    circuit.measure(wires.tolist(), bits)
    return circuit


def num_gates(planned: PlannedCircuit) -> int:
    """Return the gates and measurements of a circuit; if it is not built, without the state's."""
    if isinstance(planned, Measured):
        return len(planned.circuit)
    width = planned.emitter.quench.num_qubits
    return len(lower(planned.part[1].program.ops, width)) + width


class LineEmitter:
    """Makes circuits of sampled excitations, all on the same linear chain of qubits."""

    def __init__(self, num_qubits: int, device: Device, target: object, budget: float) -> None:
        self.budget, self._cost = budget, device.cost
        hardware, options = device.backend, dict[str, object](routing_method="none")
        self._is_line = hardware is not None and hardware.pairs is not None
        if target is not None:
            options["target" if isinstance(target, Target) else "coupling_map"] = target
        if not isinstance(target, Target):
            options["basis_gates"] = ["cx", "rz", "sx", "x"]
        if hardware is not None and hardware.pairs is not None:
            place = along_a_path(hardware, num_qubits)
            warn_of_dead(place.dead_parts(line(num_qubits)) if place.may_meet_dead else ())
            options["initial_layout"] = list(place.sites or ())
            if not place.couples(line(num_qubits)):
                del options["routing_method"]
        self._transpiler = DeviceTranspiler(2, seed_transpiler=0, **options)

    def within(self, budget: float) -> LineEmitter:
        """Return the emitter for another budget."""
        other = copy.copy(self)
        other.budget = budget
        return other

    def filled(self, sampled: RandomCircuit, guess: int) -> tuple[Measured, int]:
        """Return the circuit of about the most samples that fit the budget, and how many."""
        ends, made = _ends(sampled), dict[int, tuple[QuantumCircuit, int]]()

        def spent(count: int) -> float:
            made[count] = self._emitted(sampled, ends[count])
            return self._cost_of(made[count][0])

        # On two or three qubits the optimizer merges any number of excitations.
        limit = min(len(ends) - 1, math.ceil(self.budget))
        count = most_within(spent, self.budget, int(np.searchsorted(ends, guess)), limit)
        circuit, steps = made[count] if count else self._emitted(sampled, 0)
        return Measured(circuit, sampled.time, steps, resources_of(circuit)), ends[count]

    def least_cost(self, sampled: RandomCircuit) -> float:
        """Return the cost of the first excitation that acts; infinite if none does."""
        ends = _ends(sampled)
        return self._cost_of(self._emitted(sampled, ends[1])[0]) if len(ends) > 1 else math.inf

    def _emitted(self, sampled: RandomCircuit, num_samples: int) -> tuple[QuantumCircuit, int]:
        """Return the circuit of the first samples, and how many of them act."""
        rotations = without_last_phases(sampled.rotations(num_samples))
        circuit = circuit_on_a_line(sampled.form.bits, rotations, is_line=self._is_line)
        return self._transpiler.run([circuit])[0], len(rotations)

    def _cost_of(self, circuit: QuantumCircuit) -> float:
        # Depths take longer to find than the circuit does to make.
        if not any(self._cost._replace(two_qubit=0.0)):
            return self._cost.two_qubit * circuit.num_nonlocal_gates()
        return float(self._cost.of(resources_of(circuit)))


def _ends(sampled: RandomCircuit) -> list[int]:
    """Return the most samples among which no excitation acts, then one, two and so on."""
    # A schedule has the energies before each sample.
    starts = [
        each.place // 2 for each in sampled.rotations(len(sampled.durations)) if each.num_flips
    ]
    return [*starts, len(sampled.durations)]
