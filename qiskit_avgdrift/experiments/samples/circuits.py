"""Measured circuits on a device, of product formulas and of sampled excitations."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import Target

from qiskit_avgdrift.experiments.dynamics.on_device import Emitter, Part
from qiskit_avgdrift.methods.excitations import Draw
from qiskit_avgdrift.synthesis.budgets import most_within, resources_of
from qiskit_avgdrift.synthesis.coupling import line
from qiskit_avgdrift.synthesis.device import Device
from qiskit_avgdrift.synthesis.excitations.gates import REGISTER, circuit_on_a_line
from qiskit_avgdrift.synthesis.excitations.steps import (
    without_last_phases,
)
from qiskit_avgdrift.synthesis.for_device import DeviceTranspiler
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


def measured_part(emitter: Emitter, part: Part, time: float, steps: int) -> Measured:
    """Return the circuit of a quench's one cut."""
    emitted = emitter.alone(*part)
    assert emitted.wires is not None
    circuit = emitted.circuit.copy()
    circuit.add_register(bits := ClassicalRegister(len(emitted.wires), REGISTER))
    circuit.measure(emitted.wires.tolist(), bits)
    return Measured(circuit, time, steps, emitter.counted([part])[0])


class LineEmitter:
    """Makes circuits of sampled excitations, all on the same line of a device's qubits."""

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

    def emitted(self, draw: Draw, num_samples: int) -> Measured:
        """Return the circuit of a draw's first samples."""
        rotations = without_last_phases(draw.rotations(num_samples))
        circuit = circuit_on_a_line(draw.form.bits, rotations, is_line=self._is_line)
        (circuit,) = self._transpiler.run([circuit])
        return Measured(circuit, draw.time, len(rotations), resources_of(circuit))

    def cost(self, measured: Measured) -> float:
        """Return what a circuit costs."""
        return float(self._cost.of(measured.resources))

    def filled(self, draw: Draw, guess: int) -> tuple[Measured, int]:
        """Return the circuit of about the most samples that fit the budget, and how many."""
        # A schedule has the energies before each sample.
        starts = [e.place // 2 for e in draw.rotations(len(draw.durations)) if e.num_flips]
        ends, made = [*starts, len(draw.durations)], dict[int, Measured]()

        def spent(count: int) -> float:
            made[count] = self.emitted(draw, ends[count])
            return self.cost(made[count])

        first = max(1, int(np.searchsorted(starts, guess)))
        count = most_within(spent, self.budget, first, min(len(starts), math.ceil(self.budget)))
        return made[count] if count else self.emitted(draw, 0), ends[count]

    def least_cost(self, draw: Draw) -> float:
        """Return the cost of a draw's first excitation that acts; infinite if none does."""
        found = draw.rotations(len(draw.durations))
        return self.cost(self.emitted(draw, found[0].place // 2 + 1)) if found else math.inf
