"""The Hadamard tests of each protocol that can be fixed before any outcome is known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.energies.advice import Load
from qiskit_avgdrift.experiments.energies.ground import GroundEnergy, phase_result, round_result
from qiskit_avgdrift.experiments.energies.outcomes import require_scans_fit
from qiskit_avgdrift.experiments.energies.phase import fixed_shots, read_phase, with_mean
from qiskit_avgdrift.experiments.energies.phase_design import PhaseDesign
from qiskit_avgdrift.experiments.energies.phase_shots import require_shots_fit, shot_circuit
from qiskit_avgdrift.experiments.energies.scans import Scan
from qiskit_avgdrift.experiments.energies.spectrum_design import Design, Segment
from qiskit_avgdrift.experiments.energies.task import Task
from qiskit_avgdrift.operators.states.starts import Start

#: Sets of circuits, each with the shots of one circuit.
Tests = list[tuple[Iterator[QuantumCircuit], int]]


class FixedSpectrum(NamedTuple):
    """The first round of the spectrum protocol, from the state of that name and circuit."""

    state: str
    preparation: QuantumCircuit
    design: Design
    scans: tuple[Scan, Scan]

    @classmethod
    def of(
        cls, start: Start, design: Design, method: Segment, rng: np.random.Generator
    ) -> FixedSpectrum:
        """Choose the times and the random circuits."""
        return cls(start.name, start.circuit(), design, Scan.pair(method, design, rng))

    @property
    def num_circuits(self) -> int:
        """The circuits of both step lengths."""
        return sum(scan.num_circuits for scan in self.scans)

    def tests(self, max_gates: int) -> Tests:
        """Return the tests, unbuilt; raise ``UnsuitableMethod`` if they are over the limit."""
        require_scans_fit(self.scans, max_gates)
        return [(scan.circuits(self.preparation), scan.shots) for scan in self.scans]

    def result(self, means: np.ndarray) -> GroundEnergy:
        """Return the energy, from the mean outcome of each test."""
        parts = np.split(means, [self.scans[0].num_circuits])
        arranged = [scan.arranged(each) for scan, each in zip(self.scans, parts, strict=True)]
        return round_result(self.design, self.scans, arranged)

    def load(self) -> Load:
        """Return what the tests of each time and step length take."""
        rows = [
            (time, scan.circuits_per_time * scan.shots, own.two_qubit, own.two_qubit_depth)
            for scan in self.scans
            for time, own in zip(scan.times, map(scan.resources, scan.multiples), strict=True)
        ]
        return Load(*np.transpose(rows))

    def summary(self) -> dict[str, Any]:
        """Return the figures by name."""
        fine = self.scans[1]
        return {
            "shots": sum(scan.num_circuits * scan.shots for scan in self.scans),
            "method": fine.method.name,
            "num_qubits": self.preparation.num_qubits + 1,
            "max_time": float(fine.times[-1]),
            "num_steps": int(fine.num_steps[-1]),
            "resources": fine.resources(int(fine.multiples[-1])).by_name(),
        }


class FixedPhase(NamedTuple):
    """All shots of the phase protocol without feedback, each of a circuit of its own.

    Attributes:
        state: The name of the state.
        preparation: Its circuit.
        moments: The mean and the standard deviation of its energy.
        design: How to evolve.
        multiples: Each shot's time, in intervals.
        angles: Its quadrature, in the frame that turns with the mean energy.
        seed: Fixes the random circuits.
    """

    state: str
    preparation: QuantumCircuit
    moments: tuple[float, float]
    design: PhaseDesign
    multiples: np.ndarray
    angles: np.ndarray
    seed: int

    @classmethod
    def of(cls, task: Task, design: PhaseDesign, rng: np.random.Generator) -> FixedPhase:
        """Choose the times and the random circuits."""
        start, moments = task.start, task.energy_moments()
        shots = fixed_shots(design.rounds, moments, rng)
        return cls(start.name, start.circuit(), moments, design, *shots, int(rng.integers(2**63)))

    @property
    def num_circuits(self) -> int:
        """The circuits of all rounds."""
        return len(self.multiples)

    def tests(self, max_gates: int) -> Tests:
        """Return the tests, unbuilt; raise ``UnsuitableMethod`` if they are over the limit."""
        design, rng = self.design, np.random.default_rng(self.seed)
        total_time = design.interval * float(self.multiples.sum())
        require_shots_fit(design, total_time, self.num_circuits, max_gates)
        angles = with_mean(self.angles, self.multiples, self.moments[0], design.rounds)
        shots = zip(self.multiples.tolist(), angles.tolist(), strict=True)
        return [((shot_circuit(design, *each, self.preparation, rng) for each in shots), 1)]

    def result(self, means: np.ndarray) -> GroundEnergy:
        """Return the energy, from the outcome of each test."""
        if not np.isin(means, (-1, 1)).all():
            raise ValueError("the results have several shots of a PUB that takes one")
        reading = read_phase(self.design.rounds, self.moments, self.multiples, self.angles, means)
        return phase_result(self.design, self.moments[0], reading)

    def load(self) -> Load:
        """Return what the tests of each time take, with gates in proportion to it."""
        design, (multiples, shots) = self.design, np.unique(self.multiples, return_counts=True)
        longest, shares = design.resources(), multiples * design.repeats / design.num_steps
        gates, depths = shares * longest.two_qubit, shares * longest.two_qubit_depth
        return Load(multiples * design.interval, shots, gates, depths)

    def summary(self) -> dict[str, Any]:
        """Return the figures by name."""
        design = self.design
        return {
            "shots": self.num_circuits,
            "method": design.name,
            "num_qubits": self.preparation.num_qubits + 1 + design.repetition.ancillas,
            "max_time": design.rounds.max_time,
            "num_steps": design.num_steps,
            "resources": design.resources().by_name(),
        }
